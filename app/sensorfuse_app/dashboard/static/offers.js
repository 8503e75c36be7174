// Reading a session's `offers`: what its model estimates, and which sensor reads what.

export const own = (object, name) => (object && Object.hasOwn(object, name) ? object[name] : undefined);

export const unitOf = ({ offers }, name) => own(offers.units, name) ?? "";

/** Whether the model has estimates of its own. Then the channels that sensors send are not among them. */
export const namesItsEstimates = ({ offers }) => offers.estimates.length > 0;

/** Of a sensor's channels, the one that bears on an estimate; whether it reads that very one; and what it reads. */
export function channelOn({ offers }, sensor, estimate) {
  const reads = own(offers.reads, sensor) ?? {};
  const channels = Object.keys(reads);
  const channel =
    channels.find((it) => reads[it] === estimate) ??
    channels.find((it) => `${estimate}_`.startsWith(`${it}_`)) ?? // the axis of a velocity
    channels[offers.estimates.indexOf(estimate)] ?? // x for roll, y for pitch and z for yaw
    channels[0];
  return { channel, direct: own(reads, channel) === estimate, reads: own(reads, channel) };
}
