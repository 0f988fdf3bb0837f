// Numbers and times in words.

const plain = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const small = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const cents = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} value */
export function amount(value) {
  return (value >= 100_000 ? compact : value >= 10 ? plain : small).format(value);
}

/** @param {number} value */
export function money(value) {
  return (value >= 0.01 ? cents : small).format(value);
}

/** @param {number} fraction */
export function percent(fraction) {
  return `${plain.format(fraction * 100)}%`;
}

/** A simulation cannot show that something is certain or impossible. @param {number} probability */
export function chance(probability) {
  return probability < 0.01 ? "<1%" : probability > 0.99 ? ">99%" : percent(probability);
}

/** @param {number} seconds */
export function span(seconds) {
  /** @type {(count: number, per: number, large: string, little: string) => string} */
  const pair = (count, per, large, little) =>
    `${Math.floor(count / per)}\u00a0${large}` + (count % per ? ` ${count % per}\u00a0${little}` : "");
  const minutes = Math.round(seconds / 60);
  if (seconds < 99.5) return `${Math.max(0, Math.round(seconds))}\u00a0s`;
  if (minutes < 60) return `${minutes}\u00a0min`;
  if (minutes < 24 * 60) return pair(minutes, 60, "h", "min");
  return pair(Math.round(minutes / 60), 24, "d", "h");
}

/** In the largest unit of time that suits the window. @param {number} perSecond @param {number} window */
export function rate(perSecond, window) {
  if (window > 6 * 3600) return `${amount(perSecond * 3600)}/h`;
  return window > 120 ? `${amount(perSecond * 60)}/min` : `${amount(perSecond)}/s`;
}

/** Seconds since the epoch. @param {string} timestamp */
export function instant(timestamp) {
  return Date.parse(timestamp) / 1000;
}

/** The local time, as finely as a period of `range` seconds needs. @param {number} time @param {number} range */
export function clock(time, range) {
  return new Date(time * 1000).toLocaleString("en-GB", {
    ...(range > 24 * 3600 && { day: "numeric", month: "short" }),
    hour: "2-digit",
    minute: "2-digit",
    ...(range < 600 && { second: "2-digit" }),
  });
}

/** "URGENCY_HIGH" is "high". @param {string} value */
export function word(value) {
  return value.slice(value.lastIndexOf("_") + 1).toLowerCase();
}

/** @param {number} count @param {string} one @param {string} many */
export function counted(count, one, many) {
  return `${plain.format(count)} ${count === 1 ? one : many}`;
}
