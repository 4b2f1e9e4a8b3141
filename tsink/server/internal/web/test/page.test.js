// The page in Chromium, as a user meets it.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';

import { inkAt, linkOf, see, startBrowser, startServer, visit } from './harness.js';

const START = Date.parse('2024-05-01T10:00:00Z');
const HOUR = { from: '2024-05-01T10:00:00Z', to: '2024-05-01T11:00:00Z' };
const MARKUP = '<b id=bold>x</b>';
const TOKEN = 'a-token-that-only-this-test-knows';

/** One sample a minute for an hour. A null value is none. */
const minutes = (series, value) => Array.from({ length: 61 }, (_, i) => i)
  .filter((i) => value(i) !== null).map((i) => `${series} ${value(i)} ${START + i * 6e4}`);

let browser, context, server, guarded, node;
const servers = [];

before(async () => {
  const start = async (...args) => servers[servers.push(await startServer(...args)) - 1];
  [browser, server, guarded, node] = await Promise.all([
    startBrowser(),
    start(),
    start(['--auth-token-file', 'token', '--auth-token-tenants', 'acme', '--self-metrics=false'], { token: TOKEN }),
    start(['--cluster-node', 'alpha', '--cluster-listen', '127.0.0.1:0', '--cluster-replicas', '1', '--cluster-shards', '2']),
  ]);
  context = await browser.newContext({ timezoneId: 'Europe/Berlin', viewport: { width: 1100, height: 800 }, permissions: ['clipboard-read', 'clipboard-write'] });
  context.setDefaultTimeout(20e3);
  await server.write([
    ...minutes('room_celsius{room="hall",floor="1"}', (i) => 100 + i),
    ...minutes('room_celsius{room="attic",floor="2"}', (i) => i),
    ...minutes('patchy', (i) => (i >= 8 && i < 20 ? null : i >= 26 && i < 34 ? 'NaN' : i >= 46 && i < 52 ? '+Inf' : i)),
    ...Array.from({ length: 600 }, (_, i) => `crowd{n="${i}"} ${i} ${START + 59 * 6e4}`),
    // More values than one look-up fetches, and too old to be drawn.
    ...[...Array(5000).keys(), 'zebra'].map((n) => `crowd{n="${n}"} 0 ${START - 36e5}`),
    `{"odd.name","odd/label"="${MARKUP}"} 0.30000000000000004 ${START + 59 * 6e4}`,
  ]);
});

after(() => Promise.all([browser?.close(), ...servers.map((s) => s.stop())]));

const press = async (page, ...keys) => {
  for (const key of keys) await page.keyboard.press(key);
};
const texts = (page, selector) => page.locator(selector).allTextContents();
const run = async (page, query) => {
  await page.fill('#query', query);
  await press(page, 'Enter');
};

test('a new server has a live chart of itself, and every example runs', async (t) => {
  const page = await visit(t, context, server);
  await see(page, '#legend', 'go_memstats_heap_alloc_bytes');
  assert.ok(await page.isChecked('#live'));
  await see(page, '#examples', 'CPU');
  for (const href of await page.locator('#examples a').evaluateAll((links) => links.map((a) => a.href))) {
    const answer = await fetch(`${server.url}/api/v1/query?${new URLSearchParams({ query: linkOf(href).q })}`);
    assert.equal(answer.status, 200, href);
  }
});

test('the keyboard completes a metric, a label and a value, and runs the query', async (t) => {
  const page = await visit(t, context, server, HOUR);
  await see(page, '#empty', 'Write a query');
  await press(page, '/');
  const complete = async (typed, offered, ...keys) => {
    await page.keyboard.type(typed);
    await page.waitForFunction((want) => !document.getElementById('suggestions').hidden
      && [...document.querySelectorAll('#suggestions code')].map((code) => code.textContent).join() === want, offered.join());
    await press(page, ...keys);
  };
  await complete('m_cel', ['room_celsius'], 'Tab');
  await complete('{', ['floor', 'room'], 'ArrowDown', 'Enter');
  await complete('=', ['1', '2'], 'ArrowUp', 'Enter');
  await complete(',room="', ['attic'], 'Tab', '}', 'Enter');
  await see(page, '#summary', '1 series');
  assert.equal(linkOf(page.url()).q, 'room_celsius{floor="2",room="attic"}');

  await page.fill('#query', 'crowd');
  await complete('{n="ZE', ['zebra'], 'Escape');

  await page.fill('#query', '');
  await complete('odd.', ['odd.name'], 'Tab', 'Backspace');
  await complete(',', ['odd/label'], 'Tab');
  await complete('=', [MARKUP], 'Tab', '}', 'Enter');
  await see(page, '#legend', MARKUP);
  await page.click('#to-table');
  await see(page, '#table', MARKUP);
  assert.deepEqual(await texts(page, '#table td.number'), ['0.30000000000000004']);
  await run(page, `up{a=~"(${MARKUP}"}`);
  await see(page, '#notices', MARKUP);
  assert.equal(await page.locator('#bold').count(), 0);
});

test('the pointer reads values, zooms and picks series; a link shows the same', async (t) => {
  const page = await visit(t, context, server, { ...HOUR, q: 'room_celsius', step: '1m' });
  await see(page, '#summary', '2 series');
  const { x, y, width, height } = await page.locator('#chart').boundingBox();
  await page.mouse.move(x + width - 2, y + height - 40);
  assert.match(await page.textContent('#tooltip'), /^2024-05-01 13:00:00.*hall"}160/);
  assert.match(await page.textContent('#tooltip .nearest'), /attic"}60$/);

  await page.mouse.down();
  await page.mouse.move(x + width / 2, y + 50);
  const [from] = (await texts(page, '#tooltip .muted'));
  await page.mouse.up();
  assert.match(from, /12:(29|30):00$/);
  assert.deepEqual([await page.inputValue('#from'), await page.inputValue('#to')], [from, '2024-05-01 13:00:00']);
  await see(page, '#legend', /attic"}(29|30)/);

  await page.click('#series-1');
  assert.deepEqual(await texts(page, '#legend [aria-pressed=true] code'), ['room_celsius{floor="2", room="attic"}']);
  await page.click('#series-0', { modifiers: ['Shift'] });
  assert.equal(await page.locator('#legend [aria-pressed=true]').count(), 2);

  await page.click('#share');
  await see(page, '#shared', 'Copied');
  const link = await page.evaluate(() => navigator.clipboard.readText());
  await page.goBack();
  await see(page, '#legend', /attic"}060/);
  await page.goto(link);
  await see(page, '#legend', /attic"}(29|30)/);
});

test('a drag zooms also when the legend had the focus', async (t) => {
  const page = await visit(t, context, server, { ...HOUR, q: 'room_celsius' });
  await page.click('#series-1');
  await page.dragAndDrop('#chart', '#chart', { sourcePosition: { x: 300, y: 50 }, targetPosition: { x: 600, y: 50 } });
  assert.notEqual(linkOf(page.url()).from, HOUR.from);
  assert.equal(await page.locator('#legend [aria-pressed=true]').count(), 1);
});

test('a query that was typed and not run goes along to another view', async (t) => {
  const page = await visit(t, context, server, { ...HOUR, q: 'room_celsius' });
  await page.fill('#query', '6 * 7');
  await page.click('#to-table');
  await page.locator('#table').waitFor();
  assert.deepEqual(await texts(page, '#table td'), ['scalar', '42']);
});

test('a native histogram is its count in the chart, and its buckets in the table', async (t) => {
  const point = { timeUnixNano: `${START + 59 * 6e4}000000`, count: '3', sum: 7.5, scale: 0, positive: { bucketCounts: ['1', '2'] } };
  const metrics = [{ name: 'spread', exponentialHistogram: { aggregationTemporality: 2, dataPoints: [point] } }];
  await fetch(`${server.url}/v1/metrics`, {
    method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify({ resourceMetrics: [{ scopeMetrics: [{ metrics }] }] }),
  });
  const page = await visit(t, context, server, { ...HOUR, q: 'spread' });
  await see(page, '#legend', 'spread333');
  await see(page, '#notices', 'drawn as its count');
  await page.click('#to-table');
  await see(page, '#table', 'count 3, sum 7.5 (1, 2]: 1 (2, 4]: 2');
});

test('the keyboard reads values, zooms and moves the range', async (t) => {
  const page = await visit(t, context, server, { ...HOUR, q: 'room_celsius', step: '1m' });
  await see(page, '#summary', '2 series');
  await page.focus('#share');
  await press(page, 'Tab', 'Home', 'ArrowRight', 'ArrowDown');
  assert.equal(await page.textContent('#readout'), '2024-05-01 12:01:00: 1, room_celsius{floor="2", room="attic"}');
  const range = () => [linkOf(page.url()).from, linkOf(page.url()).to].map((time) => time.slice(11, 16)).join('-');
  await press(page, 'Shift+PageDown', 'Enter');
  await see(page, '#legend', /attic"}177/);
  assert.equal(range(), '10:01-10:07');
  await press(page, '-');
  await see(page, '#legend', /attic"}01010/);
  await page.press('#later', 'Enter');
  await see(page, '#legend', /attic"}41616/);
  await page.fill('#to', '2024-05-01 12:30');
  await press(page, 'Enter');
  await see(page, '#legend', /attic"}43030/);
  assert.equal(range(), '10:04-10:30');
});

test('a line breaks at gaps and NaN, and follows the theme and the width', async (t) => {
  const page = await visit(t, context, server, { ...HOUR, q: 'patchy' });
  await see(page, '#summary', '1 series');
  const check = async () => assert.deepEqual(await inkAt(page, [0.1, 0.29, 0.41, 0.52, 0.68, 0.82]), [true, false, true, false, true, true]);
  await check();

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.selectOption('#theme', 'dark');
  await check();
  await page.reload();
  assert.notEqual(await background(), light);
  await page.selectOption('#theme', '');

  await page.setViewportSize({ width: 360, height: 700 });
  await page.waitForFunction(() => document.getElementById('lines').width === document.getElementById('chart').clientWidth);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
});

test('many series are cut with a warning, and the table sorts and pages', async (t) => {
  const page = await visit(t, context, server, { ...HOUR, q: 'crowd' });
  await see(page, '#notices', 'Only the first 500 series');
  await see(page, '#more-series', '480 left');
  await page.click('#to-table');
  await page.click('#sort-value');
  assert.deepEqual((await texts(page, '#table td.number')).slice(0, 2), ['599', '598']);
  await page.click('#more-rows');
  assert.equal(await page.locator('#table tbody tr').count(), 600);
  await run(page, 'patchy[2m]');
  await see(page, '#table', '2024-05-01 12:59:00');
  await run(page, '1/0');
  await see(page, '#table', 'scalar+Inf');
});

test('errors and empty answers say what to do, and a live view recovers', async (t) => {
  const page = await visit(t, context, server, { q: 'room_celsius' });
  await page.click('#all-time');
  await see(page, '#summary', '2 series');
  await run(page, 'sum(');
  await see(page, '#notices', 'parse error');
  await run(page, 'patchy[5m]');
  await see(page, '#notices', 'The table can show');
  await page.fill('#from', 'yesterday');
  await press(page, 'Enter');
  await see(page, '#notices', 'From: "yesterday" is not a time');

  await page.clock.install();
  await page.route('**/query_range', (route) => route.abort());
  await page.goto(`${server.url}/#q=1&live=on`);
  await see(page, '#notices', 'cannot be reached');
  await page.unroute('**/query_range');
  await page.clock.fastForward(5000);
  await see(page, '#summary', '1 series');
  assert.equal(await page.textContent('#notices'), '');
});

test('the status view has health, sizes and cardinality', async (t) => {
  const page = await visit(t, context, server, { ...HOUR, view: 'status' });
  await see(page, '.tiles', /HealthHealthyTaking writesSeries[\d,]{3,}.*Bytes a point\d/);
  await see(page, '.ranking', 'crowd5,001');
  assert.doesNotMatch(await page.textContent('#status-view'), /Cluster|undefined|NaN/);
  await page.getByRole('link', { name: 'crowd', exact: true }).click();
  await see(page, '#summary', '600 series');
});

test('the status view of a node has owners, lag and progress', async (t) => {
  const page = await visit(t, context, node, { view: 'status' });
  await see(page, '#status-view', 'alpha (this one)upowner2');
  assert.deepEqual(await texts(page, '.badge b'), ['alpha', 'alpha']);

  // A real join is over too soon to be seen, so one is added to the real answer.
  await page.route(/status\/cluster/, async (route) => {
    const json = await (await route.fetch()).json();
    Object.assign(json.data, { problems: [MARKUP], change: { description: 'beta is joining', ready: 1, total: 2 } });
    json.data.shards[0].replicas.push({ node: 'beta', state: 'copying', lag: 0, copied_bytes: 1024, total_bytes: 4096 });
    json.data.shards[1].replicas.push({ node: 'beta', state: 'catching up', lag: 1234 });
    await route.fulfill({ json });
  });
  await page.reload();
  for (const text of [MARKUP, '1 of 2 replicas ready', 'beta copying, 1 KiB of 4 KiB', 'beta catching up, lag 1,234']) await see(page, '#status-view', text);
});

test('a guarded server asks for a token, which no link holds', async (t) => {
  await guarded.write(minutes('sales', (i) => i), { Authorization: `Bearer ${TOKEN}`, 'X-Tsink-Tenant': 'acme' });
  const page = await visit(t, context, guarded, { ...HOUR, q: 'sales' });
  const signIn = async (token, tenant) => {
    await page.fill('#token', token);
    await page.fill('#tenant', tenant);
    await press(page, 'Enter');
  };
  await signIn('wrong', '');
  await see(page, '#sign-in-error', /token/);
  await signIn(TOKEN, 'other');
  await see(page, '#sign-in-error', 'permission denied');
  await signIn(TOKEN, 'acme');
  await see(page, '#legend', 'sales');

  await page.reload();
  await see(page, '#examples', 'sales');
  await page.click('#share');
  await see(page, '#shared', 'Copied');
  for (const link of [page.url(), await page.evaluate(() => navigator.clipboard.readText())]) {
    assert.deepEqual(linkOf(link), { view: 'chart', q: 'sales', ...HOUR, tenant: 'acme' });
    assert.ok(!link.includes(TOKEN));
  }

  await page.click('#to-status');
  await see(page, '#status-view .warning', 'permission denied');
  await see(page, '.ranking', 'sales1');
  await page.click('#account');
  await page.click('#sign-out');
  await see(page, '#status-view', 'needs a token');
  assert.equal(await page.evaluate(() => sessionStorage.length), 0);
});
