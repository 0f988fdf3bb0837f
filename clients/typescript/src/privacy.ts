// What of a request and its reply may go to the daemon.

import type { MessageInitShape } from "@bufbuild/protobuf";

import { dig, isObject, items } from "./json.js";
import type { HeaderList, Report } from "./lease.js";
import type { ReportRequestSchema } from "./v1/governor_pb.js";

export type SafeReport = Exclude<
  MessageInitShape<typeof ReportRequestSchema>,
  { $typeName: string }
>;

const LIMIT_HEADER =
  /rate-?limit|limit-24hour|call-limit|retry-after|x-codex-|^(date|age|x-from-cache|x-cache)$/i;
const LABEL = /^[\w.:/#-]{1,100}$/;
const KEY = /\bBearer \S+|\b(sk-|gsk_|AIza|gh[a-z]_|github_pat_)\S+|[\w+=]{32,}/g;
const QUOTED = /(?<!\w)(["'`]).*?(\1(?!\w)|$)/gs;
/** The phrases by which the daemon tells one refusal from another. */
const LIMIT_PHRASE = new RegExp(
  "(?:secondary |api )?rate limit|abuse detection|request too large|bad credentials" +
    "|can only afford \\d+|^your credit balance is too low" +
    "|^you have reached your specified (?:workspace )?api usage limits",
  "gi",
);
/** These statuses can be a refusal too, so a wait or a spend limit in their messages is passed on. */
const MAY_REFUSE = [200, 403, 503, 529];
const REFUSAL_PHRASE = new RegExp(
  "\\b(?:again|retry|retrying|resets?|available|wait)(?: in| after| at| for)?(?: about)?" +
    "(?: \\d{4}-[\\d:.TZ+-]{11,30}|(?:,? ?(?:and )?\\d[\\d.]{0,15} ?" +
    "(?:(?:millisecond|second|sec|minute|min|hour|hr|day)s?|ms|[smhd])(?![a-z])){1,4})" +
    "|spend(?:ing)? limit",
  "gi",
);
const MESSAGE_CHARACTERS = 1000;
/** A segment of a path that holds a long run of letters and digits, as a webhook's secret does. */
const KEY_SEGMENT =
  /(?<!\/deployments|\/models)\/(?=[^/]*\d)(?:(?=[^/]*[a-zA-Z\d]{20})|(?=[^/]*[A-Z])(?=[^/]*[\w-]{32}))[^/]+/g;
const ROUTE_CHARACTERS = 512;
const WAIT_FIELD = /^(retry[_-]?(delay|after)|resets?[_-]?(at|in))[_-]?(ms|seconds)?$/i;
const QUOTA_FIELD = /^quota(Id|Metric|Value)$/;
const DETAILS_CHARACTERS = 4096;

export function route(path: string): string {
  return path.slice(0, ROUTE_CHARACTERS).replace(KEY_SEGMENT, "/-");
}

export function model(name: unknown): string {
  return typeof name === "string" && /^[ -~]{1,200}$/.test(name) ? name : "";
}

export function report({ costs, status = 0, headers, ...error }: Report): SafeReport {
  return {
    costs,
    status,
    headers: limitHeaders(headers ?? {}),
    errorType: label(error.errorType ?? ""),
    errorCode: label(error.errorCode ?? ""),
    errorMessage: message(error.errorMessage ?? "", status),
  };
}

/** What an error, its `details` and its `metadata` say of limits, and never a prompt. */
export function details(error: unknown): string {
  const parts = [error, ...items(dig(error, "details")), dig(error, "metadata")];
  const kept = parts.flatMap((part) => {
    const fields = labels(part, WAIT_FIELD);
    const quotas = items(dig(part, "violations")).map((each) => labels(each, QUOTA_FIELD));
    if (quotas.some(hasFields)) fields.violations = quotas;
    const headers = dig(part, "headers");
    if (isObject(headers)) fields.headers = labels(headers, LIMIT_HEADER);
    return hasFields(fields) ? fields : [];
  });
  const text = hasFields(kept) ? JSON.stringify(kept) : "";
  return text.length <= DETAILS_CHARACTERS ? text : "";
}

function labels(value: unknown, names: RegExp): Record<string, unknown> {
  const isLabel = (field: unknown): boolean =>
    (typeof field === "string" || typeof field === "number") && LABEL.test(String(field));
  const fields = Object.entries(isObject(value) ? value : {});
  return Object.fromEntries(fields.filter(([name, field]) => names.test(name) && isLabel(field)));
}

function hasFields(value: object): boolean {
  return Object.keys(value).length > 0;
}

function limitHeaders(headers: HeaderList): Record<string, string> {
  // Not `instanceof Headers`, since there are several classes of that name.
  const entries = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  return Object.fromEntries(
    entries
      .filter(([name, value]) => value !== undefined && LIMIT_HEADER.test(name))
      .map(([name, value]) => [name.toLowerCase(), String(value)]),
  );
}

/** An error's type or code, if it looks like one. */
function label(text: string): string {
  return LABEL.test(text) && !/\bsk-|[a-zA-Z\d]{32}/.test(text) ? text : "";
}

/** Providers echo keys and prompts in errors, so only a 429 is passed on as a sentence. */
function message(text: string, status: number): string {
  if (status === 429) {
    const start = text.slice(0, 10 * MESSAGE_CHARACTERS);
    return start.replace(QUOTED, "...").replace(KEY, "...").slice(0, MESSAGE_CHARACTERS);
  }
  const patterns = MAY_REFUSE.includes(status) ? [LIMIT_PHRASE, REFUSAL_PHRASE] : [LIMIT_PHRASE];
  const phrases = patterns.flatMap((pattern) => text.match(pattern) ?? []);
  return phrases.join("; ").slice(0, MESSAGE_CHARACTERS);
}
