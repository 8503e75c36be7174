// The two plots on one time axis, with the zoom and the row that is pointed at.

import { byId } from "./dom.js";
import { ESTIMATE_SERIES, estimateScene } from "./estimate-plot.js";
import { broken, longestStep, runsOf } from "./gaps.js";
import { paintEpisodes, paintLimits } from "./overlays.js";
import { Plot } from "./plot.js";
import { bisect } from "./rows.js";
import { weightScene } from "./weight-plot.js";

export class Plots {
  /** The time under the cursor, if any. */
  pointer;
  /** The span of time that was dragged across, if any. */
  zoom;
  #rows;
  #upper;
  #lower;

  /** `onZoomed` gets the zoom once the fingers or the mouse have let go of it. */
  constructor(onChange, onPoint, onZoomed) {
    const onZoom = (span, { passing } = {}) => {
      this.zoom = span;
      if (!passing) onZoomed(span);
      onChange();
    };
    const onTouch = (time) => this.point(time);
    const point = (time) => {
      this.pointer = time;
      onPoint();
    };
    this.#upper = new Plot(byId("estimate-plot"), { ...ESTIMATE_SERIES, onZoom, onTouch, onPoint: point });
    this.#lower = new Plot(byId("weight-plot"), { timeLabels: true, onZoom, onTouch });
    byId("unzoom").onclick = () => onZoom();
    byId("estimate-plot").onkeydown = (event) => this.#step(event);
    byId("estimate-plot").onblur = () => this.point();
    new ResizeObserver(onChange).observe(byId("estimate-plot"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", onChange);
  }

  /** `sensors` is from `Sensors.on`. A prediction is for `ahead` after its row, and a bucket lasts `every`. */
  draw(rows, channel, sensors, { timed, zone, ahead, every, episodes, limits }) {
    this.#rows = rows;
    byId("unzoom").hidden = !this.zoom;
    const whole = [rows.time[0], rows.time.at(-1) + (channel.prediction ? ahead : 0)];
    const span = widened(this.zoom ?? whole, timed && rows.time.length > 1 ? 0.02 : 4);
    // One row more on each side, so that the lines reach the edges.
    const cut = (column) => column.slice(Math.max(0, bisect(rows.time, span[0]) - 1), bisect(rows.time, span[1]) + 1);
    const time = cut(rows.time);
    const runs = runsOf(time, longestStep(rows.time, every));
    const gapped = (column) => broken(cut(column), runs);
    const series = (kind, chosen, take) =>
      chosen.filter((it) => it[kind]).map((it) => ({ colour: it.colour, values: take(it[kind]) }));
    // The noisiest go underneath, or they would hide the others.
    const shown = sensors.filter((it) => it.shown).sort((a, b) => (b.noise ?? 0) - (a.noise ?? 0));
    const columns = Object.entries(channel).filter(([, column]) => Array.isArray(column));
    const lines = Object.fromEntries(columns.map(([kind, column]) => [kind, gapped(column)]));
    const withGaps = broken(time, runs, (row) => (time[row] + time[row + 1]) / 2);
    const upper = estimateScene(withGaps, lines, series("plotted", shown, gapped), { ahead, limits });
    const lower = weightScene(time, runs, series("weights", sensors, cut));
    const gutter = 10 + 7.5 * Math.max(...[...upper.ticks, ...lower.ticks].map((tick) => tick.label.length), 5);
    const axis = { timed, zone, span, gutter };
    const paintUpper = (context, x, y) => {
      paintEpisodes(context, x, y, episodes, sensors);
      upper.paint(context, x, y);
      paintLimits(context, x(span[0]), y, upper.limits);
    };
    const paintLower = (context, x, y) => {
      lower.paint(context, x, y);
      paintEpisodes(context, x, y, episodes);
    };
    this.#upper.draw({ ...upper, axis, paint: paintUpper });
    this.#lower.draw({ ...lower, axis, paint: paintLower });
  }

  #step(event) {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.key === "Escape") this.point();
    if (!move) return;
    event.preventDefault();
    const { time } = this.#rows;
    const row = this.#rows.nearest(this.pointer ?? this.zoom?.[1] ?? Infinity) + move * (event.shiftKey ? 20 : 1);
    this.point(time[Math.min(Math.max(row, 0), time.length - 1)]);
  }

  /** Moves the cursor to a time, or away. */
  point(time) {
    this.#upper.point(time);
    this.#lower.point(time);
  }
}

function widened([start, end], least) {
  const missing = Math.max(0, least - (end - start));
  return [start - missing / 2, end + missing / 2];
}
