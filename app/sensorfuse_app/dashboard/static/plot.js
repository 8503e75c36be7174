// A uPlot chart over the session's time: axes, cursor and zoom. Its owner says what is drawn.
// Values reach uPlot as shares of the height, since its own axes give up at the scales that sensors bring.

import { timeText } from "./format.js";
import { followTouches } from "./touch.js";

export const FONT = "12px Inter, system-ui, sans-serif";
const DAY = 86400;
const TICK_STYLES = [
  [365 * DAY, "year"],
  [28 * DAY, "month"],
  [DAY, "day"],
  [60, "minute"],
  [1, "second"],
  [0, "fraction"],
];
const STEP_INCREMENTS = Array.from({ length: 45 }, (_, n) => [1, 2, 5][n % 3] * 10 ** Math.floor(n / 3));

export const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

export class Plot {
  #host;
  #options;
  #chart;
  #kind;
  #scene;

  /** `options` has uPlot's `series` and `bands`, `timeLabels`, and the callbacks `onPoint`, `onTouch` and `onZoom`. */
  constructor(host, options) {
    [this.#host, this.#options] = [host, options];
    host.addEventListener("dblclick", () => options.onZoom());
    const shareAt = (x) => {
      const { left, width } = this.#chart.over.getBoundingClientRect();
      return (x - left) / width;
    };
    followTouches(host, {
      shareAt,
      span: () => this.#scene.axis.span,
      onPoint: options.onTouch,
      onZoom: options.onZoom,
    });
  }

  /** A scene is `{axis: {timed, zone, span, gutter}, data, ticks: [{share, label}], paint(context, x, y)}`. */
  draw(scene) {
    this.#scene = scene;
    const size = { width: this.#host.clientWidth, height: this.#host.clientHeight };
    const kind = `${scene.axis.timed} ${scene.axis.zone}`;
    if (kind !== this.#kind) {
      this.#chart?.destroy();
      [this.#chart, this.#kind] = [new uPlot({ ...size, ...this.#settings(scene.axis) }, scene.data, this.#host), kind];
    } else {
      if (size.width !== this.#chart.width || size.height !== this.#chart.height) this.#chart.setSize(size);
      this.#chart.setData(scene.data);
      this.#chart.redraw(false, true); // the ticks may have changed although the scales have not
    }
  }

  /** Moves the cursor to a time, or away. */
  point(time) {
    this.#chart?.setCursor({ left: time === undefined ? -10 : this.#chart.valToPos(time, "x"), top: 1 });
  }

  #settings({ timed, zone }) {
    const { series = [{ show: false }], bands, timeLabels, onPoint, onZoom } = this.#options;
    const axis = { font: FONT, stroke: () => themed("--quiet"), ticks: { show: false }, gap: 6 };
    const grid = { stroke: () => themed("--grid"), width: 1 };
    const fits = (chart, time) => timeLabels && chart.valToPos(time, "x") < chart.bbox.width / devicePixelRatio - 24;
    const labels = (chart, times, _axis, _space, step) =>
      times.map((time) => (fits(chart, time) ? tickText(time, step, timed, zone) : ""));
    return {
      series: [{}, ...series],
      bands,
      legend: { show: false },
      padding: [10, 4, timeLabels ? 0 : 6, 0],
      tzDate: zone ? (time) => uPlot.tzDate(new Date(1000 * time), zone) : undefined,
      scales: { x: { time: timed, range: () => this.#scene.axis.span }, y: { range: () => [0, 1] } },
      axes: [
        {
          ...axis,
          grid,
          size: timeLabels ? 24 : 0,
          space: 80,
          values: labels,
          ...(!timed && { incrs: STEP_INCREMENTS }),
        },
        {
          ...axis,
          grid,
          space: 10,
          size: () => this.#scene.axis.gutter,
          splits: () => this.#scene.ticks.map((tick) => tick.share),
          values: () => this.#scene.ticks.map((tick) => tick.label),
        },
      ],
      cursor: {
        y: false,
        points: { show: false },
        drag: { setScale: false, dist: 8 },
        sync: { key: "time", filters: { pub: (type) => type === "mousemove" } },
      },
      hooks: {
        drawAxes: [(chart) => this.#paint(chart)],
        setCursor: [(chart) => onPoint?.(chart.cursor.left >= 0 ? chart.posToVal(chart.cursor.left, "x") : undefined)],
        setSelect: [(chart) => zoom(chart, onZoom)],
      },
    };
  }

  #paint({ ctx, bbox }) {
    const [start, end] = this.#scene.axis.span;
    const x = (time) => bbox.left + (bbox.width * (time - start)) / (end - start);
    const y = (share) => bbox.top + bbox.height * (1 - share);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width + 4 * devicePixelRatio, ctx.canvas.height);
    ctx.clip();
    this.#scene.paint(ctx, x, y);
    ctx.restore();
  }
}

function zoom(chart, onZoom) {
  const { left, width } = chart.select;
  if (width) onZoom([chart.posToVal(left, "x"), chart.posToVal(left + width, "x")]);
  chart.setSelect({ width: 0, height: 0 }, false);
}

function tickText(time, step, timed, zone) {
  if (!timed) return time < 0 ? "" : time.toLocaleString("en");
  const [, style] = TICK_STYLES.find(([least]) => step >= least);
  const text = timeText(time, style, zone);
  return style === "minute" && /^00\D00$/.test(text) ? timeText(time, "day", zone) : text;
}
