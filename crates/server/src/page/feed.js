// The latest decisions, and who was held back.

import { badge } from "./card.js";
import { html, name } from "./dom.js";
import { amount, clock, instant, word } from "./format.js";

/** @import { Intent, Level, LogEvent } from "./types.js" */
/** @typedef {{ key: string, intent: Intent, verdict: string, time: number, sequence: number, count: number }} Row */

const HELD_SECONDS = 300;
const ROWS = { held: 5, decisions: 12 };
/** @type {Record<string, [Level, string]>} */
const VERDICTS = {
  approve: ["green", "Approved"],
  throttle: ["yellow", "Throttled"],
  deny: ["red", "Denied"],
  queue: ["idle", "Queued"],
};

/** Keeps the newest rows, each standing for the like decisions before it. */
class Rows {
  /** @type {Map<string, Row>} */
  #rows = new Map();
  #capacity = 200;

  /** @param {Row} row @param {number} quiet After so many seconds without one, the count starts again. */
  add(row, quiet) {
    const like = this.#rows.get(row.key);
    if (like && like.sequence >= row.sequence) return;
    this.#rows.delete(row.key);
    this.#rows.set(row.key, { ...row, count: like && row.time - like.time < quiet ? like.count + 1 : 1 });
    const [oldest] = this.#rows.keys();
    if (this.#rows.size > this.#capacity && oldest !== undefined) this.#rows.delete(oldest);
  }

  newestFirst() {
    return [...this.#rows.values()].sort((a, b) => b.sequence - a.sequence);
  }
}

export class Feed {
  #held = new Rows();
  #decisions = new Rows();
  #skippedAt = -Infinity;

  /** @param {LogEvent} event */
  add(event) {
    const intent = event.intent_decided ?? event.intent_queued;
    if (!intent) return;
    const verdict = intent.verdict ? word(intent.verdict) : "queue";
    const caller = JSON.stringify([intent.identity, pools(intent)]);
    const row = { intent, verdict, time: instant(event.time), sequence: Number(event.sequence), count: 1 };
    // Like decisions of one second share a row, or one busy caller would fill the list.
    this.#decisions.add({ ...row, key: [caller, verdict, intent.rule, Math.floor(row.time)].join() }, 1);
    if (verdict !== "approve") this.#held.add({ ...row, key: caller }, HELD_SECONDS);
  }

  /** Notes that some events were passed over. */
  skipped() {
    this.#skippedAt = performance.now();
  }

  get sampled() {
    return performance.now() - this.#skippedAt < 5000;
  }

  get empty() {
    return this.#decisions.newestFirst().length === 0;
  }

  /** Those held back most often first. @param {number} now */
  held(now) {
    const recent = this.#held.newestFirst().filter(({ time }) => now - time < HELD_SECONDS);
    return recent.sort((a, b) => b.count - a.count);
  }

  /** @param {number} now */
  heldItems(now) {
    const rows = this.held(now);
    if (!rows.length) return [html("li.quiet", "Nobody is being held back.")];
    const more = rows.length - ROWS.held;
    return [...rows.slice(0, ROWS.held).map(item), ...(more > 0 ? [html("li.quiet", `and ${more} more`)] : [])];
  }

  decisionItems() {
    const rows = this.#decisions.newestFirst().slice(0, ROWS.decisions);
    return rows.length ? rows.map(item) : [html("li.quiet", "No recent decisions.")];
  }
}

/** @param {Intent} intent */
function pools(intent) {
  return intent.costs.map((cost) => cost.pool_id).join(", ");
}

/** @param {Row} row */
function item({ intent, verdict, time, count }) {
  const [level, text] = VERDICTS[verdict] ?? ["idle", verdict];
  const urgency = word(intent.urgency);
  return html(
    "li",
    html(
      "div.who",
      badge(level, text),
      html("strong", name(intent.identity)),
      count > 1 && html("span.quiet", `×${amount(count)}`),
      html("time.quiet", clock(time, 0)),
    ),
    html("p.reason", intent.reason),
    html("p.quiet", name(pools(intent)), ` · ${urgency}`, intent.rule && " · rule ", intent.rule && name(intent.rule)),
  );
}
