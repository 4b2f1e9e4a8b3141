// The modules that need no browser.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { timeTicks, valueAxis } from '../static/assets/axes.js';
import { slotAt } from '../static/assets/caret.js';
import { formatBytes, formatNumber, formatSeries } from '../static/assets/format.js';
import { linkTo, readLink, WELCOME } from '../static/assets/link.js';
import { emptyFrame, withResults } from '../static/assets/series.js';
import { DAY, formatTime, parseTime, pin, resolve, stepOf } from '../static/assets/time.js';

process.env.TZ = 'Europe/Berlin';

test('the caret knows what belongs there, and what it replaces', () => {
  for (const [marked, want] of Object.entries({
    'sum(ra|te(x))': 'metric rate',
    'a / b{|': 'label  in b',
    'up{job="a,}", in|}': 'label in in up{job="a,}"}',
    'up{job=|': 'value  in up of job',
    'up{job=~"a|bc"}': 'value "abc" in up of job',
    'up{job="a|} + x{y="z"}': 'value "a in up of job',
    '{"a.b", "c.d"="|': 'value " in {"a.b"} of c.d',
    'a or {|': 'label ',
    'sum by (a, |': 'label ',
    'rate(x[5|': 'duration 5',
    'up{job="a"|': null,
    'x > 1|': null,
    'label_replace(x, "a|': null,
    'x # no|': null,
  })) {
    const text = marked.replace('|', '');
    const slot = slotAt(text, marked.indexOf('|'));
    const got = slot && `${slot.kind} ${text.slice(slot.start, slot.end)}${slot.selector && ` in ${slot.selector}`}${slot.label && ` of ${slot.label}`}`;
    assert.equal(got, want, marked);
  }
});

test('a value axis covers any floats with a few distinct ticks', () => {
  const values = [0, 5e-324, 1e-300, 1e-9, 0.1, 0.3, 1, 1 + 2e-16, 1 + 1e-12, 99999, 1.7e9, 1.7e9 + 1, 2 ** 63, Number.MAX_VALUE].flatMap((v) => [v, -v]);
  for (const min of values) {
    for (const max of values.filter((v) => v >= min)) {
      const { low, high, ticks } = valueAxis(min, max, 6);
      const labels = ticks.map(({ label }) => label);
      const slack = high / 1e3 - low / 1e3;
      assert.ok(low - slack <= min && high + slack >= max && low < high && Number.isFinite(low) && Number.isFinite(high), `${min}..${max}`);
      assert.ok(labels.length >= 2 && labels.length <= 9 && new Set(labels).size === labels.length, `${min}..${max}: ${labels}`);
    }
  }
});

test('time ticks are round in the local zone, at every length', () => {
  const start = Date.parse('2024-03-29T22:10:00+01:00');
  const labels = (length) => timeTicks({ start, end: start + length }, 4).map(({ label }) => label);
  assert.deepEqual(labels(4 * 36e5), ['23:00', 'Mar 30', '01:00', '02:00']);
  assert.deepEqual(labels(4 * DAY), ['Mar 30', 'Mar 31', 'Apr 1', 'Apr 2']);
  assert.deepEqual(labels(365 * DAY), ['2024-04', '2024-07', '2024-10', '2025-01']);
  for (let length = 2; length < 1e14; length *= 3) assert.ok(labels(length).length >= 1 && labels(length).length <= 5, `${length}`);
});

test('times are read as people write them, and bad ones are named', () => {
  assert.deepEqual(['now', 'now-1h30m', '-5s', '1700000000.5', '1970-01-01 01:00', '1970-01-02T00:00:00Z'].map((text) => parseTime(text, 7)),
    [7, 7 - 54e5, -4993, 1700000000500, 0, DAY]);
  assert.equal(parseTime(formatTime(1720000000123), 0), 1720000000123);
  for (const from of ['', 'soon', 'now-', '2024-02-30', '2024-13-01', '9'.repeat(20)]) assert.throws(() => resolve({ from, to: 'now' }, 0), /^Error: From: /);
  assert.throws(() => resolve({ from: 'now', to: 'now-1s' }, 0), /before/);
  assert.throws(() => stepOf('0', { start: 0, end: 1 }), /Step/);
  assert.deepEqual(resolve(pin({ start: -5, end: 1e12 }), 0), { start: -5, end: 1e12 });
});

test('a link gives back its state', () => {
  const state = { ...WELCOME, view: 'table', q: 'a{b="&#%+ é"}\n/ 2', tenant: 'acme' };
  assert.deepEqual(readLink(linkTo(state)), state);
  assert.deepEqual(readLink(''), WELCOME);
  assert.equal(readLink('#view=none').view, 'chart');
});

test('no sample, NaN and the infinities stay apart', () => {
  const values = [[1, '2'], [3, 'NaN'], [4, '+Inf'], [5, '-Inf']];
  const [series] = withResults(emptyFrame({ start: 500, end: 5500 }, 1000), [{ metric: {}, values }]).series;
  assert.deepEqual([[...series.values], series.min, series.max], [[2, undefined, NaN, Infinity, -Infinity], 2, 2]);
});

test('numbers are short, and a name is a selector', () => {
  assert.deepEqual([0, 0.5, 1234, 12346, 999999.9, -2.5e9, 1e-7, 1e300].map((v) => formatNumber(v)), ['0', '0.5', '1234', '12.35k', '1M', '-2.5G', '1e-7', '1e+300']);
  assert.deepEqual([0, 1536].map(formatBytes), ['0 B', '1.5 KiB']);
  assert.equal(formatSeries({ __name__: 'a.b', z: '"', 'c d': 'e' }), '{"a.b", "c d"="e", z="\\""}');
});
