// Keeps the view up to date: one session at a time, begun again whenever it breaks.

import { Refused, follow, get, sleep, token } from "./api.js";
import { fetchDetails } from "./details.js";
import { byId } from "./dom.js";
import { Feed } from "./feed.js";
import { clock, instant } from "./format.js";
import { listen } from "./pauses.js";
import { QUEUE_TOP } from "./queue.js";
import { POOLS_PER_PAGE, View } from "./view.js";

/** @import { LogEvent, PoolList } from "./types.js" */

const TICK_MS = 1000;
const RETRY_MS = 2000;
/** With no event to prompt it, a refresh still shows refills and a daemon that has stopped answering. */
const QUIET_REFRESH_MS = 5000;
/** The whole list is fetched less often the longer it is: every 20 s for 1,000 pools. */
const LIST_MS_PER_POOL = 20;
/** How many past events a new session reads. */
const BACKLOG = 200;

const view = new View();
const field = /** @type {HTMLInputElement} */ (byId("token"));
const filter = /** @type {HTMLInputElement} */ (byId("filter"));
let session = new AbortController();
let changed = false;

/** @param {"live" | "lost" | "off"} state @param {string} text */
function showLink(state, text) {
  document.body.dataset.link = state;
  if (byId("link").textContent !== text) byId("link").textContent = text;
}

/** @param {AbortSignal} signal */
async function list(signal) {
  /** @type {PoolList} */
  const { pools, fleet, budgets, spend, pauses, troubles, now, sequence } = await get(
    "pools",
    { budgets: true },
    signal,
  );
  Object.assign(view, { pools, fleet, budgets, spend, pauses, troubles });
  return { at: performance.now(), now: instant(now), sequence: Number(sequence) };
}

/** @param {Awaited<ReturnType<typeof list>>} listed @param {AbortSignal} signal */
async function refresh(listed, signal) {
  for (let refreshedAt = -Infinity; ;) {
    const began = performance.now();
    if (changed || began - refreshedAt > QUIET_REFRESH_MS) {
      [changed, refreshedAt] = [false, began];
      if (began - listed.at > view.pools.length * LIST_MS_PER_POOL) listed = await list(signal);
      view.queue = await get("queue", { top: QUEUE_TOP }, signal);
      const ids = view.pools.length <= POOLS_PER_PAGE ? [""] : view.wanted();
      const details = await Promise.all(ids.map((id) => fetchDetails(id, listed.now, signal)));
      view.details = new Map(details.flat().map((detail) => [detail.pool.id, detail]));
      view.pools = view.pools.map((pool) => view.details.get(pool.id)?.pool ?? pool);
    }
    signal.throwIfAborted();
    view.now = listed.now + (performance.now() - listed.at) / 1000;
    byId("sign-in").hidden = true;
    byId("sign-out").hidden = token.get() === null;
    showLink("live", "Live");
    view.draw();
    // A daemon that is slow to answer is asked less often.
    await sleep(Math.max(TICK_MS, 2 * (performance.now() - began)));
  }
}

/** @param {AbortSignal} signal */
async function watch(signal) {
  const listed = await list(signal);
  const feed = (view.feed = new Feed());
  const from = Math.max(0, listed.sequence - BACKLOG);
  /** @type {(wanted: (event: LogEvent) => boolean) => Parameters<typeof follow>[3]} */
  const take = (wanted) => ({
    event(event) {
      changed = true;
      if (wanted(event)) feed.add(event);
    },
    skipped: () => feed.skipped(),
  });
  // Refusals have a stream of their own, so that a flood of approvals cannot hide them.
  const refusals = { types: "intent_decided", verdicts: "VERDICT_THROTTLE,VERDICT_DENY" };
  await Promise.all([
    follow(
      refusals,
      from,
      signal,
      take(() => true),
    ),
    follow(
      {},
      from,
      signal,
      take((event) => !event.intent_decided || event.intent_decided.verdict === "VERDICT_APPROVE"),
    ),
    refresh(listed, signal),
  ]);
}

/** @param {Refused} refusal */
function askForToken(refusal) {
  byId("refusal").textContent = token.get() === null ? "" : refusal.message;
  token.clear();
  view.clear();
  byId("sign-out").hidden = true;
  byId("sign-in").hidden = false;
  showLink("off", "Signed out");
  field.focus();
}

/** Ends the session, and begins another unless the tab is hidden. */
async function restart() {
  session.abort();
  if (document.hidden) return;
  const mine = (session = new AbortController());
  try {
    await watch(mine.signal);
  } catch (error) {
    if (mine.signal.aborted) return;
    mine.abort();
    if (error instanceof Refused) return askForToken(error);
    showLink("lost", view.now ? `Reconnecting. This is how it stood at ${clock(view.now, 0)}.` : "Reconnecting");
    await sleep(RETRY_MS);
    if (session === mine) void restart();
  }
}

/** @param {string} id @param {string} type @param {() => void} change */
function control(id, type, change) {
  byId(id).addEventListener(type, () => {
    change();
    changed = true;
    view.draw();
  });
}

control("filter", "input", () => Object.assign(view, { filter: filter.value.trim().toLowerCase(), page: 0 }));
control("previous", "click", () => view.page--);
control("next", "click", () => view.page++);
control("freeze", "click", () => (view.frozen = !view.frozen));
listen(() => (changed = true));
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(field.value.trim());
  field.value = "";
  void restart();
});
byId("sign-out").addEventListener("click", () => {
  token.clear();
  location.reload();
});
addEventListener("resize", () => byId("overview").hidden || view.draw());
document.addEventListener("visibilitychange", restart);
void restart();
