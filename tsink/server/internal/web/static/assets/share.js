// Hands out a link to what is on the screen.

import { byId, fill, h, notice } from './dom.js';
import { linkTo } from './link.js';
import { pin } from './time.js';

const box = byId('shared', HTMLElement);

/**
 * The link has fixed times, so that whoever opens it later sees the same.
 * @param {import('./link.js').State} state @param {import('./time.js').Span} [span]
 */
export async function share(state, span) {
  const link = location.origin + location.pathname + linkTo({ ...state, ...span && pin(span), live: 'off' });
  try {
    await navigator.clipboard.writeText(link);
    fill(box, notice('good', 'Copied a link to this query and these times.'));
  } catch {
    // Plain HTTP beyond loopback has no clipboard.
    const field = h('input', { value: link, readOnly: true, ariaLabel: 'Link' });
    fill(box, notice('good', 'Copy this link:', field));
    field.focus();
    field.select();
  }
}

export const hideShared = () => fill(box);
