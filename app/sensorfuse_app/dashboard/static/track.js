// The track in the plane, true to scale: position fixes, anchors, the estimate and one row's error ellipse.

import { byId, setText } from "./dom.js";
import { rounded } from "./format.js";
import { own } from "./learned.js";
import { axesOf, planeAround, unitOf } from "./motion.js";
import { bisect } from "./rows.js";
import { extremes } from "./scale.js";
import { paintTrack } from "./track-paint.js";

const SIGMAS_95 = Math.sqrt(-2 * Math.log(0.05)); // the ellipse that holds 95% of a normal error in two dimensions
const CORNERS = 72;
const READING_REACH = 0.5; // of the track's size; a fix further off would shrink it, and is left outside
const POINTING_PIXELS = 24;

export class Track {
  #canvas = byId("track-plot").querySelector("canvas");
  #scene;
  #toPixels;

  /** `onPoint` gets the time of the row under the cursor, if any. */
  constructor(onPoint) {
    this.#canvas.onpointermove = ({ offsetX, offsetY }) => onPoint(this.#timeAt(offsetX, offsetY));
    this.#canvas.onpointerleave = () => onPoint();
  }

  /** The rows within `zoom`, or all. `sensors` is from `Sensors.all`. */
  draw(spec, rows, sensors, zoom) {
    const axes = axesOf(spec).slice(0, 2);
    const columns = axes.map((axis) => rows.channels.get(axis));
    const [first, end] = zoom ? zoom.map((time) => bisect(rows.time, time)) : [0, rows.time.length];
    const places = columns[1] ? paired(columns[0].estimate, columns[1].estimate, first, end) : [];
    byId("track").hidden = axes.length < 2;
    byId("track-plot").hidden = !places.length;
    this.#scene = undefined;
    if (!places.length) return setText(byId("track-note"), "");
    const project = planeAround(spec, places[places.length >> 1].at);
    const projected = (list) => list.map(({ at }) => project(...at));
    const shown = sensors.filter((sensor) => sensor.shown);
    const settings = (sensor) => own(spec.sensors, sensor.name) ?? {};
    const fixes = shown
      .filter((sensor) => (settings(sensor).measures ?? "position") === "position")
      .map(({ name, colour }) => {
        const [one, other] = columns.map((channel) => channel.readings.get(name));
        return { colour, points: one && other ? projected(paired(one, other, first, end)) : [] };
      });
    const anchors = shown
      .filter((sensor) => settings(sensor).at)
      .map((sensor) => ({ ...sensor, point: project(...settings(sensor).at) }));
    const wraps = axes.map((axis) => own(spec.channels, axis)?.wrap);
    const line = projected(places);
    this.#scene = { spec, axes, rows, columns, places, project, line, fixes, anchors, wraps };
    const held = [...line, ...this.#ellipse(places.at(-1).row), ...(zoom ? [] : anchors.map((it) => it.point))];
    this.#scene.bounds = bounds(held, fixes);
    byId("anchor-key").hidden = !anchors.length;
  }

  /** Paints it, with the ellipse of the row at this time, or of the last. */
  point(time) {
    if (!this.#scene) return;
    const { spec, axes, rows, columns, places, project } = this.#scene;
    const row = time === undefined ? places.at(-1).row : rows.nearest(time);
    const at = columns.map((channel) => channel.estimate[row]);
    const [here, ellipse] = [at.includes(null) ? undefined : project(...at), this.#ellipse(row)];
    const labels = spec.model.geographic ? undefined : axes.map((axis) => labelOf(spec, axis));
    this.#toPixels = paintTrack(this.#canvas, { ...this.#scene, here, ellipse, labels });
    const place = axes.map((axis, n) => `${axis} ${rounded(at[n], columns[n].std[row] / 10)}`).join(", ");
    setText(byId("track-note"), here ? place + this.#ellipseText(row, here, ellipse) : "");
  }

  /** Its outline: the unit circle through the covariance's Cholesky factor, then into the plane. */
  #ellipse(row) {
    const { columns, project } = this.#scene;
    const [[x, y], [sx, sy]] = ["estimate", "std"].map((kind) => columns.map((channel) => channel[kind][row]));
    if ([x, y, sx, sy].includes(null)) return [];
    const correlation = (columns[0].covariance?.[row] ?? 0) / (sx * sy) || 0;
    const rest = Math.sqrt(Math.max(0, 1 - correlation ** 2));
    return Array.from({ length: CORNERS }, (_, n) => {
      const [u, v] = [Math.cos, Math.sin].map((part) => SIGMAS_95 * part((2 * Math.PI * n) / CORNERS));
      return project(x + sx * u, y + sy * (correlation * u + rest * v));
    });
  }

  #ellipseText(row, here, ellipse) {
    if (!ellipse.length) return "";
    const { spec, axes, columns } = this.#scene;
    const radii = extremes([ellipse.map(([x, y]) => Math.hypot(x - here[0], y - here[1]))]).reverse();
    const unit = spec.model.geographic ? "m" : unitOf(spec, axes[0]);
    const lengths = radii.map((it) => rounded(it, it / 10)).join(" and ");
    const size = ` · the ellipse's radii are ${lengths} ${unit}`.trimEnd();
    if ((columns[0].covariance?.[row] ?? null) !== null) return size;
    return `${size}, without its tilt${spec.outputs?.covariance ? "" : ", which needs outputs.covariance in the spec"}`;
  }

  #timeAt(left, top) {
    if (!this.#scene) return;
    let [best, nearest] = [POINTING_PIXELS, undefined];
    this.#scene.line.forEach((point, n) => {
      const [x, y] = this.#toPixels(point);
      const distance = Math.hypot(x - left, y - top);
      if (distance <= best) [best, nearest] = [distance, this.#scene.places[n].row];
    });
    return this.#scene.rows.time[nearest];
  }
}

const labelOf = (spec, axis) => (unitOf(spec, axis) ? `${axis} (${unitOf(spec, axis)})` : axis);

/** The rows in which both columns have a value. */
function paired(one, other, first, end) {
  const places = [];
  for (let row = first; row < end; row++) {
    if (one[row] !== null && other[row] !== null) places.push({ row, at: [one[row], other[row]] });
  }
  return places;
}

/** `[[left, right], [bottom, top]]` of the points, and of the fixes that are close to them. */
function bounds(points, fixes) {
  const spans = [0, 1].map((side) => extremes([points.map((point) => point[side])]));
  const reach = READING_REACH * Math.max(...spans.map(([low, high]) => high - low));
  const near = fixes
    .flatMap((sensor) => sensor.points)
    .filter((point) => spans.every(([low, high], side) => point[side] >= low - reach && point[side] <= high + reach));
  return spans.map((span, side) => extremes([span, near.map((point) => point[side])]));
}
