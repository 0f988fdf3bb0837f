// One pool's card.

import { chart } from "./chart.js";
import { html, name, svg } from "./dom.js";
import { amount, chance, instant, percent, rate, span, word } from "./format.js";
import { history } from "./history.js";
import { label, prospect } from "./outlook.js";
import { actionButton } from "./pauses.js";

/** @import { Detail, Level, Spender } from "./types.js" */
/** @import { Outlook } from "./outlook.js" */

/** The identity of usage that the provider shows and nobody reported. */
export const OUTSIDE = "outside";
/** Each level has its own shape, for those who cannot tell the colours apart. @type {Record<Level, string>} */
const SHAPES = {
  red: "M6 1l5.5 10h-11z",
  yellow: "M6 .5L11.5 6 6 11.5.5 6z",
  green: "M1 6a5 5 0 1 0 10 0A5 5 0 1 0 1 6",
  idle: "M1 4.5h10v3H1z",
};

/** @param {Level} level @param {string} text */
export function badge(level, text) {
  const icon = svg("svg", { viewBox: "0 0 12 12", "aria-hidden": "true" }, svg("path", { d: SHAPES[level] }));
  return html(`span.badge.${level}`, icon, text);
}

/** @param {string} style @param {number} from @param {number} to */
export function segment(style, from, to) {
  const [start = 0, end = 0] = [from, to].map((fraction) => 100 * Math.min(1, Math.max(0, fraction)));
  return svg("rect", {
    class: style,
    x: `${start.toFixed(1)}%`,
    width: `${(end - start).toFixed(1)}%`,
    height: "100%",
  });
}

/** @param {Outlook} view */
function gauge({ pool, limit, used, remaining }) {
  const fraction = limit > 0 ? Math.min(1, used / limit) : 1;
  const settled = limit > 0 ? fraction - pool.leased / limit : 1;
  const meter = { role: "meter", "aria-label": "Used", "aria-valuenow": Math.round(fraction * 100) };
  return html(
    "div.gauge",
    html(
      "p",
      html(
        "span",
        html("strong", amount(pool.unit.endsWith("tokens") ? Math.floor(remaining) : remaining)),
        ` of ${amount(limit)} `,
        name(pool.unit),
        " left",
      ),
      html("span", `${percent(fraction)} used`, pool.leased > 0 && `, ${amount(pool.leased)} in flight`),
    ),
    svg("svg", { class: "meter", ...meter }, segment("fill", 0, settled), segment("leased", settled, fraction)),
  );
}

/** @param {string} term @param {string} value @param {string} note */
function fact(term, value, note) {
  return html("div", html("dt", term), html("dd", html("strong", value), html("small", note)));
}

/** @param {Outlook} view */
function facts({ pool: { forecast }, kind, window, risk, likely, soonest, spent, backlog, fromNow }) {
  const projection = forecast?.projection;
  const horizon = kind === "fixed" ? "before the reset" : `within ${span(window)}`;
  const eta = forecast?.etas.find(({ threshold }) => threshold === 1);
  const [lower, upper] = [fromNow(eta?.lower_seconds), fromNow(eta?.upper_seconds)];
  let runsOut = fact("Runs out", "Unlikely", horizon);
  if (backlog) runsOut = fact("Queue clears in", span(Math.max(1, backlog.clearsIn)), "if no more calls come");
  else if (spent) runsOut = fact("Runs out", "Now", "nothing is left");
  else if (risk >= 0.5 && likely !== undefined) {
    const spread = lower !== undefined && upper !== undefined && `80%: ${span(lower)} to ${span(upper)}`;
    runsOut = fact("Runs out in", span(likely), spread || `P90: ${span(soonest ?? likely)}`);
  } else if (risk >= 0.1 && soonest !== undefined) runsOut = fact("Runs out", "Possibly", `P90: ${span(soonest)}`);
  return html(
    "dl.facts",
    runsOut,
    !backlog && fact("Risk", chance(risk), horizon),
    projection
      ? fact(
          "At the reset",
          percent(projection.mean),
          `80%: ${percent(projection.lower)} to ${percent(projection.upper)}`,
        )
      : kind === "fixed" && fact("At the reset", "–", "collecting data"),
    fact("Demand", rate(forecast?.burn_rate?.mean ?? 0, window), "throttled calls too"),
  );
}

/** @param {Outlook} view @param {number} now */
function tags({ pool, kind, window, backlog }, now) {
  const { forecast, calibration, observed_at, waiters } = pool;
  const quality = word(forecast?.quality ?? "");
  const confidence = word(forecast?.confidence ?? "UNSPECIFIED");
  const age = observed_at && `read from the provider ${span(now - instant(observed_at))} ago`;
  const doubtful = quality === "stale" || quality === "degraded";
  return html(
    "ul.tags",
    html("li", window ? `${kind}, ${span(window)}` : kind),
    quality === "learning" && html("li.notable", "collecting data"),
    doubtful ? html("li.notable", age ? `${quality}: ${age}` : `${quality} data`) : age && html("li", age),
    confidence !== "unspecified" && html("li", `${confidence} confidence`),
    !!calibration?.scored && html("li", `${calibration.covered} of ${calibration.scored} past outcomes covered`),
    waiters > 0 && !backlog && html("li.notable", `${amount(waiters)} in the queue`),
  );
}

/** @param {string} title @param {Spender[]} rows */
function spenders(title, rows) {
  if (!rows.length) return undefined;
  /** @param {Spender} row */
  const line = ({ name: text, share, amount: total }) =>
    html(
      "tr",
      html("td", title === "Identity" && text === OUTSIDE ? html("em", "outside usage") : name(text)),
      share > 0
        ? html("td", svg("svg", { class: "meter", "aria-hidden": "true" }, segment("fill", 0, share)), percent(share))
        : html("td", "–"),
      html("td", total === undefined ? "–" : amount(total)),
    );
  const head = html("tr", html("th", title), html("th", "Demand"), html("th", "Spent, 24 h"));
  return html("table", html("thead", head), html("tbody", ...rows.map(line)));
}

/** The button that would change things for this pool. @param {Outlook} view */
function action({ pool, pause }) {
  const isRefused = /^(paused|closed)/.test(pool.notice);
  return actionButton(pause || isRefused ? "resume" : "pause", pause ?? { target: pool.id });
}

/**
 * @param {Outlook} view @param {Omit<Detail, "pool">} detail
 * @param {{ now: number, width: number, mayIntervene: boolean }} page `width` is the room inside the card, in pixels.
 */
export function card(view, { identities, scopes }, { now, width, mayIntervene }) {
  const { pool } = view;
  const sentence = prospect(view);
  const forecastable = view.limit > 0 && view.kind !== "concurrency" && view.level !== "idle";
  return html(
    `article.card.pool.${view.level}`,
    html("header", html("h3", name(pool.id)), badge(view.level, label(view)), mayIntervene && action(view)),
    html("p.prospect", `${sentence.charAt(0).toUpperCase()}${sentence.slice(1)}.`),
    pool.notice && html("p.notice", pool.notice),
    pool.slices?.conflict && html("p.notice", pool.slices.conflict),
    pool.limit !== undefined && gauge(view),
    forecastable && chart(view, now, width),
    forecastable && facts(view),
    view.kind !== "concurrency" && pool.history.length > 0 && history(pool.history, now),
    identities.length > 0 && html("div.spenders", spenders("Identity", identities), spenders("Scope", scopes)),
    tags(view, now),
  );
}
