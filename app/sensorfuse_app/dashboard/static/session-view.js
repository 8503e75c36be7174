// The page of one session.

import { explain } from "./access.js";
import { editSensor, editSpec } from "./changes.js";
import { byId, say, setOptions, setStatus, setText } from "./dom.js";
import { showEvents } from "./events.js";
import { Feed } from "./feed.js";
import { count, rounded, skippedText, stepText, timeText, Z95 } from "./format.js";
import { Overview } from "./overview.js";
import { pacedDrawing } from "./pace.js";
import { Plots } from "./plots.js";
import { ALL, amendRoute, WINDOWS } from "./route.js";
import { Sensors } from "./sensors.js";

const redraw = pacedDrawing(draw);
const plots = new Plots(redraw, showRow);
let route, feed, overview, sensors;

/** Shows the route's session, or none. */
export function showSession(next) {
  route = next;
  if (feed?.id !== route.session) sensors = new Sensors(redraw, (sensor) => editSensor(feed.session, sensor));
  const wanted = route.rows === ALL ? WINDOWS[0] : route.rows;
  if (feed?.id !== route.session || feed.wanted !== wanted) {
    feed?.close();
    [feed, overview] = [route.session ? new Feed(route.session, wanted, redraw) : undefined, undefined];
  }
  if (route.rows !== ALL) overview = undefined;
  else if (feed) overview ??= new Overview(feed, redraw, (error) => say(explain(error), "bad"));
  redraw();
}

function draw() {
  byId("session").hidden = !feed;
  if (!feed) return;
  const { session, rows, connected } = feed;
  const empty = !rows?.channels.size;
  setText(byId("session-id"), feed.id);
  setStatus(byId("connection"), connected === undefined ? "" : connected ? "live" : "reconnecting");
  setText(
    byId("absent"),
    !session ? feed.absence : empty ? "No readings yet. They will appear here as they come." : "",
  );
  byId("actions").hidden = !session;
  byId("panels").hidden = empty;
  if (empty) return;
  rows.trim();
  plots.follow(overview ?? rows);
  overview?.show(plots.zoom);
  const [plotted, name] = [plottedRows(), channelName()];
  const channel = plotted.channels.get(name);
  const axis = { timed: isTimed(), zone: route.zone, ahead: secondsAhead(plotted) };
  showControls();
  plots.draw(plotted, channel, sensors.on(session, plotted, name), axis);
  byId("readings-key").hidden = Boolean(channel.min);
  byId("prediction-key").hidden = !channel.prediction;
  setText(byId("band-key"), channel.min ? "Least to greatest" : "95% band");
  showRow();
  showEvents(session, route.zone);
  const cut = rows.limit < Math.min(feed.wanted, session.steps);
  const bound = cut ? `With this many columns, the page holds ${count(rows.limit, "row")}. ` : "";
  const bucket = channel.min && count(overview.every, isTimed() ? "second" : "step");
  const means = bucket ? `Each point is the mean of ${bucket}; zoom in for single rows. ` : "";
  setText(byId("remarks"), (bound + means + skippedText(session.skipped.toReversed())).trim());
}

/** The newest rows, unless a stretch of the whole history has been loaded and has the channel. */
const plottedRows = () => (overview?.rows?.channels.has(channelName()) ? overview.rows : feed.rows);

/** How far after its row a prediction is for. Without a period, a step is the usual time between rows. */
function secondsAhead({ time }) {
  const { outputs, period } = feed.session.spec;
  if (!outputs?.predict) return 0;
  const gaps = time.slice(1).map((moment, row) => moment - time[row]);
  return outputs.predict * (isTimed() ? (period ?? gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? 0) : 1);
}

function showControls() {
  const channels = [...feed.rows.channels.keys()];
  setOptions(byId("channel"), channels, channelName());
  const label = (rows) => (rows === ALL ? "All history" : count(Number(rows), "row"));
  setOptions(byId("window"), [...WINDOWS.map(String), ALL], String(route.rows), label);
  const zones = new Set(["", "UTC", feed.session.spec.timezone ?? "", route.zone]);
  setOptions(byId("zone"), [...zones], route.zone, (zone) => zone || "Local time");
  byId("channel").hidden = channels.length === 1;
  byId("zone").hidden = !isTimed();
}

/** The numbers of the row that is pointed at, or else of the newest. */
function showRow() {
  if (!feed?.rows?.channels.size) return;
  const { session } = feed;
  const rows = plots.pointer === undefined ? feed.rows : plottedRows();
  const name = channelName();
  const channel = rows.channels.get(name);
  const row = rows.nearest(plots.pointer ?? Infinity);
  const band = channel.std[row] === null ? NaN : Z95 * channel.std[row];
  const unit = session.spec.channels?.[name]?.unit ?? "";
  setText(byId("estimate"), rounded(channel.estimate[row], band / 10));
  setText(byId("band"), band >= 0 ? `± ${rounded(band, band / 10)} ${unit}`.trim() : "");
  // A timeout changes the newest row's status without a new row.
  const newest = plots.pointer === undefined && session.latest?.time === rows.time[row];
  setStatus(byId("row-status"), newest ? session.latest.status : rows.status[row]);
  const clock = timeText(rows.received[row] ?? rows.time[row], "full", route.zone);
  const moment = isTimed() ? clock : `${stepText(rows.time[row])}, received ${clock}`;
  const when = channel.min ? `Mean from ${moment}` : moment;
  setText(byId("row-time"), name === "value" ? when : `${name} · ${when}`);
  sensors.show(sensors.on(session, rows, name), row, channel.std[row]);
}

const isTimed = () => feed.rows.received.at(-1) === null;

const channelName = () =>
  feed.rows.channels.has(route.channel) ? route.channel : feed.rows.channels.keys().next().value;

byId("channel").onchange = (event) => amendRoute({ channel: event.target.value });
byId("window").onchange = (event) => amendRoute({ rows: Number(event.target.value) || ALL });
byId("edit-spec").onclick = () => editSpec(feed.session);
byId("zone").onchange = (event) => amendRoute({ zone: event.target.value });
