// The newest rows of a session, in bounded memory.

import { axesOf } from "./motion.js";

const MOST_CELLS = 2e6;

/** How many of the wanted rows fit, given the number of columns. */
export const rowsThatFit = (wanted, columns) => Math.max(1, Math.min(wanted, Math.floor(MOST_CELLS / columns)));

/** The first place in a rising list whose value is not below `value`. */
export function bisect(list, value) {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (list[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The last row up to this one in which the column has a value, if any. */
export function lastRow(column = [], row) {
  while (row >= 0 && column[row] === null) row--;
  return column[row] === undefined ? undefined : row;
}

export class Rows {
  time = [];
  status = [];
  received = [];
  /** By name: `{estimate, std, weights, readings}`, of which the last two are Maps of columns by sensor.
   * A channel has `prediction`, and buckets' `min` and `max`, once a frame has had them.
   * So has a motion's first axis its `covariance` with the second. */
  channels = new Map();
  /** Columns by name. */
  covariates = new Map();
  #wanted;
  #columns = [this.time, this.status, this.received];

  constructor(wanted) {
    this.#wanted = wanted;
  }

  get limit() {
    return rowsThatFit(this.#wanted, this.#columns.length);
  }

  /** Takes a page of history or a result. Its rows replace all from its first time on, but keep their readings. */
  merge(frame, spec) {
    if (!frame.time.length) return;
    const first = Math.max(0, frame.time.length - this.limit);
    const kept = bisect(this.time, frame.time[0]);
    const revised = this.#readingsFrom(kept);
    for (const column of this.#columns) {
      column.length = kept;
      for (let row = first; row < frame.time.length; row++) column.push(null);
    }
    const fill = (column, values) => {
      for (let row = first; row < values.length; row++) column[kept + row - first] = values[row];
    };
    fill(this.time, frame.time);
    fill(this.status, frame.status);
    if (Array.isArray(frame.received)) fill(this.received, frame.received);
    else this.received.fill(frame.received ?? null, kept);
    const { estimate, std, min, max } = frame;
    for (const [kind, columns] of Object.entries({ estimate, std, min, max, prediction: frame.prediction?.estimate })) {
      for (const [name, values] of Object.entries(columns ?? {})) {
        fill((this.#channel(name)[kind] ??= this.#column()), values);
      }
    }
    const [one, other] = axesOf(spec);
    const covariance = other && frame.covariance?.[one]?.[other];
    if (covariance) fill((this.#channel(one).covariance ??= this.#column()), covariance);
    for (const [column, values] of this.#bySensor("weights", frame.weights)) fill(column, values);
    for (const [column, values] of this.#sent(frame)) fill(column, values);
    this.#place(revised.time, revised.columns, kept);
    if (frame.batch) this.#place(onGrid(frame.batch.time, spec.period), this.#sent(frame.batch), kept);
    // Dropping rows moves all the others, so it is done in bulk.
    if (this.time.length > 1.25 * this.limit) this.trim();
  }

  trim() {
    const excess = this.time.length - this.limit;
    if (excess > 0) for (const column of this.#columns) column.splice(0, excess);
  }

  nearest(time) {
    const row = Math.min(bisect(this.time, time), this.time.length - 1);
    return row > 0 && time - this.time[row - 1] < this.time[row] - time ? row - 1 : row;
  }

  #readingsFrom(row) {
    const columns = [...this.channels.values()].flatMap((channel) => [...channel.readings.values()]);
    columns.push(...this.covariates.values());
    return { time: this.time.slice(row), columns: columns.map((column) => [column, column.slice(row)]) };
  }

  /** Puts readings in their rows. One whose time is not among the rows from `first` on was skipped. */
  #place(times, columns, first) {
    times.forEach((time, index) => {
      const row = bisect(this.time, time);
      if (row < first || this.time[row] !== time) return;
      for (const [column, values] of columns) column[row] = values[index] ?? column[row];
    });
  }

  #bySensor(kind, sensors = {}) {
    return Object.entries(sensors).flatMap(([sensor, channels]) =>
      Object.entries(channels).map(([name, values]) => [this.#columnIn(this.#channel(name)[kind], sensor), values]),
    );
  }

  #sent({ readings, covariates = {} }) {
    const beside = Object.entries(covariates).map(([name, values]) => [this.#columnIn(this.covariates, name), values]);
    return [...this.#bySensor("readings", readings), ...beside];
  }

  #columnIn(columns, name) {
    if (!columns.has(name)) columns.set(name, this.#column());
    return columns.get(name);
  }

  #channel(name) {
    if (!this.channels.has(name)) {
      this.channels.set(name, {
        estimate: this.#column(),
        std: this.#column(),
        weights: new Map(),
        readings: new Map(),
      });
    }
    return this.channels.get(name);
  }

  #column() {
    this.#columns.push(this.time.map(() => null));
    return this.#columns.at(-1);
  }
}

/** The server's own arithmetic for a spec's `period`, so that the times are equal to the last bit. */
function onGrid(times, period) {
  if (!period) return times;
  const steps = times.map((time) => Math.floor(time / period + 0.5));
  return steps.map((step) => (Number.isInteger(1 / period) ? step / (1 / period) : step * period));
}
