// One governed call: ask, wait, renew, settle.

import { setImmediate as nextTurn } from "node:timers/promises";

import { durationFromMs, durationMs, type Duration } from "@bufbuild/protobuf/wkt";

import { sleep, type Connection } from "./connection.js";
import { DeniedError, ThrottledError, UnreachableError, warn } from "./errors.js";
import type { Lease, Report } from "./lease.js";
import * as privacy from "./privacy.js";
import { Governor as Service, type AskRequest, type AskResponse } from "./v1/governor_pb.js";
import { Verdict } from "./v1/types_pb.js";

const LONGEST_QUEUE_MS = 3_600_000;
/** A long wait is slept in parts, since a new config or a poll can end it early. */
const LONGEST_SLEEP_MS = 15_000;
const SHORTEST_SLEEP_MS = 20;
/** A call that waits this long says why, so that it does not look hung. */
const WARN_AFTER_MS = 5_000;
/** Three tries in each lifetime, so that one may be lost to a restart. */
const RENEWALS_PER_TTL = 3;
const SHORTEST_RENEWAL_MS = 100;
const NEVER_SENT = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"];

export interface Waiting {
  maxWaitMs?: number | undefined;
  signal?: AbortSignal | undefined;
  traceparent?: string | undefined;
}

export class OpenLease implements Lease {
  readonly #connection: Connection;
  readonly #traceparent: string | undefined;
  #outcome: privacy.SafeReport | "cancel" | undefined;
  #earlyReport: Promise<unknown> | undefined;
  #renewal: NodeJS.Timeout | undefined;
  #ended = false;

  private constructor(
    connection: Connection,
    traceparent: string | undefined,
    readonly id: string | undefined,
  ) {
    this.#connection = connection;
    this.#traceparent = traceparent;
  }

  static async acquire(
    connection: Connection,
    ask: AskRequest,
    waiting: Waiting,
  ): Promise<OpenLease> {
    const wasDown = connection.down;
    let approval: AskResponse;
    const alarm = setTimeout(() => void explainWait(connection, ask), WARN_AFTER_MS);
    try {
      approval = await waitForApproval(connection, ask, waiting);
    } catch (error) {
      if (!(error instanceof UnreachableError && connection.failOpen)) throw error;
      if (!wasDown) warn(`letting calls through ungoverned: ${error.message}`);
      return new OpenLease(connection, undefined, undefined);
    } finally {
      clearTimeout(alarm);
    }
    const lease = new OpenLease(connection, waiting.traceparent, approval.leaseId);
    lease.#renewal = keepAlive(connection, new WeakRef(lease), approval, ask.leaseTtl);
    if (waiting.signal?.aborted) {
      lease.cancel();
      await lease.settle();
      waiting.signal.throwIfAborted();
    }
    return lease;
  }

  report(report: Report): void {
    this.note(privacy.report(report));
  }

  cancel(): void {
    this.note("cancel");
  }

  note(outcome: privacy.SafeReport | "cancel"): void {
    if (this.#ended) throw new Error("report and cancel belong inside the lease's callback");
    this.#outcome = outcome;
  }

  /** Sends a stream's status and headers, and does not hold the stream up for the answer. */
  reportEarly(report: privacy.SafeReport): void {
    if (this.id === undefined) return;
    const request = { ...report, leaseId: this.id, inProgress: true };
    const options = { traceparent: this.#traceparent };
    this.#earlyReport = this.#connection.attempt(Service.method.report, request, options);
  }

  /** Does not wait for the daemon. The report keeps the process alive until it is answered. */
  async settleInBackground(error?: unknown): Promise<void> {
    void this.settle(error);
    // Node writes the report in the next turn. The one after is safe for `process.exit()`.
    await nextTurn();
    await nextTurn();
  }

  /** Never fails: the call has been paid for, so its result matters more than the bookkeeping. */
  async settle(error?: unknown): Promise<void> {
    this.#ended = true;
    clearInterval(this.#renewal);
    const [connection, leaseId] = [this.#connection, this.id];
    if (leaseId === undefined) return;
    const outcome = this.#outcome ?? (neverSent(error) ? "cancel" : {});
    const options = { traceparent: this.#traceparent };
    try {
      // The daemon would ignore headers that came after the lease's end.
      await this.#earlyReport;
      await connection.retry<unknown>(() =>
        outcome === "cancel"
          ? connection.attempt(Service.method.cancel, { leaseId }, options)
          : connection.attempt(Service.method.report, { ...outcome, leaseId }, options),
      );
    } catch (failure) {
      warn(`lease ${leaseId} will expire at its estimate: ${String(failure)}`);
    }
  }
}

async function waitForApproval(
  connection: Connection,
  ask: AskRequest,
  { maxWaitMs = Infinity, signal, traceparent }: Waiting,
): Promise<AskResponse> {
  const deadline = performance.now() + maxWaitMs;
  for (;;) {
    const answer = await connection.retry(() => {
      const holdMs = Math.min(
        Math.max(Math.floor(deadline - performance.now()), 0),
        LONGEST_QUEUE_MS,
      );
      const request = { ...ask, maxWait: durationFromMs(holdMs) };
      return connection.attempt(Service.method.ask, request, { traceparent, holdMs, signal });
    }, signal);
    if (answer.verdict === Verdict.APPROVE) return answer;
    if (answer.verdict !== Verdict.THROTTLE) {
      throw new DeniedError(answer.reason, answer.rule, answer.fallbacks);
    }
    const waitMs = Math.max(milliseconds(answer.wait), SHORTEST_SLEEP_MS);
    if (performance.now() + waitMs > deadline) {
      throw new ThrottledError(answer.reason, waitMs, answer.fallbacks);
    }
    await sleep(Math.min(waitMs, LONGEST_SLEEP_MS), signal);
  }
}

/** An ask in the daemon's queue has no answer yet, so a dry run fetches the reason. */
async function explainWait(connection: Connection, ask: AskRequest): Promise<void> {
  if (!connection.mayWarnOfWait()) return;
  const dryRun = { ...ask, dryRun: true, requestId: "" };
  const result = await connection.attempt(Service.method.ask, dryRun, {});
  let reason = "it is in the queue";
  if (!("answer" in result)) reason = `the daemon does not answer (${result.details})`;
  else if (result.answer.verdict !== Verdict.APPROVE) reason = result.answer.reason;
  warn(`a call has waited ${WARN_AFTER_MS / 1000} s for forepace: ${reason}`);
}

/** Holds the lease weakly, so that an abandoned one expires. */
function keepAlive(
  connection: Connection,
  lease: WeakRef<OpenLease>,
  approval: AskResponse,
  leaseTtl: Duration | undefined,
): NodeJS.Timeout {
  const share = milliseconds(approval.leaseTtl) / RENEWALS_PER_TTL;
  const timer = setInterval(
    () => {
      if (!lease.deref() || !connection.isOpen) return clearInterval(timer);
      void connection.attempt(Service.method.renew, { leaseId: approval.leaseId, leaseTtl }, {});
    },
    Math.min(Math.max(share, SHORTEST_RENEWAL_MS), LONGEST_QUEUE_MS),
  );
  return timer.unref();
}

function milliseconds(duration: Duration | undefined): number {
  return duration ? durationMs(duration) : 0;
}

/** Whether the error, or one that it wraps, shows that no connection was made. */
function neverSent(error: unknown): boolean {
  for (const seen = new Set(); error instanceof Error && !seen.has(error); error = error.cause) {
    if ("code" in error && NEVER_SENT.includes(String(error.code))) return true;
    seen.add(error);
  }
  return false;
}
