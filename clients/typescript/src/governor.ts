import { randomUUID } from "node:crypto";

import { create } from "@bufbuild/protobuf";
import { durationFromMs } from "@bufbuild/protobuf/wkt";

import { Connection } from "./connection.js";
import type { Lease } from "./lease.js";
import { OpenLease } from "./open-lease.js";
import {
  certificates,
  checkMs,
  checkToken,
  choose,
  parseEndpoint,
  SWITCHES,
  URGENCIES,
  variable,
  type Urgency,
} from "./settings.js";
import { AskRequestSchema, type AskRequest } from "./v1/governor_pb.js";

const TRACEPARENT = /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/;

/** An option that is left out is read from its variable: `FOREPACE_ENDPOINT` and so on. */
export interface GovernorOptions {
  endpoint?: string;
  token?: string;
  caFile?: string;
  identity?: string;
  scope?: string;
  urgency?: Urgency;
  /** Let calls through when the daemon is unreachable, instead of throwing `UnreachableError`. */
  failOpen?: boolean;
  /** How long a call waits for a daemon that is away. 5,000 by default. */
  retryForMs?: number;
}

export interface LeaseOptions {
  scope?: string;
  urgency?: Urgency;
  labels?: Record<string, string>;
  /** Throw `ThrottledError` as soon as it is clear that approval will take longer than this. */
  maxWaitMs?: number;
  /** How long the lease outlives this process. */
  leaseTtlMs?: number;
  traceparent?: string;
  /** Ends the wait for approval. */
  signal?: AbortSignal;
}

/** A connection to the daemon, opened on first use. It does not keep an idle process alive. */
export class Governor {
  readonly #connection: Connection;
  readonly #identity: string;
  readonly #scope: string;
  readonly #urgency: string;

  constructor(options: GovernorOptions = {}) {
    checkMs("retryForMs", options.retryForMs);
    const endpoint = parseEndpoint(
      options.endpoint ?? variable("ENDPOINT", "http://127.0.0.1:7411"),
    );
    const caFile = options.caFile ?? variable("CA_FILE");
    this.#identity = options.identity ?? variable("IDENTITY");
    this.#scope = options.scope ?? variable("SCOPE");
    this.#urgency = options.urgency ?? variable("URGENCY");
    if (this.#urgency) choose("urgency", this.#urgency, URGENCIES);
    this.#connection = new Connection({
      endpoint,
      token: checkToken(options.token ?? variable("TOKEN")),
      roots: caFile && endpoint.tls ? certificates(caFile) : undefined,
      retryForMs: options.retryForMs ?? 5_000,
      failOpen:
        options.failOpen ?? choose("FOREPACE_FAIL_OPEN", variable("FAIL_OPEN", "no"), SWITCHES),
    });
  }

  /**
   * Waits for permission to spend `costs`, pool to estimated amount, and then runs `call`.
   *
   * When `call` ends, the lease is settled with what `lease.report` was given, or else at the
   * estimate. It is refunded after `lease.cancel`, and when `call` fails because a connection was
   * refused or a host was not found.
   */
  async lease<T>(
    costs: Record<string, number>,
    call: (lease: Lease) => T | Promise<T>,
    options: LeaseOptions = {},
  ): Promise<T> {
    const lease = await this.acquire({ costs }, options);
    let failure: unknown;
    try {
      return await call(lease);
    } catch (error) {
      failure = error;
      throw error;
    } finally {
      await lease.settle(failure);
    }
  }

  /** @internal */
  acquire(
    what: Partial<Pick<AskRequest, "costs" | "call">>,
    options: LeaseOptions,
  ): Promise<OpenLease> {
    const { maxWaitMs, leaseTtlMs, signal } = options;
    checkMs("maxWaitMs", maxWaitMs);
    checkMs("leaseTtlMs", leaseTtlMs);
    const urgency = options.urgency ?? this.#urgency;
    const ask = create(AskRequestSchema, {
      identity: this.#identity,
      scope: options.scope ?? this.#scope,
      urgency: urgency ? choose("urgency", urgency, URGENCIES) : undefined,
      ...what,
      labels: options.labels,
      requestId: randomUUID(),
      leaseTtl: leaseTtlMs === undefined ? undefined : durationFromMs(Math.ceil(leaseTtlMs)),
    });
    const traceparent = TRACEPARENT.exec(options.traceparent ?? "")?.[0];
    return OpenLease.acquire(this.#connection, ask, { maxWaitMs, signal, traceparent });
  }

  /** Stops renewing leases, and closes the connection. */
  close(): void {
    this.#connection.close();
  }
}
