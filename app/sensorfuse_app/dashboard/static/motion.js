// What a `motion` spec says: its axes, which estimate a sensor reads, and the plane in which the track lies.

const LEVELS = { position: "", velocity: "_velocity", acceleration: "_acceleration" };
const PER_TIME = { "": "", _velocity: "/s", _acceleration: "/s²" };
const RADIANS = Math.PI / 180;
const EQUATOR = 6378137; // metres, in WGS 84
const ECCENTRICITY_SQUARED = 0.00669437999014;

/** None under any other model. */
export const axesOf = ({ model }) => (model?.kind === "motion" ? (model.axes ?? ["lat", "lon"]) : []);

/** The axis of a state, and what the state's name adds to it. */
function parted(spec, state) {
  const pairs = axesOf(spec).flatMap((axis) => Object.values(LEVELS).map((suffix) => ({ axis, suffix })));
  return pairs.find(({ axis, suffix }) => axis + suffix === state);
}

export const isCoordinate = (spec, state) => Boolean(spec.model?.geographic) && ["lat", "lon"].includes(state);

export function unitOf(spec, state) {
  if (isCoordinate(spec, state)) return "°";
  const { axis, suffix } = parted(spec, state) ?? { axis: state, suffix: "" };
  const unit = spec.model?.geographic ? "m" : spec.channels?.[axis]?.unit;
  return unit ? unit + PER_TIME[suffix] : "";
}

/** Of a sensor's channels, the one that bears on a state, and whether it reads that very state. */
export function channelOn(spec, { measures = "position" }, channels, state) {
  const { axis, suffix } = parted(spec, state);
  const bare = !Object.hasOwn(LEVELS, measures) || (axesOf(spec).length === 1 && !channels.includes(axis));
  return { channel: bare ? "value" : axis, direct: LEVELS[measures] === suffix };
}

/**
 * A function from the first two axes to [right, up]. On Earth those are metres east and north of the origin, with
 * distances and directions from it true, so the poles and the 180th meridian are like anywhere else.
 */
export function planeAround(spec, [lat, lon]) {
  if (!spec.model.geographic) return (x, y) => [x, y];
  const [sine, cosine] = [Math.sin(lat * RADIANS), Math.cos(lat * RADIANS)];
  const flatness = 1 - ECCENTRICITY_SQUARED * sine ** 2;
  const eastward = EQUATOR / Math.sqrt(flatness); // the radii of curvature
  const northward = (eastward * (1 - ECCENTRICITY_SQUARED)) / flatness;
  return (otherLat, otherLon) => {
    const [there, apart] = [otherLat * RADIANS, (otherLon - lon) * RADIANS];
    const east = Math.cos(there) * Math.sin(apart);
    const north = cosine * Math.sin(there) - sine * Math.cos(there) * Math.cos(apart);
    const across = Math.hypot(east, north);
    const arc = Math.atan2(across, sine * Math.sin(there) + cosine * Math.cos(there) * Math.cos(apart)) / across || 1;
    return [east * arc * eastward, north * arc * northward];
  };
}
