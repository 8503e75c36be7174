// The table of sensors, which is also the plots' legend.

import { coloursOf } from "./colours.js";
import { byId, element, numberCell, setChildren, setStatus, setText } from "./dom.js";
import { duration, inOrder, MISSING, percent, rounded, signed } from "./format.js";
import { offsetAt, own, sensorOn } from "./learned.js";
import { lastRow } from "./rows.js";
import { WEIGHTLESS } from "./statuses.js";

export class Sensors {
  /** Each one's name and colour, and whether it is shown. */
  all = [];
  #hidden = new Set();
  #onChange;
  #onEdit;

  constructor(onChange, onEdit) {
    [this.#onChange, this.#onEdit] = [onChange, onEdit];
    byId("sensors").replaceChildren();
  }

  /** The sensors that bear on a channel or state, or have not reported yet, with their columns. */
  on(session, rows, quantity) {
    const { weights } = rows.channels.get(quantity);
    const present = inOrder(Object.keys({ ...session.spec.sensors, ...session.learned.sensors }));
    const colours = coloursOf(new Set([...present, ...inOrder(weights.keys())])); // those that were removed come last
    this.all = Array.from(colours, ([name, colour]) => ({ name, colour, shown: !this.#hidden.has(name) }));
    const described = this.all.map((sensor) => {
      const learned = sensorOn(session.learned, sensor.name, quantity);
      const readings = rows.channels.get(learned.channel)?.readings.get(sensor.name);
      const columns = { readings, plotted: learned.direct && readings, weights: weights.get(sensor.name) };
      const { exclude: excluded = false, reference = false } = own(session.spec.sensors, sensor.name) ?? {};
      return { ...sensor, ...learned, excluded, reference, timed: session.timed, ...columns };
    });
    return described.filter((sensor) => sensor.weights || sensor.readings || sensor.unheard);
  }

  /** Weights, readings and offsets are those of the row; statuses and what has been learned are always the newest. */
  show(sensors, statuses, rows, quantity, row) {
    const [level, std] = ["estimate", "std"].map((kind) => rows.channels.get(quantity)[kind][row]);
    const covariate = (name) => rows.covariates.get(name)?.[lastRow(rows.covariates.get(name), row)];
    const names = sensors.map((sensor) => sensor.name);
    setChildren(byId("sensors"), names, (name) => this.#line(name)).forEach((line, place) => {
      const sensor = sensors[place];
      const { status, remark } = statuses.get(sensor.name) ?? { status: sensor.status ?? "removed" };
      const [state, weight, reading, noise, offset] = line.querySelectorAll("td span");
      const resolution = (sensor.noise ?? std) / 10;
      // The newest row may be from before the change that took its weight.
      const share = row === rows.time.length - 1 && WEIGHTLESS.includes(status) ? 0 : sensor.weights?.[row];
      line.style.setProperty("--colour", sensor.colour);
      line.style.setProperty("--share", `${Math.round(100 * (share ?? 0))}%`);
      Object.assign(line.querySelector("button"), { hidden: !sensor.status, onclick: () => this.#onEdit(sensor) });
      line.querySelector(".tag").hidden = !sensor.reference;
      setStatus(state, status);
      setText(state.nextSibling, remark ?? "");
      setText(weight, percent(share));
      showReading(reading, sensor, rows, row, sensor.metric ? std / 10 : resolution);
      setText(noise, noiseText(sensor, resolution));
      const learned = sensor.noise || sensor.stdScale;
      setText(offset, learned ? signed(offsetAt(sensor, level, covariate), resolution) : MISSING);
      setText(
        offset.nextSibling,
        [gainText(sensor), lagText(sensor), ...effectTexts(sensor)].filter(Boolean).join(", "),
      );
    });
  }

  #line(name) {
    const onchange = ({ target }) => {
      this.#hidden[target.checked ? "delete" : "add"](name);
      this.#onChange();
    };
    const checked = !this.#hidden.has(name);
    const toggle = element("input", { type: "checkbox", checked, title: "Plot its readings", onchange });
    const label = element("label", {}, toggle, element("bdi", {}, name));
    const button = element("button", { ariaLabel: `Change ${name}`, title: "Exclude, reset or remove" }, "⋯");
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, label, element("small", { className: "tag" }, "reference")),
      element("td", {}, element("span"), element("small")),
      numberCell("Weight", element("div", { className: "weight" }, element("span"))),
      numberCell("Reading", element("span")),
      numberCell("Noise", element("span")),
      numberCell("Offset", element("span"), element("small")),
      element("td", {}, button),
    );
  }
}

/** Sensors that post separately share no row, so it is the last one up to this row; fainter if that is earlier. */
function showReading(node, sensor, { time }, row, resolution) {
  const last = lastRow(sensor.readings, row);
  const earlier = last !== undefined && last < row;
  const kind = sensor.direct ? "" : ` (${sensor.measures ?? "position"})`;
  setText(node, rounded(sensor.readings?.[last], resolution) + kind);
  node.className = earlier ? "quiet" : "";
  node.title = earlier ? `${duration(time[row] - time[last], sensor.timed)} earlier` : "";
}

/** A sensor that states its std for some readings only has both. */
function noiseText({ noise, stdScale, metric }, resolution) {
  const parts = [
    noise && rounded(noise, resolution) + (metric ? " m" : ""),
    stdScale && `${rounded(stdScale, stdScale / 100)} × stated`,
  ];
  return parts.filter(Boolean).join(", ") || MISSING;
}

const effectTexts = ({ effects }) =>
  effects.map(([name, effect]) => effect && `${signed(effect, Math.abs(effect) / 100)}\xa0×\xa0${name}`);

const gainText = ({ gain, slight }) => !slight && Math.abs(gain - 1) >= 0.0005 && `gain\xa0${rounded(gain, 0.001)}`;

const lagText = ({ lag, timed }) => lag > 0 && `lag\xa0${rounded(lag, lag / 10)}\xa0${timed ? "s" : "steps"}`;
