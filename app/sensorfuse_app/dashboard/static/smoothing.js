// A session's stored readings, smoothed as one recording. The session itself is not changed.

import { withAccess } from "./access.js";
import { columnCount } from "./feed.js";
import { own } from "./learned.js";
import { Rows, rowsThatFit } from "./rows.js";

const MOST_ROWS = 100_000; // that the server gives on one page

export class Smoothing {
  /** The server's answer, its `Rows` with the readings, and the `seq` that it is as of. Undefined until it has come. */
  result;
  rows;
  seq;
  /** Why it will not come. */
  error;
  #feed;
  #onChange;
  #asked;
  #coming;

  constructor(feed, onChange) {
    [this.#feed, this.#onChange] = [feed, onChange];
  }

  /** Has it made, anew after a change or a backfill. New rows do not start it again, since it learns from all of them. */
  show() {
    const { epoch, spec, learned } = this.#feed.session;
    const asked = JSON.stringify([epoch, spec, Object.keys(learned.sensors), this.#feed.backfills]);
    if (asked === this.#asked) return;
    this.#asked = asked;
    this.again();
  }

  again() {
    [this.result, this.rows, this.seq, this.error] = [];
    const coming = withAccess((client) => smoothed(client, this.#feed.session)).catch((error) => ({ error }));
    this.#coming = coming;
    coming.then((outcome) => {
      if (coming === this.#coming) Object.assign(this, outcome);
      this.#onChange();
    });
    this.#onChange();
  }

  /** The result, once it has come. */
  async finished() {
    this.show();
    while (!this.result && !this.error) await this.#coming;
    if (this.error) throw this.error;
    return this.result;
  }
}

async function smoothed(client, { id }) {
  const session = await client.get(id);
  const { spec, timed, learned } = session;
  const last = rowsThatFit(MOST_ROWS, columnCount(session));
  const { value: page } = await client.estimates(id, { last, readings: true }).next();
  const members = (sensors = {}) =>
    Object.fromEntries(Object.entries(sensors).filter(([name]) => own(learned.sensors, name)));
  const { covariates, control } = page;
  const options = { spec, time: timed ? page.time : undefined, std: members(page.stated_std), covariates, control };
  const result = await client.smooth(members(page.readings), options);
  if (!timed) countFrom(page.time[0], result);
  const rows = new Rows(MOST_ROWS);
  rows.merge({ ...result, received: page.received, readings: page.readings }, spec);
  return { result, rows, seq: page.seq };
}

/** An untimed recording's steps count from 0, whichever of the session's is its first. */
function countFrom(first, result) {
  result.time = result.time.map((step) => first + step);
  for (const episode of result.episodes) {
    episode.start += first;
    if (episode.end !== null) episode.end += first;
  }
}
