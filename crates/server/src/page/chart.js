// Draws a pool's usage so far, the forecast fan and the limit.

import { svg } from "./dom.js";
import { amount, clock, instant, percent } from "./format.js";
import { prospect, runsOut } from "./outlook.js";

/** @import { Outlook } from "./outlook.js" */
/** @typedef {[time: number, fraction: number]} Point */

const HEIGHT = 168;
const MARGIN = { left: 38, right: 2, top: 4, bottom: 22 };
/** The top of the plot as a fraction of the limit. Demand beyond it is cut off. */
const CEILING = 1.22;
/** The room that a label on the time axis needs. */
const LABEL_WIDTH = 104;

/**
 * The median and the outline of the 80% interval. Until there is a projection, a straight line at the present rate.
 * @param {Outlook} view @param {Point} present @param {number} end @returns {{ median: Point[], outline: Point[] }}
 */
function future({ pool: { forecast }, kind, limit, likely, spent, backlog, pause }, present, end) {
  const [now, used] = present;
  if (!forecast || spent || backlog || pause) return { median: [], outline: [] };
  const origin = instant(forecast.as_of_ts);
  const fan = forecast.projection?.fan.filter((band) => origin + band.seconds > now) ?? [];
  if (fan.length) {
    /** In a fixed window usage cannot fall, however old the forecast. @type {(edge: "lower" | "median" | "upper") => Point[]} */
    const along = (edge) =>
      fan.map((band) => [origin + band.seconds, Math.max(band[edge], kind === "fixed" ? used : 0)]);
    return {
      median: [present, ...along("median")],
      outline: [present, ...along("upper"), ...along("lower").reverse()],
    };
  }
  const steady = kind === "fixed" ? (forecast.burn_rate?.mean ?? 0) / limit : 0;
  const slope = likely ? (1 - used) / likely : steady;
  return { median: slope > 0 ? [present, [end, used + slope * (end - now)]] : [], outline: [] };
}

/** @param {Outlook} view @param {number} now @param {number} width */
export function chart(view, now, width) {
  const { pool, kind, limit, window, resetIn, likely = 0 } = view;
  const history = pool.curve.map(({ time, used }) => /** @type {Point} */ ([instant(time), used / limit]));
  const fixed = kind === "fixed";
  // A pool that refills has no reset to look ahead to, so it gets room for the future only when it may run out.
  const ahead = !view.backlog && (pool.forecast?.projection || likely) ? window : window / 8;
  const end = now + (fixed ? (resetIn ?? window) : ahead);
  const start = Math.min(fixed ? end - window : now - window, history[0]?.[0] ?? now, end - 1);
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, HEIGHT - MARGIN.bottom];

  /** @param {number} time */
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  /** @param {number} fraction */
  const y = (fraction) => bottom - (fraction / CEILING) * (bottom - MARGIN.top);
  /** @param {Point[]} points */
  const path = (points) => points.map(([time, value]) => `${x(time).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
  /** @type {(at: number, height: number, anchor: string, text: string, style?: string) => Element} */
  const label = (at, height, anchor, text, style = "") =>
    svg("text", { x: at.toFixed(1), y: height.toFixed(1), "text-anchor": anchor, class: style }, text);

  /** @type {Point} */
  const present = [now, view.used / limit];
  const past = [...history.filter(([time]) => time < now), present];
  const { median, outline } = future(view, present, end);
  const crossing = runsOut(view) && now + likely < end ? x(now + likely) : undefined;
  const [axis, range] = [HEIGHT - 5, end - start];

  const roomy = x(now) < right - LABEL_WIDTH - 24;

  // An inner svg clips what is drawn in it.
  const box = { x: left, y: MARGIN.top, width: right - left, height: bottom - MARGIN.top + 1 };
  const plot = svg(
    "svg",
    { ...box, viewBox: Object.values(box).join(" ") },
    svg("rect", { class: "over", ...box, height: y(1) - MARGIN.top }),
    svg("polygon", { class: "area", points: path([[past[0]?.[0] ?? now, 0], ...past, [now, 0]]) }),
    outline.length > 0 && svg("polygon", { class: "fan", points: path(outline) }),
    median.length > 0 && svg("polyline", { class: "median", points: path(median) }),
    svg("polyline", { class: "used", points: path(past) }),
  );
  return svg(
    "svg",
    {
      class: "chart",
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-label": `${percent(present[1])} of the limit is used, and the pool ${prospect(view)}.`,
    },
    ...[0, 0.5, 1].flatMap((fraction) => [
      svg("line", { class: fraction === 1 ? "limit" : "grid", x1: left, x2: right, y1: y(fraction), y2: y(fraction) }),
      label(left - 6, y(fraction) + 4, "end", percent(fraction)),
    ]),
    plot,
    svg("line", { class: "now", x1: x(now), x2: x(now), y1: y(Math.min(present[1], CEILING)), y2: bottom + 4 }),
    svg("circle", { class: "present", cx: x(now), cy: y(Math.min(present[1], CEILING)), r: 3.5 }),
    (crossing === undefined || crossing > left + 2 * LABEL_WIDTH) &&
      label(left + 6, y(1) - 7, "start", `limit ${amount(limit)}`),
    crossing !== undefined && svg("circle", { class: "crossing", cx: crossing, cy: y(1), r: 4.5 }),
    crossing !== undefined &&
      (crossing > left + LABEL_WIDTH + 30
        ? label(crossing - 8, y(1) - 7, "end", `runs out ${clock(now + likely, range)}`, "alarm")
        : label(crossing + 8, y(1) + 16, "start", `runs out ${clock(now + likely, range)}`, "alarm")),
    x(now) > left + LABEL_WIDTH && label(left, axis, "start", clock(start, range)),
    (!fixed || roomy) && label(x(now), axis, "middle", "now", "strong"),
    (fixed || roomy) &&
      label(right, axis, "end", `${fixed && resetIn !== undefined ? "reset " : ""}${clock(end, range)}`),
  );
}
