// Where the series come from, by status/tsdb. Each row links to a query that looks closer.

import { grid, h, numberCell } from './dom.js';
import { formatCount, formatSeries, quoteLabel } from './format.js';
import { linkTo } from './link.js';
import { formatTime } from './time.js';

/**
 * @typedef {{name: string, value: number}[]} Ranking
 * @typedef {object} Cardinality
 * @property {{numSeries: number, minTime: number, maxTime: number}} headStats
 * @property {Ranking} seriesCountByMetricName
 * @property {Ranking} labelValueCountByLabelName
 * @property {Ranking} seriesCountByLabelValuePair
 */

/** @param {Cardinality} data @param {import('./link.js').State} state */
export function describeCardinality(data, state) {
  const { numSeries, minTime, maxTime } = data.headStats;
  if (numSeries === 0) return [h('p', { className: 'card muted' }, 'This tenant has no series yet.')];

  /** @param {string} title @param {string[]} headings @param {Ranking} ranking @param {(name: string) => string} queryOf */
  const card = (title, headings, ranking, queryOf) => h('section', { className: 'card ranking' }, h('h2', {}, title),
    grid(headings, ranking.map(({ name, value }) => {
      const cell = h('td', {}, h('a', { href: linkTo({ ...state, view: 'table', q: queryOf(name) }) }, h('code', {}, name)));
      cell.style.setProperty('--share', `${100 * value / ranking[0].value}%`);
      return [cell, numberCell(formatCount(value))];
    })));

  return [
    h('div', { className: 'columns' },
      card('Metrics with most series', ['Metric', 'Series'], data.seriesCountByMetricName, (name) => formatSeries({ __name__: name })),
      card('Labels with most values', ['Label', 'Values'], data.labelValueCountByLabelName,
        (name) => `count by (${quoteLabel(name)}) ({${quoteLabel(name)}!=""})`),
      card('Pairs with most series', ['Pair', 'Series'], data.seriesCountByLabelValuePair, (pair) => {
        const [name, ...value] = pair.split('=');
        return formatSeries({ [name]: value.join('=') });
      })),
    h('p', { className: 'hint' }, `This tenant has ${formatCount(numSeries)} series, from ${formatTime(minTime)} to ${formatTime(maxTime)}. `,
      'The store also counts those of other tenants, and those that hold metadata.'),
  ];
}
