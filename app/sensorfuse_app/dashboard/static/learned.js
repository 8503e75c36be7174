// Reading a session's `learned`.

import { axesOf, channelOn, isCoordinate } from "./motion.js";

export const own = (object, name) => (object && Object.hasOwn(object, name) ? object[name] : undefined);

const PLAIN_GAIN = 0.05; // a gain this far from 1 is shown even if the signal moves too little for it to exceed the noise

/** What is known of a sensor on the channel that sees a quantity, with the noise as a standard deviation. */
export function sensorOn(learned, name, quantity) {
  const sensor = own(learned.sensors, name) ?? {};
  const listed = sensor.channels ?? learned.channels ?? ["value"];
  const channels = Array.isArray(listed) ? listed : Object.keys(listed);
  const moving = axesOf(learned).length ? channelOn(learned, sensor, channels, quantity) : undefined;
  const wanted = moving?.channel ?? quantity;
  const place = channels.includes(wanted) ? channels.indexOf(wanted) : placeSeeing(learned.model, sensor, wanted);
  const pick = (value) => (Array.isArray(value) ? value[place] : value);
  const noise = Math.sqrt(sensor.noise?.[place]?.[place]) || undefined; // it is 0 until there is anything to go by
  const gain = pick(sensor.gain) ?? 1;
  return {
    channels,
    channel: channels[place] ?? wanted,
    direct: moving?.direct ?? true, // whether its readings are on the quantity's scale
    metric: moving?.direct && isCoordinate(learned, quantity), // it reads degrees, but its errors are in metres
    measures: sensor.measures,
    status: sensor.status,
    unheard: own(learned.sensors, name) && !sensor.noise && !sensor.std_scale,
    noise,
    offset: pick(sensor.offset),
    gain,
    slight: isSlight(learned, quantity, gain, noise),
    onChange: sensor.reports === "on_change",
    lag: pick(sensor.lag) ?? 0,
    stdScale: sensor.std_scale,
    effects: Object.entries(sensor.effects ?? {}).map(([covariate, effect]) => [covariate, pick(effect)]),
  };
}

/** How far above an estimate of `level` the sensor reads. Its `offset` alone is that at a level of 0, however far off. */
export function offsetAt({ offset, gain, effects, direct, metric }, level, covariate) {
  const shifts = effects.map(([name, effect]) => (effect ? effect * covariate(name) : 0));
  if (direct && !metric && gain !== 1) shifts.push((gain - 1) * (level ?? NaN));
  return shifts.reduce((sum, shift) => sum + shift, offset ?? (shifts.length ? 0 : NaN));
}

/** `auto` learns every gain, so none is exactly 1. Any other model has one only because the spec asks for it. */
function isSlight(learned, quantity, gain, noise) {
  const spread = own(learned.model?.signal, quantity)?.std;
  const calibrated = Object.values(learned.sensors ?? {}).some((sensor) => sensor.reference);
  return !calibrated && Math.abs(gain - 1) < PLAIN_GAIN && Math.abs(gain - 1) * spread <= noise;
}

/** The row of the sensor's observation matrix that is just this state, or -1. */
function placeSeeing(model, sensor, state) {
  const isState = (column) => (model.states?.[column] ?? `x${column}`) === state;
  const observation = sensor.observation ?? model?.observation ?? [];
  return observation.findIndex((row) => row.every((entry, column) => entry === Number(isState(column))));
}
