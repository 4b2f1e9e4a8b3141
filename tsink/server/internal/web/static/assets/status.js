// The status view. Its parts need different rights, so each loads and fails alone.

import { request, statusOf } from './api.js';
import { describeCardinality } from './cardinality.js';
import { describeCluster } from './cluster.js';
import { byId, fill, h, notice } from './dom.js';
import { explain } from './signin.js';
import { describeStore } from './store.js';

/** @import { Child } from './dom.js' */

const parts = { store: h('div'), cluster: h('div'), cardinality: h('div'), build: h('div') };
fill(byId('status-view', HTMLElement), ...Object.values(parts));

let isCluster = true;

/** @param {import('./link.js').State} state @param {AbortSignal} signal */
export async function show(state, signal) {
  isCluster = true;
  fill(parts.cardinality, h('p', { className: 'muted' }, 'Counting series…'));
  // Cardinality reads every series, so it is neither refreshed nor waited for.
  load(parts.cardinality, 'tsdb', 'Cardinality', signal, (data) => describeCardinality(data, state));
  load(parts.build, 'buildinfo', 'Version', signal, ({ revision, precision }) =>
    [h('p', { className: 'hint' }, `tsink ${revision} · precision ${precision}`)]);
  await refresh(signal);
}

/** @param {AbortSignal} signal */
export async function refresh(signal) {
  await Promise.all([load(parts.store, 'store', 'Health and sizes', signal, describeStore), isCluster && loadCluster(signal)]);
}

/** @param {AbortSignal} signal */
async function loadCluster(signal) {
  try {
    const { data } = await request('status/cluster', {}, { signal });
    isCluster = Boolean(data);
    fill(parts.cluster, ...(data ? describeCluster(data) : []));
  } catch (error) {
    // The store's part has already told of a refusal, or of a server that is away.
    const isTold = [0, 401, 403].includes(statusOf(error) ?? 500);
    if (!signal.aborted) fill(parts.cluster, !isTold && notice('error', `Cluster: ${explain(error)}`));
  }
}

/**
 * @param {HTMLElement} part @param {string} route @param {string} title @param {AbortSignal} signal
 * @param {(data: any) => Child[]} describe
 */
async function load(part, route, title, signal, describe) {
  try {
    fill(part, ...describe((await request(`status/${route}`, {}, { signal })).data));
  } catch (error) {
    if (!signal.aborted) fill(part, notice(statusOf(error) === 403 ? 'warning' : 'error', `${title}: ${explain(error)}`));
  }
}
