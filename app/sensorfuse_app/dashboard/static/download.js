// Saving a session's whole history, or its smoothed rows, as one CSV file.

import { withAccess } from "./access.js";
import { element } from "./dom.js";
import { first } from "./pace.js";

const HEADER = /^(?:"[^"]*"|[^"\n])*/;
const CELL = /(?:"[^"]*"|[^",])+/g;

/** Fetched by script, since a link could carry the token only in its URL. */
export async function download(session) {
  const pages = await withAccess((client) => first(client.estimates(session, { format: "csv" })));
  save(`${session}-fused.csv`, joined(pages));
}

/** In the columns of history. Each name starts with a word of ours, so no spreadsheet takes it for a formula. */
export function downloadSmoothed(session, { time, estimate, std, status, weights }) {
  const several = Object.keys(estimate).length > 1;
  const named = (prefix, columns) =>
    Object.entries(columns).map(([name, values]) => [several ? `${prefix}.${name}` : prefix, values]);
  const shares = Object.entries(weights).flatMap(([sensor, columns]) => named(`weight.${sensor}`, columns));
  const table = [["time", time], ...named("estimate", estimate), ...named("std", std), ["status", status], ...shares];
  const header = table.map(([name]) => (/[",;\r\n]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name));
  const lines = time.map((_, row) => table.map(([, values]) => values[row]));
  save(
    `${session}-smoothed.csv`,
    [header, ...lines].map((cells) => `${cells.join(",")}\n`),
  );
}

export function save(name, parts, type = "text/csv") {
  const href = URL.createObjectURL(new Blob(parts, { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The pages under the last one's header: earlier pages lack the columns of sensors that joined later. */
function joined(pages) {
  const [header] = pages.at(-1).match(HEADER);
  return [`${header}\n`, ...pages.map((page) => linesUnder(header, page))];
}

function linesUnder(header, page) {
  const [own] = page.match(HEADER);
  const lines = page.slice(own.length + 1);
  if (own === header) return lines;
  const columns = header.match(CELL).map((name) => ({
    place: own.match(CELL).indexOf(name),
    absent: /^"?(prediction\.)?weight\./.test(name) ? "0.0" : "",
  }));
  // Only the header has quoted cells.
  return lines.replace(/.+/g, (line) => {
    const cells = line.split(",");
    return columns.map(({ place, absent }) => cells[place] ?? absent).join(",");
  });
}
