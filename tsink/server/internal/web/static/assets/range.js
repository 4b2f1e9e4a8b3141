// The range picker.

import { byId, fill, h } from './dom.js';
import { formatTime, isRelative, parseTime, pin } from './time.js';

/** @import { Go, State } from './link.js' */
/** @import { Span } from './time.js' */

const PRESETS = [
  ['5m', '5 minutes'], ['15m', '15 minutes'], ['1h', 'hour'], ['6h', '6 hours'], ['1d', 'day'],
  ['7d', '7 days'], ['30d', '30 days'], ['90d', '90 days'], ['1y', 'year'],
];

const form = byId('range', HTMLFormElement);
const preset = byId('preset', HTMLSelectElement);
const from = byId('from', HTMLInputElement);
const to = byId('to', HTMLInputElement);
const step = byId('step', HTMLInputElement);
const live = byId('live', HTMLInputElement);

/**
 * @param {Go} go
 * @param {(change: (span: Span) => Span) => void} move
 */
export function startRange(go, move) {
  fill(preset, h('option', { value: '', hidden: true }, 'Custom'),
    ...PRESETS.map(([length, words]) => h('option', { value: `now-${length}` }, `Last ${words}`)));
  preset.onchange = () => go({ from: preset.value, to: 'now', step: '' });
  live.onchange = () => go({ live: live.checked ? 'on' : 'off' });
  form.onsubmit = (event) => {
    event.preventDefault();
    go(typedRange());
  };
  byId('earlier', HTMLButtonElement).onclick = () => move((span) => shift(span, -0.5));
  byId('later', HTMLButtonElement).onclick = () => move((span) => shift(span, 0.5));
  byId('zoom-out', HTMLButtonElement).onclick = () => move(widen);
}

/** @param {Span} span @param {number} share */
function shift({ start, end }, share) {
  const by = Math.round((end - start) * share);
  return { start: start + by, end: end + by };
}

/** Doubles a span, into the past alone once it reaches the present. @param {Span} span */
export function widen({ start, end }) {
  const last = Math.min(end + Math.round((end - start) / 2), Math.max(end, Date.now()));
  return { start: last - 2 * (end - start), end: last };
}

/** What the fields hold. A local time becomes UTC, so that a link means the same everywhere. */
export function typedRange() {
  const portable = (/** @type {HTMLInputElement} */ field) => {
    const text = field.value.trim();
    const time = parseTime(text, 0);
    return isFixed(text) ? pin({ start: time, end: time }).from : text;
  };
  return { from: portable(from), to: portable(to), step: step.value.trim() };
}

/** @param {string} text */
const isFixed = (text) => !isRelative(text) && Math.abs(parseTime(text, 0)) < 2.6e14;

/** @param {State} state */
export function showRange(state) {
  const local = (/** @type {string} */ text) => (isFixed(text) ? formatTime(parseTime(text, 0)) : text);
  from.value = local(state.from);
  to.value = local(state.to);
  step.value = state.step;
  live.checked = state.live === 'on';
  preset.value = state.to === 'now' ? state.from : '';
  if (preset.selectedIndex < 0) preset.value = '';
}
