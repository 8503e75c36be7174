// A session's faults, silences, alarms and changes: the newest of those in the zoom, or of all, and their table.

import { withAccess } from "./access.js";
import { byId, element, numberCell, setChildren, setStatus, setText } from "./dom.js";
import { duration, MISSING, rounded, signed, stepText, timeText } from "./format.js";
import { medianStep } from "./gaps.js";
import { first, paced } from "./pace.js";
import { amendRoute } from "./route.js";

const MOST = 200;
const MARGIN_ROWS = 30;
const REFRESH_SECONDS = 1;
const CHANGES = { spec: "spec changed", reset: "reset", remove: "removed" };

export class Episodes {
  /** By start; undefined until they have come. */
  list;
  #feed;
  #onChange;
  #onError;
  #span;
  #asked;

  constructor(feed, onChange, onError) {
    [this.#feed, this.#onChange, this.#onError] = [feed, onChange, onError];
  }

  /** Has those of the span loaded, unless they are up to date. */
  show(span) {
    const asked = String([this.#feed.session.epoch, this.#feed.session.seq, span]);
    if (asked === this.#asked) return;
    [this.#span, this.#asked] = [span, asked];
    this.#load();
  }

  #load = paced(async () => {
    const [start, end] = this.#span ?? [];
    try {
      this.list = await withAccess((client) => first(client.episodes(this.#feed.id, { start, end, last: MOST })));
      this.#onChange();
    } catch (error) {
      if (error.name === "UnavailableError")
        this.#asked = undefined; // the page says so, and redraws when it is back
      else if (error.code !== "no_session") this.#onError(error);
    }
  }, REFRESH_SECONDS);
}

/** The same choice from a whole list. */
export const newestIn = (episodes, [from, to] = [-Infinity, Infinity]) =>
  episodes.filter(({ start, end }) => start < to && (end ?? Infinity) >= from).slice(-MOST);

/** With the open `troubles` that newer episodes have pushed out of it. */
export function withOpen(list, troubles) {
  if (!(list?.length >= MOST)) return list;
  const listed = new Set(list.map(keyOf));
  return [...troubles.filter((it) => it.start <= list[0].start && !listed.has(keyOf(it))), ...list];
}

const keyOf = ({ kind, name, sensor, channel, start }) => JSON.stringify([kind, name, sensor, channel, start]);

/** Those that are open, and then the newest, come first. `view` has `timed`, `zone`, `zoom` and the newest rows' `time`. */
export function showEpisodes(episodes, view) {
  const ordered = (episodes ?? []).toReversed().sort((a, b) => (b.end === null) - (a.end === null));
  const byKey = new Map(ordered.map((it) => [keyOf(it), it]));
  const lines = setChildren(byId("episode-lines"), [...byKey.keys()], emptyLine);
  [...byKey.values()].forEach((episode, place) => fill(lines[place].cells, episode, view));
  const where = view.zoom ? " in this span" : "";
  const cut = episodes?.length >= MOST ? `These are the newest ${MOST}${where}, and all that are open. Zoom in for earlier ones.` : "";
  byId("episode-table").hidden = !ordered.length;
  byId("episode-table").classList.toggle(
    "one-channel",
    ordered.every((it) => (it.channel ?? "value") === "value"),
  );
  setText(byId("episodes-note"), episodes?.length === 0 ? `No fault, silence, alarm or change${where}.` : cut);
}

function emptyLine() {
  const start = element("td", {}, element("button", { className: "link", title: "Zoom to it" }));
  const about = element("th", { scope: "row" }, element("span"), element("small"));
  return element("tr", {}, about, element("td"), start, numberCell("Lasted"), numberCell("Peak"));
}

function fill(cells, { kind, name, sensor, channel, start, end, peak }, { timed, zone, time }) {
  const [title, whose] = cells[0].children;
  setStatus(title, kind === "change" ? CHANGES[name] : name, { alarm: "bad", change: "" }[kind] ?? "warn");
  setText(whose, [kind === "alarm" && "alarm", sensor].filter(Boolean).join(" · "));
  setText(cells[1], channel ?? "");
  setText(cells[2].firstChild, timed ? timeText(start, "event", zone) : stepText(start));
  cells[2].firstChild.onclick = () => zoomTo(start, end ?? Math.max(start, time.at(-1)), time);
  setText(cells[3], kind === "change" ? MISSING : end === null ? "ongoing" : duration(end - start, timed));
  setText(cells[4], (kind === "fault" ? signed : rounded)(peak, Math.abs(peak) / 100));
}

/** With as much again on each side, and some rows at least, to show what is usual. */
function zoomTo(start, end, time) {
  const margin = Math.max(end - start, MARGIN_ROWS * (medianStep(time) ?? 1));
  amendRoute({ zoom: [start - margin, end + margin] });
  byId("plots").scrollIntoView({ block: "nearest" });
}
