// Real servers on loopback, and a real browser. .ci/page/run.sh sets the variables.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

// Unlike import, require looks in NODE_PATH.
const { chromium } = createRequire(import.meta.url)('playwright-core');

/** Starts tsink serve in a new folder that holds the files given. */
export async function startServer(flags = [], files = {}) {
  const cwd = mkdtempSync(join(tmpdir(), 'tsink-page-'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content, { mode: 0o600 });
  const child = spawn(process.env.PAGE_SERVER, ['serve', '-d', 'data', '--listen', '127.0.0.1:0', ...flags],
    { cwd, env: {}, stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(child, 'close');
  process.once('exit', () => {
    child.kill('SIGKILL');
    rmSync(cwd, { recursive: true, force: true });
  });
  let log = '';
  const url = await new Promise((resolve, reject) => {
    closed.then(() => reject(new Error(`the server ended: ${log}`)), reject);
    child.stderr.on('data', (text) => {
      const found = /serving on (\S+)\n/.exec(log += text);
      if (found) resolve(found[1]);
    });
  });
  return {
    url,
    /** Stores lines of the Prometheus text format. */
    async write(lines, headers = {}) {
      const answer = await fetch(`${url}/api/v1/import/prometheus`, { method: 'POST', body: `${lines.join('\n')}\n`, headers });
      assert.equal(answer.status, 204, await answer.text());
    },
    async stop() {
      child.kill('SIGKILL');
      await closed;
    },
  };
}

export const startBrowser = () => chromium.launch({
  executablePath: process.env.CHROMIUM,
  chromiumSandbox: process.getuid?.() !== 0,
  args: ['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking', '--disable-component-update', '--disable-sync'],
});

/**
 * Opens the page. The test then also fails on an exception, a breach of the content security
 * policy, or a request that leaves the server.
 */
export async function visit(t, context, server, link = {}) {
  const page = await context.newPage();
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('console', (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(`${server.url}/`) || faults.push(request.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(`${server.url}/#${new URLSearchParams(link)}`);
  return page;
}

export const linkOf = (url) => Object.fromEntries(new URLSearchParams(new URL(url).hash.slice(1)));

/** Waits until an element with that text is in sight. */
export const see = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();

/** Says, for each share of the chart's width, whether the first series' colour is in that column. */
export const inkAt = (page, shares) => page.evaluate((shares) => {
  const canvas = document.getElementById('lines');
  const ink = getComputedStyle(document.querySelector('#legend .swatch')).color.match(/\d+/g).map(Number);
  return shares.map((share) => {
    const { data } = canvas.getContext('2d').getImageData(Math.round(canvas.width * share), 0, 1, canvas.height);
    return data.some((alpha, i) => i % 4 === 3 && alpha > 128 && ink.every((level, c) => Math.abs(data[i - 3 + c] - level) < 6));
  });
}, shares);
