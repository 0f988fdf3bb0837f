// Reads a pool and its forecast as of now, and says in words how it will fare.

import { amount, chance, counted, instant, span, word } from "./format.js";

/** @import { Level, Pause, Pool } from "./types.js" */
/** @typedef {ReturnType<typeof outlook>} Outlook */

/** Worst first. @type {Level[]} */
export const LEVELS = ["red", "yellow", "green", "idle"];
/** @type {Record<Level, string>} */
export const LEVEL_NAMES = { red: "At risk", yellow: "Tight", green: "On track", idle: "Idle" };

/** @param {Pool} pool @param {Pause[]} pauses @param {number} now */
export function outlook(pool, pauses, now) {
  const { forecast, limit = 0, remaining = limit } = pool;
  const kind = word(pool.kind);
  const age = forecast ? Math.max(0, now - instant(forecast.as_of_ts)) : 0;
  /** @param {number | undefined} seconds */
  const fromNow = (seconds) => (seconds === undefined ? undefined : Math.max(0, seconds - age));
  const spent = pool.limit !== undefined && remaining <= 0;
  const state = word(forecast?.state ?? "");
  const unused = remaining >= limit && !forecast?.burn_rate?.mean;
  /** @type {Level} */
  let level = LEVELS.find((name) => name === state) ?? "green";
  const pause = pauses.find(
    ({ target, identity, scope }) => !identity && !scope && `${pool.id}/`.startsWith(`${target}/`),
  );
  // Demand that is being governed would "run out" in the same few seconds for as long as it lasts.
  const backlog = spent && kind === "fixed" ? undefined : pool.backlog;
  if (pause || backlog) level = "yellow";
  else if (spent) level = kind === "concurrency" ? "yellow" : "red";
  else if (level === "green" && pool.notice) level = "yellow";
  else if (level === "green" && unused) level = "idle";
  return {
    pool,
    kind,
    level,
    spent,
    pause,
    backlog: backlog && { calls: backlog.calls, clearsIn: Math.max(0, instant(backlog.clears_at) - now) },
    limit,
    remaining: Math.max(0, remaining),
    used: Math.max(0, limit - remaining),
    window: parseFloat(pool.window ?? "0"),
    resetIn: pool.reset_at === undefined ? undefined : Math.max(0, instant(pool.reset_at) - now),
    risk: forecast?.risk?.probability_exhaustion_before_reset ?? 0,
    likely: fromNow(forecast?.tte?.p50_seconds),
    soonest: fromNow(forecast?.tte?.p90_seconds),
    fromNow,
  };
}

/** The words on its badge. @param {Outlook} outlook */
export function label({ pause, backlog, spent, level }) {
  if (pause) return "Paused";
  if (backlog) return "At its limit";
  return spent ? "Spent" : LEVEL_NAMES[level];
}

/** Whether running out is more likely than not. @param {Outlook} outlook */
export function runsOut({ risk, likely, spent, backlog, pause }) {
  return !spent && !backlog && !pause && risk >= 0.5 && likely !== undefined;
}

/** What follows the pool's name in a sentence. @param {Outlook} view */
export function prospect(view) {
  const { pool, pause, backlog, kind, level, spent, limit, used, resetIn, risk, likely = 0, soonest } = view;
  const reset = kind === "fixed" ? resetIn : undefined;
  if (pause) return "is paused";
  if (pool.limit === undefined) return "has no known limit yet";
  if (backlog) {
    const queue = `its queue of ${counted(backlog.calls, "call", "calls")}`;
    return `is governed at its limit, and ${queue} clears in about ${span(Math.max(1, backlog.clearsIn))}`;
  }
  if (kind === "concurrency") return `has ${amount(used)} of ${amount(limit)} slots in use`;
  if (spent) return reset === undefined ? "is spent, and refilling" : `is spent, and resets in ${span(reset)}`;
  if (runsOut(view)) {
    const when = `runs out ${likely < 1 ? "any moment now" : `in about ${span(likely)}`}`;
    if (reset === undefined) return when;
    return likely > 0.9 * reset ? `${when}, close to its reset` : `${when}, and resets only in ${span(reset)}`;
  }
  if (risk >= 0.1 && soonest !== undefined) {
    return `may run out in ${span(soonest)}: a ${chance(risk)} chance${reset === undefined ? "" : " before it resets"}`;
  }
  if (pool.notice) return "is held for the provider's sake";
  if (level === "idle") return "is not in use";
  if (level !== "green") return "should last, with little to spare";
  return reset === undefined ? "keeps up with demand" : `lasts until it resets in ${span(reset)}`;
}

/** Worst first, and by name within a level, so that cards do not trade places as forecasts move. @param {Outlook} a @param {Outlook} b */
export function byLevel(a, b) {
  return LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level) || (a.pool.id < b.pool.id ? -1 : 1);
}
