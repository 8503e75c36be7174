// Joins the parts of the dashboard.

import { connectActions } from "./actions.js";
import { say } from "./dom.js";
import { acceptFiles } from "./drop.js";
import { showFleet } from "./fleet.js";
import { fuseAnew } from "./imports.js";
import { watchServer } from "./pulse.js";
import { link, readRoute } from "./route.js";
import { redraw, showSession } from "./session-view.js";

let shown;

function navigate() {
  const route = readRoute();
  if (route.session !== shown) {
    say("");
    scrollTo(0, 0);
  }
  shown = route.session;
  document.title = shown ? `${shown} · sensorfuse` : "sensorfuse";
  showSession(route);
  showFleet(route);
}

function goTo(route, message = "") {
  history.pushState(null, "", link(route));
  navigate();
  say(message);
}

for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();
connectActions(() => goTo({}));
acceptFiles((file, spec) => fuseAnew(file, spec, goTo));
addEventListener("hashchange", navigate);
navigate();
watchServer(redraw);
