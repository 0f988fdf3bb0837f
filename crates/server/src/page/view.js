// What the page knows, and how that is put on the screen.

import { card } from "./card.js";
import { token } from "./api.js";
import { byId, html, update } from "./dom.js";
import { Feed } from "./feed.js";
import { fleetLine, headline, welcome, worst } from "./headline.js";
import { LEVEL_NAMES, byLevel, outlook } from "./outlook.js";

/** @import { Detail, Fleet, Pool } from "./types.js" */

export const POOLS_PER_PAGE = 6;
/** The padding and border of a card, both sides together. Keep it in step with `.pool`. */
const CARD_INSET = 38;

export class View {
  /** @type {Pool[]} */
  pools = [];
  /** @type {Fleet | undefined} */
  fleet;
  /** @type {Map<string, Detail>} */
  details = new Map();
  feed = new Feed();
  /** The daemon's clock at the last refresh. It stands still while the daemon is out of reach. */
  now = 0;
  filter = "";
  page = 0;
  paused = false;

  #arrange() {
    const all = this.pools.map((pool) => outlook(this.details.get(pool.id)?.pool ?? pool, this.now)).sort(byLevel);
    const matching = all.filter(({ pool }) => pool.id.toLowerCase().includes(this.filter));
    this.page = Math.max(0, Math.min(this.page, Math.ceil(matching.length / POOLS_PER_PAGE) - 1));
    const first = this.page * POOLS_PER_PAGE;
    return { all, matching, first, shown: matching.slice(first, first + POOLS_PER_PAGE) };
  }

  /** The ids of the pools on the screen. */
  wanted() {
    const { all, shown } = this.#arrange();
    return [...new Set([...shown, worst(all)].flatMap((view) => (view ? [view.pool.id] : [])))];
  }

  clear() {
    byId("overview").hidden = true;
    document.title = "forepace";
    for (const id of ["headline", "welcome", "pools", "held", "decisions"]) update(byId(id), []);
  }

  draw() {
    const { all, matching, first, shown } = this.#arrange();
    const trouble = worst(all);
    document.title = trouble ? `${LEVEL_NAMES[trouble.level]}: ${trouble.pool.id} · forepace` : "forepace";
    const held = new Set(this.feed.held(this.now).map(({ intent }) => intent.identity));
    update(byId("headline"), [...headline(all, this.details, held), ...fleetLine(this.fleet)]);

    const spentBefore = [...this.details.values()].some(({ identities }) => identities.length > 0);
    const untouched = this.feed.empty && !spentBefore && all.every(({ level }) => level === "idle");
    byId("overview").hidden = false;
    byId("welcome").hidden = !untouched;
    byId("columns").hidden = all.length === 0;
    update(byId("welcome"), untouched ? welcome(all[0]?.pool.id, token.get() !== null) : []);

    const width = Math.max(200, parseFloat(getComputedStyle(byId("pools")).gridTemplateColumns) - CARD_INSET || 0);
    const cards = shown.map(({ pool }) =>
      card(this.details.get(pool.id) ?? { pool, identities: [], scopes: [] }, this.now, Math.round(width)),
    );
    update(byId("pools"), cards.length ? cards : [html("p.quiet", "No pool has that in its name.")]);
    byId("filter").hidden = all.length <= POOLS_PER_PAGE && !this.filter;
    byId("pager").hidden = matching.length <= POOLS_PER_PAGE;
    byId("range").textContent = `${first + 1} to ${first + shown.length} of ${matching.length}, worst first`;
    // Not `disabled`, which would drop the keyboard's focus on reaching the last page.
    byId("previous").ariaDisabled = String(first === 0);
    byId("next").ariaDisabled = String(first + shown.length === matching.length);

    byId("pause").textContent = this.paused ? "Resume" : "Pause";
    if (this.paused) return;
    byId("sampled").hidden = !this.feed.sampled;
    update(byId("held"), this.feed.heldItems(this.now));
    update(byId("decisions"), this.feed.decisionItems());
  }
}
