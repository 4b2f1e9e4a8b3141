// The chart's behaviour: a cursor and a selection, moved by pointer or by keys.

import { byId } from './dom.js';
import { Legend } from './legend.js';
import { blank, paint, trace } from './plot.js';
import { timeAt } from './series.js';
import { seriesColor } from './theme.js';
import { formatTime } from './time.js';
import { formatSample, hideTooltip, samplesAt, showTooltip } from './tooltip.js';

/** @import { Frame, Series } from './series.js' */

/** A shorter drag, in pixels, is an unsteady click. */
const LEAST_DRAG = 6;

const box = byId('chart', HTMLElement);
const lines = byId('lines', HTMLCanvasElement);
const overlay = byId('pointer', HTMLCanvasElement);
const readout = byId('readout', HTMLElement);

export class Chart {
  /** @type {Frame | undefined} */
  #frame;
  /** @type {import('./plot.js').Plot | undefined} */
  #plot;
  /** The step under the cursor. @type {number | undefined} */
  #cursor;
  /** The step at which a selection began. @type {number | undefined} */
  #anchor;
  /** The name of the series under the cursor. @type {string | undefined} */
  #nearest;
  #legend = new Legend(() => this.repaint(), (series) => this.#stress(series));

  /** @param {(span: import('./time.js').Span) => void} zoomIn @param {() => void} zoomOut */
  constructor(zoomIn, zoomOut) {
    this.zoomIn = zoomIn;
    this.zoomOut = zoomOut;
    new ResizeObserver(() => this.repaint()).observe(box);
    box.onpointermove = (event) => this.#point(event);
    box.onpointerdown = (event) => {
      if (event.button !== 0) return;
      box.setPointerCapture(event.pointerId);
      this.#point(event);
      this.#anchor = this.#cursor;
    };
    box.onpointerup = () => this.#finish(LEAST_DRAG);
    // A finger leaves as soon as it is lifted, before its owner has read the values.
    box.onpointerleave = (event) => event.pointerType === 'touch' || this.#leave();
    box.onpointercancel = box.onblur = () => this.#leave();
    box.ondblclick = zoomOut;
    box.onkeydown = (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.#press(event)) event.preventDefault();
    };
  }

  /** Whether new data would move under a selection. */
  get selecting() {
    return this.#anchor !== undefined;
  }

  /** @param {Frame} frame */
  show(frame) {
    this.#frame = frame;
    if (this.#cursor !== undefined) this.#cursor = Math.min(this.#cursor, frame.steps - 1);
    this.#legend.show(frame.series);
    this.repaint();
  }

  repaint() {
    if (!this.#frame || box.clientWidth === 0) return;
    this.#plot = paint(lines, this.#frame, this.#legend.shown);
    this.#paintCursor();
  }

  /** @param {PointerEvent} event */
  #point({ clientX, clientY }) {
    const plot = this.#plot;
    if (!plot) return;
    const { left, top } = box.getBoundingClientRect();
    const index = Math.round((clientX - left - plot.x(0)) / (plot.x(1) - plot.x(0)));
    this.#cursor = Math.min(Math.max(index, 0), plot.frame.steps - 1);
    const distance = (/** @type {{y: number}} */ { y }) => Math.abs(y - (clientY - top));
    this.#nearest = samplesAt(plot, this.#cursor).sort((a, b) => distance(a) - distance(b))[0]?.series.name;
    this.#paintCursor();
  }

  /** @param {KeyboardEvent} event @returns {boolean} whether the key is used up */
  #press({ key, shiftKey }) {
    if (!this.#plot) return false;
    const last = this.#plot.frame.steps - 1;
    const [at, leap] = [this.#cursor ?? last, Math.ceil(last / 10)];
    const target = { ArrowLeft: at - 1, ArrowRight: at + 1, PageUp: at - leap, PageDown: at + leap, Home: 0, End: last }[key];
    if (target !== undefined) {
      this.#anchor = shiftKey ? this.#anchor ?? at : undefined;
      this.#moveTo(this.#plot, Math.min(Math.max(target, 0), last), 0);
    } else if (key === 'ArrowUp' || key === 'ArrowDown') {
      this.#moveTo(this.#plot, at, key === 'ArrowUp' ? -1 : 1);
    } else if (key === 'Enter' || key === '+') {
      if (!this.selecting) [this.#anchor, this.#cursor] = [Math.max(at - last / 4, 0), Math.min(at + last / 4, last)].map(Math.round);
      this.#finish(1);
    } else if (key === '-') {
      this.zoomOut();
    } else if (key === 'Escape') {
      this.#leave();
    } else {
      return false;
    }
    return true;
  }

  /** @param {import('./plot.js').Plot} plot @param {number} index @param {number} down by how many series */
  #moveTo(plot, index, down) {
    const samples = samplesAt(plot, index);
    const at = samples.findIndex(({ series }) => series.name === this.#nearest);
    const sample = samples.at(at < 0 ? 0 : (at + down) % samples.length);
    this.#cursor = index;
    this.#nearest = sample?.series.name ?? this.#nearest;
    const said = sample ? `${formatSample(sample.value)}, ${sample.series.name}` : 'no samples';
    readout.textContent = `${formatTime(timeAt(plot.frame, index))}: ${said}`;
    this.#paintCursor();
  }

  /** Ends a selection, and zooms to it. @param {number} least width in pixels */
  #finish(least) {
    const [plot, a, b] = [this.#plot, this.#anchor, this.#cursor];
    this.#anchor = undefined;
    if (!plot || a === undefined || b === undefined || Math.abs(plot.x(a) - plot.x(b)) < least) return this.#paintCursor();
    this.#leave();
    this.zoomIn({ start: timeAt(plot.frame, Math.min(a, b)), end: timeAt(plot.frame, Math.max(a, b)) });
  }

  #leave() {
    this.#cursor = this.#anchor = undefined;
    this.#paintCursor();
  }

  /** Brings one series out, or none. @param {Series} [series] */
  #stress(series) {
    // The legend loses the focus just after a drag has begun, which must go on.
    if (!series) return this.#paintCursor();
    this.#leave();
    const plot = this.#plot;
    if (!plot || plot.shown.length < 2 || !plot.shown.includes(series)) return;
    lines.style.opacity = '0.35';
    trace(blank(overlay), plot, series, 2.4);
  }

  #paintCursor() {
    const [pen, plot, index] = [blank(overlay), this.#plot, this.#cursor];
    lines.style.opacity = '';
    if (!plot || index === undefined) return hideTooltip();
    const [x, height] = [plot.x(index), plot.bottom - plot.top];
    if (this.#anchor !== undefined) {
      pen.fillStyle = plot.color('wash');
      pen.fillRect(x, plot.top, plot.x(this.#anchor) - x, height);
    }
    pen.fillStyle = plot.color('muted');
    pen.fillRect(Math.round(x), plot.top, 1, height);

    const sample = samplesAt(plot, index).find(({ series }) => series.name === this.#nearest);
    if (sample) {
      trace(pen, plot, sample.series, 2.4);
      pen.fillStyle = plot.color(seriesColor(sample.series.index));
      pen.strokeStyle = plot.color('card');
      pen.arc(x, sample.y, 5, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    }
    showTooltip(plot, index, sample?.series);
  }
}
