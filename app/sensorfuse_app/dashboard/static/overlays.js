// What is drawn with a plot's data: episodes as spans, and the limits of alarms as lines.

import { FONT, themed } from "./plot.js";

const TINTS = { silence: "--quiet", fault: "--warn", alarm: "--bad" };
const TINT_OPACITY = 0.12;
const LANES = 4; // of bars in the sensors' colours, which say whose episode it is

/** The limits of the spec's alarms that watch this channel, as `{value, label}`. */
export function limitsOn({ alarms = {} }, channel) {
  return Object.entries(alarms)
    .filter(([, alarm]) => (alarm.channel ?? channel) === channel)
    .flatMap(([name, alarm]) =>
      ["above", "below"]
        .filter((side) => side in alarm)
        .map((side) => ({ value: alarm[side], label: `${name}: ${side} ${alarm[side]}` })),
    );
}

/** With `sensors`, a list of `{name, colour}`, each of their spans gets a bar along the foot. */
export function paintEpisodes(context, x, y, episodes, sensors = []) {
  const ratio = devicePixelRatio;
  const across = ({ start, end }) => {
    const [left, right] = [Math.max(x(start), -ratio), Math.min(x(end ?? Infinity), context.canvas.width)];
    return right < left ? [0, 0] : [left, Math.max(right - left, 2 * ratio)];
  };
  context.save();
  context.globalAlpha = TINT_OPACITY;
  for (const [kind, tint] of Object.entries(TINTS)) {
    context.beginPath(); // one path, so that spans that overlap are no darker
    for (const [left, width] of episodes.filter((it) => it.kind === kind).map(across))
      context.rect(left, y(1), width, y(0) - y(1));
    context.fillStyle = themed(tint);
    context.fill();
  }
  context.globalAlpha = 1;
  const barred = sensors.filter(({ name }) => episodes.some((it) => it.sensor === name && it.kind !== "change"));
  for (const episode of episodes) {
    const [[left, width], place] = [across(episode), barred.findIndex(({ name }) => name === episode.sensor)];
    if (episode.kind === "change") dashed(context, "--quiet", [x(episode.start), y(0)], [x(episode.start), y(1)]);
    else if (place >= 0) {
      context.fillStyle = barred[place].colour;
      context.fillRect(left, y(0) - 4 * ratio * (place % LANES), width, 3 * ratio);
    }
  }
  context.restore();
}

/** Each has its `share` of the height. One that lies beyond the plot is only named, at that edge. */
export function paintLimits(context, left, y, limits) {
  const ratio = devicePixelRatio;
  context.save();
  Object.assign(context, {
    font: FONT.replace(/^\d+/, (size) => size * ratio),
    textAlign: "left",
    textBaseline: "middle",
  });
  Object.assign(context, { fillStyle: themed("--bad"), lineJoin: "round" });
  let free = y(1) + 8 * ratio; // the highest place for the next label
  for (const { share, label } of limits.toSorted((a, b) => b.share - a.share)) {
    const arrow = share > 1 ? "↑ " : share < 0 ? "↓ " : "";
    if (!arrow) dashed(context, "--bad", [left, y(share)], [context.canvas.width, y(share)]);
    const [above, below] = [Math.min(y(share), y(0)) - 9 * ratio, y(share) + 9 * ratio];
    const at = above >= free ? above : Math.max(free, Math.min(below, y(0)));
    Object.assign(context, { strokeStyle: themed("--card"), lineWidth: 3 * ratio });
    context.strokeText(arrow + label, left + 4 * ratio, at);
    context.fillText(arrow + label, left + 4 * ratio, at);
    free = at + 16 * ratio;
  }
  context.restore();
}

function dashed(context, colour, from, to) {
  Object.assign(context, { strokeStyle: themed(colour), lineWidth: devicePixelRatio });
  context.setLineDash([4 * devicePixelRatio, 3 * devicePixelRatio]);
  context.beginPath();
  // Between two pixels, a thin line would be a blur.
  for (const point of [from, to]) context.lineTo(...point.map((it) => Math.floor(it) + (devicePixelRatio % 2) / 2));
  context.stroke();
  context.setLineDash([]);
}
