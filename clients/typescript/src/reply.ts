// Picks the real usage and the error out of a reply's body.

import { createParser } from "eventsource-parser";

import { pools, type Amounts, type Estimate } from "./costs.js";
import { amount, dig, isObject, items, parse } from "./json.js";
import type { Report } from "./lease.js";

/** Usage that comes in a larger body or event is not read, and the estimate stands. */
const LARGEST_JSON_CHARACTERS = 16 << 20;

export class Reply {
  /** At most one of these holds. Any other body is left alone, however large it is. */
  readonly isDocument: boolean;
  readonly isStream: boolean;
  readonly #estimate: Estimate;
  readonly #status: number;
  readonly #headers: Headers;
  readonly #usage: Amounts = {};
  #error: unknown;
  readonly #decoder = new TextDecoder();
  readonly #events = createParser({
    onEvent: ({ data }) => {
      if (/"(usage|error)"/.test(data)) this.readDocument(data);
    },
  });

  constructor(estimate: Estimate, { status, headers }: Response) {
    this.#estimate = estimate;
    this.#status = status;
    this.#headers = headers;
    const media = (headers.get("content-type") ?? "").replace(/;.*/, "").trim().toLowerCase();
    this.isDocument = /[/+]json$/.test(media) && (estimate.metered || status >= 400);
    this.isStream = media === "text/event-stream" && estimate.metered && status < 400;
  }

  readDocument(body: string): void {
    if (body.length > LARGEST_JSON_CHARACTERS) return;
    const document = parse(body);
    // The events of OpenAI's Responses API wrap the whole response.
    const value = dig(document, "response") || document;
    this.#error = findError(value, this.#status) ?? this.#error;
    // Anthropic's first event counts the output so far, which is not the total.
    const opening = numbers(dig(value, "message", "usage"));
    delete opening.output_tokens;
    const usage = numbers(dig(value, "usage") ?? dig(value, "x_groq", "usage"));
    Object.assign(this.#usage, opening, usage, numbers(dig(value, "data", "rateLimit")));
  }

  /** Takes server-sent events in any pieces. */
  readStream(chunk: Uint8Array): void {
    this.#events.feed(this.#decoder.decode(chunk, { stream: true }));
  }

  report(): Report {
    const [usage, error] = [this.#usage, this.#error];
    const written = usage.cache_creation_input_tokens ?? 0;
    const amounts = numbers({
      tokens: usage.total_tokens,
      input_tokens: usage.input_tokens === undefined ? undefined : usage.input_tokens + written,
      output_tokens: usage.output_tokens,
      graphql: usage.cost,
    });
    return {
      costs: pools(this.#estimate, amounts),
      status: this.#status,
      headers: this.#headers,
      errorType: text(dig(error, "type")),
      errorCode: text(
        dig(error, "details", "error_code") ||
          dig(error, "code") ||
          dig(error, "extensions", "code"),
      ),
      errorMessage: text(dig(error, "message") || error),
    };
  }
}

function findError(value: unknown, status: number): unknown {
  const errors = items(dig(value, "errors"));
  const listed = errors.find((error) => text(dig(error, "type")).includes("LIMIT")) ?? errors[0];
  const itself = status >= 400 || dig(value, "type") === "error" ? value : undefined;
  return listed || dig(value, "error") || itself;
}

function numbers(value: unknown): Amounts {
  const fields = isObject(value) ? Object.entries(value) : [];
  return Object.fromEntries(fields.filter(([, field]) => amount(field) !== undefined)) as Amounts;
}

function text(value: unknown): string {
  return typeof value === "string" || typeof value === "number" ? String(value) : "";
}
