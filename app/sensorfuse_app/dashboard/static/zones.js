// Time zones, by their IANA names.

import { byId } from "./dom.js";

/** The name as the browser spells it, or "" if it knows no such zone. */
export function knownZone(zone) {
  try {
    const known = zone ? new Intl.DateTimeFormat([], { timeZone: zone }).resolvedOptions().timeZone : "";
    return known === "Etc/UTC" ? "UTC" : known;
  } catch {
    return "";
  }
}

export const BROWSER_ZONE = knownZone(new Intl.DateTimeFormat().resolvedOptions().timeZone) || "UTC";

export const zoneOf = (spec) => knownZone(spec?.timezone) || BROWSER_ZONE;

/** A spec drops "UTC", which is its default, and the session would then be shown in each browser's own zone. */
export const zoneToKeep = (zone) => (zone === "UTC" ? "Etc/UTC" : zone);

byId("zones").append(...[...new Set(["UTC", ...Intl.supportedValuesOf("timeZone")])].map((zone) => new Option(zone)));
