// The buttons of a session's page.

import { explain, withAccess } from "./access.js";
import { saveCalibration } from "./calibration.js";
import { confirmed } from "./confirm.js";
import { byId, say } from "./dom.js";
import { download, downloadSmoothed } from "./download.js";
import { choose } from "./drop.js";
import { backfill } from "./imports.js";
import { reportOnSession } from "./report.js";
import { reportedIn } from "./reported.js";
import { shown } from "./session-view.js";
import { editSpec } from "./spec-editor.js";

const GONE = "Its history and what it has learned go with it, for everyone. This cannot be undone.";

export function connectActions(onDeleted) {
  for (const id of ["edit-spec", "set-alarms"]) onClick(id, ({ feed }) => editSpec(feed.session, reportedIn(feed)));
  onClick("backfill", ({ feed }) => choose(([file]) => backfill(feed.session, file)));
  onClick("save-calibration", ({ feed }) => saveCalibration(feed.session));
  onClick("session-report", ({ feed, zoom }) => reportOnSession(feed, zoom));
  onClick("download", async ({ feed, smoothing }) => {
    if (smoothing && !smoothing.error) downloadSmoothed(feed.id, await smoothing.finished());
    else await download(feed.id);
  });
  onClick("delete", async ({ feed: { id } }) => {
    if (!(await confirmed(`Delete ${id}?`, "Delete session", GONE))) return;
    await withAccess((client) => client.delete(id));
    onDeleted();
  });
}

/** Not `disabled` meanwhile, which would take the focus from it. */
function onClick(id, act) {
  const button = byId(id);
  button.onclick = async () => {
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    try {
      await act(shown());
    } catch (error) {
      say(explain(error), "bad");
    }
    button.ariaBusy = null;
  };
}
