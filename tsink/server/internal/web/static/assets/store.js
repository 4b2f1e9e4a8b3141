// The store's health and sizes, from status/store.

import { h, notice } from './dom.js';
import { formatBytes, formatCount, formatNumber } from './format.js';

/**
 * @typedef {{runs: number, errors: number}} Work
 * @typedef {object} Stats
 * @property {number} series
 * @property {number} active_series
 * @property {number} points
 * @property {number} disk_bytes
 * @property {number} segments
 * @property {{buffer_bytes: number, buffer_points: number, budget_bytes: number}} memory
 * @property {{points: number, refused: number}} write
 * @property {{size: number}} log
 * @property {Work} flush
 * @property {Work} compaction
 * @property {Work} query
 * @property {{healthy: boolean, refusing_writes: boolean, quarantined: number, error?: string}} health
 */

/** @param {string} title @param {string} figure @param {string} detail */
const tile = (title, figure, detail, tone = '') => h('div', { className: `card ${tone}` },
  h('dt', {}, title), h('dd', { className: 'figure' }, figure), h('dd', { className: 'hint' }, detail));

/** @param {string} title @param {Work} work */
const workTile = (title, { runs, errors }) => tile(title, formatCount(runs), `${formatCount(errors)} failed, since the start`);

/** @param {Stats} stats */
export function describeStore(stats) {
  const { health, memory, points, write } = stats;
  const damage = health.quarantined > 0 ? `, ${formatCount(health.quarantined)} segments quarantined` : '';
  const isYoung = memory.buffer_points > points / 2;
  return [
    health.error && notice('error', health.error),
    h('dl', { className: 'tiles' },
      tile('Health', health.healthy ? 'Healthy' : 'Unhealthy', (health.refusing_writes ? 'Refusing writes' : 'Taking writes') + damage,
        health.healthy ? 'good' : 'error'),
      tile('Series', formatCount(stats.series), `${formatCount(stats.active_series)} in memory`),
      tile('Points', formatNumber(points), `${formatNumber(memory.buffer_points)} not yet flushed`),
      tile('On disk', formatBytes(stats.disk_bytes), `${formatCount(stats.segments)} segments, ${formatBytes(stats.log.size)} of log`),
      tile('Bytes a point', points ? formatNumber(stats.disk_bytes / points, 3) : '–',
        isYoung ? 'Falls once points are flushed' : 'Index and log included'),
      tile('Write buffer', formatBytes(memory.buffer_bytes), `of ${formatBytes(memory.budget_bytes)}`),
      tile('Points written', formatNumber(write.points), `${formatNumber(write.refused)} refused, since the start`),
      workTile('Reads', stats.query), workTile('Flushes', stats.flush), workTile('Compactions', stats.compaction)),
  ];
}
