// Joins the parts of the dashboard.

import { explain, withAccess } from "./access.js";
import { byId, onSubmit, say, setText } from "./dom.js";
import { download, downloadSmoothed } from "./download.js";
import { link, readRoute } from "./route.js";
import { markCurrent, refreshList } from "./session-list.js";
import { showSession, smoothedResult } from "./session-view.js";
import { acceptFiles, backfill } from "./upload.js";

const LIST_MILLISECONDS = 2000;
const complain = (error) => say(explain(error), "bad");
let shown;

function navigate() {
  const route = readRoute();
  if (route.session !== shown) say("");
  shown = route.session;
  document.title = shown ? `${shown} · sensorfuse` : "sensorfuse";
  showSession(route);
  markCurrent();
}

function goTo(route, message = "") {
  history.pushState(null, "", link(route));
  navigate();
  say(message);
  refreshList();
}

byId("download").onclick = async ({ target }) => {
  target.disabled = true;
  if (smoothedResult()) downloadSmoothed(shown, smoothedResult());
  else await download(shown).catch(complain);
  target.disabled = false;
};

byId("backfill").onclick = () => backfill(shown, say);

byId("delete").onclick = () => {
  const session = shown;
  setText(byId("confirm-title"), `Delete ${session}?`);
  onSubmit(byId("confirm-form"), () => {
    byId("confirm").close();
    withAccess((client) => client.delete(session)).then(() => goTo({}), complain);
  });
  byId("confirm").showModal();
};

for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();
acceptFiles(goTo, (text) => say(text, "bad"));
addEventListener("hashchange", navigate);
setInterval(() => document.hidden || refreshList(), LIST_MILLISECONDS);
navigate();
refreshList();
