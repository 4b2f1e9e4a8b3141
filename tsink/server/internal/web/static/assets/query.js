// The chart and table views: runs the query and shows what came of it.

import { request, statusOf } from './api.js';
import { Chart } from './chart.js';
import { byId, fill, h, notice } from './dom.js';
import { showQuery, startEditor, typedQuery } from './editor.js';
import { showExamples } from './examples.js';
import { formatCount } from './format.js';
import { WELCOME } from './link.js';
import { showRange, startRange, typedRange, widen } from './range.js';
import { emptyFrame, withResults } from './series.js';
import { hideShared, share } from './share.js';
import { explain } from './signin.js';
import { showTable } from './table.js';
import { formatDuration, formatTime, pin, resolve, stepOf } from './time.js';

/** @import { Child } from './dom.js' */
/** @import { Go, State } from './link.js' */
/** @import { Result } from './series.js' */
/** @import { Span } from './time.js' */

/** Past these the browser would stall, and nobody could read the answer. */
const MOST_LINES = 500;
const MOST_IN_TABLE = 10000;
/** PromQL's default. With a longer step it would miss the samples that lie between two. */
const LOOKBACK = 5 * 6e4;

const result = byId('result', HTMLElement);
const notices = byId('notices', HTMLElement);
const summary = byId('summary', HTMLElement);
const panes = { chart: byId('chart-pane', HTMLElement), table: byId('table', HTMLElement), empty: byId('empty', HTMLElement) };

export class QueryView {
  #state = WELCOME;
  /** What is on the screen, unless the range is invalid. @type {Span | undefined} */
  #span;

  /** @param {Go} go */
  constructor(go) {
    // Any control also runs what has been typed, which would otherwise be lost.
    this.go = (/** @type {Partial<State>} */ change) => go({ q: typedQuery(), ...change });
    const move = (/** @type {(span: Span) => Span} */ change) => this.#span && this.go(pin(change(this.#span)));
    this.chart = new Chart((span) => this.go(pin(span)), () => move(widen));
    startEditor();
    startRange(this.go, move);
    byId('query-form', HTMLFormElement).onsubmit = (event) => {
      event.preventDefault();
      this.go(typedRange());
    };
    byId('share', HTMLButtonElement).onclick = () => share(this.#state, this.#span);
  }

  /** @param {State} state @param {AbortSignal} signal */
  async show(state, signal) {
    this.#state = state;
    showQuery(state.q);
    showRange(state);
    hideShared();
    showExamples(state, signal);
    result.ariaBusy = 'true';
    await this.#run(signal, false);
    if (!signal.aborted) result.ariaBusy = 'false';
  }

  /** @param {AbortSignal} signal */
  async refresh(signal) {
    if (this.#state.live === 'on' && !this.chart.selecting) await this.#run(signal, true);
  }

  /** @param {AbortSignal} signal @param {boolean} isRefresh */
  async #run(signal, isRefresh) {
    const { q, view } = this.#state;
    try {
      this.#span = undefined;
      const span = this.#span = resolve(this.#state, Date.now());
      if (!q) {
        tell([]);
        return showEmpty('Write a query', 'Start with a metric name. Ctrl-Space lists them, and Enter runs the query.');
      }
      await (view === 'table' ? this.#runTable(span, signal, isRefresh) : this.#runChart(span, signal));
    } catch (error) {
      if (signal.aborted) return;
      const message = explain(error);
      const needsTable = statusOf(error) === 400 && /invalid expression type/.test(message);
      tell([notice('error', message, needsTable && '\nThe table can show this query.')]);
      // The last good answer is still of use while the server is away.
      if (!isRefresh || statusOf(error) === 401) reveal(null, '');
    }
  }

  /** @param {Span} span @param {AbortSignal} signal */
  async #runChart(span, signal) {
    const frame = emptyFrame(span, stepOf(this.#state.step, span));
    const { data, remarks, about } = await this.#ask('query_range', signal, {
      start: frame.first / 1e3, end: frame.end / 1e3, step: frame.step / 1e3, limit: MOST_LINES,
      ...frame.step > LOOKBACK && { lookback_delta: frame.step / 1e3 },
    });
    /** @type {Result[]} */
    const results = data.result;
    if (results.some(({ histograms }) => histograms)) {
      remarks.push('A native histogram is drawn as its count. Try histogram_quantile, or the table for its buckets.');
    }
    tell(remarks.map((text) => notice('warning', text)));
    if (results.length === 0) return this.#showNoData('in this range', signal);
    reveal('chart', `${formatCount(results.length)} series · step ${formatDuration(frame.step)} · ${about}`);
    this.chart.show(withResults(frame, results));
  }

  /** @param {Span} span @param {AbortSignal} signal @param {boolean} isRefresh */
  async #runTable({ end }, signal, isRefresh) {
    const { data, remarks, about } = await this.#ask('query', signal, { time: end / 1e3, limit: MOST_IN_TABLE });
    tell(remarks.map((text) => notice('warning', text)));
    if (data.result.length === 0) return this.#showNoData(`at ${formatTime(end)}, the end of the range`, signal);
    const what = ['scalar', 'string'].includes(data.resultType) ? `A ${data.resultType}` : `${formatCount(data.result.length)} series`;
    reveal('table', `${what} at ${formatTime(end)} · ${about}`);
    showTable(data, isRefresh);
  }

  /** @param {string} route @param {AbortSignal} signal @param {Record<string, number>} params */
  async #ask(route, signal, params) {
    const began = performance.now();
    const { data, warnings = [], infos = [] } = await request(route, { query: this.#state.q, ...params }, { signal, post: true });
    signal.throwIfAborted();
    const remarks = [...warnings, ...infos].map((text) => (/truncated/.test(text)
      ? `Only the first ${formatCount(params.limit)} series are shown. Narrow the query, or aggregate it with sum or topk.` : text));
    const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    return { data, remarks, about: `${Math.round(performance.now() - began)} ms · times in ${zone}` };
  }

  /** @param {string} when @param {AbortSignal} signal */
  #showNoData(when, signal) {
    if (this.#state.q === WELCOME.q) {
      return showEmpty('No metrics of the server here', 'They are stored every few seconds, for one tenant, unless self-metrics is off. Any other query works.');
    }
    const onclick = async () => {
      try {
        const { numSeries, minTime, maxTime } = (await request('status/tsdb', { limit: 1 }, { signal })).data.headStats;
        if (numSeries === 0) return showEmpty('Nothing is stored yet', 'Send points by remote write, line protocol or OTLP, or with tsink import.');
        this.go({ ...pin({ start: Math.min(minTime, maxTime - 6e4), end: maxTime }), step: '' });
      } catch (error) {
        if (!signal.aborted) tell([notice('error', explain(error))]);
      }
    };
    showEmpty('No data', `The query matches nothing ${when}.`, h('button', { id: 'all-time', onclick }, 'Look at all stored time'));
  }
}

/** A screen reader announces every change, so a refresh must make none in vain. @param {HTMLElement[]} said */
function tell(said) {
  if (said.map((element) => element.textContent).join('') !== notices.textContent) fill(notices, ...said);
}

/** @param {keyof panes | null} pane @param {string} caption */
function reveal(pane, caption) {
  result.hidden = !pane;
  for (const [name, element] of Object.entries(panes)) element.hidden = name !== pane;
  summary.textContent = caption;
}

/** @param {string} title @param {string} advice @param {Child} [action] */
function showEmpty(title, advice, action) {
  reveal('empty', '');
  fill(panes.empty, h('h2', {}, title), h('p', {}, advice), action);
}
