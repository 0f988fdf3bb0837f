// What the page knows, and how that is put on the screen.

import { budgetItems } from "./budgets.js";
import { card } from "./card.js";
import { token } from "./api.js";
import { byId, html, update } from "./dom.js";
import { Feed } from "./feed.js";
import { fleetLine, headline, urgentLine, welcome, worst } from "./headline.js";
import { byLevel, label, outlook } from "./outlook.js";
import { blockItems } from "./pauses.js";
import { queueItems } from "./queue.js";
import { drawSpend } from "./spend.js";

/** @import { Budget, Detail, Fleet, Pause, Pool, Queue, Spend, Trouble } from "./types.js" */

export const POOLS_PER_PAGE = 6;
/** The padding and border of a card, both sides together. Keep it in step with `.pool`. */
const CARD_INSET = 38;

export class View {
  /** @type {Pool[]} */
  pools = [];
  /** @type {Fleet | undefined} */
  fleet;
  /** @type {Budget[]} */
  budgets = [];
  /** @type {Spend | undefined} */
  spend;
  /** @type {Pause[]} */
  pauses = [];
  /** @type {Trouble[]} */
  troubles = [];
  /** @type {Queue} */
  queue = { waiters: [], total: 0, may_intervene: false };
  /** @type {Map<string, Detail>} */
  details = new Map();
  feed = new Feed();
  /** The daemon's clock at the last refresh. It stands still while the daemon is out of reach. */
  now = 0;
  filter = "";
  page = 0;
  frozen = false;

  #arrange() {
    const all = this.pools
      .map((pool) => outlook(this.details.get(pool.id)?.pool ?? pool, this.pauses, this.now))
      .sort(byLevel);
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
    for (const id of ["headline", "blocks", "outcome", "welcome", "pools", "queue", "budgets", "held", "decisions"]) {
      update(byId(id), []);
    }
    byId("new-pause").hidden = true;
    drawSpend(undefined);
  }

  draw() {
    const { all, matching, first, shown } = this.#arrange();
    const trouble = worst(all);
    document.title = trouble ? `${label(trouble)}: ${trouble.pool.id} · forepace` : "forepace";
    const held = new Set(this.feed.held(this.now).map(({ intent }) => intent.identity));
    const { now, queue } = this;
    const mayIntervene = queue.may_intervene;
    for (const { identity, silent } of queue.waiters) if (!silent) held.add(identity);
    update(byId("headline"), [
      ...headline(all, this.details, held),
      ...urgentLine(queue, now),
      ...fleetLine(this.fleet),
    ]);
    update(byId("blocks"), blockItems(this.pauses, this.troubles, mayIntervene, now));
    byId("new-pause").hidden = !mayIntervene;

    const spentBefore = [...this.details.values()].some(({ identities }) => identities.length > 0);
    const untouched = this.feed.empty && !spentBefore && all.every(({ level }) => level === "idle");
    byId("overview").hidden = false;
    byId("welcome").hidden = !untouched;
    byId("columns").hidden = all.length === 0;
    update(byId("welcome"), untouched ? welcome(all[0]?.pool.id, token.get() !== null) : []);

    const width = Math.max(200, parseFloat(getComputedStyle(byId("pools")).gridTemplateColumns) - CARD_INSET || 0);
    const page = { now, width: Math.round(width), mayIntervene };
    const cards = shown.map((view) =>
      card(view, this.details.get(view.pool.id) ?? { identities: [], scopes: [] }, page),
    );
    update(byId("pools"), cards.length ? cards : [html("p.quiet", "No pool has that in its name.")]);
    byId("filter").hidden = all.length <= POOLS_PER_PAGE && !this.filter;
    byId("pager").hidden = matching.length <= POOLS_PER_PAGE;
    byId("range").textContent = `${first + 1} to ${first + shown.length} of ${matching.length}, worst first`;
    // Not `disabled`, which would drop the keyboard's focus on reaching the last page.
    byId("previous").ariaDisabled = String(first === 0);
    byId("next").ariaDisabled = String(first + shown.length === matching.length);

    byId("queued").textContent = queue.total ? `${queue.total} waiting` : "";
    update(byId("queue"), queueItems(queue, now));
    byId("budgets-section").hidden = this.budgets.length === 0;
    update(byId("budgets"), budgetItems(this.budgets, now));
    drawSpend(this.spend);

    byId("freeze").textContent = this.frozen ? "Follow" : "Freeze";
    if (this.frozen) return;
    byId("sampled").hidden = !this.feed.sampled;
    update(byId("held"), this.feed.heldItems(this.now));
    update(byId("decisions"), this.feed.decisionItems());
  }
}
