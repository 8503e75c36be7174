// Joins the parts of the dashboard.

import { connectActions } from "./actions.js";
import { say } from "./dom.js";
import { acceptFiles } from "./drop.js";
import { fuseAnew } from "./imports.js";
import { watchServer } from "./pulse.js";
import { link, readRoute } from "./route.js";
import { markCurrent, refreshList } from "./session-list.js";
import { redraw, showSession } from "./session-view.js";

const LIST_MILLISECONDS = 2000;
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

for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();
connectActions(() => goTo({}));
acceptFiles((file, spec) => fuseAnew(file, spec, goTo));
addEventListener("hashchange", navigate);
setInterval(() => document.hidden || refreshList(), LIST_MILLISECONDS);
navigate();
refreshList();
watchServer(redraw);
