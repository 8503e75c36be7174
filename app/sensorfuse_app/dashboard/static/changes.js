// The dialog that excludes, resets or removes a sensor.

import { explain, withAccess } from "./access.js";
import { confirmed } from "./confirm.js";
import { byId, say, setText } from "./dom.js";
import { own } from "./learned.js";

const FORGOTTEN = "What was learned of it is forgotten: its noise, offset and gain. This cannot be undone.";

export function editSensor({ id, spec }, { name, excluded }) {
  const patch = { sensors: { [name]: { exclude: !excluded } } };
  const attempt = async (done, call) => {
    try {
      await withAccess(call);
      byId("sensor").close();
      say(`${name} was ${done}.`);
    } catch (error) {
      setText(byId("sensor-error"), explain(error));
    }
  };
  setText(byId("exclude-sensor"), excluded ? "Include" : "Exclude");
  byId("exclude-sensor").onclick = () => attempt(excluded ? "included" : "excluded", (it) => it.change(id, patch));
  byId("reset-sensor").onclick = async () => {
    if (await confirmed(`Reset ${name}?`, "Reset sensor", FORGOTTEN))
      attempt("reset", (it) => it.resetSensor(id, name));
  };
  byId("remove-sensor").onclick = async () => {
    const agreed = await confirmed(`Remove ${name}?`, "Remove sensor", FORGOTTEN, ...losses(own(spec.sensors, name)));
    if (agreed) attempt("removed", (it) => it.removeSensor(id, name));
  };
  setText(byId("sensor-title"), name);
  setText(byId("sensor-error"), "");
  byId("sensor").showModal();
}

/** What goes with a sensor's entry in the spec. */
function losses(settings = {}) {
  const names = Object.keys(settings);
  return [
    names.length && `Its settings leave the spec: ${names.join(", ")}.`,
    settings.exclude && "It is no longer excluded: if it sends again, its readings are fused.",
    settings.reference && "It is no longer the reference: if it sends again, it is a sensor like the others.",
  ].filter(Boolean);
}
