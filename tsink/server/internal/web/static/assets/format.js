// Numbers and series as people read them.

/** @typedef {Record<string, string>} Labels */

const PREFIXES = ['', 'k', 'M', 'G', 'T', 'P'];

/** @param {number} value @param {number} digits that are significant */
export function formatNumber(value, digits = 4) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? 'NaN' : value > 0 ? '+Inf' : '-Inf';
  const size = Math.abs(Number(value.toPrecision(digits)));
  if (size >= 1e18 || (size > 0 && size < 1e-4)) return value.toExponential(digits - 1).replace(/\.?0+e/, 'e');
  const power = size < 1e4 ? 0 : Math.floor(Math.log10(size) / 3);
  return Number((value / 1000 ** power).toPrecision(digits)) + PREFIXES[power];
}

/** @param {number} count */
export const formatCount = (count) => count.toLocaleString('en-US');

/** @param {number} bytes */
export function formatBytes(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'][power]}`;
}

/** Whether PromQL takes a metric's name without quotes. @param {string} name */
export const isPlainMetric = (name) => /^[a-zA-Z_:][\w:]*$/.test(name);

/** A label's name as PromQL needs it. @param {string} name */
export const quoteLabel = (name) => (/^[a-zA-Z_]\w*$/.test(name) ? name : JSON.stringify(name));

/** A series' name, which is also a selector of it. @param {Labels} labels */
export function formatSeries({ __name__: metric = '', ...labels }) {
  const parts = Object.keys(labels).sort().map((name) => `${quoteLabel(name)}=${JSON.stringify(labels[name])}`);
  if (isPlainMetric(metric)) return parts.length ? `${metric}{${parts.join(', ')}}` : metric;
  return `{${(metric ? [JSON.stringify(metric), ...parts] : parts).join(', ')}}`;
}
