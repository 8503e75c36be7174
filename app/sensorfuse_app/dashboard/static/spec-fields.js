// The common settings of a spec as fields, under the session's own names.
// A `draft` has `get(path)`, `set(path, value)`, and `showFields()` to make them anew.

import { element } from "./dom.js";
import { inOrder } from "./format.js";
import { isObject } from "./patches.js";
import { zoneToKeep } from "./zones.js";

export function specFields(draft, reported) {
  const names = (part) => inOrder([...reported[part], ...namesIn(draft, part)]);
  const moves = draft.get(["model", "kind"]) === "motion";
  const sensors = names("sensors").map((name) => sensorLine(draft, name, moves));
  const channels = inOrder([...reported.settable, ...namesIn(draft, "channels")]).map((name) =>
    channelLine(draft, name),
  );
  return [...section("Sensors", sensors), ...section("Channels", channels), ...section("Time", [timeLine(draft)])];
}

const namesIn = (draft, part) => (isObject(draft.get([part])) ? Object.keys(draft.get([part])) : []);

const section = (title, lines) => (lines.length ? [element("section", {}, element("h3", {}, title), ...lines)] : []);

function line(name, ...fields) {
  const title = name ? [element("bdi", {}, name)] : [];
  return element("div", { className: "line", role: "group", ariaLabel: name }, ...title, ...fields);
}

function sensorLine(draft, name, moves) {
  const at = (setting) => ["sensors", name, setting];
  const timeout = number(draft, "Silent after (s)", at("timeout"), "Learned");
  const reference = moves ? [] : [tick(draft, "Reference", at("reference"))];
  return line(
    name,
    timeout,
    element("div", { className: "ticks" }, ...reference, tick(draft, "Exclude", at("exclude"))),
  );
}

function channelLine(draft, name) {
  const at = (setting) => ["channels", name, setting];
  const unit = field("Unit", { value: draft.get(at("unit")) ?? "" }, (it) =>
    draft.set(at("unit"), it.value || undefined),
  );
  return line(name, unit, ...range(draft, at("range")), number(draft, "Tolerance", at("tolerance")));
}

function timeLine(draft) {
  const setZone = ({ value }) => draft.set(["timezone"], zoneToKeep(value.trim()) || undefined);
  const zone = field("Time zone", { value: draft.get(["timezone"]) ?? "", placeholder: "UTC" }, setZone);
  zone.lastChild.setAttribute("list", "zones");
  const finished = tick(draft, "Finished recording", ["live"], false);
  zone.className = "wide";
  finished.classList.add("wide");
  return line(null, zone, number(draft, "Lateness (s)", ["lateness"], "60"), finished);
}

function field(label, properties, onInput) {
  const input = element("input", { ...properties, oninput: () => onInput(input) });
  const text = element("span", {}, label);
  return input.type === "checkbox"
    ? element("label", { className: "tick" }, input, text)
    : element("label", {}, text, input);
}

const NUMBER = { type: "number", step: "any" };
const numberIn = (input) => (input.value === "" ? undefined : input.valueAsNumber);

function number(draft, label, path, placeholder = "") {
  return field(label, { ...NUMBER, value: draft.get(path) ?? "", placeholder }, (it) => draft.set(path, numberIn(it)));
}

/** `ticked` is the value that it stands for; the other is the default. */
function tick(draft, label, path, ticked = true) {
  const properties = { type: "checkbox", checked: draft.get(path) === ticked };
  return field(label, properties, ({ checked }) => draft.set(path, checked ? ticked : undefined));
}

/** Both ends, or neither. */
function range(draft, path) {
  const store = () => {
    const ends = fields.map((it) => numberIn(it.lastChild));
    const given = ends.some((end) => end !== undefined);
    for (const it of fields) it.lastChild.required = given;
    draft.set(path, given ? ends : undefined);
  };
  const fields = ["Lowest valid", "Highest valid"].map((label, end) =>
    field(label, { ...NUMBER, value: draft.get(path)?.[end] ?? "" }, store),
  );
  return fields;
}
