// Numbers as an engineer writes them.

/** @param {number} value */
const figures = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

/** @param {number} ms */
export function time(ms) {
  if (ms >= 1000) return `${figures(ms / 1000)} s`;
  return ms >= 1 ? `${figures(ms)} ms` : `${Math.round(ms * 1000)} µs`;
}

/** @param {number} seconds */
export function age(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

/** @param {number} perSecond */
export const frameRate = (perSecond) => `${figures(Math.round(perSecond))} frames/s`;

/** @param {number} perSecond */
export function bitRate(perSecond) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, perSecond)) / 3));
  return `${figures(perSecond / 1000 ** power)} ${["", "k", "M", "G"][power]}bit/s`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
