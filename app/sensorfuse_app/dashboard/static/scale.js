// What a plot's vertical axis spans, and where its ticks go.

import { Z95 } from "./format.js";

const SAMPLE = 400;

/** The range of the estimate, ordinary readings and near limits. An error code such as -999 must not flatten it. */
export function valueRange(estimate, std, readings, limits = []) {
  const typical = readings.map(sample).filter((values) => values.length);
  const band = Z95 * (quantile(sample(std), 0.5) ?? 0);
  const [lows, highs] = [0.02, 0.98].map((share) => typical.map((values) => quantile(values, share)).sort(rising));
  const [least, most] = extremes([estimate]);
  // What half of the sensors span; then the other sensors, unless far off; then the single readings close to that.
  const core = [
    Math.min(least - band, lows[(lows.length - 1) >> 1] ?? Infinity),
    Math.max(most + band, highs[highs.length >> 1] ?? -Infinity),
  ];
  if (core[0] > core[1]) return [0, 1];
  return padded(...stretched(stretched(stretched(core, [lows, highs], 8), readings, 0.5), [limits], 8));
}

/** The range, out to the values that lie within so many of its lengths from it. */
function stretched([low, high], columns, lengths) {
  const reach = lengths * (high - low);
  const [bottom, top] = extremes(columns, low - reach, high + reach);
  return [Math.min(low, bottom), Math.max(high, top)];
}

/** The least and the greatest of the values within the bounds. */
export function extremes(columns, floor = -Infinity, ceiling = Infinity) {
  let [low, high] = [Infinity, -Infinity];
  for (const column of columns) {
    for (const value of column) {
      if (value === null || value < floor || value > ceiling) continue;
      low = Math.min(low, value);
      high = Math.max(high, value);
    }
  }
  return [low, high];
}

/** Round values in the range, at most about `most` of them, and the step between them. */
export function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * most >= (high - low) * (1 - 1e-9));
  const first = Math.ceil(low / step);
  return { step, values: Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step) };
}

function padded(low, high) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  const margin = high > low ? Math.max(0.04 * (high - low), 1e-13 * size) : 0.01 * size || 1;
  return [low - margin, high + margin];
}

/** Some of a column's values, evenly spread and sorted. */
function sample(column) {
  const present = column.filter((value) => value !== null);
  const stride = Math.ceil(present.length / SAMPLE);
  return present.filter((_, index) => index % stride === 0).sort(rising);
}

const rising = (a, b) => a - b;
const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))];
