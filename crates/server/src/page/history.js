// A pool's last day and week: a bar for each hour.

import { html, svg } from "./dom.js";
import { clock, counted, instant, percent } from "./format.js";

/** @import { Hour } from "./types.js" */

const HOUR = 3600;
/** From the top: the marks of refusals, the bars, and the ticks of resets. */
const ROWS = { refusals: 4, gap: 2, bars: 26, resets: 4 };

/** @param {Hour[]} hours @param {number} now */
export function history(hours, now) {
  return html("div.history", strip("Last day", 24, hours, now), strip("Last week", 7 * 24, hours, now));
}

/** @param {Hour[]} hours */
function summary(hours) {
  /** @param {"resets" | "refusals" | "waits"} key @param {string} one */
  const total = (key, one) => {
    const count = hours.reduce((sum, hour) => sum + hour[key], 0);
    return count > 0 && counted(count, one, key);
  };
  const peak = `peak ${percent(Math.max(0, ...hours.map((hour) => hour.peak)))}`;
  const parts = [peak, total("resets", "reset"), total("refusals", "refusal"), total("waits", "wait")];
  return parts.filter(Boolean).join(", ");
}

/** @param {string} title @param {number} length In hours. @param {Hour[]} all @param {number} now */
function strip(title, length, all, now) {
  /** @param {Hour} hour */
  const slot = (hour) => length - 1 - Math.max(0, Math.floor((now - instant(hour.start)) / HOUR));
  const hours = all.filter((hour) => slot(hour) >= 0);
  const floor = ROWS.refusals + ROWS.gap + ROWS.bars;
  const width = length > 24 ? 1 : 0.8;
  /** @param {Hour} hour */
  const column = (hour) => {
    /** @type {(style: string, y: number, height: number) => Element} */
    const box = (style, y, height) => svg("rect", { class: style, x: slot(hour), width, y, height });
    const height = ROWS.bars * Math.min(1, hour.peak);
    return svg(
      "g",
      {},
      svg("title", {}, `${clock(instant(hour.start), length * HOUR)}: ${summary([hour])}`),
      box("peak", floor - height, height),
      hour.refusals > 0 && box("refusal", 0, ROWS.refusals),
      hour.resets > 0 && box("reset", floor + ROWS.gap, ROWS.resets),
    );
  };
  const viewBox = `0 0 ${length} ${floor + ROWS.gap + ROWS.resets}`;
  return html(
    "figure",
    svg(
      "svg",
      { viewBox, preserveAspectRatio: "none", "aria-hidden": "true" },
      svg("rect", { class: "track", y: floor - ROWS.bars, width: length, height: ROWS.bars }),
      ...hours.map(column),
    ),
    html("figcaption", html("strong", title), ` ${summary(hours)}`),
  );
}
