// The first screen: every session, those in trouble first; and the welcome when there are none.

import { explain, SERVER, withAccess } from "./access.js";
import { byId, element, setChildren, setStatus, setText } from "./dom.js";
import { ago, count, MISSING } from "./format.js";
import { first, paced } from "./pace.js";
import { reportOnFleet } from "./report.js";
import { amendRoute, link } from "./route.js";
import { gravity, TROUBLES, troubleTexts } from "./troubles.js";

const PAGE = 1000; // sessions that the server lists at once, and so as many as are counted
const LINES = 100; // that are shown at first, and added by "Show more"
const REFRESH_SECONDS = 2;
const IDLE_SHARE = 0.8; // of the time, at least, in which the page asks nothing of the server
let route, timer;
let lines = LINES;

/** Shows it, unless the route is a session's. */
export function showFleet(next) {
  route = next;
  if (route.session) return (byId("fleet").hidden = byId("welcome").hidden = true);
  const back = link({ search: route.search }); // from a session, to the same list
  if (back !== byId("back").getAttribute("href")) lines = LINES;
  byId("back").href = back;
  if (document.activeElement !== byId("search")) byId("search").value = route.search;
  refresh();
}

const refresh = paced(async () => {
  clearTimeout(timer);
  if (route.session) return;
  const [{ search }, started] = [route, performance.now()];
  try {
    const found = document.hidden ? undefined : await withAccess((client) => load(client, search));
    if (found && !route.session && route.search === search) show(found, search);
  } catch (error) {
    if (!route.session) [byId("fleet").hidden, byId("welcome").hidden] = [false, true];
    setText(byId("fleet-note"), `The list could not be renewed: ${explain(error)}`);
  }
  timer = setTimeout(refresh, Math.max(1000 * REFRESH_SECONDS, (performance.now() - started) / (1 / IDLE_SHARE - 1)));
}, 0.1);

async function load(client, search) {
  const most = Math.max(PAGE, lines + 1);
  const list = (trouble) => first(client.sessions({ trouble, search, limit: PAGE }), most);
  const [troubled, all] = await Promise.all([list(true), list(false)]);
  return { troubled, all, most };
}

function show({ troubled, all, most }, search) {
  const none = !all.length && !search;
  [byId("fleet").hidden, byId("welcome").hidden] = [none, !none];
  if (none) return showFirstRequest();
  const amount = (part, whole = part) => part.length.toLocaleString("en") + (whole.length === most ? "+" : "");
  showCount("all", amount(all), false);
  showCount("troubled", amount(troubled), troubled.length);
  for (const kind of TROUBLES) {
    const having = troubled.filter(({ troubles }) => troubles.some((it) => it.kind === kind));
    showCount(kind, amount(having, troubled), having.length);
  }
  // The two lists may be a moment apart, so a session is taken from the first that has it.
  const ids = new Set(troubled.map(({ id }) => id));
  const sessions = [...troubled.toSorted((a, b) => gravity(b) - gravity(a)), ...all.filter(({ id }) => !ids.has(id))];
  showLines(sessions.slice(0, lines));
  byId("fleet-table").hidden = !sessions.length;
  byId("show-more").hidden = sessions.length <= lines;
  setText(byId("fleet-note"), sessions.length ? "" : `No session's id has “${search}” in it.`);
}

function showCount(name, text, alarming) {
  setText(byId(`count-${name}`), text);
  byId(`count-${name}`).classList.toggle("some", Boolean(alarming));
}

function showLines(sessions) {
  const create = (session) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, element("a", { href: link({ session }) }, session)),
      element("td", {}, element("span")),
      element("td", {}, element("ul")),
      element("td", { className: "number quiet" }),
      element("td", { className: "number quiet" }),
    );
  const ids = sessions.map(({ id }) => id);
  setChildren(byId("fleet-lines"), ids, create).forEach(({ cells }, place) => {
    const { status, troubles, last_reading: heard, steps } = sessions[place];
    setStatus(cells[1].firstChild, troubles.some((it) => it.kind === "alarm") ? "alarm" : (status ?? ""));
    setChildren(cells[2].firstChild, troubleTexts(troubles), (text) => element("li", {}, text));
    setText(cells[3], heard ? ago(heard) : MISSING);
    setText(cells[4], count(steps, "row"));
  });
}

function showFirstRequest() {
  const token = byId("forget-token").hidden ? [] : ['-H "Authorization: Bearer $SENSORFUSE_TOKEN"'];
  const body = `-d '{"time": "now", "readings": {"a": 20.1, "b": 20.6}}'`;
  setText(byId("first-request"), [`curl ${SERVER}/v1/sessions/room/measurements`, ...token, body].join(" \\\n  "));
}

byId("search").oninput = ({ target }) => amendRoute({ search: target.value.trim() });
byId("fleet-report").onclick = () => reportOnFleet(route.search);
byId("show-more").onclick = () => {
  lines += LINES;
  refresh();
};
