// Finds what belongs at the caret. A query that is being typed seldom parses, so this reads
// only tokens and brackets.

/**
 * @typedef {object} Slot
 * @property {'metric' | 'label' | 'value' | 'duration'} kind
 * @property {number} start of the text that a completion replaces
 * @property {number} end
 * @property {string} typed that text up to the caret, without quotes
 * @property {string} selector of the series that the rest of the braces allow; may be empty
 * @property {string} label whose value this is
 * @property {string} operator between the label and the value
 */

const TOKEN = /#.*|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?|`[^`]*`?|[\p{L}\p{N}_:.]+|=~|!~|!=|\S/gu;
const WORD = /^[\p{L}\p{N}_:.]/u;
const QUOTE = /^["'`]/;
const CLOSED = /^("(\\.|[^"\\])*"|'(\\.|[^'\\])*'|`[^`]*`)$/;
const OPERATOR = /^(=|!=|=~|!~)$/;
const GROUPING = /^(by|without|on|ignoring|group_left|group_right)$/i;
const KEYWORD = /^(and|or|unless|bool|atan2|group_left|group_right)$/i;

/** @param {string} token */
const unquote = (token) => (QUOTE.test(token) ? token.slice(1, CLOSED.test(token) ? -1 : undefined).replace(/\\(["'\\])/g, '$1') : token);

/** @param {string} text @param {number} caret @returns {Slot | null} */
export function slotAt(text, caret) {
  const before = [...text.slice(0, caret).matchAll(TOKEN)];
  const last = before.at(-1);
  let [start, end, typed] = [caret, caret, ''];
  if (last && last.index + last[0].length === caret) {
    if (last[0].startsWith('#') || CLOSED.test(last[0])) return null;
    if (WORD.test(last[0]) || QUOTE.test(last[0])) {
      [start, typed] = [last.index, unquote(last[0])];
      end += restOf(last[0], text.slice(caret));
      before.pop();
    }
  }
  const tokens = before.map(([token]) => token).filter((token) => !token.startsWith('#'));
  const slot = { start, end, typed, selector: '', label: '', operator: '' };
  const open = innermost(tokens);
  const previous = tokens.at(-1) ?? '';

  if (tokens[open] === '{') {
    slot.selector = selectorOf(tokens, open);
    if (OPERATOR.test(previous)) return { ...slot, kind: 'value', label: unquote(tokens.at(-2) ?? ''), operator: previous };
    return previous === '{' || previous === ',' ? { ...slot, kind: 'label' } : null;
  }
  if (tokens[open] === '[') return previous === '[' ? { ...slot, kind: 'duration' } : null;
  if (tokens[open] === '(' && GROUPING.test(tokens[open - 1] ?? '')) return { ...slot, kind: 'label' };
  return QUOTE.test(text.slice(start, caret)) || /^[\d.]/.test(typed) ? null : { ...slot, kind: 'metric' };
}

/** How far a token goes on after the caret. @param {string} head @param {string} tail */
function restOf(head, tail) {
  if (!QUOTE.test(head)) return /^[\p{L}\p{N}_:.]*/u.exec(tail)?.[0].length ?? 0;
  // A quote that does not end a matcher opens the next string, and this one is not closed yet.
  return new RegExp(`^(?:\\\\.|[^${head[0]}\\\\])*${head[0]}(?=\\s*(?:[,})]|[=!][=~"]|$))`).exec(tail)?.[0].length ?? 0;
}

/** The index of the bracket that is still open, or -1. @param {string[]} tokens */
function innermost(tokens) {
  const open = [];
  for (const [i, token] of tokens.entries()) {
    if ('({['.includes(token)) open.push(i);
    else if (')}]'.includes(token)) open.pop();
  }
  return open.at(-1) ?? -1;
}

/** The metric and the finished matchers of an open brace. @param {string[]} tokens @param {number} open */
function selectorOf(tokens, open) {
  const word = tokens[open - 1] ?? '';
  const metric = WORD.test(word) && !KEYWORD.test(word) ? word : '';
  const matchers = tokens.slice(open + 1, Math.max(tokens.lastIndexOf(','), open + 1)).join('');
  return matchers ? `${metric}{${matchers}}` : metric;
}
