// The readings as dots, under the estimate and its band.

import { rounded, Z95 } from "./format.js";
import { dots } from "./marks.js";
import { themed } from "./plot.js";
import { ticks, valueRange } from "./scale.js";

const edge = { stroke: "transparent", points: { show: false } };

export const ESTIMATE_SERIES = {
  series: [
    edge,
    edge,
    {
      stroke: () => themed("--ink"),
      width: 1.5,
      points: { size: 4, space: 24, fill: () => themed("--ink"), filter: lonePoints },
    },
  ],
  bands: [{ series: [1, 2], fill: () => themed("--band") }],
};

/** `sensors` is a list of `{colour, values}`. Buckets have `min` and `max`. A prediction is for `ahead` after its row. */
export function estimateScene(time, { estimate, std, min, max, prediction }, sensors, { ahead, limits }) {
  const [low, high] = valueRange(
    min ? [...min, ...max] : estimate,
    std,
    sensors.map((sensor) => sensor.values),
    limits.map((limit) => limit.value),
  );
  const share = (value) => (value - low) / (high - low);
  const line = (column, sigmas = 0) =>
    column.map((value, row) => (value === null ? null : Math.min(Math.max(share(value + sigmas * std[row]), -9), 9)));
  const band = min ? [line(max), line(min)] : [line(estimate, Z95), line(estimate, -Z95)];
  const { step, values } = ticks([low, high], 8);
  return {
    data: [time, ...band, line(estimate)],
    ticks: values.map((value) => ({ share: share(value), label: rounded(value, 1.001 * step) })),
    limits: limits.map((limit) => ({ ...limit, share: share(limit.value) })),
    paint(context, x, y) {
      for (const { colour, values } of sensors) {
        const inside = [];
        context.fillStyle = colour;
        values.forEach((value, row) => {
          if (value === null) return;
          const outside = value > high ? 1 : value < low ? -1 : 0;
          if (outside) arrow(context, x(time[row]), y(Math.max(0, outside)), outside);
          else inside.push([x(time[row]), y(share(value))]);
        });
        dots(context, colour, inside, time.length * sensors.length, devicePixelRatio);
      }
      if (prediction) dashes(context, time, line(prediction), (moment) => x(moment + ahead), y);
    },
  };
}

/** Where the rows are too many to mark each, those that no line reaches are still marked. */
function lonePoints({ data }, series, all) {
  const alone = (row) =>
    data[series][row] !== null && (data[series][row - 1] ?? data[series][row + 1] ?? null) === null;
  return all ? null : [...data[0].keys()].filter(alone);
}

function dashes(context, time, shares, x, y) {
  Object.assign(context, { strokeStyle: themed("--accent"), globalAlpha: 1, lineWidth: 1.5 * devicePixelRatio });
  context.setLineDash([5 * devicePixelRatio, 3 * devicePixelRatio]);
  context.beginPath();
  shares.forEach((share, row) => {
    if (share !== null) context[row && shares[row - 1] !== null ? "lineTo" : "moveTo"](x(time[row]), y(share));
  });
  context.stroke();
}

/** Marks a reading beyond the top (1) or the bottom (-1). */
function arrow(context, x, y, direction) {
  const size = 3 * devicePixelRatio;
  context.beginPath();
  context.moveTo(x, y - direction * size);
  context.lineTo(x - size, y + direction * size);
  context.lineTo(x + size, y + direction * size);
  context.fill();
}
