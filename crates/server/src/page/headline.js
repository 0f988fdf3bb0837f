// The answer at a glance, and the first steps on a daemon that nobody has asked yet.

import { OUTSIDE, badge } from "./card.js";
import { html, name } from "./dom.js";
import { counted, instant, percent, span, word } from "./format.js";
import { LEVELS, LEVEL_NAMES, prospect } from "./outlook.js";
import { urgentWaiter } from "./queue.js";

/** @import { Detail, Fleet, Queue } from "./types.js" */
/** @import { Outlook } from "./outlook.js" */

const WORTH_A_HEADLINE_SECONDS = 2;

/** The pool in trouble that runs out first. @param {Outlook[]} views Worst first. */
export function worst(views) {
  const level = views[0]?.level;
  if (level !== "red" && level !== "yellow") return undefined;
  /** @param {Outlook} view */
  const left = (view) => (view.spent ? 0 : (view.likely ?? Number.MAX_VALUE));
  return views.filter((view) => view.level === level).sort((a, b) => left(a) - left(b))[0];
}

/** @param {Outlook[]} views Worst first. @param {Map<string, Detail>} details @param {Set<string>} held Identities. */
export function headline(views, details, held) {
  const first = worst(views);
  const spender = first && details.get(first.pool.id)?.identities[0];
  const [someone] = held;
  const calm = views.some((view) => view.level === "green") ? "Every pool is on track." : "Nothing is being spent.";
  const counts = LEVELS.flatMap((level) => {
    const count = views.filter((view) => view.level === level).length;
    return count ? [html("li", badge(level, `${count} ${LEVEL_NAMES[level].toLowerCase()}`))] : [];
  });
  return [
    first ? html("h1", name(first.pool.id), ` ${prospect(first)}.`) : html("h1", views.length ? calm : "No pools yet."),
    html(
      "p",
      !!spender?.share &&
        html(
          "span",
          name(spender.name === OUTSIDE ? "Outside usage" : spender.name),
          ` makes ${percent(spender.share)} of its demand. `,
        ),
      someone === undefined
        ? "Nobody is being held back."
        : html(
            "span",
            name(someone),
            held.size > 1 ? ` and ${counted(held.size - 1, "other", "others")} were` : " was",
            " held back in the last 5 min.",
          ),
    ),
    html("ul.counts", ...counts),
  ];
}

/** Nothing unless urgent work is waiting. @param {Queue} queue @param {number} now */
export function urgentLine(queue, now) {
  const waiter = urgentWaiter(queue);
  const waited = waiter ? now - instant(waiter.since) : 0;
  if (!waiter || waited < WORTH_A_HEADLINE_SECONDS) return [];
  const call = `A ${word(waiter.urgency)}-urgency call of `;
  return [
    html("p.alarm", call, name(waiter.identity), ` has waited ${span(waited)} for `, name(waiter.waits_for), "."),
  ];
}

/** Nothing outside a fleet. @param {Fleet | undefined} fleet */
export function fleetLine(fleet) {
  if (fleet?.notice) return [html("p.notice", `This sidecar is in a fleet, but ${fleet.notice}.`)];
  if (!fleet?.connected) return [];
  return [
    html(
      "p.quiet",
      `The counts and forecasts are those of a fleet of ${counted(fleet.members, "sidecar", "sidecars")}.`,
    ),
  ];
}

/** One word for a POSIX shell. @param {string} text */
function quoted(text) {
  return /^[\w/.:=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** @param {string | undefined} known A pool that exists. @param {boolean} signedIn */
export function welcome(known, signedIn) {
  const pool = known ?? "acme/requests";
  const body = JSON.stringify({ identity: "me", costs: { [pool]: 1 } });
  const curl = [
    `curl ${new URL("v1/ask", location.href).href}`,
    ...(signedIn ? ['-H "authorization: Bearer $FOREPACE_TOKEN"'] : []),
    "-H 'content-type: application/json'",
    `-d ${quoted(body)}`,
  ];
  return [
    html("h2", "Send the first intent"),
    html(
      "ol",
      known === undefined &&
        html(
          "li",
          html("p", "Declare a pool in forepace.toml, and start the daemon with it."),
          html("pre", `[pools."${pool}"]\nlimit = 1000\nwindow = "10m"`),
          html("pre", "forepace serve --config forepace.toml"),
        ),
      html(
        "li",
        html("p", "Ask before a call, from the command line or over HTTP."),
        html("pre", `forepace ask --identity me ${quoted(pool)}`),
        html("pre", curl.join(" \\\n  ")),
      ),
      html("li", html("p", "The decision and the forecast appear here.")),
    ),
    html("p.quiet", "To watch a made-up workload instead, run ", html("code", "forepace demo"), "."),
  ];
}
