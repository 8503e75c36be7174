// The page of one session.

import { explain } from "./access.js";
import { isCalibrated } from "./calibration.js";
import { editSensor } from "./changes.js";
import { byId, say, setOptions, setStatus, setText } from "./dom.js";
import { Episodes, newestIn, showEpisodes, withOpen } from "./episodes.js";
import { Feed } from "./feed.js";
import { count, rounded, skippedText, stepText, timeText, Z95 } from "./format.js";
import { medianStep } from "./gaps.js";
import { axesOf, unitOf } from "./motion.js";
import { limitsOn } from "./overlays.js";
import { Overview } from "./overview.js";
import { pacedDrawing } from "./pace.js";
import { Plots } from "./plots.js";
import { answering } from "./pulse.js";
import { ALL, amendRoute, SMOOTHED, WINDOWS } from "./route.js";
import { Sensors } from "./sensors.js";
import { Smoothing } from "./smoothing.js";
import { channelsAreApart, channelStatus, statusOn } from "./statuses.js";
import { Track } from "./track.js";
import { troubleTexts } from "./troubles.js";
import { BROWSER_ZONE, zoneOf } from "./zones.js";

const complain = (error) => say(explain(error), "bad");
export const redraw = pacedDrawing(draw);
const plots = new Plots(redraw, showRow, (zoom) => amendRoute({ zoom }));
const track = new Track((time) => plots.point(time));
const WINDOW_NAMES = { [ALL]: "All history", [SMOOTHED]: "All, smoothed" };
let route, feed, episodes, overview, smoothing, sensors;
/** By sensor, on the channel that is shown. */
let statuses = new Map();

/** What the page's buttons act on. */
export const shown = () => ({ feed, smoothing, zoom: plots.zoom });

/** Shows the route's session, or none. */
export function showSession(next) {
  route = next;
  if (feed?.id !== route.session) sensors = new Sensors(redraw, (sensor) => editSensor(feed.session, sensor));
  const wanted = WINDOWS.includes(route.rows) ? route.rows : WINDOWS[0];
  if (feed?.id !== route.session || feed.wanted !== wanted) {
    feed?.close();
    [feed, overview, smoothing] = [route.session ? new Feed(route.session, wanted, redraw) : undefined];
    episodes = feed && new Episodes(feed, redraw, complain);
  }
  plots.zoom = route.zoom;
  if (route.rows !== SMOOTHED) smoothing = undefined;
  else if (feed) smoothing ??= new Smoothing(feed, redraw);
  redraw();
}

function draw() {
  byId("session").hidden = !feed;
  if (!feed) return;
  const { session, rows } = feed;
  const empty = !rows || !channelNames().length;
  setText(byId("session-id"), feed.id);
  setStatus(byId("connection"), connectionStatus());
  setText(byId("absent"), !session ? feed.absence : empty ? emptinessText(session) : "");
  showSmoothing();
  showAlarms();
  byId("actions").hidden = !session;
  byId("panels").hidden = empty;
  if (empty) return;
  rows.trim();
  // A link then shows the same times to whoever gets it.
  if (!route.zone) amendRoute({ zone: (route.zone = zoneOf(session.spec)) });
  loadHistory();
  const [plotted, name] = [plottedRows(), channelName()];
  const channel = plotted.channels.get(name);
  const axis = { timed: isTimed(), zone: route.zone, ahead: secondsAhead(plotted), every: overview?.every };
  showControls();
  findStatuses(name);
  const bearing = sensors.on(shownSession(), plotted, name);
  track.draw(session.spec, plotted, sensors.all, plots.zoom);
  const listed = shownEpisodes();
  const here = (it) => (it.channel ?? name) === name || (it.kind === "fault" && !channelsAreApart(session.spec));
  const overlays = { episodes: listed?.filter(here) ?? [], limits: limitsOn(session.spec, name) };
  plots.draw(plotted, channel, bearing, { ...axis, ...overlays });
  showEpisodes(listed, { ...axis, zoom: plots.zoom, time: rows.time });
  byId("readings-key").hidden = Boolean(channel.min);
  byId("prediction-key").hidden = !channel.prediction;
  setText(byId("band-key"), channel.min ? "Least to greatest" : "95% band");
  showRow();
  const cut = rows.limit < Math.min(feed.wanted, session.steps);
  const bound = cut ? `With this many columns, the page holds ${count(rows.limit, "row")}. ` : "";
  const bucket = channel.min && count(overview.every, isTimed() ? "second" : "step");
  const means = bucket ? `Each point is the mean of ${bucket}; zoom in for single rows. ` : "";
  setText(byId("remarks"), (bound + means + skippedText(session.skipped.toReversed())).trim());
  byId("save-calibration").hidden = !isCalibrated(session);
  const reason = shownSession().learned.diagnostics?.reason;
  setText(byId("undetermined"), axesOf(session.spec).length && reason ? `The place is not determined: ${reason}.` : "");
}

function connectionStatus() {
  if (feed.connected === undefined) return "";
  if (!feed.connected || !answering) return "reconnecting";
  return feed.session.spec.live === false ? "recording" : "live";
}

function emptinessText({ skipped }) {
  if (!skipped.length) return "No readings yet. They will appear here as they come.";
  const advice = skipped.some((it) => it.reason === "future") ? " Check the sender's clock and time zone." : "";
  return `Readings have come, but none could be used. ${skippedText(skipped.toReversed())}${advice}`;
}

/** A zoom may reach behind the newest rows: it came in a link, or they have moved on. */
function loadHistory() {
  const { rows, session } = feed;
  const behind = plots.zoom?.[0] < rows.time[0] && rows.time.length < session.steps;
  if (smoothing || (route.rows !== ALL && !behind)) overview = undefined;
  else overview ??= new Overview(feed, redraw, complain);
  overview?.show(plots.zoom);
}

function findStatuses(name) {
  const session = shownSession();
  statuses = new Map(sensors.on(session, feed.rows, name).map((it) => [it.name, statusOn(it, session, feed)]));
}

function showSmoothing() {
  const active = Boolean(smoothing && feed.rows?.time.length);
  if (active) smoothing.show();
  Object.assign(byId("smoothing-note"), { hidden: !active, className: `note ${smoothing?.error ? "bad" : ""}` });
  setText(byId("smoothing-text"), active ? smoothingText() : "");
  byId("smooth-again").hidden = !(smoothing?.error || smoothing?.seq < feed.lastResult);
  setText(byId("download"), active && !smoothing.error ? "Download smoothed" : "Download CSV");
}

function smoothingText() {
  if (smoothing.error) return `It could not be smoothed, so these are live rows: ${explain(smoothing.error)}`;
  if (!smoothing.rows) return "Smoothing… Meanwhile, these are the newest live rows.";
  if (smoothing.seq < feed.lastResult) return "Smoothed, but without the readings that have come since.";
  const [done, { steps }] = [smoothing.rows.time.length, feed.session];
  const part = done < steps ? ` That is ${count(done, "row")} of the session's ${steps.toLocaleString("en")}.` : "";
  return `Smoothed: each row is estimated from the readings before and after it.${part}`;
}

/** With what smoothing has learned and found in the place of the live session's. */
function shownSession() {
  if (!smoothing?.result) return feed.session;
  const { learned, episodes } = smoothing.result;
  return { ...feed.session, learned, troubles: episodes.filter((it) => it.end === null) };
}

function shownEpisodes() {
  if (!smoothing?.result) episodes.show(plots.zoom);
  const list = smoothing?.result ? newestIn(smoothing.result.episodes, plots.zoom) : episodes.list;
  return withOpen(list, shownSession().troubles);
}

function showAlarms() {
  const raised = troubleTexts(feed.session?.troubles.filter((it) => it.kind === "alarm") ?? [], route.zone);
  setText(byId("alarms"), raised.length ? `Alarm: ${raised.join("; ")}.` : "");
}

/** The newest rows, unless a stretch of the whole history has been loaded and has the channel. */
function plottedRows() {
  const loaded = (overview ?? smoothing)?.rows;
  return loaded?.channels.has(channelName()) ? loaded : feed.rows;
}

/** How far after its row a prediction is for. Without a period, a step is the usual time between rows. */
function secondsAhead({ time }) {
  const { outputs, period } = feed.session.spec;
  if (!outputs?.predict) return 0;
  return outputs.predict * (isTimed() ? (period ?? medianStep(time) ?? 0) : 1);
}

function showControls() {
  const channels = channelNames();
  setOptions(byId("channel"), channels, channelName());
  const label = (rows) => WINDOW_NAMES[rows] ?? count(Number(rows), "row");
  setOptions(byId("window"), [...WINDOWS.map(String), ALL, SMOOTHED], String(route.rows), label);
  const zones = new Set([zoneOf(feed.session.spec), BROWSER_ZONE, "UTC", route.zone]);
  setOptions(byId("zone"), [...zones], route.zone);
  byId("channel").hidden = channels.length === 1;
  byId("zone").hidden = !isTimed();
}

/** The numbers of the row that is pointed at, or else of the newest. */
function showRow() {
  if (!feed?.rows || !channelNames().length) return;
  const session = shownSession();
  const rows = plots.pointer === undefined && !smoothing ? feed.rows : plottedRows();
  const name = channelName();
  const channel = rows.channels.get(name);
  const row = rows.nearest(plots.pointer ?? Infinity);
  const band = channel.std[row] === null ? NaN : Z95 * channel.std[row];
  const unit = unitOf(session.spec, name);
  setText(byId("estimate"), rounded(channel.estimate[row], band / 10));
  setText(byId("band"), band >= 0 ? `± ${rounded(band, band / 10)} ${unit}`.trim() : "");
  // A timeout changes the newest row's status without a new row.
  const newest = rows === feed.rows && row === rows.time.length - 1;
  const status = newest && session.latest?.time === rows.time[row] ? session.latest.status : rows.status[row];
  const own = newest ? channelStatus(status, [...statuses.values()], session.spec, rows) : status;
  const raised = newest && session.troubles.some((it) => it.kind === "alarm" && (it.channel ?? name) === name);
  setStatus(byId("row-status"), raised && own === "ok" ? "alarm" : own);
  const clock = timeText(rows.received[row] ?? rows.time[row], "full", route.zone);
  const moment = isTimed() ? clock : `${stepText(rows.time[row])}, received ${clock}`;
  const when = channel.min ? `Mean from ${moment}` : moment;
  setText(byId("row-time"), name === "value" ? when : `${name} · ${when}`);
  sensors.show(sensors.on(session, rows, name), statuses, rows, name, row);
  track.point(plots.pointer);
}

const isTimed = () => feed.rows.received.at(-1) === null;

/** Under `motion`, a bare number may be a range or a speed, which no estimate stands for. */
function channelNames() {
  const axes = axesOf(feed.session.spec);
  return [...feed.rows.channels.keys()].filter((name) => !axes.length || name !== "value" || axes.includes(name));
}

const channelName = () => (channelNames().includes(route.channel) ? route.channel : channelNames()[0]);

byId("channel").onchange = (event) => amendRoute({ channel: event.target.value });
byId("window").onchange = ({ target }) => amendRoute({ rows: Number(target.value) || target.value, zoom: undefined });
byId("smooth-again").onclick = () => smoothing.again();
byId("zone").onchange = (event) => amendRoute({ zone: event.target.value });
