// Numbers and times as text.

export const MISSING = "–";
export const Z95 = 1.96;

const exponent = (value) => Math.floor(Math.log10(Math.abs(value)));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The value down to the leading digit of `resolution`, at any scale. */
export function rounded(value, resolution) {
  if (!Number.isFinite(value)) return MISSING;
  const finest = exponent(resolution > 0 ? resolution : value * 1e-5 || 1);
  const size = Math.abs(value) >= 10 ** finest / 2 ? exponent(value) : undefined;
  if (size === undefined) return finest < -6 ? "0" : (0).toFixed(Math.max(0, -finest));
  const plain = size < 12 && (size >= -3 || finest >= -6);
  const text = plain ? value.toFixed(clamp(-finest, 0, 15)) : value.toExponential(clamp(size - finest, 0, 15));
  return text.replace(/^-/, "−");
}

export function signed(value, resolution) {
  const text = rounded(value, resolution);
  return value > 0 && /[1-9]/.test(text) ? `+${text}` : text;
}

export const percent = (share) => (Number.isFinite(share) ? `${rounded(100 * share, 1)}%` : MISSING);

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

const { compare } = new Intl.Collator("en", { numeric: true });

/** Each name once, with t2 before t10. */
export const inOrder = (names) => [...new Set(names)].sort(compare);

const UNITS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
];

/** Seconds in the largest unit of which there are two; or steps. */
export function duration(length, timed = true) {
  if (!timed) return count(length, "step");
  const [size, unit] = UNITS.find(([size]) => length >= 2 * size) ?? [1, "s"];
  return `${length < 1 ? Number(length.toPrecision(1)) : Math.round(length / size)} ${unit}`;
}

export function ago(time) {
  const seconds = Date.now() / 1000 - time;
  return seconds < 60 ? "just now" : `${duration(seconds)} ago`;
}

export const SKIPS = {
  late: "too late",
  future: "dated in the future",
  replaced: "replaced within a step",
  limit: "past the limit of names",
};

export function skippedText(skipped) {
  const parts = skipped.map((it) => `${count(it.count, "reading")} of ${it.sensor} ${SKIPS[it.reason] ?? it.reason}`);
  if (parts.length > 4) parts.splice(3, Infinity, "and more");
  return parts.length ? `Skipped: ${parts.join(", ")}.` : "";
}

const DAY = { month: "short", day: "numeric" };
const MINUTE = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const SECOND = { ...MINUTE, second: "2-digit" };
const STYLES = {
  year: { year: "numeric" },
  month: { year: "numeric", month: "short" },
  day: DAY,
  minute: MINUTE,
  second: SECOND,
  fraction: { minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 },
  moment: { ...DAY, ...MINUTE },
  event: { ...DAY, ...SECOND },
  full: { year: "numeric", ...DAY, ...SECOND },
};
const formats = new Map(); // making one costs far more than using it

/** Unix seconds in one of the styles above. An empty zone is the browser's. */
export function timeText(time, style, zone) {
  const key = `${style} ${zone}`;
  if (!formats.has(key))
    formats.set(key, new Intl.DateTimeFormat([], { ...STYLES[style], timeZone: zone || undefined }));
  return formats.get(key).format(Math.round(time * 1000));
}

export const stepText = (step) => `step ${step.toLocaleString("en")}`;
