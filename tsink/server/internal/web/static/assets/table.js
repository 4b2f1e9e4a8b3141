// The table of an instant query. Values keep every digit that the server sent.

import { byId, fill, h, numberCell } from './dom.js';
import { formatCount, formatSeries } from './format.js';
import { parseValue } from './series.js';
import { formatTime } from './time.js';

/** @import { Histogram, Result } from './series.js' */

/**
 * @typedef {{resultType: 'vector' | 'matrix', result: Result[]} | {resultType: 'scalar' | 'string', result: [number, string]}} Answer
 * @typedef {{name: string, time: number, value: number, text: string}} Row
 * @typedef {'name' | 'time' | 'value'} Column
 */

const PAGE = 200;
const box = byId('table', HTMLElement);
const names = new Intl.Collator('en', { numeric: true });

/** @type {Row[]} */
let rows = [];
let length = PAGE;
let withTimes = false;
/** No column keeps the server's order, which sort() and topk() choose. @type {{column?: Column, sign: number}} */
let order = { sign: 1 };

/** @param {Answer} answer @param {boolean} isRefresh keeps the order and the length */
export function showTable(answer, isRefresh) {
  if (!isRefresh) [length, order] = [PAGE, { sign: 1 }];
  withTimes = answer.resultType === 'matrix';
  rows = rowsOf(answer);
  render();
}

/** @param {Answer} answer @returns {Row[]} */
function rowsOf({ resultType, result }) {
  if (resultType !== 'vector' && resultType !== 'matrix') return [rowOf(resultType, /** @type {[number, string]} */ (result))];
  return result.flatMap(({ metric, value, histogram, values = [], histograms = [] }) => {
    const [name, single] = [formatSeries(metric), value ?? histogram];
    return (single ? [single] : [...values, ...histograms].sort(([a], [b]) => a - b)).map((sample) => rowOf(name, sample));
  });
}

/** @param {string} name @param {[number, string | Histogram]} sample @returns {Row} */
function rowOf(name, [seconds, sample]) {
  const time = Math.round(seconds * 1e3);
  if (typeof sample === 'string') return { name, time, value: parseValue(sample), text: sample };
  // The first number of a bucket says which of its ends are closed.
  const buckets = (sample.buckets ?? []).map(([rule, low, high, count]) => `${'([(['[rule]}${low}, ${high}${']))]'[rule]}: ${count}`);
  return { name, time, value: parseValue(sample.count), text: [`count ${sample.count}, sum ${sample.sum}`, ...buckets].join('\n') };
}

/** NaN goes last in either direction. @param {Row} a @param {Row} b */
function compare(a, b) {
  const { column, sign } = order;
  if (!column) return 0;
  if (column === 'name') return sign * names.compare(a.name, b.name);
  return Number(Number.isNaN(a[column])) - Number(Number.isNaN(b[column])) || sign * (a[column] - b[column]) || 0;
}

/** @param {Column} column @param {string} title */
function heading(column, title) {
  const sign = order.column === column ? order.sign : 0;
  const onclick = () => {
    order = { column, sign: -sign || (column === 'name' ? 1 : -1) };
    render();
  };
  return h('th', { scope: 'col', className: column === 'name' ? '' : 'number', ariaSort: ['descending', 'none', 'ascending'][sign + 1] },
    h('button', { id: `sort-${column}`, onclick }, title));
}

function render() {
  const onclick = () => {
    length += 5 * PAGE;
    render();
  };
  fill(box,
    h('div', { className: 'scroll' }, h('table', {},
      h('thead', {}, h('tr', {}, heading('name', 'Series'), withTimes && heading('time', 'Time'), heading('value', 'Value'))),
      h('tbody', {}, ...rows.toSorted(compare).slice(0, length).map(({ name, time, text }) =>
        h('tr', {}, h('td', {}, h('code', {}, name)), withTimes && numberCell(formatTime(time)), numberCell(text)))))),
    rows.length > length && h('button', { id: 'more-rows', className: 'more', onclick }, `List more (${formatCount(rows.length - length)} left)`));
}
