// Any stretch of a session's whole history: in buckets while it is long, and row by row once it is short.

import { withAccess } from "./access.js";
import { paced } from "./pace.js";
import { Rows } from "./rows.js";

const BUCKETS = 1000; // about one for each pixel
const MOST_SINGLE_ROWS = 5000; // beyond this, the readings' dots hide one another
const ZOOM_SECONDS = 0.2; // between two loads
const REFRESH_SECONDS = 5; // between two loads that only new rows ask for

export class Overview {
  /** `Rows` of the stretch that was last loaded, and the seconds that each stands for if they are buckets. */
  rows;
  every;
  #feed;
  #onChange;
  #onError;
  #first;
  #span;
  #seq;

  constructor(feed, onChange, onError) {
    [this.#feed, this.#onChange, this.#onError] = [feed, onChange, onError];
  }

  /** Has the span loaded, or all if there is none, unless it is up to date. */
  show(span) {
    const { epoch, seq } = this.#feed.session;
    const moved = String(span) !== String(this.#span) || this.#seq === undefined;
    const outdated = `${epoch} ${seq}` !== this.#seq;
    [this.#span, this.#seq] = [span, `${epoch} ${seq}`];
    if (moved) this.#load();
    else if (outdated) this.#refresh();
  }

  #refresh = paced(() => this.#load(), REFRESH_SECONDS);

  #load = paced(async () => {
    try {
      await withAccess((client) => this.#fetch(client));
      this.#onChange();
    } catch (error) {
      this.#onError(error);
    }
  }, ZOOM_SECONDS);

  async #fetch(client) {
    const { id, session, backfills, rows: live } = this.#feed;
    if (!live) return;
    const page = async (options) => (await client.estimates(id, options).next()).value;
    const version = `${session.epoch} ${backfills}`;
    if (this.#first?.version !== version) this.#first = { version, time: (await page({})).time[0] };
    const [start, end] = this.#span ?? [];
    const every = bucketSeconds((end ?? live.time.at(-1)) - (start ?? this.#first.time), session.timed);
    const buckets = await page({ start, end, every });
    if (!buckets.time.length) return; // a zoom into a gap keeps the rows around it
    const single = buckets.count.reduce((sum, count) => sum + count) <= MOST_SINGLE_ROWS;
    const rows = new Rows(MOST_SINGLE_ROWS);
    rows.merge(single ? await page({ start, end, readings: true }) : buckets, session.spec);
    [this.rows, this.every] = [rows, single ? undefined : every];
  }
}

/** The shortest round length that covers the span with so many buckets. */
function bucketSeconds(span, timed) {
  const least = Math.max(span / BUCKETS, timed ? 0.001 : 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const clock = timed && least > 10 ? [15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400] : [];
  return [...clock, ...[1, 2, 5, 10].map((factor) => factor * power)].find((length) => length >= least);
}
