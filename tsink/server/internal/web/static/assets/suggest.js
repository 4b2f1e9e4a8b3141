// Finds the completions of a slot.

import { identity, request } from './api.js';
import { formatSeries, quoteLabel } from './format.js';
import { AGGREGATIONS, DURATIONS, FUNCTIONS, KEYWORDS } from './vocabulary.js';

/** @import { Slot } from './caret.js' */
/** @typedef {{text: string, insert: string, detail: string}} Suggestion */

const SHOWN = 50;
const FETCHED = 5000;
const FRESH_FOR = 30e3;

/** @type {Map<string, Promise<any>>} */
const cache = new Map();

/**
 * A failure gives null: running the query will say what is wrong.
 * @param {string} route @param {Record<string, string | number>} params
 */
function lookUp(route, params) {
  const key = JSON.stringify([identity, route, params]);
  if (!cache.has(key)) {
    cache.set(key, request(route, params).then(({ data }) => data, () => {
      cache.delete(key);
      return null;
    }));
    setTimeout(() => cache.delete(key), FRESH_FOR);
  }
  return cache.get(key);
}

/** @param {string} text */
const escapeRegExp = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** Prometheus' escape for a name in a path, where a slash or a dot would not survive. @param {string} name */
const inPath = (name) => (/^\w+$/.test(name) ? name
  : `U__${name.replace(/[^a-zA-Z]/gu, (c) => (c === '_' ? '__' : `_${c.codePointAt(0)?.toString(16)}_`))}`);

/** @param {string} route @param {string} selector @returns {Promise<string[]>} */
const list = async (route, selector) => await lookUp(route, { limit: FETCHED, ...selector && { 'match[]': selector } }) ?? [];

/** If a label has more values than are fetched, the server does the search. @param {string} label @param {Slot} slot */
async function valuesOf(label, { selector, typed }) {
  const route = `label/${inPath(label)}/values`;
  const values = await list(route, selector);
  if (values.length < FETCHED || !typed) return values;
  const matcher = `${quoteLabel(label)}=~${JSON.stringify(`(?i).*${escapeRegExp(typed)}.*`)}`;
  return list(route, selector.endsWith('}') ? `${selector.slice(0, -1)},${matcher}}` : `${selector}{${matcher}}`);
}

/** @param {Slot} slot @returns {Promise<Suggestion[]>} */
async function candidates(slot) {
  const offer = (/** @type {string[]} */ texts, /** @type {string} */ detail, insert = (/** @type {string} */ text) => text) =>
    texts.map((text) => ({ text, insert: insert(text), detail }));
  switch (slot.kind) {
    case 'duration':
      return offer(DURATIONS, 'duration');
    case 'label':
      return offer((await list('labels', slot.selector)).filter((name) => name !== '__name__'), 'label', quoteLabel);
    case 'value':
      return offer(await valuesOf(slot.label, slot), 'value',
        (value) => JSON.stringify(slot.operator.endsWith('~') ? escapeRegExp(value) : value));
    case 'metric': {
      const [names, metadata] = await Promise.all([valuesOf('__name__', slot), lookUp('metadata', { limit: FETCHED })]);
      return [
        ...names.map((text) => ({ text, insert: formatSeries({ __name__: text }), detail: metadata?.[text]?.[0]?.help || 'metric' })),
        ...offer(AGGREGATIONS, 'aggregation'), ...offer(FUNCTIONS, 'function'), ...offer(KEYWORDS, 'keyword'),
      ];
    }
  }
}

/**
 * Those that contain what was typed: itself first, then those that start with it.
 * @param {Slot} slot
 */
export async function suggest(slot) {
  const typed = slot.typed.toLowerCase();
  const rank = (/** @type {Suggestion} */ { text }) => (text === slot.typed ? 0 : text.toLowerCase().startsWith(typed) ? 1 : 2);
  return (await candidates(slot))
    .filter(({ text }) => text.toLowerCase().includes(typed))
    .sort((a, b) => rank(a) - rank(b))
    .slice(0, SHOWN);
}
