// Editing JSON without changing it in place. Names are users' text, so "__proto__" is one like any other.

import { own } from "./learned.js";

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export const valueAt = (object, path) => path.reduce(own, object);

/** With the value set, or taken away if it is undefined. What is left empty goes too, unless `original` has it. */
export function withValue(object, [name, ...rest], value, original) {
  const inner = rest.length ? withValue(own(object, name), rest, value, own(original, name)) : value;
  const emptied = isObject(inner) && !Object.keys(inner).length && rest.length && !own(original, name);
  const entries = Object.entries({ ...object, [name]: emptied ? undefined : inner });
  return Object.fromEntries(entries.filter(([, it]) => it !== undefined));
}

/** The merge patch from one to the other. It names only what was edited, so another person's change stays. */
export function difference(before, after) {
  if (!isObject(before) || !isObject(after)) return after;
  const gone = Object.keys(before).filter((name) => !Object.hasOwn(after, name));
  const edited = Object.keys(after).filter((name) => JSON.stringify(own(before, name)) !== JSON.stringify(after[name]));
  return Object.fromEntries([
    ...gone.map((name) => [name, null]),
    ...edited.map((name) => [name, difference(own(before, name), after[name])]),
  ]);
}

/** A spec may list its sensors and channels by name alone. */
export function spelledOut(spec) {
  const named = (part) =>
    Array.isArray(spec[part]) ? [[part, Object.fromEntries(spec[part].map((it) => [it, {}]))]] : [];
  return { ...spec, ...Object.fromEntries(["sensors", "channels"].flatMap(named)) };
}
