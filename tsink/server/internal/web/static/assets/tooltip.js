// The values under the chart's cursor.

import { byId, fill, h } from './dom.js';
import { formatNumber } from './format.js';
import { swatch } from './legend.js';
import { timeAt } from './series.js';
import { formatTime } from './time.js';

/** @import { Plot } from './plot.js' */
/** @import { Series } from './series.js' */

const ROWS = 8;
const box = byId('tooltip', HTMLElement);

/** The series that have a sample at a step, from the top down and NaN last. @param {Plot} plot @param {number} index */
export function samplesAt(plot, index) {
  return plot.shown
    .flatMap((series) => {
      const value = series.values[index];
      return value === undefined ? [] : { series, value, y: Number.isNaN(value) ? 1e6 : plot.y(value) };
    })
    .sort((a, b) => a.y - b.y);
}

/** @param {number} value */
export const formatSample = (value) => (Math.abs(value) >= 1e4 && Math.abs(value) < 1e15
  ? value.toLocaleString('en-US', { maximumFractionDigits: 2 }) : formatNumber(value, 7));

/** @param {Plot} plot @param {number} index @param {Series | undefined} nearest */
export function showTooltip(plot, index, nearest) {
  const samples = samplesAt(plot, index);
  const at = samples.findIndex(({ series }) => series === nearest);
  const first = Math.max(Math.min(at - ROWS / 2, samples.length - ROWS), 0);
  fill(box,
    h('div', { className: 'muted' }, formatTime(timeAt(plot.frame, index))),
    ...samples.slice(first, first + ROWS).map(({ series, value }) =>
      h('div', { className: series === nearest ? 'entry nearest' : 'entry' },
        swatch(series), h('code', {}, series.name), h('b', { className: 'number' }, formatSample(value)))),
    samples.length === 0 && h('div', {}, 'No samples'),
    samples.length > ROWS && h('div', { className: 'muted' }, `and ${samples.length - ROWS} more`));
  box.hidden = false;

  // Beside the cursor where there is room, and in the half that the nearest sample is not in.
  const [x, width] = [plot.x(index), box.offsetWidth];
  const isHigh = at >= 0 && samples[at].y < plot.bottom / 2;
  box.style.left = `${x + 14 + width <= plot.right ? x + 14 : Math.max(x - 14 - width, 0)}px`;
  box.style.top = `${isHigh ? Math.max(plot.bottom - box.offsetHeight - 6, 0) : plot.top + 6}px`;
}

export function hideTooltip() {
  box.hidden = true;
}
