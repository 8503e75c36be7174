// What is shown, kept in the URL's fragment so that it can be shared:
// #session=room&rows=5000&channel=x&zone=UTC&from=1700000000&to=1700003600

import { knownZone } from "./zones.js";

export const WINDOWS = [500, 5000, 50000];
/** In the place of a number of rows: the whole history. */
export const ALL = "all";
/** And the same, smoothed as one recording. */
export const SMOOTHED = "smoothed";

const LATEST_TIME = 8.64e12; // that a Date can hold, in seconds

export function readRoute() {
  const given = new URLSearchParams(location.hash.slice(1));
  const rows = Number(given.get("rows"));
  const [from, to] = ["from", "to"].map((name) => parseFloat(given.get(name)));
  return {
    session: given.get("session") ?? "",
    rows: [ALL, SMOOTHED].includes(given.get("rows")) ? given.get("rows") : WINDOWS.includes(rows) ? rows : WINDOWS[0],
    search: given.get("search") ?? "",
    channel: given.get("channel") ?? "",
    zone: knownZone(given.get("zone")),
    zoom: -LATEST_TIME < from && from < to && to < LATEST_TIME ? [from, to] : undefined,
  };
}

export function link({ zoom, ...route }) {
  const stated = Object.entries(route).filter(([, value]) => value && value !== WINDOWS[0]);
  return `#${new URLSearchParams([...stated, ...(zoom ? Object.entries(shortened(zoom)) : [])])}`;
}

/** Changes part of the route, without an entry in the browser's history. */
export function amendRoute(changes) {
  location.replace(link({ ...readRoute(), ...changes }));
}

/** To less than a pixel. */
function shortened([from, to]) {
  const digits = Math.min(Math.max(Math.ceil(4 - Math.log10(to - from)), 0), 9);
  return { from: Number(from.toFixed(digits)), to: Number(to.toFixed(digits)) };
}
