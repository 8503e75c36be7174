// Painting a track on a canvas, with a unit as long on one axis as on the other.

import { rounded } from "./format.js";
import { dots } from "./marks.js";
import { FONT, themed } from "./plot.js";
import { ticks } from "./scale.js";

const MARGIN = 32; // pixels around the track, for the labels
const GRID_PIXELS = 110; // at least, between two lines
const ANCHOR_PIXELS = 5;

/** With `labels` the grid is numbered; without, it is in metres and has a scale bar. Returns the map to pixels. */
export function paintTrack(canvas, { bounds, line, wraps, fixes, anchors, here, ellipse, labels }) {
  const size = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = size.map((length) => Math.round(length * devicePixelRatio));
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const middle = bounds.map(([low, high]) => (low + high) / 2);
  const fitting = bounds.map(([low, high], side) => (high - low) / Math.max(1, size[side] - 2 * MARGIN));
  const unit = Math.max(...fitting, ...middle.map((it) => 1e-13 * Math.abs(it))) || 0.01; // of the plane, in a pixel
  const pixel = ([x, y]) => [size[0] / 2 + (x - middle[0]) / unit, size[1] / 2 - (y - middle[1]) / unit];
  Object.assign(context, { font: FONT, lineJoin: "round" });
  const spans = middle.map((centre, side) => [-0.5, 0.5].map((half) => centre + half * size[side] * unit));
  grid(context, size, spans, unit, pixel, labels);
  const total = fixes.reduce((sum, { points }) => sum + points.length, 0);
  for (const { colour, points } of fixes) dots(context, colour, points.map(pixel), total, 1);
  const jumps = (n) => wraps.some((wrap, side) => Math.abs(line[n][side] - line[n - 1][side]) > wrap / 2);
  Object.assign(context, { strokeStyle: themed("--ink"), lineWidth: 1.5 });
  context.beginPath();
  line.forEach((point, n) => context[n && !jumps(n) ? "lineTo" : "moveTo"](...pixel(point)));
  context.stroke();
  for (const { name, colour, point } of anchors) anchor(context, name, colour, pixel(point));
  context.fillStyle = context.strokeStyle = themed("--accent");
  polygon(context, ellipse.map(pixel));
  context.stroke();
  context.globalAlpha = 0.2;
  context.fill();
  context.globalAlpha = 1;
  if (here) {
    context.beginPath();
    context.arc(...pixel(here), 3, 0, 2 * Math.PI);
    context.fill();
  }
  return pixel;
}

function grid(context, [width, height], spans, unit, pixel, labels) {
  const { step } = ticks([0, GRID_PIXELS * unit], 1);
  spans.forEach(([low, high], side) => {
    for (let n = Math.ceil(low / step); n * step <= high; n++) {
      const at = Math.round(pixel([n * step, n * step])[side]);
      context.fillStyle = themed("--grid");
      context.fillRect(...(side ? [0, at, width, 1] : [at, 0, 1, height]));
      context.fillStyle = themed("--quiet");
      const clear = at > MARGIN && at < (side ? height - MARGIN : width - 3 * MARGIN);
      const corner = side ? [0, at - 4] : [at + 4, height - 4];
      if (labels && clear) context.fillText(rounded(n * step, 1.001 * step), ...corner);
    }
  });
  context.fillStyle = themed("--quiet");
  context.fillText(`↑ ${labels?.[1] ?? "North"}`, 0, 12);
  context.textAlign = "right";
  if (labels) context.fillText(`${labels[0]} →`, width, height - 4);
  else {
    const length = step >= 1000 ? `${rounded(step / 1000, 1)} km` : `${rounded(step, 1.001 * step)} m`;
    context.fillRect(width - step / unit, height - 3, step / unit, 2);
    context.fillText(length, width, height - 8);
  }
  context.textAlign = "left";
}

function anchor(context, name, colour, [x, y]) {
  const reach = ANCHOR_PIXELS;
  context.fillStyle = colour;
  context.fillRect(x - reach, y - reach, 2 * reach, 2 * reach);
  context.fillStyle = themed("--ink");
  context.fillText(name, x + 2 * reach, y + reach - 1, 4 * MARGIN);
}

function polygon(context, points) {
  context.beginPath();
  for (const point of points) context.lineTo(...point);
  context.closePath();
}
