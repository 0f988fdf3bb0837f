// The money that calls have cost today, by identity, scope and model.

import { segment } from "./card.js";
import { byId, html, name, svg, update } from "./dom.js";
import { counted, money } from "./format.js";

/** @import { Spend, SpendRow } from "./types.js" */

const ROWS = 5;

/** @param {Spend | undefined} spend Absent while nothing has a price. */
export function drawSpend(spend) {
  byId("spend-section").hidden = !spend;
  update(byId("spend-total"), spend ? summary(spend) : []);
  update(byId("spend"), spend ? tables(spend) : []);
}

/** @param {Spend} spend */
function summary({ total, currency, estimated, unpriced_calls }) {
  const caveats = [
    estimated > 0 && ` · ${money(estimated)} estimated`,
    unpriced_calls > 0 && ` · ${counted(unpriced_calls, "call", "calls")} with no price`,
  ];
  return [html("strong", money(total), " ", name(currency)), html("span.quiet", ...caveats)];
}

/** @param {Spend} spend */
function tables({ total, identities, scopes, models }) {
  const lists = Object.entries({ Identity: identities, Scope: scopes, Model: models });
  const shown = lists.filter(([, rows]) => rows.length > 0).map(([title, rows]) => table(title, rows, total));
  return shown.length ? shown : [html("p.quiet", "Nothing yet.")];
}

/** @param {string} title @param {SpendRow[]} rows @param {number} total */
function table(title, rows, total) {
  /** @param {SpendRow} row */
  const line = (row) =>
    html(
      "tr",
      html("td", name(row.name)),
      html("td", svg("svg", { class: "meter", "aria-hidden": "true" }, segment("fill", 0, row.amount / total))),
      html("td", money(row.amount)),
    );
  const head = html("tr", html("th", title), html("th", "Share"), html("th", "Spent"));
  return html("table", html("thead", head), html("tbody", ...rows.slice(0, ROWS).map(line)));
}
