// Turns the answer to a range query into columns that can be drawn.

import { formatSeries } from './format.js';

/** @import { Labels } from './format.js' */

/**
 * @typedef {{count: string, sum: string, buckets?: [number, string, string, string][]}} Histogram
 *
 * @typedef {object} Result one series in the JSON of the API
 * @property {Labels} metric
 * @property {[number, string]} [value]
 * @property {[number, string][]} [values]
 * @property {[number, Histogram]} [histogram]
 * @property {[number, Histogram][]} [histograms]
 *
 * @typedef {object} Series
 * @property {string} name
 * @property {number} index in the frame, which picks its colour
 * @property {(number | undefined)[]} values one a step; undefined is no sample, which NaN is not
 * @property {number} min of the finite values; Infinity if there are none
 * @property {number} max
 *
 * @typedef {object} Frame
 * @property {number} start of the time axis
 * @property {number} end
 * @property {number} first time of step 0
 * @property {number} step
 * @property {number} steps
 * @property {Series[]} series
 */

/** @param {string} text */
export const parseValue = (text) => Number(text.replace('Inf', 'Infinity'));

/**
 * Lays out steps at multiples of their length, so that a refresh does not make lines shiver.
 * @param {import('./time.js').Span} span @param {number} step @returns {Frame}
 */
export function emptyFrame({ start, end }, step) {
  const aligned = Math.ceil(start / step) * step;
  const first = aligned <= end ? aligned : start;
  return { start, end, first, step, steps: Math.floor((end - first) / step) + 1, series: [] };
}

/** @param {Frame} frame @param {number} index */
export const timeAt = (frame, index) => frame.first + index * frame.step;

/** A histogram stands for its count. @param {Frame} frame @param {Result[]} results @returns {Frame} */
export function withResults(frame, results) {
  const series = results.map(({ metric, values = [], histograms = [] }, index) => {
    /** @type {Series} */
    const s = { name: formatSeries(metric), index, values: new Array(frame.steps), min: Infinity, max: -Infinity };
    for (const [seconds, sample] of [...values, ...histograms]) {
      const value = parseValue(typeof sample === 'string' ? sample : sample.count);
      s.values[Math.round((seconds * 1e3 - frame.first) / frame.step)] = value;
      if (Number.isFinite(value)) [s.min, s.max] = [Math.min(s.min, value), Math.max(s.max, value)];
    }
    return s;
  });
  return { ...frame, series };
}
