// The budgets, and how much of each its holders have spent.

import { segment } from "./card.js";
import { html, name, svg } from "./dom.js";
import { amount, counted, instant, money, span, word } from "./format.js";

/** @import { Budget, Holder } from "./types.js" */

const HOLDERS = 4;

/** @param {Budget[]} budgets @param {number} now */
export function budgetItems(budgets, now) {
  return budgets.map((budget) => {
    const more = budget.holders.length - HOLDERS;
    return html(
      "li",
      html("h3", name(budget.name || "Budget")),
      ...budget.holders.slice(0, HOLDERS).map((holder) => row(budget, holder, now)),
      !budget.holders.length && html("p.quiet", "Nothing is spent."),
      more > 0 && html("p.quiet", `and ${counted(more, "other", "others")} with more left`),
    );
  });
}

/** @param {Budget} budget @param {Holder} holder @param {number} now */
function row({ limit, unit, is_money }, holder, now) {
  const { spent, reserved, overshoot, remaining, reset_at, forecast_text } = holder;
  const figure = is_money ? money : amount;
  const state = word(holder.forecast?.state ?? "");
  const level = remaining <= 0 ? "red" : state === "red" || state === "yellow" ? state : "green";
  const notes = [
    overshoot > 0 && `over by ${figure(overshoot)}`,
    reserved > 0 && `${figure(reserved)} reserved by open calls`,
    reset_at && `full again in ${span(instant(reset_at) - now)}`,
  ];
  return html(
    `div.holder.${level}`,
    html("p", name(holder.name), html("span", html("strong", figure(spent)), ` of ${figure(limit)} `, name(unit))),
    svg(
      "svg",
      { class: "meter", "aria-hidden": "true" },
      segment("fill", 0, spent / limit),
      segment("leased", spent / limit, (spent + reserved) / limit),
    ),
    html("p.quiet", notes.filter(Boolean).join(" · ")),
    forecast_text && html("p.reason", forecast_text),
  );
}
