// The common settings of a spec as fields, under the session's own names.
// Beside `get` and `set`, a `draft` has `showFields()` to make them anew.

import { element } from "./dom.js";
import { choice, field, number, range, text, tick } from "./fields.js";
import { inOrder } from "./format.js";
import { isObject } from "./patches.js";
import { zoneToKeep } from "./zones.js";

const WATCHED = [
  ["", "The estimate"],
  ["any", "Any sound sensor"],
];

/** `reported` is from `reportedIn`. */
export function specFields(draft, reported) {
  const unit = reported.timed === false ? "steps" : "s";
  const named = (part, known) => inOrder([...known, ...namesIn(draft, part)]);
  const alarms = namesIn(draft, "alarms").map((name) => alarmLine(draft, name, reported.channels, unit));
  const sensors = named("sensors", reported.sensors).map((name) => sensorLine(draft, name));
  const channels = named("channels", reported.settable).map((name) => channelLine(draft, name));
  return [
    section("Alarms", [...alarms, alarmAdder(draft, reported.channels)]),
    section("Sensors", sensors),
    section("Channels", channels),
    section("Time", [timeLine(draft)]),
  ];
}

const namesIn = (draft, part) => (isObject(draft.get([part])) ? Object.keys(draft.get([part])) : []);

const section = (title, lines) => element("section", { hidden: !lines.length }, element("h3", {}, title), ...lines);

const line = (name, ...fields) => element("div", { className: "line", role: "group", ariaLabel: name }, ...fields);

function alarmAdder(draft, channels) {
  const onclick = ({ target: { form } }) => {
    let name = "alarm";
    for (let n = 2; draft.get(["alarms", name]); n++) name = `alarm ${n}`;
    draft.set(["alarms", name], channels.length > 1 ? { channel: channels[0] } : {});
    draft.showFields();
    [...form.querySelectorAll(".alarm-name")].at(-1).select();
  };
  return element("button", { type: "button", onclick }, "Add an alarm");
}

function alarmLine(draft, name, channels, unit) {
  const own = {
    get: (path) => draft.get(["alarms", name, ...path]),
    set: (path, value) => draft.set(["alarms", name, ...path], value),
  };
  const rename = (input) => {
    const [wanted, settings] = [input.value.trim(), own.get([]) ?? {}];
    const taken = wanted !== name && draft.get(["alarms", wanted]);
    input.setCustomValidity(taken ? "Another alarm has this name." : "");
    if (taken || !wanted) return;
    own.set([], undefined);
    name = made.ariaLabel = wanted;
    own.set([], settings);
  };
  const remove = () => {
    own.set([], undefined);
    draft.showFields();
  };
  const limits = [number(own, "Above", ["above"]), number(own, "Below", ["below"])];
  const names = [...new Set([own.get(["channel"]) ?? "", ...channels])].map((it) => [it, it || "Any"]);
  const made = line(
    name,
    field("Name", { value: name, required: true, className: "alarm-name" }, rename),
    ...limits,
    number(own, `For (${unit})`, ["for"], "0"),
    number(own, "Hysteresis", ["hysteresis"], "The std"),
    choice(own, "Of", ["of"], WATCHED),
    ...(channels.length > 1 || own.get(["channel"]) ? [choice(own, "Channel", ["channel"], names)] : []),
    element("button", { type: "button", onclick: remove }, "Remove"),
  );
  made.oninput = () => {
    const given = limits.some(({ control }) => control.value);
    limits[0].control.setCustomValidity(given ? "" : "Give a limit above, below, or both.");
  };
  made.oninput();
  return made;
}

function sensorLine(draft, name) {
  const at = (setting) => ["sensors", name, setting];
  const reference = draft.get(["model", "kind"]) === "motion" ? [] : [tick(draft, "Reference", at("reference"))];
  const ticks = element("div", { className: "ticks" }, ...reference, tick(draft, "Exclude", at("exclude")));
  return line(name, element("bdi", {}, name), number(draft, "Silent after (s)", at("timeout"), "Learned"), ticks);
}

function channelLine(draft, name) {
  const at = (setting) => ["channels", name, setting];
  const ends = range(draft, ["Lowest valid", "Highest valid"], at("range"));
  const fields = [text(draft, "Unit", at("unit")), ...ends, number(draft, "Tolerance", at("tolerance"))];
  return line(name, element("bdi", {}, name), ...fields);
}

function timeLine(draft) {
  const setZone = ({ value }) => draft.set(["timezone"], zoneToKeep(value.trim()) || undefined);
  const zone = field("Time zone", { value: draft.get(["timezone"]) ?? "", placeholder: "UTC" }, setZone);
  const finished = tick(draft, "Finished recording", ["live"], false);
  zone.control.setAttribute("list", "zones");
  for (const it of [zone, finished]) it.classList.add("wide");
  return line(null, zone, number(draft, "Lateness (s)", ["lateness"], "60"), finished);
}
