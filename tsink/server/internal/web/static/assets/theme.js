// Light and dark. The colours themselves are in base.css.

import { byId } from './dom.js';
import { keep, recall } from './storage.js';

/** @param {() => void} repaint redraws what style sheets do not reach */
export function startTheme(repaint) {
  const select = byId('theme', HTMLSelectElement);
  document.documentElement.dataset.theme = select.value = recall('localStorage', 'theme');
  select.onchange = () => {
    document.documentElement.dataset.theme = select.value;
    keep('localStorage', 'theme', select.value);
    repaint();
  };
  matchMedia('(prefers-color-scheme: dark)').onchange = repaint;
}

/** @param {number} index @returns {string} the name of a colour in base.css */
export const seriesColor = (index) => `series-${index % 10}`;

/**
 * Returns the colours of the present theme in a form that a canvas takes.
 * @param {HTMLElement} probe an element whose own colour does not matter
 */
export function palette(probe) {
  /** @type {Record<string, string>} */
  const known = {};
  return (/** @type {string} */ name) => {
    if (!known[name]) {
      probe.style.color = `var(--${name})`;
      known[name] = getComputedStyle(probe).color;
    }
    return known[name];
  };
}
