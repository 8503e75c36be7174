// What is shown, kept in the URL's fragment so that it can be bookmarked: #session=room&rows=5000&channel=x&zone=UTC

export const WINDOWS = [500, 5000, 50000];
/** In the place of a number of rows: the whole history. */
export const ALL = "all";
/** And the same, smoothed as one recording. */
export const SMOOTHED = "smoothed";

export function readRoute() {
  const given = new URLSearchParams(location.hash.slice(1));
  const rows = Number(given.get("rows"));
  return {
    session: given.get("session") ?? "",
    rows: [ALL, SMOOTHED].includes(given.get("rows")) ? given.get("rows") : WINDOWS.includes(rows) ? rows : WINDOWS[0],
    channel: given.get("channel") ?? "",
    zone: knownZone(given.get("zone")),
  };
}

export function link(route) {
  const stated = Object.entries(route).filter(([, value]) => value && value !== WINDOWS[0]);
  return `#${new URLSearchParams(stated)}`;
}

/** Changes part of the route, without an entry in the browser's history. */
export function amendRoute(changes) {
  location.replace(link({ ...readRoute(), ...changes }));
}

function knownZone(zone) {
  try {
    return zone ? new Intl.DateTimeFormat([], { timeZone: zone }).resolvedOptions().timeZone : "";
  } catch {
    return "";
  }
}
