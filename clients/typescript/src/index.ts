export type { Api } from "./call.js";
export {
  DeniedError,
  ForepaceError,
  RejectedError,
  ThrottledError,
  UnreachableError,
} from "./errors.js";
export { governedFetch, type FetchOptions } from "./fetch.js";
export { Governor, type GovernorOptions, type LeaseOptions } from "./governor.js";
export type { Lease, Report } from "./lease.js";
export type { Urgency } from "./settings.js";
