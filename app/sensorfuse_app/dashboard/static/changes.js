// The dialogs that change a session: its spec, and one of its sensors.

import { explain, withAccess } from "./access.js";
import { byId, onSubmit, say, setText } from "./dom.js";

export function editSpec({ id, spec }) {
  const { id: _, ...settings } = spec;
  byId("spec-text").value = JSON.stringify(settings, null, 2);
  onSubmit(byId("spec-form"), () =>
    attempt("spec", "The spec was changed.", (client) => client.change(id, difference(settings, typedSpec()))),
  );
  open("spec", `Spec of ${id}`);
}

export function editSensor({ id }, { name, excluded }) {
  const act = (done, call) => () => attempt("sensor", `${name} was ${done}.`, call);
  const patch = { sensors: { [name]: { exclude: !excluded } } };
  setText(byId("exclude-sensor"), excluded ? "Include" : "Exclude");
  byId("exclude-sensor").onclick = act(excluded ? "included" : "excluded", (client) => client.change(id, patch));
  byId("reset-sensor").onclick = act("reset", (client) => client.resetSensor(id, name));
  byId("remove-sensor").onclick = act("removed", (client) => client.removeSensor(id, name));
  open("sensor", name);
}

function open(dialog, title) {
  setText(byId(`${dialog}-title`), title);
  setText(byId(`${dialog}-error`), "");
  byId(dialog).showModal();
}

async function attempt(dialog, done, call) {
  try {
    await withAccess(call);
    byId(dialog).close();
    say(done);
  } catch (error) {
    setText(byId(`${dialog}-error`), explain(error));
  }
}

function typedSpec() {
  try {
    return JSON.parse(byId("spec-text").value);
  } catch (error) {
    throw new Error(`This is not valid JSON: ${error.message}`);
  }
}

const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** The merge patch from one to the other. It names only what was edited, so another person's change stays. */
function difference(before, after) {
  if (!isObject(before) || !isObject(after)) return after;
  const gone = Object.keys(before).filter((name) => !Object.hasOwn(after, name));
  const old = (name) => (Object.hasOwn(before, name) ? before[name] : undefined);
  const edited = Object.keys(after).filter((name) => JSON.stringify(old(name)) !== JSON.stringify(after[name]));
  return Object.fromEntries([
    ...gone.map((name) => [name, null]),
    ...edited.map((name) => [name, difference(old(name), after[name])]),
  ]);
}
