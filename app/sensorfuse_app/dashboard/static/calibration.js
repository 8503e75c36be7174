// What was learned beside a reference, as the spec for the same sensors elsewhere: as `fuse --save-spec` writes it.

import { save } from "./download.js";

/** Whether there is one to save. */
export const isCalibrated = ({ spec, learned }) =>
  referencesOf(spec).length > 0 && Object.values(learned.channels ?? {}).some((channel) => channel.calibration);

export function saveCalibration({ id, spec, learned }) {
  // Where and when it was made says nothing of the next recording.
  const { id: _, live: _live, timezone: _zone, ...given } = spec;
  const sensors = Object.entries(learned.sensors)
    .filter(([name]) => !referencesOf(spec).includes(name))
    .map(([name, { status: _, ...sensor }]) => [name, sensor]);
  const kept = { ...given, ...learned, sensors: Object.fromEntries(sensors) };
  save(`${id}-calibration.json`, [`${JSON.stringify(kept, null, 2)}\n`], "application/json");
}

const referencesOf = ({ sensors = {} }) =>
  Object.keys(sensors).filter((name) => sensors[name].reference && !sensors[name].exclude);
