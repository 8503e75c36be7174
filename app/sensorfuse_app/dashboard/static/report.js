// The dialog that saves the report on a session, or on the fleet.
// It is fetched by script, since a link could carry the token only in its URL.

import { explain, withAccess } from "./access.js";
import { byId, onSubmit, setText } from "./dom.js";
import { save } from "./download.js";

const RECENT_DAYS = { "The last 24 hours": 1, "The last 7 days": 7, "The last 30 days": 30 };

export function reportOnSession({ id, rows }, zoom) {
  const spans = new Map([
    ...(zoom ? [["The zoomed span", { start: zoom[0], end: zoom[1] }]] : []),
    ...recentSpans().filter(([, { start }]) => start <= rows.time.at(-1)),
  ]);
  offer(`Report on ${id}`, `${id}-report.html`, spans, (client, options) => client.report(id, options));
}

export function reportOnFleet(search) {
  const title = search ? `Report on the sessions with “${search}” in their id` : "Report on all sessions";
  const request = (client, options) => client.fleetReport({ ...options, search });
  offer(title, "fleet-report.html", new Map(recentSpans()), request);
}

const recentSpans = () =>
  Object.entries(RECENT_DAYS).map(([name, days]) => [name, { start: Math.round(Date.now() / 1000) - 86400 * days }]);

/** `spans` has `{start, end}` by name, the default first. */
function offer(title, filename, spans, request) {
  const [dialog, submit, closed] = [byId("report"), byId("report-submit"), new AbortController()];
  const showBusy = (busy) => {
    submit.ariaBusy = busy ? "true" : null;
    setText(byId("report-progress"), busy ? "Making the report…" : "");
    if (busy) setText(byId("report-error"), "");
  };
  onSubmit(byId("report-form"), async () => {
    if (submit.ariaBusy) return;
    showBusy(true);
    try {
      const options = { ...spans.get(byId("report-span").value), signal: closed.signal };
      save(filename, [await withAccess((client) => request(client, options))], "text/html");
      dialog.close();
    } catch (error) {
      if (closed.signal.aborted) return;
      showBusy(false);
      setText(byId("report-error"), explain(error));
    }
  });
  byId("report-span").replaceChildren(...[...spans.keys(), "All history"].map((name) => new Option(name)));
  setText(byId("report-title"), title);
  setText(byId("report-error"), "");
  showBusy(false);
  dialog.onclose = () => dialog.open || closed.abort();
  dialog.showModal();
}
