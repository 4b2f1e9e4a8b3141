// The list of the chart's series, where they are hidden and shown.

import { byId, fill, h } from './dom.js';
import { formatCount, formatNumber } from './format.js';
import { seriesColor } from './theme.js';

/** @import { Series } from './series.js' */

const PAGE = 20;
const box = byId('legend', HTMLElement);

/** @param {Series} series */
export function swatch(series) {
  const element = h('span', { className: 'swatch' });
  element.style.color = `var(--${seriesColor(series.index)})`;
  return element;
}

export class Legend {
  /** @type {Series[]} */
  #series = [];
  /** The names to show, or none for all. They outlive a refresh and a zoom. @type {Set<string>} */
  #picked = new Set();
  #rows = PAGE;

  /** @param {() => void} changed @param {(series?: Series) => void} stress */
  constructor(changed, stress) {
    this.changed = changed;
    this.stress = stress;
    box.onpointerleave = () => stress();
  }

  get shown() {
    return this.#series.filter(({ name }) => this.#picked.size === 0 || this.#picked.has(name));
  }

  /** @param {Series[]} series */
  show(series) {
    if (!series.some(({ name }) => this.#picked.has(name))) this.#picked.clear();
    if (series[0]?.name !== this.#series[0]?.name) this.#rows = PAGE;
    this.#series = series;
    this.#render();
  }

  #render() {
    const shown = new Set(this.shown);
    const rest = this.#series.length - this.#rows;
    const more = () => {
      const next = this.#rows;
      this.#rows += 5 * PAGE;
      this.#render();
      document.getElementById(`series-${next}`)?.focus();
    };
    fill(box,
      h('div', { className: 'entry heading' },
        h('span', {}, this.#series.length > 1 ? 'Click a series to see it alone; Shift adds or removes it' : 'Series'),
        ...figures('Min', 'Max', 'Last')),
      ...this.#series.slice(0, this.#rows).map((series) => this.#entry(series, shown.has(series))),
      rest > 0 && h('button', { id: 'more-series', className: 'more', onclick: more }, `List more (${formatCount(rest)} left)`));
  }

  /** @param {Series} series @param {boolean} isShown */
  #entry(series, isShown) {
    const last = series.values.findLast((value) => value !== undefined) ?? NaN;
    const [min, max] = [series.min, series.max].map((value) => (Number.isFinite(value) ? formatNumber(value) : '–'));
    const button = h('button', {
      id: `series-${series.index}`,
      className: 'entry',
      ariaPressed: String(isShown),
      onclick: (event) => this.#pick(series.name, event.shiftKey || event.ctrlKey || event.metaKey),
      onpointerenter: () => this.stress(series),
      onfocus: () => button.matches(':focus-visible') && this.stress(series),
      onblur: () => this.stress(),
    }, swatch(series), h('code', {}, series.name), ...figures(min, max, formatNumber(last)));
    return button;
  }

  /** @param {string} name @param {boolean} toggle */
  #pick(name, toggle) {
    if (toggle) {
      this.#picked = new Set(this.shown.map((series) => series.name));
      if (!this.#picked.delete(name)) this.#picked.add(name);
    } else {
      this.#picked = new Set(this.#picked.size === 1 && this.#picked.has(name) ? [] : [name]);
    }
    this.#render();
    this.changed();
  }
}

/** @param {string} min @param {string} max @param {string} last */
const figures = (min, max, last) =>
  [min, max, last].map((text, i) => h('span', { className: i < 2 ? 'number extreme' : 'number' }, text));
