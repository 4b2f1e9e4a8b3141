// Durations, times and ranges, all in milliseconds.

/** @typedef {{start: number, end: number}} Span */

export const DAY = 864e5;

/** @type {Record<string, number>} */
const UNITS = { y: 365 * DAY, w: 7 * DAY, d: DAY, h: 36e5, m: 6e4, s: 1e3, ms: 1 };

/** Lengths that a reader takes for round. */
const ROUND = '1ms 2ms 5ms 10ms 20ms 50ms 100ms 200ms 500ms 1s 2s 5s 10s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 2d 7d 14d'
  .split(' ').map(parseDuration);

/** Years 1 to 9999, which are what RFC 3339 can say. */
const LIMITS = { start: -621355968e5, end: 253402300799e3 };

/** @param {string} text as 1h30m, or seconds @returns {number} NaN if it is neither */
export function parseDuration(text) {
  if (/^\d+(\.\d+)?$/.test(text)) return Math.round(Number(text) * 1e3);
  if (!/^(\d+(ms|[ywdhms]))+$/.test(text)) return NaN;
  return [...text.matchAll(/(\d+)(ms|.)/g)].reduce((sum, [, count, unit]) => sum + Number(count) * UNITS[unit], 0);
}

/** @param {number} length */
export function formatDuration(length) {
  let text = '';
  for (const unit of ['d', 'h', 'm', 's', 'ms']) {
    if (length >= UNITS[unit]) text += Math.floor(length / UNITS[unit]) + unit;
    length %= UNITS[unit];
  }
  return text || '0s';
}

/** The least round length that is no shorter. @param {number} length */
export const roundUp = (length) => ROUND.find((round) => round >= length) ?? Math.ceil(length / DAY) * DAY;

/**
 * @param {string} text now, now-1h, -1h, Unix seconds, or a date with a time and a zone if need be
 * @param {number} now
 * @returns {number} NaN if it is none of those
 */
export function parseTime(text, now) {
  if (text === 'now') return now;
  if (/^-?\d+(\.\d+)?$/.test(text)) return Math.round(Number(text) * 1e3);
  const relative = /^(?:now)?([-+])(.+)$/.exec(text);
  if (relative) return now + (relative[1] === '-' ? -1 : 1) * parseDuration(relative[2]);
  const date = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))? ?(Z|[-+]\d\d:\d\d)?$/.exec(text);
  // Date.parse would take the 30th of February for a day of March.
  if (!date || !new Date(date[1]).toJSON()?.startsWith(date[1])) return NaN;
  return Date.parse(`${date[1]}T${date[2] ?? '00:00'}${date[3] ?? ''}`);
}

/** Whether a time moves with the clock. @param {string} text */
export const isRelative = (text) => parseTime(text, 1) - parseTime(text, 0) === 1;

/** In the browser's zone, with milliseconds if there are any. @param {number} time */
export function formatTime(time) {
  const shifted = new Date(time - new Date(time).getTimezoneOffset() * 6e4);
  return shifted.toISOString().replace('T', ' ').replace(/(\.000)?Z$/, '');
}

/**
 * @param {{from: string, to: string}} range
 * @param {number} now
 * @returns {Span}
 * @throws {Error} that tells the user what to change
 */
export function resolve({ from, to }, now) {
  const [start, end] = [['From', from], ['To', to]].map(([field, text]) => {
    const time = parseTime(text, now);
    if (time >= LIMITS.start && time <= LIMITS.end) return time;
    throw new Error(`${field}: "${text}" is not a time. Write now, now-6h, 2025-03-01 14:30 or Unix seconds.`);
  });
  if (start >= end) throw new Error('From must be before To.');
  return { start, end };
}

/** A range that means the same at any time and in any zone. @param {Span} span */
export function pin({ start, end }) {
  const text = (/** @type {number} */ time) =>
    new Date(Math.min(Math.max(Math.round(time), LIMITS.start), LIMITS.end)).toISOString().replace('.000', '');
  return { from: text(start), to: text(end) };
}

/**
 * @param {string} text empty for about 500 steps
 * @param {Span} span
 * @throws {Error} that tells the user what to change
 */
export function stepOf(text, { start, end }) {
  const step = text ? parseDuration(text) : roundUp((end - start) / 500);
  if (!(step > 0)) throw new Error(`Step: "${text}" is not a duration. Write 15s or 1h30m, or leave it empty.`);
  return step;
}
