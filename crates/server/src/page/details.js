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
  return [...rows.values()].sort((a, b) => b.share - a.share || b.amount - a.amount).slice(0, TOP);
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
    identities: spenders(pool.id, forecasts, "identity_id", identities.usage),
    scopes: spenders(pool.id, forecasts, "scope_id", scopes.usage),
  }));
}
