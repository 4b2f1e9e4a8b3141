// The query box: a combobox whose list follows the caret.

import { slotAt } from './caret.js';
import { byId, fill, h } from './dom.js';
import { suggest } from './suggest.js';

/** @import { Slot } from './caret.js' */
/** @import { Suggestion } from './suggest.js' */

const box = byId('query', HTMLTextAreaElement);
const list = byId('suggestions', HTMLUListElement);

/** @type {{slot: Slot, suggestions: Suggestion[], chosen: number} | null} */
let menu = null;
/** Counts look-ups, so that a slow one cannot undo a later one. */
let latestRequest = 0;

export function startEditor() {
  box.oninput = () => {
    fit();
    open(false);
  };
  box.onblur = box.onclick = close;
  box.onkeydown = (event) => {
    if (!event.isComposing && press(event)) event.preventDefault();
  };
  list.onmousedown = (event) => event.preventDefault(); // or the box would lose the focus
  addEventListener('resize', fit);
  addEventListener('keydown', (event) => {
    if (event.key !== '/' || event.ctrlKey || event.metaKey || document.activeElement?.matches('input, textarea')) return;
    event.preventDefault();
    box.focus();
  });
}

export const typedQuery = () => box.value.trim();

/** @param {string} query */
export function showQuery(query) {
  if (typedQuery() !== query) box.value = query;
  close();
  fit();
}

function fit() {
  box.style.height = 'auto';
  box.style.height = `${box.scrollHeight + 2}px`;
}

/** @param {KeyboardEvent} event @returns {boolean} whether the key is used up */
function press({ key, ctrlKey, shiftKey }) {
  if (key === ' ' && ctrlKey) {
    open(true);
  } else if (menu && (key === 'ArrowDown' || key === 'ArrowUp')) {
    const count = menu.suggestions.length;
    choose(key === 'ArrowDown' ? (menu.chosen + 1) % count : (Math.max(menu.chosen, 0) + count - 1) % count);
  } else if (menu && !shiftKey && (key === 'Tab' || (key === 'Enter' && menu.chosen >= 0))) {
    accept(Math.max(menu.chosen, 0));
  } else if (key === 'Enter' && !shiftKey) {
    box.form?.requestSubmit();
  } else if (key === 'ArrowDown' && !shiftKey && box.selectionStart === box.value.length) {
    open(true);
  } else {
    if (['Escape', 'ArrowLeft', 'ArrowRight', 'Home', 'End'].includes(key)) close();
    return false;
  }
  return true;
}

/** @param {boolean} asked to list metrics although nothing of a name is typed */
async function open(asked) {
  const slot = slotAt(box.value, box.selectionStart);
  // The old list stays in sight so as not to flicker, but it fits the text no longer.
  menu = null;
  if (!slot || (slot.kind === 'metric' && !slot.typed && !asked)) return close();
  const mine = ++latestRequest;
  const suggestions = await suggest(slot);
  if (mine !== latestRequest) return;
  if (suggestions.every(({ insert }) => insert === box.value.slice(slot.start, slot.end))) return close();
  menu = { slot, suggestions, chosen: -1 };
  fill(list, ...suggestions.map(({ text, detail }, i) =>
    h('li', { id: `suggestion-${i}`, role: 'option', onclick: () => accept(i) }, marked(text, slot.typed), h('small', {}, detail))));
  list.hidden = false;
  list.scrollTop = 0;
  box.ariaExpanded = 'true';
  box.removeAttribute('aria-activedescendant');
}

/** @param {string} text @param {string} typed */
function marked(text, typed) {
  const at = text.toLowerCase().indexOf(typed.toLowerCase());
  return h('code', {}, text.slice(0, at), h('mark', {}, text.slice(at, at + typed.length)), text.slice(at + typed.length));
}

function close() {
  latestRequest++;
  menu = null;
  list.hidden = true;
  box.ariaExpanded = 'false';
  box.removeAttribute('aria-activedescendant');
}

/** @param {number} index */
function choose(index) {
  if (!menu) return;
  menu.chosen = index;
  [...list.children].forEach((option, i) => option.setAttribute('aria-selected', String(i === index)));
  list.children[index].scrollIntoView({ block: 'nearest' });
  box.setAttribute('aria-activedescendant', list.children[index].id);
}

/** @param {number} index */
function accept(index) {
  if (!menu) return;
  const { slot, suggestions } = menu;
  box.setSelectionRange(slot.start, slot.end);
  // Only the deprecated way can be undone with Ctrl-Z.
  if (!document.execCommand('insertText', false, suggestions[index].insert)) {
    box.setRangeText(suggestions[index].insert, slot.start, slot.end, 'end');
  }
  close();
  fit();
}
