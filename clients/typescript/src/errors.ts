/** The call was not made. */
export class ForepaceError extends Error {
  override name = "ForepaceError";
}

/** Waiting will not help, or a rule forbids the call. */
export class DeniedError extends ForepaceError {
  override name = "DeniedError";

  constructor(
    readonly reason: string,
    readonly rule: string,
    readonly fallbacks: string[],
  ) {
    super(`forepace denied the call: ${reason}`);
  }
}

/** Approval would not come within `maxWaitMs`. Ask again in `waitMs`. */
export class ThrottledError extends ForepaceError {
  override name = "ThrottledError";

  constructor(
    readonly reason: string,
    readonly waitMs: number,
    readonly fallbacks: string[],
  ) {
    super(`forepace throttled the call for ${(waitMs / 1000).toFixed(1)} s: ${reason}`);
  }
}

/** The daemon refused the request itself. `code` names the gRPC status. */
export class RejectedError extends ForepaceError {
  override name = "RejectedError";

  constructor(
    readonly reason: string,
    readonly code: string,
  ) {
    super(`forepace rejected the request (${code}): ${reason}`);
  }
}

/** The daemon did not answer. */
export class UnreachableError extends ForepaceError {
  override name = "UnreachableError";

  constructor(
    readonly reason: string,
    readonly endpoint: string,
  ) {
    super(
      `cannot reach forepace at ${endpoint}; start \`forepace serve\` or set FOREPACE_ENDPOINT ` +
        `(${reason})`,
    );
  }
}

export function warn(message: string): void {
  process.emitWarning(message, "ForepaceWarning");
}
