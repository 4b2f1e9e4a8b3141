// What the page shows, and its form in the fragment of a link. The token is no part of it.

/**
 * @typedef {object} State
 * @property {string} view chart, table or status
 * @property {string} q
 * @property {string} from see parseTime
 * @property {string} to
 * @property {string} step empty for automatic
 * @property {string} live on or off
 * @property {string} tenant
 */

/** @typedef {(change: Partial<State>) => void} Go */

/** @type {State} */
const DEFAULTS = { view: 'chart', q: '', from: 'now-1h', to: 'now', step: '', live: 'off', tenant: '' };
const KEYS = /** @type {(keyof State)[]} */ (Object.keys(DEFAULTS));

export const VIEWS = ['chart', 'table', 'status'];

/** What the bare address shows: something that moves from the server's first second. @type {State} */
export const WELCOME = { ...DEFAULTS, q: 'go_memstats_heap_alloc_bytes{job="tsink"}', from: 'now-5m', live: 'on' };

/** @param {string} fragment @returns {State} */
export function readLink(fragment) {
  const params = new URLSearchParams(fragment.replace(/^#/, ''));
  if (params.size === 0) return { ...WELCOME };
  const state = { ...DEFAULTS };
  for (const key of KEYS) state[key] = params.get(key) ?? DEFAULTS[key];
  return VIEWS.includes(state.view) ? state : { ...state, view: DEFAULTS.view };
}

/** @param {State} state */
export function linkTo(state) {
  const given = KEYS.filter((key) => key === 'view' || state[key] !== DEFAULTS[key]);
  return `#${new URLSearchParams(given.map((key) => [key, state[key]]))}`;
}
