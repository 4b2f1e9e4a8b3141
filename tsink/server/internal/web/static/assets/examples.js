// Queries to start from: about the server if it stores its own metrics, or else the first metrics there are.

import { request } from './api.js';
import { byId, fill, h } from './dom.js';
import { formatSeries } from './format.js';
import { linkTo, WELCOME } from './link.js';

const OWN = [
  ['Heap', WELCOME.q],
  ['CPU', 'rate(process_cpu_seconds_total{job="tsink"}[1m])'],
  ['Samples a second', 'sum by (protocol) (rate(tsink_ingest_samples_total[1m]))'],
  ['Requests a second', 'sum by (route) (rate(tsink_http_requests_total[1m]))'],
  ['Latency, p99', 'histogram_quantile(0.99, sum by (le, class) (rate(tsink_http_request_duration_seconds_bucket[1m])))'],
  ['Series', 'tsink_series'],
  ['Disk', 'tsink_disk_bytes'],
];

const box = byId('examples', HTMLElement);

/** @param {import('./link.js').State} state @param {AbortSignal} signal */
export async function showExamples(state, signal) {
  /** @returns {Promise<string[]>} */
  const metrics = (/** @type {Record<string, string | number>} */ params) =>
    request('label/__name__/values', params, { signal }).then(({ data }) => data, () => []);
  const hasOwn = (await metrics({ 'match[]': 'tsink_build_info' })).length > 0;
  const examples = hasOwn ? OWN : (await metrics({ limit: 12 })).map((name) => [name, formatSeries({ __name__: name })]);
  if (signal.aborted) return;
  fill(box, examples.length > 0 && h('span', { className: 'muted' }, hasOwn ? 'This server:' : 'Metrics:'),
    ...examples.map(([title, q], i) => h('a', { id: `example-${i}`, href: linkTo({ ...state, q }), title: q }, title)));
}
