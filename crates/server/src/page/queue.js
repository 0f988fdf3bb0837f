// Who is waiting now.

import { badge } from "./card.js";
import { html, name } from "./dom.js";
import { amount, instant, span, word } from "./format.js";

/** @import { Level, Queue, Waiter } from "./types.js" */

/** How many waiters are fetched, and how many rows are shown. */
export const QUEUE_TOP = 500;
const ROWS = 6;
/** @type {Record<string, Level>} */
const LEVELS = { critical: "red", high: "red", normal: "yellow", background: "idle" };

/** The urgent call that has waited longest, if any waits. @param {Queue} queue */
export function urgentWaiter({ waiters }) {
  const urgent = waiters.filter((waiter) => !waiter.silent && LEVELS[word(waiter.urgency)] === "red");
  return urgent.sort((a, b) => instant(a.since) - instant(b.since))[0];
}

/** One row for the like calls of one caller. @param {Queue} queue @param {number} now */
export function queueItems({ waiters, total }, now) {
  if (!total) return [html("li.quiet", "Nobody is waiting.")];
  /** @type {Map<string, [Waiter, ...Waiter[]]>} */
  const groups = new Map();
  for (const waiter of waiters) {
    const key = JSON.stringify([waiter.identity, waiter.urgency, waiter.waits_for, waiter.silent]);
    if (!groups.get(key)?.push(waiter)) groups.set(key, [waiter]);
  }
  const shown = [...groups.values()].slice(0, ROWS);
  const more = total - shown.flat().length;
  return [...shown.map((group) => item(group, now)), ...(more ? [html("li.quiet", `and ${amount(more)} more`)] : [])];
}

/** @param {[Waiter, ...Waiter[]]} group The oldest first. @param {number} now */
function item(group, now) {
  const [oldest] = group;
  const urgency = word(oldest.urgency);
  const next = Math.min(...group.map(({ expected_at }) => (expected_at ? instant(expected_at) : Infinity)));
  const when = next === Infinity ? "when resumed" : next - now < 1 ? "any moment now" : `in ${span(next - now)}`;
  return html(
    "li",
    html(
      "div.who",
      badge(LEVELS[urgency] ?? "idle", urgency),
      html("strong", name(oldest.identity)),
      html("time.age", `waited ${span(now - instant(oldest.since))}`),
    ),
    html("p.reason", "For ", name(oldest.waits_for)),
    html(
      "p.quiet",
      `${group.length > 1 ? `${amount(group.length)} calls; the next goes` : "Goes"} ${when}`,
      oldest.silent
        ? " · silent, and may have given up"
        : !group.some(({ connected }) => connected) && " · told to come back",
    ),
  );
}
