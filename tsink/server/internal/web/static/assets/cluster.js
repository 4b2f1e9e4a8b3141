// A cluster's members, and its shards' owners, lag and progress, from status/cluster.

import { grid, h, notice, numberCell } from './dom.js';
import { formatBytes, formatCount, formatNumber } from './format.js';

/**
 * @typedef {{node: string, state: string, lag: number, copied_bytes?: number, total_bytes?: number, error?: string}} Replica
 * @typedef {object} Cluster
 * @property {string} cluster
 * @property {string} node
 * @property {number} replicas
 * @property {string[]} problems
 * @property {{description: string, ready: number, total: number}} [change]
 * @property {{name: string, role: string, up: boolean, shards: number, disk_bytes: number, outbox_bytes: number}[] | null} nodes
 * @property {{shard: number, series: number, points: number, bytes: number, replicas: Replica[]}[] | null} shards
 */

/** One dead node is a problem for each of its shards. */
const MOST_PROBLEMS = 6;

/** @param {...import('./dom.js').Child} content */
const cell = (...content) => h('td', {}, ...content);

/** @param {Replica} replica */
function badge({ node, state, lag, copied_bytes: copied = 0, total_bytes: total = 0, error }) {
  const tone = state === 'following' ? 'good' : state === 'down' || state === 'damaged' ? 'error' : 'warning';
  const isCopying = state === 'copying' && total > 0;
  const facts = [
    state !== 'following' && state,
    isCopying ? `${formatBytes(copied)} of ${formatBytes(total)}` : lag > 0 && `lag ${formatCount(lag)}`,
    error,
  ].filter(Boolean);
  return h('span', { className: `badge ${tone}` }, h('b', {}, node), facts.length > 0 && ` ${facts.join(', ')}`,
    isCopying && h('progress', { max: total, value: copied, ariaLabel: `Copy to ${node}` }));
}

/** @param {Cluster} status */
export function describeCluster({ cluster, node: self, replicas, problems, change, nodes, shards }) {
  const more = problems.length - MOST_PROBLEMS;
  return [
    h('section', { className: 'card' },
      h('h2', {}, `Cluster ${cluster}`),
      problems.length > 0 && notice('warning', problems.slice(0, MOST_PROBLEMS).join('\n'), more > 0 && `\nand ${more} more`),
      change && h('label', { className: 'change' }, change.description,
        h('progress', { max: Math.max(change.total, 1), value: change.ready }), `${change.ready} of ${change.total} replicas ready`),
      grid(['Node', 'State', 'Role', 'Shards', 'On disk', 'Outbox'], (nodes ?? []).map((node) => [
        cell(node.name, node.name === self && h('span', { className: 'muted' }, ' (this one)')),
        cell(h('span', { className: `badge ${node.up ? 'good' : 'error'}` }, node.up ? 'up' : 'down')),
        cell(node.role),
        ...[formatCount(node.shards), formatBytes(node.disk_bytes), formatBytes(node.outbox_bytes)].map(numberCell),
      ]))),
    h('section', { className: 'card' },
      h('h2', {}, 'Shards'),
      grid(['Shard', 'Owners', 'Lag', 'Series', 'Points', 'Size'], (shards ?? []).map((shard) => [
        cell(String(shard.shard)),
        cell(...shard.replicas.map(badge)),
        ...[formatCount(Math.max(0, ...shard.replicas.map(({ lag }) => lag))), formatCount(shard.series),
          formatNumber(shard.points), formatBytes(shard.bytes)].map(numberCell),
      ])),
      h('p', { className: 'hint' }, `Replication factor ${replicas}. Lag is in log entries, behind the most advanced owner.`)),
  ];
}
