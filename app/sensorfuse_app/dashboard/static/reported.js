// The names that a session has had readings under, and those in a spec that it has not.

import { inOrder } from "./format.js";
import { axesOf } from "./motion.js";
import { isObject } from "./patches.js";

/** The `sensors`, the `channels` or states, and those that are `settable` under a spec's `channels`. */
export function reportedIn({ session, rows }) {
  const filled = (column) => column?.some((value) => value !== null);
  const columns = [...rows.channels];
  const heard = (name) =>
    session.learned.sensors[name].status !== "silent" ||
    [...session.events, ...session.troubles].some((it) => it.sensor === name) ||
    columns.some(([, { readings }]) => filled(readings.get(name)));
  const read = columns.filter(([, it]) => [...it.readings.values()].some(filled)).map(([name]) => name);
  const channels = columns.filter(([name, it]) => read.includes(name) || filled(it.estimate)).map(([name]) => name);
  const settable = { motion: axesOf(session.spec), state_space: read }[session.spec.model?.kind] ?? channels;
  return {
    sensors: inOrder(Object.keys(session.learned.sensors).filter(heard)),
    channels,
    settable,
    timed: session.timed,
  };
}

/** A sentence for each name in the spec that has had no reading. Before the first of all, that says nothing. */
export function strangers(spec, reported) {
  if (!reported.sensors.length) return [];
  const entries = (part) => Object.entries(isObject(spec[part]) ? spec[part] : {}).filter(([, it]) => it !== null);
  const named = {
    sensors: entries("sensors").map(([name]) => name),
    channels: [
      ...entries("channels").map(([name]) => name),
      ...entries("sensors").flatMap(([, sensor]) => sensor.channels ?? []),
      ...entries("alarms").flatMap(([, alarm]) => alarm.channel ?? []),
    ],
  };
  return Object.entries(named).flatMap(([part, names]) =>
    [...new Set(names)]
      .filter((name) => !reported[part].includes(name))
      .map(
        (name) =>
          `No ${part.slice(0, -1)} called “${name}” has reported. The session has ${reported[part].join(", ")}.`,
      ),
  );
}
