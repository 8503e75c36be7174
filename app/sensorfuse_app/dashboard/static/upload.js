// Fusing a dropped or chosen file into a session, and asking for the options that its reader needs.

import { explain, withAccess } from "./access.js";
import { byId, element, onSubmit, setText } from "./dom.js";
import { count, skippedText } from "./format.js";
import { ALL, SMOOTHED, WINDOWS } from "./route.js";

const form = byId("upload-form");
const fields = [...form.querySelectorAll("[name]")];
// The reader names an option as a query parameter: "pass ?dates=dmy".
const MENTION = new RegExp(`\\?(${fields.map((field) => field.name).join("|")})=`);
const ONE_AT_A_TIME =
  "Drop one file at a time, with its spec if it has one. To fuse several together, run: sensorfuse fuse FILE...";
const ON_EARTH = { model: { kind: "motion", geographic: true }, outputs: { covariance: true } };

/** `onFused` gets the new session's route and a sentence about it. */
export function acceptFiles(onFused, onRefused) {
  const take = (files) => {
    const spec = files.length === 2 ? files.find((file) => /\.json$/i.test(file.name)) : undefined;
    const [file, ...more] = files.filter((one) => one !== spec);
    if (more.length) onRefused(ONE_AT_A_TIME);
    else if (file && !document.querySelector("dialog[open]")) fuseAnew(file, spec, onFused);
  };
  for (const button of document.querySelectorAll("[data-pick-file]")) button.onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    take([...target.files]);
    target.value = ""; // so that the same file can be chosen again
  };
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      byId("drop-hint").hidden = type !== "dragover";
      if (type === "drop") take([...event.dataTransfer.files]);
    });
  }
}

/** Asks for a file of old or corrected readings. `onFused` gets a sentence about them. */
export function backfill(session, onFused) {
  const picker = byId("backfill-file");
  picker.accept = byId("file").accept;
  picker.onchange = () => {
    const [file] = picker.files;
    const key = sessionFor(file); // one for all attempts
    picker.value = "";
    open(
      file,
      (client, options) => client.sendTable(session, file, { ...options, key, backfill: true }),
      ({ time, skipped }) => onFused(`${file.name} revised ${count(time.length, "row")}. ${skippedText(skipped)}`.trim()),
    );
  };
  picker.click();
}

function fuseAnew(file, specFile, onFused) {
  const session = sessionFor(file);
  const done = (result, options) => {
    const fitting = WINDOWS.find((size) => size >= result.time.length) ?? ALL;
    const rows = byId("smooth").checked ? SMOOTHED : fitting;
    // In the zone in which the file was read, the plot's times are those in the file.
    onFused({ session, rows, zone: options.timezone ?? "UTC" }, summary(file, result));
  };
  open(file, async (client, options) => send(client, session, file, await specFor(file, specFile), options), done);
}

async function specFor(file, specFile) {
  if (!specFile) return /\.gpx(\.gz)?$/i.test(file.name) ? ON_EARTH : undefined;
  try {
    return JSON.parse(await specFile.text());
  } catch (error) {
    throw new Error(`${specFile.name} is taken for the spec, but is not valid JSON: ${error.message}`);
  }
}

function open(file, post, done) {
  const stop = new AbortController();
  const attempt = async () => {
    const options = Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()));
    showState(true);
    try {
      const result = await withAccess((client) => post(client, { ...options, signal: stop.signal }));
      byId("upload").close();
      done(result, options);
    } catch (error) {
      if (!stop.signal.aborted) showError(error, file);
    }
  };
  form.reset();
  onSubmit(form, attempt);
  setText(byId("upload-title"), file.name);
  byId("upload").onclose = () => byId("upload").open || stop.abort(); // an earlier file's close may come late
  byId("upload").showModal();
  attempt();
}

async function send(client, session, file, spec, options) {
  // One key for all attempts: if an answer was lost, "Try again" must not add the rows twice.
  const post = () => client.sendTable(session, file, { ...options, key: session });
  try {
    if (!spec) return await post();
  } catch (error) {
    if (error.code !== "no_session") throw error; // the server runs with --no-auto-create
  }
  await client.create({ ...spec, id: session }, { signal: options.signal });
  return post().catch(async (error) => {
    await client.delete(session);
    throw error;
  });
}

function sessionFor(file) {
  const words = file.name
    .replace(/\.\w+$/, "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .match(/[A-Za-z0-9]+/g);
  const [random] = crypto.getRandomValues(new Uint32Array(1));
  return `${words?.join("-").slice(0, 60) ?? "file"}-${random.toString(36)}`;
}

function summary(file, { time, weights, skipped }) {
  const size = `${count(time.length, "row")} from ${count(Object.keys(weights).length, "sensor")}`;
  return `Fused ${file.name}: ${size}. ${skippedText(skipped)}`.trim();
}

function showState(busy, withOptions = false) {
  setText(byId("upload-progress"), busy ? "Fusing…" : "");
  setText(byId("upload-error"), "");
  byId("upload-options").hidden = !withOptions;
  byId("upload-again").hidden = busy;
}

function showError(error, file) {
  showState(false, error.code === "bad_batch");
  const parts = explain(error)
    .replace(/^body\b/, () => file.name)
    .split(MENTION);
  const mentioned = parts.filter((_, index) => index % 2).map((name) => form.elements[name]);
  const pieces = parts.map((part, index) => {
    if (index % 2) return element("b", {}, form.elements[part].previousElementSibling.textContent);
    if (!index || !/^[^\s:;,]/.test(part)) return part;
    return ` = ${part.replace(/^(?:%[0-9A-F]{2}|[^\s%])+/, decodeURIComponent)}`; // as it is typed into the field
  });
  byId("upload-error").append(...pieces);
  for (const field of fields) field.ariaInvalid = mentioned.includes(field) ? "true" : null;
  (mentioned[0] ?? byId("upload-again")).focus();
}
