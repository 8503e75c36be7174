// What a dry run found: the span, what would become of each column, and what has to be agreed to.

import { byId, element, numberCell, setChildren, setText } from "./dom.js";
import { count, MISSING, SKIPS, stepText, timeText } from "./format.js";
import { own } from "./learned.js";
import { setRenames, withLabels } from "./upload-fields.js";
import { knownZone } from "./zones.js";

const ADVICE = {
  future: "Check the time zone.",
  late: "A backfill reaches back only so far: see --max-backfill.",
  replaced: "The spec's period leaves room for one reading a step.",
  limit: "Remove a sensor, or raise the server's limit.",
};
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const listed = (names) => [...new Set(names)].join(", ");

/** Of readings and covariates; a stated std goes with its reading. */
export function totals({ columns }) {
  const total = (pick) => sum(columns.map((it) => (it.kind === "std" ? 0 : (pick(it) ?? 0))));
  const skipped = Object.keys(SKIPS).map((reason) => [reason, total((it) => it.skipped[reason])]);
  return { new: total((it) => it.new), replacing: total((it) => it.replacing), skipped };
}

export function clearPreview() {
  byId("preview").hidden = true;
  byId("preview-columns").replaceChildren();
  byId("upload-error").replaceChildren();
  offer("Fuse");
}

/** Names the dialog's main button. With an `agreement`, it works only once that is ticked. */
export function offer(action, agreement = "", possible = true) {
  setText(byId("upload-submit"), action);
  byId("upload-submit").disabled = !possible;
  setText(byId("upload-agreement").lastElementChild, agreement);
  byId("upload-agreement").hidden = byId("upload-form").elements.agreed.disabled = !agreement;
}

/** `found` has the `spec` that it was made under. `session` is the one to be backfilled, if any. */
export function showPreview(found, session, zone) {
  const { replacing } = totals(found);
  const appends = Boolean(session?.steps) && !found.timed;
  const useful = found.columns.some((it) => it.new || it.replacing);
  Object.assign(byId("preview"), { hidden: false, className: "" });
  setText(byId("preview-span"), spanText(found, knownZone(zone) || "UTC"));
  showColumns(found, session);
  const warnings = [...skipWarnings(found), ...(session?.steps ? newcomerWarnings(found, session) : [])];
  if (appends) warnings.push("This session has no times, so these rows can fill no gap. They would follow its last.");
  if (!useful) warnings.push("There is nothing new to store.");
  byId("preview-warnings").replaceChildren(...warnings.map((it) => element("p", { className: "note warn" }, it)));
  byId("preview-notes").replaceChildren(...found.notes.map((it) => element("li", {}, ...withLabels(sentence(it)))));
  if (appends) offer("Append", `Append ${count(found.rows, "row")} as the newest`, useful);
  else if (replacing) offer("Backfill", `Replace ${count(replacing, "stored reading")}. This cannot be undone`);
  else offer(session ? "Backfill" : "Fuse", "", useful);
}

const sentence = (note) => note.replace(/^\p{Ll}/u, (first) => first.toUpperCase());

function spanText({ timed, rows, start, end }, zone) {
  if (!rows) return "No rows";
  const [first, last] = [start, end].map((time) => (timed ? timeText(time, "full", zone) : stepText(time)));
  return `${count(rows, "row")} from ${first} to ${last}${timed ? `, in ${zone}` : ""}`;
}

function skipWarnings(found) {
  const { skipped } = totals(found);
  return skipped.flatMap(([why, n]) =>
    n ? `${count(n, "reading")} would be skipped: ${SKIPS[why]}. ${ADVICE[why]}` : [],
  );
}

function newcomerWarnings({ columns }, { learned, latest }) {
  const sensors = Object.keys(learned.sensors);
  const channels = Object.keys(latest.estimate);
  const unknown = columns.filter((it) => it.kind === "reading" && !it.known);
  const names = listed(unknown.map((it) => it.name).filter((name) => !sensors.includes(name)));
  const others = listed(unknown.map((it) => it.channel).filter((name) => !channels.includes(name)));
  return [
    names && `New to this session: ${names}. If that is one of ${listed(sensors)}, type its name in the table.`,
    others && `The channel ${others} is new to this session. For ${listed(channels)}, set Channel under More options.`,
  ].filter(Boolean);
}

function showColumns({ columns, spec }, session) {
  const readings = columns.filter((it) => it.kind === "reading");
  const named = readings.some((it) => it.channel !== "value");
  const offered = session ? Object.keys(session.learned.sensors) : readings.map((it) => it.name);
  setChildren(byId("sensor-names"), [...new Set(offered)], (name) => new Option(name));
  const keys = columns.map((it) => JSON.stringify([it.kind, it.read_as, it.column]));
  setChildren(byId("preview-columns"), keys, columnLine).forEach((line, place) => {
    const column = columns[place];
    const [field, role] = line.cells[1].children;
    if (field !== document.activeElement) field.value = column.name;
    const kind = { reading: "", std: "stated std" }[column.kind] ?? column.kind;
    const roles = [kind, !kind && own(spec.sensors, column.name)?.reference && "reference", named && column.channel];
    setText(role, [...roles, session?.steps && !column.known && "new"].filter(Boolean).join(" · "));
    const numbers = [column.new, column.unchanged, column.replacing, sum(Object.values(column.skipped))];
    numbers.forEach((number, n) => setText(line.cells[2 + n], number ? number.toLocaleString("en") : MISSING));
    line.cells[4].classList.toggle("bad", column.replacing > 0);
    line.cells[5].classList.toggle("warn", numbers[3] > 0);
  });
}

function columnLine(key) {
  const [kind, name, column] = JSON.parse(key);
  const field = element("input", { disabled: kind !== "reading", ariaLabel: `Sensor of ${column}`, oninput: rename });
  field.setAttribute("list", "sensor-names");
  if (kind === "reading") field.dataset.readAs = name;
  const cells = ["New", "Unchanged", "Replaced", "Skipped"].map((label) => numberCell(label));
  return element(
    "tr",
    {},
    element("th", { scope: "row" }, column),
    element("td", {}, field, element("small")),
    ...cells,
  );
}

/** A sensor with several channels has a line for each. */
function rename({ target }) {
  const fields = [...byId("preview-columns").querySelectorAll("[data-read-as]")];
  for (const field of fields)
    if (field !== target && field.dataset.readAs === target.dataset.readAs) field.value = target.value;
  setRenames([...new Map(fields.map((field) => [field.dataset.readAs, field.value.trim()]))]);
}
