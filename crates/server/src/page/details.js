// Fetches what the pool cards show.

import { get } from "./api.js";

/** @import { Detail, Forecast, PoolList, Spender, Usage } from "./types.js" */

const TOP = 4;
const DAY_SECONDS = 24 * 3600;

/**
 * The fastest burners first, then those who spent the most.
 * @param {string} pool @param {Forecast[]} forecasts @param {"identity_id" | "scope_id"} key @param {Usage[]} usage
 */
function spenders(pool, forecasts, key, usage) {
  /** @type {Map<string, Spender>} */
  const rows = new Map();
  for (const { pool_id, name, amount } of usage) {
    if (pool_id === pool && name) rows.set(name, { name, amount, share: 0 });
  }
  for (const { pool_id, [key]: name, share } of forecasts) {
    if (pool_id === pool && name) rows.set(name, { name, amount: rows.get(name)?.amount ?? 0, share });
  }
  return [...rows.values()].sort((a, b) => b.share - a.share || (b.amount ?? 0) - (a.amount ?? 0)).slice(0, TOP);
}

/**
 * Makes the identities' shares whole percentages that add up to 100, with a row for those left out. Each share is as of
 * its own forecast, so they add up only roughly. Scopes overlap, and are left as they are.
 * @param {Spender[]} rows @returns {Spender[]}
 */
function addingUp(rows) {
  const shown = rows.reduce((sum, { share }) => sum + share, 0);
  const whole = rows.filter(({ share }) => share > 0).length < TOP ? shown : Math.max(1, shown);
  let [exact, rounded] = [0, 0];
  const scaled = rows.map((row) => {
    exact += row.share && (100 * row.share) / whole;
    const percent = Math.round(exact) - rounded;
    rounded += percent;
    return { ...row, share: percent / 100 };
  });
  return shown > 0 && rounded < 100 ? [...scaled, { name: "(others)", share: 1 - rounded / 100 }] : scaled;
}

/**
 * @param {string} id One pool, or all when empty. @param {number} now @param {AbortSignal} signal
 * @returns {Promise<Detail[]>}
 */
export async function fetchDetails(id, now, signal) {
  const since = new Date((now - DAY_SECONDS) * 1000).toISOString();
  /** Deeper than the table, so that a new fast burner has its total too. @type {(subject: string) => Promise<{ usage: Usage[] }>} */
  const usage = (subject) => get("usage", { pool_id: id, subject, since, top: 50 }, signal);
  /** @type {[PoolList, { forecasts: Forecast[] }, { usage: Usage[] }, { usage: Usage[] }]} */
  const [{ pools }, { forecasts }, identities, scopes] = await Promise.all([
    get("pools", { pool_id: id, curves: true, history: true }, signal),
    get("forecasts", { pool_id: id, top: TOP }, signal),
    usage("SUBJECT_IDENTITY"),
    usage("SUBJECT_SCOPE"),
  ]);
  return pools.map((pool) => ({
    pool,
    identities: addingUp(spenders(pool.id, forecasts, "identity_id", identities.usage)),
    scopes: spenders(pool.id, forecasts, "scope_id", scopes.usage),
  }));
}
