// What of a provider's reply may go to the daemon.

const LIMIT_HEADER =
  /rate-?limit|limit-24hour|call-limit|retry-after|x-codex-|^(date|age|x-from-cache|x-cache)$/;
const LABEL = /^[\w.:/#-]{1,100}$/;
const KEY = /\bBearer \S+|\b(sk-|gsk_|gh[a-z]_|github_pat_)\S+|[\w+=]{32,}/g;
const QUOTED = /(?<!\w)(["'`]).*?(\1(?!\w)|$)/gs;
/** The phrases by which the daemon tells one refusal from another. */
const LIMIT_PHRASE = new RegExp(
  "(?:secondary |api )?rate limit|abuse detection|request too large|spend limit" +
    "|specified api usage limits|credit balance is too low",
  "gi",
);
const MESSAGE_CHARACTERS = 300;

export type HeaderList = Headers | Record<string, string | number | string[] | undefined>;

export function limitHeaders(headers: HeaderList): Record<string, string> {
  // Not `instanceof Headers`, since there are several classes of that name.
  const entries = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  return Object.fromEntries(
    entries
      .filter(([name, value]) => value !== undefined && LIMIT_HEADER.test(name.toLowerCase()))
      .map(([name, value]) => [name.toLowerCase(), String(value)]),
  );
}

/** An error's type or code, if it looks like one. */
export function label(text: string): string {
  return LABEL.test(text) && !/\bsk-|[a-zA-Z\d]{32}/.test(text) ? text : "";
}

/** Providers echo keys and prompts in errors, so only a 429 is passed on as a sentence. */
export function message(text: string, status: number): string {
  const start = text.slice(0, 10 * MESSAGE_CHARACTERS);
  const safe =
    status === 429
      ? start.replace(QUOTED, "...").replace(KEY, "...")
      : (text.match(LIMIT_PHRASE) ?? []).join("; ");
  return safe.slice(0, MESSAGE_CHARACTERS);
}
