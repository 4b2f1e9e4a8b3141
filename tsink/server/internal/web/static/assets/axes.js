// Chooses the extent and the ticks of the chart's axes.

import { formatNumber } from './format.js';
import { DAY, formatTime, roundUp } from './time.js';

/** @typedef {{at: number, label: string}} Tick */

/**
 * Covers any finite values, from the least float to the greatest.
 * @param {number} min @param {number} max less than min if there are no values
 * @param {number} count of ticks, roughly
 * @returns {{low: number, high: number, ticks: Tick[]}}
 */
export function valueAxis(min, max, count) {
  if (min > max) [min, max] = [0, 1];
  const size = Math.max(Math.abs(min), Math.abs(max));
  if (size < 1e-300) [min, max] = [-1, 1];
  else if (max - min < size * 1e-13) [min, max] = [finite(min - size / 10), finite(max + size / 10)];

  const rough = max / count - min / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const [first, last] = [Math.floor(min / step), Math.ceil(max / step)];
  const digits = Math.max(String(Math.max(-first, last)).length + 1, 3);
  const ticks = Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step)
    .filter(Number.isFinite)
    .map((at) => ({ at, label: formatNumber(at, digits) }));
  return { low: finite(first * step), high: finite(last * step), ticks };
}

/** @param {number} value */
const finite = (value) => Math.min(Math.max(value, -Number.MAX_VALUE), Number.MAX_VALUE);

/**
 * Ticks at round times of the browser's zone.
 * @param {import('./time.js').Span} span @param {number} count at most
 * @returns {Tick[]}
 */
export function timeTicks({ start, end }, count) {
  const step = roundUp((end - start) / count);
  const date = new Date(start);
  const ticks = [];
  if (step >= DAY) {
    const years = Math.ceil(step / (366 * DAY));
    const months = step <= 14 * DAY ? 0 : [1, 2, 3, 6].find((n) => n * 31 * DAY >= step) ?? 12 * years;
    date.setHours(0, 0, 0, 0);
    if (months) date.setMonth(0, 1);
    while (date.getTime() <= end) {
      const at = date.getTime();
      if (at >= start) ticks.push({ at, label: months ? formatTime(at).slice(0, months < 12 ? 7 : 4) : dayOf(at) });
      if (months) date.setMonth(date.getMonth() + months);
      else date.setDate(date.getDate() + step / DAY);
    }
    return ticks;
  }
  const offset = date.getTimezoneOffset() * 6e4;
  for (let at = Math.ceil((start - offset) / step) * step + offset; at <= end; at += step) {
    const clock = formatTime(at).slice(11, step < 6e4 ? undefined : 16);
    ticks.push({ at, label: clock === '00:00' ? dayOf(at) : clock });
  }
  return ticks;
}

/** @param {number} time */
const dayOf = (time) => new Date(time).toLocaleDateString('en-US', { month: 'short', day: 'numeric' });
