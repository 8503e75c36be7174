// The sensors' weights, stacked; or as lines if one is negative, as correlated errors can make it.

import { percent } from "./format.js";
import { themed } from "./plot.js";
import { extremes, ticks } from "./scale.js";

const MOST_POINTS = 600;

/** `runs` are the rows between outages, and `sensors` is a list of `{colour, values}`. */
export function weightScene(time, runs, sensors) {
  const width = 2 ** Math.ceil(Math.log2((time.at(-1) - time[0] || 1) / MOST_POINTS));
  const parts = runs.map((run) => {
    const buckets = bucketsOf(time, run, width);
    return { run, middles: means(time, buckets), columns: sensors.map((sensor) => means(sensor.values, buckets)) };
  });
  const [least, most] = extremes(parts.flatMap((part) => part.columns));
  const stacked = least > -0.005;
  const [low, high] = stacked ? [0, 1] : [least, Math.max(1, most)];
  const share = (value) => (value - low) / (high - low);
  const paintRun = (context, x, y, { run: [first, stop], middles, columns }) => {
    // Out to the first and last row, and wide enough to see if there is only one.
    const margin = stop - first > 1 ? 0 : (time.length > 1 ? 1 : 8) * devicePixelRatio;
    const across = [x(time[first]) - margin, ...middles.map(x), x(time[stop - 1]) + margin];
    const points = (values) => [values[0], ...values, values.at(-1)].map((it, n) => [across[n], y(share(it))]);
    let below = middles.map(() => 0);
    // The first sensor goes on top, as in the table.
    for (let index = sensors.length - 1; index >= 0; index--) {
      const above = below.map((sum, n) => Math.min(1, sum + columns[index][n]));
      context.fillStyle = context.strokeStyle = sensors[index].colour;
      if (stacked) area(context, [...points(above), ...points(below).reverse()]);
      else line(context, points(columns[index]));
      below = above;
    }
  };
  return {
    data: [time, time.map(() => 0)],
    ticks: ticks([low, high], stacked ? 2 : 4).values.map((value) => ({ share: share(value), label: percent(value) })),
    paint(context, x, y) {
      context.globalAlpha = stacked ? Number(themed("--area-opacity")) : 1;
      for (const part of parts) paintRun(context, x, y, part);
    },
  };
}

/** Rows, `[first, stop]`, to show as one point. They are fixed in time, so that scrolling does not shimmer. */
function bucketsOf(time, [first, stop], width) {
  const buckets = [];
  for (let row = first; row < stop; row++) {
    if (row > first && Math.floor(time[row] / width) === Math.floor(time[row - 1] / width)) buckets.at(-1)[1]++;
    else buckets.push([row, row + 1]);
  }
  return buckets;
}

function means(values, buckets) {
  return buckets.map(([first, stop]) => values.slice(first, stop).reduce((sum, it) => sum + it, 0) / (stop - first));
}

function trace(context, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
}

function area(context, points) {
  trace(context, points);
  context.fill();
}

function line(context, points) {
  trace(context, points);
  context.lineWidth = 1.5 * devicePixelRatio;
  context.stroke();
}
