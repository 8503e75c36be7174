// Reading a session's `learned`.

export const own = (object, name) => (object && Object.hasOwn(object, name) ? object[name] : undefined);

/** What is known of a sensor on the channel that sees a quantity, with the noise as a standard deviation. */
export function sensorOn(learned, name, quantity) {
  const sensor = own(learned.sensors, name) ?? {};
  const listed = sensor.channels ?? learned.channels ?? ["value"];
  const channels = Array.isArray(listed) ? listed : Object.keys(listed);
  const place = channels.includes(quantity) ? channels.indexOf(quantity) : placeSeeing(learned.model, sensor, quantity);
  const pick = (value) => (Array.isArray(value) ? value[place] : value);
  return {
    channel: channels[place] ?? quantity,
    status: sensor.status,
    unheard: own(learned.sensors, name) && !sensor.noise,
    noise: Math.sqrt(sensor.noise?.[place]?.[place]) || undefined, // it is 0 until there is anything to go by
    offset: pick(sensor.offset),
    gain: pick(sensor.gain) ?? 1,
  };
}

/** The row of the sensor's observation matrix that is just this state, or -1. */
function placeSeeing(model, sensor, state) {
  const isState = (column) => (model.states?.[column] ?? `x${column}`) === state;
  const observation = sensor.observation ?? model?.observation ?? [];
  return observation.findIndex((row) => row.every((entry, column) => entry === Number(isState(column))));
}
