// Talks to the daemon. The token travels in a header, which is why events are read with fetch and not EventSource.

/** @import { LogEvent } from "./types.js" */
/** @typedef {Record<string, string | number | boolean>} Query */

const TOKEN_KEY = "forepace-token";
/** A stream that brings more than this many events in a second is dropped for a moment. */
const EVENTS_PER_SECOND = 400;
const REST_MS = 1500;
const TIMEOUT_MS = 20_000;

/** The daemon wants a token, or a better one. */
export class Refused extends Error {
  /** @param {number} status */
  constructor(status) {
    super(status === 403 ? "That token may not read. Use a reader's or an operator's." : "That token is not valid.");
  }
}

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  /** @param {string} value */
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  clear: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** @returns {Record<string, string>} */
function credentials() {
  const secret = token.get();
  // fetch throws on a header that is not ASCII, which would read as a daemon that is down.
  if (secret && /[^!-~]/.test(secret)) throw new Refused(401);
  return secret ? { authorization: `Bearer ${secret}` } : {};
}

/** Fails with the daemon's own message. @template T @param {string} path @param {object} body @returns {Promise<T>} */
export async function post(path, body) {
  const options = { method: "POST", headers: credentials(), signal: AbortSignal.timeout(TIMEOUT_MS) };
  const response = await fetch(`v1/${path}`, { ...options, body: JSON.stringify(body) });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.message);
  return answer;
}

/** @param {string} path @param {Query} query @param {AbortSignal} signal */
async function request(path, query, signal) {
  const search = new URLSearchParams(Object.entries(query).map(([key, value]) => [key, String(value)]));
  const response = await fetch(`v1/${path}?${search}`, {
    headers: credentials(),
    cache: "no-store",
    signal,
  });
  if (response.status === 401 || response.status === 403) throw new Refused(response.status);
  if (!response.ok) throw new Error(`${path} answered ${response.status}`, { cause: response.status });
  return response;
}

/** @template T @param {string} path @param {Query} query @param {AbortSignal} signal @returns {Promise<T>} */
export async function get(path, query, signal) {
  const response = await request(path, query, AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]));
  return response.json();
}

/** @param {number} milliseconds @returns {Promise<void>} */
export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** @param {Response} response @returns {AsyncGenerator<LogEvent>} */
async function* events(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  while (reader) {
    const { done, value } = await reader.read();
    if (done) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
  }
}

/**
 * Follows the events after `sequence` until `signal` aborts, and throws when the stream breaks. A flood is sampled:
 * the stream is closed, and opened again at the newest event, so neither side works for rows that nobody can read.
 * @param {Query} filter @param {number} sequence @param {AbortSignal} signal
 * @param {{ event: (event: LogEvent) => void, skipped: () => void }} on
 */
export async function follow(filter, sequence, signal, on) {
  /** @type {Query} */
  let query = { ...filter, after_sequence: sequence };
  for (;;) {
    const stream = new AbortController();
    let [count, since] = [0, performance.now()];
    /** @param {Query} fields */
    const open = (fields) => request("events", fields, AbortSignal.any([signal, stream.signal]));
    const response = await open(query).catch((error) => {
      // The log has been trimmed, and does not reach back that far: take what it has.
      if (error.cause === 400) return open({ ...filter, after_sequence: 0 });
      throw error;
    });
    for await (const event of events(response)) {
      on.event(event);
      if (performance.now() - since > 1000) [count, since] = [0, performance.now()];
      if (++count > EVENTS_PER_SECOND) break;
    }
    stream.abort();
    if (count <= EVENTS_PER_SECOND) throw new Error("the event stream ended");
    on.skipped();
    query = filter;
    await sleep(REST_MS);
  }
}
