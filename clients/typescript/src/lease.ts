export type HeaderList = Headers | Record<string, string | number | string[] | undefined>;

/** What a call cost and what the provider replied. */
export interface Report {
  /** Pool to real amount. A pool that is left out keeps its estimate. */
  costs?: Record<string, number>;
  status?: number;
  headers?: HeaderList;
  errorType?: string;
  errorCode?: string;
  errorMessage?: string;
}

/** Permission for one call. What is noted here goes to the daemon when the call ends. */
export interface Lease {
  /** Undefined when the daemon was unreachable and the call was let through. */
  readonly id: string | undefined;
  report(report: Report): void;
  /** Notes that the call was never made, so that the lease is refunded. */
  cancel(): void;
}
