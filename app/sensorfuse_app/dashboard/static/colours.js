// Each sensor's colour. It comes from the names alone, so it is the same after a reload and for whoever gets the link.

// Mid tones, which hold on both the light and the dark page.
const PALETTE = ["#a37a5c", "#3b82c4", "#e08a2e", "#2fa383", "#b268c4", "#d9596b", "#8a9a2b", "#45b0cf"];
const GOLDEN_ANGLE = 137.5;

/** A Map by name. Of two names that want the same colour the first gets it, and the other the next that is free. */
export function coloursOf(names) {
  const [places, taken] = [new Map(), new Set()];
  for (const name of names) {
    let place = taken.size < PALETTE.length ? hash(name) % PALETTE.length : taken.size;
    while (taken.has(place)) place = (place + 1) % PALETTE.length;
    taken.add(place);
    places.set(name, PALETTE[place] ?? `hsl(${(place * GOLDEN_ANGLE) % 360} 45% 55%)`);
  }
  return places;
}

/** Names that count up, such as t1 and t2, get neighbouring colours, which differ most. */
const hash = (name) => [...name].reduce((sum, letter) => sum + letter.codePointAt(0), 0);
