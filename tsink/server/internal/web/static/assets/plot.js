// Paints axes and lines on a canvas.

import { timeTicks, valueAxis } from './axes.js';
import { timeAt } from './series.js';
import { palette, seriesColor } from './theme.js';

/** @import { Frame, Series } from './series.js' */

/**
 * @typedef {object} Plot where things were painted, in CSS pixels
 * @property {Frame} frame
 * @property {Series[]} shown
 * @property {number} left
 * @property {number} right
 * @property {number} top
 * @property {number} bottom
 * @property {(index: number) => number} x of a step
 * @property {(value: number) => number} y an infinity is on the edge
 * @property {(name: string) => string} color
 */

/** Clears a canvas, and gives it one pixel for each of the screen's. @param {HTMLCanvasElement} canvas */
export function blank(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}

/** @param {HTMLCanvasElement} canvas @param {Frame} frame @param {Series[]} shown @returns {Plot} */
export function paint(canvas, frame, shown) {
  const pen = blank(canvas);
  const color = palette(canvas);
  const { fontSize, fontFamily } = getComputedStyle(canvas);
  pen.font = `${fontSize} ${fontFamily}`;

  const [top, bottom, right] = [10, canvas.clientHeight - 24, canvas.clientWidth - 8];
  const { low, high, ticks } = valueAxis(
    Math.min(...shown.map((s) => s.min)), Math.max(...shown.map((s) => s.max)), Math.max((bottom - top) / 45, 4));
  const left = Math.ceil(Math.max(...ticks.map(({ label }) => pen.measureText(label).width))) + 12;
  const xOf = (/** @type {number} */ time) => left + (right - left) * (time - frame.start) / (frame.end - frame.start);
  // In halves, because the difference of two floats may overflow.
  const y = (/** @type {number} */ value) =>
    bottom - (bottom - top) * Math.min(Math.max((value / 2 - low / 2) / (high / 2 - low / 2), 0), 1);

  pen.textBaseline = 'middle';
  pen.textAlign = 'right';
  for (const { at, label } of ticks) {
    pen.fillStyle = color(at === 0 ? 'border' : 'grid');
    pen.fillRect(left, Math.round(y(at)), right - left, 1);
    pen.fillStyle = color('muted');
    pen.fillText(label, left - 8, y(at));
  }
  pen.textAlign = 'center';
  for (const { at, label } of timeTicks(frame, Math.max((right - left) / 90, 2))) {
    pen.fillStyle = color('grid');
    pen.fillRect(Math.round(xOf(at)), top, 1, bottom - top + 4);
    pen.fillStyle = color('muted');
    const half = pen.measureText(label).width / 2;
    pen.fillText(label, Math.max(Math.min(xOf(at), canvas.clientWidth - half), half), bottom + 15);
  }

  /** @type {Plot} */
  const plot = { frame, shown, left, right, top, bottom, color, y, x: (index) => xOf(timeAt(frame, index)) };
  for (const series of shown) trace(pen, plot, series, shown.length > 30 ? 1 : 1.6);
  return plot;
}

/**
 * A line breaks where there is no sample, at NaN and at an infinity. A sample with no
 * neighbour is a dot, and an infinity is an arrowhead on the edge.
 * @param {CanvasRenderingContext2D} pen @param {Plot} plot @param {Series} series @param {number} width
 */
export function trace(pen, plot, { values, index }, width) {
  const [line, marks] = [new Path2D(), new Path2D()];
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (value === undefined || Number.isNaN(value)) continue;
    const [x, y] = [plot.x(i), plot.y(value)];
    if (!Number.isFinite(value)) {
      marks.moveTo(x - 3.5, y);
      marks.lineTo(x, y - 7 * Math.sign(value));
      marks.lineTo(x + 3.5, y);
    } else if (Number.isFinite(values[i - 1])) {
      line.lineTo(x, y);
    } else if (Number.isFinite(values[i + 1])) {
      line.moveTo(x, y);
    } else {
      marks.moveTo(x, y);
      marks.arc(x, y, width + 1, 0, 2 * Math.PI);
    }
  }
  pen.strokeStyle = pen.fillStyle = plot.color(seriesColor(index));
  pen.lineWidth = width;
  pen.lineJoin = pen.lineCap = 'round';
  pen.stroke(line);
  pen.fill(marks);
}
