// Follows a reply's body, and reports its usage and its error.

import { createParser } from "eventsource-parser";

import type { Call } from "./call.js";
import { dig, isObject, items, parse } from "./json.js";
import type { OpenLease } from "./open-lease.js";
import * as privacy from "./privacy.js";
import { Usage } from "./usage.js";

/** Usage that comes in a larger body or event is not read, and the estimate stands. */
const LARGEST_JSON_CHARACTERS = 16 << 20;

/** Made when the headers arrive. Those of a stream are reported at once. */
export class Reply {
  /** At most one of these holds. Any other body is left alone, however large it is. */
  readonly isDocument: boolean;
  readonly isStream: boolean;
  readonly #lease: OpenLease;
  readonly #status: number;
  readonly #headers: Headers;
  readonly #hasEvents: boolean;
  readonly #usage = new Usage();
  #error: unknown;
  #unread = "";
  readonly #decoder = new TextDecoder();
  readonly #events = createParser({ onEvent: ({ data }) => this.readDocument(data) });

  constructor(lease: OpenLease, call: Call, { status, headers }: Response) {
    this.#lease = lease;
    this.#status = status;
    this.#headers = headers;
    const media = (headers.get("content-type") ?? "").replace(/;.*/, "").trim().toLowerCase();
    const isJson = /[/+]json$/.test(media);
    this.#hasEvents = media === "text/event-stream";
    // Unless it is asked for events, Gemini streams one JSON array.
    const streamed = this.#hasEvents || (isJson && call.description.stream);
    this.isStream = streamed && call.metered && status < 400;
    this.isDocument = isJson && !this.isStream && (call.metered || status >= 400);
    if (this.isStream) lease.reportEarly(privacy.report({ status, headers }));
  }

  readDocument(body: string): void {
    if (body.length > LARGEST_JSON_CHARACTERS) return;
    for (const item of items(parse(body))) {
      // The events of OpenAI's Responses API wrap the whole response.
      const value = isObject(item) && isObject(item.response) ? item.response : item;
      this.#error = findError(value, this.#status) ?? this.#error;
      this.#usage.read(value);
    }
  }

  /** Takes the body in any pieces. */
  readStream(chunk: Uint8Array): void {
    const piece = this.#decoder.decode(chunk, { stream: true });
    if (this.#hasEvents) this.#events.feed(piece);
    else if (this.#unread.length <= LARGEST_JSON_CHARACTERS) this.#unread += piece;
  }

  report(): void {
    this.readDocument(this.#unread);
    const error = this.#error;
    const code = dig(error, "details", "error_code") || dig(error, "code");
    this.#lease.note({
      ...privacy.report({
        status: this.#status,
        headers: this.isStream ? {} : this.#headers,
        // Google's errors have a `status` such as RESOURCE_EXHAUSTED where others have a type.
        errorType: text(dig(error, "type") || dig(error, "status")),
        errorCode: text(code || dig(error, "extensions", "code")),
        errorMessage: text(dig(error, "message") || error),
      }),
      errorDetails: privacy.details(error),
      usage: this.isStream ? this.#usage.ofStream() : this.#usage.ofDocument(),
    });
  }
}

function findError(value: unknown, status: number): unknown {
  const errors = items(dig(value, "errors"));
  const listed = errors.find((error) => text(dig(error, "type")).includes("LIMIT")) ?? errors[0];
  const itself = status >= 400 || dig(value, "type") === "error" ? value : undefined;
  return listed || dig(value, "error") || itself;
}

function text(value: unknown): string {
  return typeof value === "string" || typeof value === "number" ? String(value) : "";
}
