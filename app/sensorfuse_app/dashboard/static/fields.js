// Fields that edit a draft, which has `get(path)` and `set(path, value)`. An empty field takes its setting away.

import { element } from "./dom.js";

const NUMBER = { type: "number", step: "any" };
const numberIn = (input) => (input.value === "" ? undefined : input.valueAsNumber);

/** A label, whose `control` is the field. */
export function field(label, properties, onInput, tag = "input") {
  const control = element(tag, { ...properties, oninput: () => onInput(control) });
  const text = element("span", {}, label);
  if (control.type === "checkbox") return element("label", { className: "tick" }, control, text);
  return element("label", {}, text, control);
}

export function text(draft, label, path) {
  return field(label, { value: draft.get(path) ?? "" }, ({ value }) => draft.set(path, value || undefined));
}

export function number(draft, label, path, placeholder = "") {
  return field(label, { ...NUMBER, value: draft.get(path) ?? "", placeholder }, (it) => draft.set(path, numberIn(it)));
}

/** `ticked` is the value that it stands for; the other is the default. */
export function tick(draft, label, path, ticked = true) {
  const properties = { type: "checkbox", checked: draft.get(path) === ticked };
  return field(label, properties, ({ checked }) => draft.set(path, checked ? ticked : undefined));
}

/** `options` are pairs of a value and its text. */
export function choice(draft, label, path, options) {
  const made = field(label, {}, ({ value }) => draft.set(path, value || undefined), "select");
  made.control.append(...options.map(([value, text]) => new Option(text, value, false, value === draft.get(path))));
  return made;
}

/** Two fields, for both ends or neither. */
export function range(draft, labels, path) {
  const store = () => {
    const ends = fields.map(({ control }) => numberIn(control));
    const given = ends.some((end) => end !== undefined);
    for (const { control } of fields) control.required = given;
    draft.set(path, given ? ends : undefined);
  };
  const fields = labels.map((label, end) => field(label, { ...NUMBER, value: draft.get(path)?.[end] ?? "" }, store));
  return fields;
}
