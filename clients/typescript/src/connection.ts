// The gRPC channel, and retries while the daemon restarts.

import { setTimeout as delay } from "node:timers/promises";

import {
  create,
  fromBinary,
  toBinary,
  type DescMessage,
  type DescMethod,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";
import {
  Client,
  connectivityState,
  credentials,
  Metadata,
  status,
  type ServiceError,
} from "@grpc/grpc-js";

import { RejectedError, UnreachableError } from "./errors.js";
import type { Endpoint } from "./settings.js";

/** How long the daemon may take to answer, beyond the time that it was allowed to queue. */
const ANSWER_MS = 10_000;
const CONNECT_MS = 5_000;
/** How long a connection may stay silent is `retryForMs`, kept within these. */
const [SHORTEST_SILENCE_MS, LONGEST_SILENCE_MS] = [2_000, 20_000];
const BRIEF_CONNECT_MS = 100;
/** A daemon that seems frozen gets this long to answer, in case it was this process that stalled. */
const SHORTEST_PROBE_MS = 1_000;
const PROBE_STEP_MS = 20;
const MS_BETWEEN_WAIT_WARNINGS = 300_000;
const OPTIONS = {
  "grpc.enable_http_proxy": 0,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 500,
};
// grpc-js reports some broken connections as internal errors.
const NO_ANSWER = [status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.CANCELLED, status.INTERNAL];

type Method<I, O> = DescMethod & { input: I; output: O };
type Result<T> = { answer: T } | { code: status; details: string };

export interface CallOptions {
  traceparent?: string | undefined;
  /** How long the daemon may keep the call in its queue. */
  holdMs?: number;
  signal?: AbortSignal | undefined;
}

export interface ConnectionSettings {
  endpoint: Endpoint;
  token: string;
  roots: string | undefined;
  retryForMs: number;
  failOpen: boolean;
}

export class Connection {
  /** Whether the last call to end gave up on the daemon. */
  down = false;
  readonly #settings: ConnectionSettings;
  readonly #silenceMs: number;
  readonly #connectMs: number;
  #client: Client | undefined;
  #nextWaitWarning = -Infinity;

  constructor(settings: ConnectionSettings) {
    this.#settings = settings;
    this.#silenceMs = Math.min(
      Math.max(settings.retryForMs, SHORTEST_SILENCE_MS),
      LONGEST_SILENCE_MS,
    );
    this.#connectMs = Math.min(this.#silenceMs, CONNECT_MS);
  }

  get failOpen(): boolean {
    return this.#settings.failOpen;
  }

  /** When calls are let through, only the first of an outage waits for the daemon. */
  get #impatient(): boolean {
    return this.failOpen && this.down;
  }

  get isOpen(): boolean {
    return this.#client !== undefined;
  }

  /** Makes one attempt. */
  attempt<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageInitShape<I>,
    { traceparent, holdMs = 0, signal }: CallOptions,
  ): Promise<Result<MessageShape<O>>> {
    const client = (this.#client ??= this.#open());
    const metadata = new Metadata();
    if (this.#settings.token) metadata.set("authorization", `Bearer ${this.#settings.token}`);
    if (traceparent) metadata.set("traceparent", traceparent);
    // Encoded here, so that a value of the wrong type is an error and not an outage.
    const bytes = Buffer.from(toBinary(method.input, create<I>(method.input, request)));
    return new Promise((resolve) => {
      const call = client.makeUnaryRequest(
        `/${method.parent.typeName}/${method.name}`,
        () => bytes,
        (reply) => fromBinary<O>(method.output, reply),
        request,
        metadata,
        { deadline: Date.now() + holdMs + ANSWER_MS },
        (error: ServiceError | null, answer) => {
          clearTimeout(connecting);
          signal?.removeEventListener("abort", cancel);
          resolve(error ?? { answer: answer as MessageShape<O> });
        },
      );
      const cancel = (): void => call.cancel();
      signal?.addEventListener("abort", cancel);
      // grpc-js sets no limit on an attempt to connect.
      const connecting = setTimeout(
        () => {
          if (client.getChannel().getConnectivityState(false) === connectivityState.READY) return;
          resolve({ code: status.DEADLINE_EXCEEDED, details: "no answer while connecting" });
          cancel();
        },
        this.#impatient ? BRIEF_CONNECT_MS : this.#connectMs,
      );
    });
  }

  /** Repeats a call until it is answered or the daemon has been away for too long. */
  async retry<T>(attempt: () => Promise<Result<T>>, signal?: AbortSignal): Promise<T> {
    const patience = this.#impatient ? 0 : this.#settings.retryForMs;
    let giveUp: number | undefined;
    for (;;) {
      signal?.throwIfAborted();
      const started = performance.now();
      const result = await attempt();
      if ("answer" in result) {
        this.down = false;
        return result.answer;
      }
      signal?.throwIfAborted();
      const now = performance.now();
      // An attempt that outlasted the wait to connect was queued, so this outage is new.
      const queued = now - started > this.#connectMs && result.code === status.UNAVAILABLE;
      if (giveUp === undefined || queued) {
        giveUp = now + patience;
        if (NO_ANSWER.includes(result.code) && patience > 0) {
          // A frozen daemon has used up some of our patience already.
          const left = patience - Math.min(now - started, this.#silenceMs);
          if (await this.#staysSilent(Math.max(left, SHORTEST_PROBE_MS), signal)) giveUp = now;
        }
      }
      if (!NO_ANSWER.includes(result.code)) {
        this.down = false;
        if (result.code !== status.RESOURCE_EXHAUSTED || now >= giveUp) {
          throw new RejectedError(result.details, status[result.code]);
        }
      } else if (now >= giveUp) {
        this.down = true;
        throw new UnreachableError(result.details, this.#settings.endpoint.text);
      }
      await sleep(50 + 100 * Math.random(), signal);
    }
  }

  /** True once in a while, so that a batch does not give a warning for each of its calls. */
  mayWarnOfWait(): boolean {
    if (performance.now() < this.#nextWaitWarning) return false;
    this.#nextWaitWarning = performance.now() + MS_BETWEEN_WAIT_WARNINGS;
    return true;
  }

  close(): void {
    this.#client?.close();
    this.#client = undefined;
  }

  /** Whether a new connection is neither answered nor refused, as by a frozen daemon. */
  async #staysSilent(ms: number, signal: AbortSignal | undefined): Promise<boolean> {
    const pending = [connectivityState.IDLE, connectivityState.CONNECTING];
    // Steps are counted, and not time, so that a blocked event loop is not blamed on the daemon.
    for (let step = 0; step < ms / PROBE_STEP_MS; step++) {
      const state = this.#client?.getChannel().getConnectivityState(true);
      if (state === undefined || !pending.includes(state)) return false;
      await sleep(PROBE_STEP_MS, signal);
    }
    return true;
  }

  #open(): Client {
    const { endpoint, roots } = this.#settings;
    const security = endpoint.tls
      ? credentials.createSsl(roots ? Buffer.from(roots) : null)
      : credentials.createInsecure();
    return new Client(endpoint.target, security, {
      ...OPTIONS,
      // An ask may be queued for an hour, and only pings tell that from a daemon that hangs.
      "grpc.keepalive_time_ms": this.#silenceMs / 2,
      "grpc.keepalive_timeout_ms": this.#silenceMs / 2,
    });
  }
}

/** Rejects with the signal's own reason, as `fetch` does. */
export async function sleep(ms: number, signal: AbortSignal | undefined): Promise<void> {
  await delay(ms, undefined, { signal }).catch(() => signal?.throwIfAborted());
}
