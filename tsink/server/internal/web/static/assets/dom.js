// Builds elements. A string only ever becomes a text node, whatever it holds.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]>} properties
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  fill(element, ...children);
  return element;
}

/**
 * Replaces an element's children. If one had the focus, it goes to the new one with the same
 * id, so that a refresh does not throw a keyboard user out.
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement?.id;
  element.replaceChildren(...children.flatMap((child) => child || []));
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

/**
 * Finds an element of index.html.
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return element;
}

/** @param {'good' | 'warning' | 'error'} tone @param {...Child} children */
export const notice = (tone, ...children) => h('p', { className: `notice ${tone}` }, ...children);

/** @param {Child} content */
export const numberCell = (content) => h('td', { className: 'number' }, content);

/**
 * A table of rows of cells. Each heading takes the alignment of its column.
 * @param {string[]} headings
 * @param {HTMLTableCellElement[][]} rows
 */
export function grid(headings, rows) {
  const head = headings.map((text, i) => h('th', { scope: 'col', className: rows[0]?.[i].className ?? '' }, text));
  return h('div', { className: 'scroll' }, h('table', {},
    h('thead', {}, h('tr', {}, ...head)),
    h('tbody', {}, ...rows.map((cells) => h('tr', {}, ...cells)))));
}
