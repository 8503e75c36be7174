// The server gives one status to a sensor and one to a row. Here they are narrowed to the channel that is shown.

import { longestStep } from "./gaps.js";

export const WEIGHTLESS = ["excluded", "removed", "reset"];
const ABSENT = [...WEIGHTLESS, "silent", "no_readings"];

/** `{status, remark}` of a sensor from `Sensors.on`, whose `rows` are the newest. */
export function statusOn(sensor, session, rows) {
  if (sensor.excluded) return { status: "excluded" };
  if (!sensor.status) return { status: "removed" };
  if (sensor.status === "silent") return sensor;
  if (sensor.channels.length > 1 && !sensor.onChange && hasStopped(sensor.readings ?? [], rows.time)) {
    return { status: "no_readings", remark: "on this channel" };
  }
  return sensor;
}

/** The newest row's status, for a channel whose sensors have these. Only `auto` fuses each channel by itself. */
export function channelStatus(status, statuses, spec, rows) {
  if ((spec.model?.kind ?? "auto") !== "auto" || rows.channels.size < 2) return status;
  const own = statuses.map((it) => it.status).filter((it) => !WEIGHTLESS.includes(it));
  if (own.every((it) => ABSENT.includes(it))) return "no_data";
  if (own.every((it) => it === "ok")) return status === "degraded" ? "ok" : status;
  return status === "ok" ? "degraded" : status;
}

function hasStopped(readings, time) {
  const heard = time.filter((_, row) => (readings[row] ?? null) !== null);
  return !heard.length || time.at(-1) - heard.at(-1) > longestStep(heard);
}
