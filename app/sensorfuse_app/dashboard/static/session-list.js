// The list of sessions, and the welcome when there are none.

import { explain, SERVER, withAccess } from "./access.js";
import { byId, element, setChildren, setText } from "./dom.js";
import { ago, count } from "./format.js";
import { paced } from "./pace.js";
import { amendRoute, link, readRoute } from "./route.js";

const MOST = 99; // and one more, to know that there are more, is one page
const FEW = 8;

export const refreshList = paced(async () => {
  const prefix = byId("find").value.trim();
  try {
    show(await withAccess((client) => startingWith(client, prefix)), prefix);
  } catch (error) {
    setText(byId("list-note"), explain(error));
  }
}, 0.2);

export function markCurrent() {
  const { session } = readRoute();
  for (const item of byId("session-list").children)
    item.firstChild.ariaCurrent = item.dataset.key === session ? "page" : null;
  if (session) byId("welcome").hidden = true;
}

async function startingWith(client, prefix) {
  // `after` is exclusive, so start just before the prefix itself.
  const after = prefix && `${prefix.slice(0, -1)}${String.fromCharCode(prefix.charCodeAt(prefix.length - 1) - 1)}~`;
  const found = [];
  for await (const session of client.sessions({ after: after.slice(0, 128) })) {
    if (session.id.startsWith(prefix)) found.push(session);
    if (found.length > MOST || (session.id > prefix && !session.id.startsWith(prefix))) break;
  }
  return found;
}

function show(found, prefix) {
  const sessions = found.slice(0, MOST);
  const none = !sessions.length && !prefix;
  const create = (session) =>
    element(
      "li",
      {},
      element("a", { href: link({ session }), title: session }, element("span", {}, session), element("small")),
    );
  setChildren(
    byId("session-list"),
    sessions.map(({ id }) => id),
    create,
  ).forEach((item, place) => {
    setText(item.querySelector("small"), `${count(sessions[place].steps, "row")} · ${ago(sessions[place].updated)}`);
  });
  const note = found.length > MOST ? "There are more. Type the start of an id." : "";
  setText(byId("list-note"), sessions.length ? note : "No id starts like that.");
  byId("find").hidden = !prefix && sessions.length <= FEW && document.activeElement !== byId("find");
  byId("sessions").hidden = none;
  byId("welcome").hidden = !none;
  showFirstRequest();
  if (sessions.length && !readRoute().session) {
    amendRoute({ session: sessions.reduce((newest, it) => (it.updated > newest.updated ? it : newest)).id });
  }
  markCurrent();
}

function showFirstRequest() {
  const token = byId("forget-token").hidden ? [] : ['-H "Authorization: Bearer $SENSORFUSE_TOKEN"'];
  const body = `-d '{"time": "now", "readings": {"a": 20.1, "b": 20.6}}'`;
  setText(byId("first-request"), [`curl ${SERVER}/v1/sessions/room/measurements`, ...token, body].join(" \\\n  "));
}

byId("find").oninput = refreshList;
