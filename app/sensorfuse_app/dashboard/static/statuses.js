// The server gives one status to a sensor and one to a row. Here they are narrowed to the channel that is shown.

import { longestStep } from "./gaps.js";
import { lastRow } from "./rows.js";

export const WEIGHTLESS = ["excluded", "removed", "reset"];
const ABSENT = ["silent", "no_readings"];

/** Only `auto` fuses each channel by itself. */
export const channelsAreApart = (spec) => (spec.model?.kind ?? "auto") === "auto";

/** `{status, remark}` of a sensor from `Sensors.on`, in the newest rows of the feed. */
export function statusOn(sensor, { spec, troubles }, feed) {
  const trouble = (kind) => troubles.find((it) => it.kind === kind && it.sensor === sensor.name);
  if (sensor.excluded) return { status: "excluded" };
  if (!sensor.status) return { status: "removed" };
  if (sensor.status === "silent") return trouble("silence") ? sensor : unheard(sensor, feed);
  if (sensor.channels.length < 2) return sensor;
  if (!sensor.onChange && hasStopped(sensor.readings ?? [], feed.rows.time)) {
    return { status: "no_readings", remark: "on this channel" };
  }
  const { channel } = trouble("fault") ?? {};
  const used = sensor.weights?.[lastRow(sensor.readings, feed.rows.time.length - 1)] > 0;
  const elsewhere = channelsAreApart(spec) && sensor.status !== "ok" && channel && channel !== sensor.channel && used;
  return elsewhere ? { status: "ok", remark: `${sensor.status} on ${channel}` } : sensor;
}

/** The newest row's status, for a channel whose sensors have these. */
export function channelStatus(status, statuses, spec, rows) {
  if (!channelsAreApart(spec) || rows.channels.size < 2) return status;
  const own = statuses.map((it) => it.status).filter((it) => !WEIGHTLESS.includes(it));
  if (own.every((it) => ABSENT.includes(it))) return "no_data";
  if (own.every((it) => it === "ok")) return status === "degraded" ? "ok" : status;
  return status === "ok" ? "degraded" : status;
}

/** The server also calls a sensor silent that it knows nothing of, and a reference that is away. */
function unheard(sensor, { rows, resets }) {
  const heard = rows.time[lastRow(sensor.readings, rows.time.length - 1) ?? 0];
  if (resets.get(sensor.name) >= heard) return { status: "reset" };
  return sensor.reference ? sensor : { status: "no_readings" };
}

function hasStopped(readings, time) {
  const heard = time.filter((_, row) => (readings[row] ?? null) !== null);
  return !heard.length || time.at(-1) - heard.at(-1) > longestStep(heard);
}
