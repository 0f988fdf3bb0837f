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
  /rate-?limit|limit-24hour|call-limit|retry-after|x-codex-|^(date|age|x-from-cache|x-cache)$/;
const LABEL = /^[\w.:/#-]{1,100}$/;
const KEY = /\bBearer \S+|\b(sk-|gsk_|gh[a-z]_|github_pat_)\S+|[\w+=]{32,}/g;
const QUOTED = /(?<!\w)(["'`]).*?(\1(?!\w)|$)/gs;
/** The phrases by which the daemon tells one refusal from another. */
const LIMIT_PHRASE = new RegExp(
  "(?:secondary |api )?rate limit|abuse detection|request too large|bad credentials" +
    "|can only afford \\d+|^your credit balance is too low" +
    "|^you have reached your specified api usage limits",
  "gi",
);
const MESSAGE_CHARACTERS = 1000;
/** A segment of a path that holds a long run of letters and digits, as a webhook's secret does. */
const KEY_SEGMENT =
  /(?<!\/deployments|\/models)\/(?=[^/]*\d)(?:(?=[^/]*[a-zA-Z\d]{20})|(?=[^/]*[A-Z])(?=[^/]*[\w-]{32}))[^/]+/g;
const ROUTE_CHARACTERS = 512;
const WAIT_FIELDS = [
  "retryDelay",
  "retry_after",
  "retry_after_ms",
  "resets_at",
  "resets_in_seconds",
];
const QUOTA_FIELDS = ["quotaId", "quotaMetric", "quotaValue"];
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
    const fields = labels(part, WAIT_FIELDS);
    const quotas = items(dig(part, "violations")).map((each) => labels(each, QUOTA_FIELDS));
    if (quotas.some(hasFields)) fields.violations = quotas;
    const headers = dig(part, "headers");
    if (isObject(headers))
      fields.headers = labels(headers, Object.keys(headers).filter(isLimitHeader));
    return hasFields(fields) ? fields : [];
  });
  const text = hasFields(kept) ? JSON.stringify(kept) : "";
  return text.length <= DETAILS_CHARACTERS ? text : "";
}

function labels(value: unknown, names: string[]): Record<string, unknown> {
  const isLabel = (field: unknown): boolean =>
    (typeof field === "string" || typeof field === "number") && LABEL.test(String(field));
  const fields = names.map((name) => [name, dig(value, name)] as const);
  return Object.fromEntries(fields.filter(([, field]) => isLabel(field)));
}

function hasFields(value: object): boolean {
  return Object.keys(value).length > 0;
}

function isLimitHeader(name: string): boolean {
  return LIMIT_HEADER.test(name.toLowerCase());
}

function limitHeaders(headers: HeaderList): Record<string, string> {
  // Not `instanceof Headers`, since there are several classes of that name.
  const entries = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  return Object.fromEntries(
    entries
      .filter(([name, value]) => value !== undefined && isLimitHeader(name))
      .map(([name, value]) => [name.toLowerCase(), String(value)]),
  );
}

/** An error's type or code, if it looks like one. */
function label(text: string): string {
  return LABEL.test(text) && !/\bsk-|[a-zA-Z\d]{32}/.test(text) ? text : "";
}

/** Providers echo keys and prompts in errors, so only a 429 is passed on as a sentence. */
function message(text: string, status: number): string {
  const start = text.slice(0, 10 * MESSAGE_CHARACTERS);
  const safe =
    status === 429
      ? start.replace(QUOTED, "...").replace(KEY, "...")
      : (text.match(LIMIT_PHRASE) ?? []).join("; ");
  return safe.slice(0, MESSAGE_CHARACTERS);
}
