// What a `motion` spec says: its axes, and the plane in which the track lies.

const RADIANS = Math.PI / 180;
const EQUATOR = 6378137; // metres, in WGS 84
const ECCENTRICITY_SQUARED = 0.00669437999014;

/** None under any other model. */
export const axesOf = ({ model }) => (model?.kind === "motion" ? (model.axes ?? ["lat", "lon"]) : []);

export const isCoordinate = (spec, state) => Boolean(spec.model?.geographic) && ["lat", "lon"].includes(state);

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
