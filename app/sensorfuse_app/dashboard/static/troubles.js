// Open episodes, in a few words.

import { inOrder, timeText } from "./format.js";

/** The gravest first. */
export const TROUBLES = ["alarm", "fault", "silence"];

const MOST_TEXTS = 4;
const FIRST_DATE = 1e9; // the list does not say whether a session is timed, but none counts so many steps

/** Of a session: the greater, the sooner someone should look at it. */
export const gravity = ({ troubles }) => -Math.min(...troubles.map(({ kind }) => TROUBLES.indexOf(kind)));

/** Distinct texts, the gravest first. Sensors that are silent together make one. */
export function troubleTexts(troubles, zone) {
  const [alarms, faults, silences] = TROUBLES.map((kind) => troubles.filter((it) => it.kind === kind));
  const since = ({ start }) => (start > FIRST_DATE ? `, since ${timeText(start, "moment", zone)}` : "");
  const on = ({ channel }) => (channel && channel !== "value" ? ` on ${channel}` : "");
  const names = inOrder(silences.map((it) => it.sensor));
  const silent = names.length > 3 ? `${names.length} sensors` : names.join(", ");
  const texts = [
    ...alarms.map((it) => `${it.name}${it.sensor ? ` at ${it.sensor}` : ""}${on(it)}${since(it)}`),
    ...faults.map((it) => `${it.sensor} ${it.name}${on(it)}${since(it)}`),
    ...silences.slice(-1).map((it) => `${silent} silent${since(it)}`),
  ];
  if (texts.length > MOST_TEXTS) texts.splice(MOST_TEXTS - 1, Infinity, `and ${texts.length - MOST_TEXTS + 1} more`);
  return [...new Set(texts)];
}
