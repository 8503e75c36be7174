// The table of sensors, which is also the plots' legend.

import { byId, element, setChildren, setStatus, setText } from "./dom.js";
import { MISSING, percent, rounded, signed } from "./format.js";
import { own, sensorOn } from "./learned.js";

// Mid tones, which hold on both the light and the dark page.
const PALETTE = ["#3b82c4", "#e08a2e", "#2fa383", "#b268c4", "#d9596b", "#8a9a2b", "#45b0cf", "#a37a5c"];
const GOLDEN_ANGLE = 137.5;

export class Sensors {
  #known = new Map();
  #onChange;
  #onEdit;

  constructor(onChange, onEdit) {
    [this.#onChange, this.#onEdit] = [onChange, onEdit];
    byId("sensors").replaceChildren();
  }

  /** The sensors that bear on a channel or state, or have not reported yet, with their columns. Each keeps its colour. */
  on(session, rows, quantity) {
    const { weights } = rows.channels.get(quantity);
    for (const name of [session.spec.sensors, session.learned.sensors].flatMap((it) => Object.keys(it ?? {})))
      this.#meet(name);
    for (const name of weights.keys()) this.#meet(name);
    const level = own(session.latest?.estimate, quantity);
    const all = [...this.#known.values()].map((sensor) => {
      const learned = sensorOn(session.learned, sensor.name, quantity, level);
      const readings = rows.channels.get(learned.channel)?.readings.get(sensor.name);
      const columns = { readings, plotted: learned.direct && readings, weights: weights.get(sensor.name) };
      const excluded = Boolean(own(session.spec.sensors, sensor.name)?.exclude);
      return { ...sensor, ...learned, excluded, timed: session.timed, ...columns };
    });
    return all.filter((sensor) => sensor.weights || sensor.readings || sensor.unheard);
  }

  /** Each one's name and colour, and whether it is shown. */
  get all() {
    return [...this.#known.values()];
  }

  /** Weights and readings are those of the row; what has been learned is always the newest. */
  show(sensors, row, std) {
    const names = sensors.map((sensor) => sensor.name);
    setChildren(byId("sensors"), names, (name) => this.#line(this.#known.get(name))).forEach((line, place) => {
      const [status, weight, reading, noise, offset] = line.querySelectorAll("td span");
      const sensor = sensors[place];
      const resolution = (sensor.noise ?? std) / 10;
      setStatus(status, sensor.excluded ? "excluded" : (sensor.status ?? "removed"));
      Object.assign(line.querySelector("button"), { hidden: !sensor.status, onclick: () => this.#onEdit(sensor) });
      setText(weight, percent(sensor.weights?.[row]));
      line.style.setProperty("--share", `${Math.round(100 * (sensor.weights?.[row] ?? 0))}%`);
      setText(reading, rounded(sensor.readings?.[row], sensor.metric ? std / 10 : resolution) + kindText(sensor));
      setText(noise, noiseText(sensor, resolution));
      const beside = gainText(sensor.gain) + lagText(sensor) + effectsText(sensor);
      setText(offset, signed(sensor.offset, resolution) + beside);
    });
  }

  #meet(name) {
    if (!this.#known.has(name)) this.#known.set(name, { name, colour: colour(this.#known.size), shown: true });
  }

  #line(sensor) {
    const onchange = (event) => {
      sensor.shown = event.target.checked;
      this.#onChange();
    };
    const toggle = element("input", { type: "checkbox", checked: sensor.shown, title: "Plot its readings", onchange });
    const label = element("label", {}, toggle, element("bdi", { title: sensor.name }, sensor.name));
    const cell = (className) => element("td", { className }, element("span"));
    const weight = element("td", { className: "number" }, element("div", { className: "weight" }, element("span")));
    const button = element("button", { ariaLabel: `Change ${sensor.name}`, title: "Exclude, reset or remove" }, "⋯");
    const cells = [cell(""), weight, cell("number reading"), cell("number"), cell("number"), element("td", {}, button)];
    const line = element("tr", {}, element("th", { scope: "row" }, label), ...cells);
    line.style.setProperty("--colour", sensor.colour);
    return line;
  }
}

const colour = (index) => PALETTE[index] ?? `hsl(${(index * GOLDEN_ANGLE) % 360} 45% 55%)`;

const kindText = ({ direct, measures }) => (direct ? "" : ` (${measures ?? "position"})`);

/** A sensor that states its std for some readings only has both. */
function noiseText({ noise, stdScale, metric }, resolution) {
  const parts = [
    noise && rounded(noise, resolution) + (metric ? " m" : ""),
    stdScale && `${rounded(stdScale, stdScale / 100)} × stated`,
  ];
  return parts.filter(Boolean).join(", ") || MISSING;
}

const effectsText = ({ effects }) =>
  effects.map(([name, effect]) => (effect ? `, ${signed(effect, Math.abs(effect) / 100)} × ${name}` : "")).join("");

const gainText = (gain) => (Math.abs(gain - 1) >= 0.0005 ? `, gain ${rounded(gain, 0.001)}` : "");

const lagText = ({ lag, timed }) => (lag > 0 ? `, lag ${rounded(lag, lag / 10)} ${timed ? "s" : "steps"}` : "");
