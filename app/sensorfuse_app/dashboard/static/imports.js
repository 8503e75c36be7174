// The two things that can be done with a file: fusing it into a new session, and backfilling one from it.

import { explain } from "./access.js";
import { say } from "./dom.js";
import { count, skippedText } from "./format.js";
import { spelledOut, withValue } from "./patches.js";
import { totals } from "./preview.js";
import { ALL, SMOOTHED, WINDOWS } from "./route.js";
import { upload } from "./upload.js";
import { BROWSER_ZONE, zoneOf, zoneToKeep } from "./zones.js";

const OUTDATED = "Nothing was stored: readings have come since the preview, and this file would replace them.";
const ON_EARTH = { model: { kind: "motion", geographic: true }, outputs: { covariance: true } };

/** `onFused` gets the new session's route and a sentence about it. */
export function fuseAnew(file, specFile, onFused) {
  upload(file, {
    title: `Fuse ${file.name}`,
    initial: { session: idFor(file), timezone: BROWSER_ZONE },
    specFile,
    async preview(client, choices, signal) {
      const spec = specFor(file, choices);
      const found = await client
        .previewTable(choices.session, file, { ...choices.reading, spec, signal })
        .catch((error) => {
          const mayCalibrate = /different quantities/.test(error.detail) && !choices.reference;
          throw mayCalibrate
            ? new Error(`${error.detail}. Or name the ?reference= to calibrate the others by.`)
            : error;
        });
      const sensors = found.columns.filter((it) => it.kind === "reading").map((it) => it.name);
      if (choices.reference && !sensors.includes(choices.reference)) {
        throw new Error(`?reference=: must be one of ${[...new Set(sensors)].join(", ")}`);
      }
      return { ...found, spec };
    },
    async store(client, { session, reading, smooth }, { spec }, signal) {
      const { time, weights, skipped } = await fuseOrLeaveNothing(
        client,
        { ...spec, id: session },
        file,
        reading,
        signal,
      );
      const rows = smooth ? SMOOTHED : (WINDOWS.find((size) => size >= time.length) ?? ALL);
      const size = `${count(time.length, "row")} from ${count(Object.keys(weights).length, "sensor")}`;
      onFused({ session, rows }, `Fused ${file.name}: ${size}. ${skippedText(skipped)}`.trim());
    },
  });
}

export function backfill(session, file) {
  const key = idFor(file); // one for all attempts: if an answer was lost, the rows must not be added twice
  const preview = (client, reading, signal) =>
    client.previewTable(session.id, file, { ...reading, backfill: true, signal });
  upload(file, {
    title: `Backfill ${session.id} from ${file.name}`,
    initial: { timezone: zoneOf(session.spec), keepZone: !session.spec.timezone },
    session,
    async preview(client, { reading }, signal) {
      return { ...(await preview(client, reading, signal)), spec: session.spec };
    },
    async store(client, { reading, keepZone }, agreed) {
      // The preview may have stood open while a sensor sent what it had buffered.
      const found = await preview(client, reading);
      if (totals(found).replacing > totals(agreed).replacing) throw new Error(OUTDATED);
      const { skipped } = await client.sendTable(session.id, file, { ...reading, key, backfill: true });
      const { new: added, replacing } = totals(found);
      const done = `${file.name} added ${count(added, "reading")} and replaced ${replacing.toLocaleString("en")}.`;
      say(`${done} ${skippedText(skipped)}`.trim());
      if (!keepZone || !found.timed) return;
      await client
        .change(session.id, { timezone: zoneToKeep(reading.timezone) })
        .catch((error) => say(`${done} The time zone was not kept: ${explain(error)}`, "warn"));
    },
  });
}

function specFor(file, { spec: given, reference, reading }) {
  const { id: _, ...spec } = spelledOut(given ?? (/\.gpx(\.gz)?$/i.test(file.name) ? ON_EARTH : {}));
  const recording = { live: false, ...spec, timezone: zoneToKeep(reading.timezone) };
  return reference ? withValue(recording, ["sensors", reference, "reference"], true) : recording;
}

/** An aborted request may still be stored. So it is left to end, which deleting its session hastens. */
async function fuseOrLeaveNothing(client, spec, file, options, signal) {
  if ((await client.create(spec)).seq) throw new Error(`?session=: ${spec.id} exists; choose another id`);
  const hasten = () => client.delete(spec.id).catch(() => {}); // the deletion below reports a failure
  signal.addEventListener("abort", hasten);
  try {
    signal.throwIfAborted();
    const result = await client.sendTable(spec.id, file, options);
    signal.throwIfAborted();
    return result;
  } catch (error) {
    await client.delete(spec.id);
    throw signal.aborted ? signal.reason : error;
  } finally {
    signal.removeEventListener("abort", hasten);
  }
}

function idFor(file) {
  const words = file.name
    .replace(/\.\w+$/, "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .match(/[A-Za-z0-9]+/g);
  const [random] = crypto.getRandomValues(new Uint32Array(1));
  return `${words?.join("-").slice(0, 60) ?? "file"}-${random.toString(36)}`;
}
