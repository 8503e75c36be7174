// Keeping up with one session: its history, then its stream, and from the start again if it is deleted.

import { explain, withAccess } from "./access.js";
import { first, paced, sleep } from "./pace.js";
import { Rows, rowsThatFit } from "./rows.js";

const LATENESS = 60; // seconds, where the spec gives none
const RECENT_CHANGES = 100;

export class Feed {
  /** The session as the server describes it, and its `Rows`. Both are undefined while there is none. */
  session;
  rows;
  /** Why there is none. */
  absence = "Loading…";
  connected;
  /** How often rows were backfilled, which outdates what was made of the history. */
  backfills = 0;
  /** The seq of the last entry that changed any row. */
  lastResult = 0;
  /** By sensor, the time of the newest row when it was last reset. */
  resets = new Map();
  #stop = new AbortController();
  #onChange;
  #existed = false;

  constructor(id, wanted, onChange) {
    [this.id, this.wanted, this.#onChange] = [id, wanted, onChange];
    this.#run();
  }

  close() {
    this.#stop.abort();
  }

  async #run() {
    while (!this.#stop.signal.aborted) {
      try {
        await withAccess((client) => this.#follow(client, this.#stop.signal));
      } catch (error) {
        this.#fail(error);
        await sleep(1);
      }
    }
  }

  async #follow(client, signal) {
    const session = await client.get(this.id, { signal });
    const last = rowsThatFit(this.wanted, columnCount(session));
    const { value: page } = await client.estimates(this.id, { last, readings: true, signal }).next();
    const rows = new Rows(this.wanted);
    rows.merge(page, session.spec);
    const changes = await first(client.episodes(this.id, { kind: "change", last: RECENT_CHANGES, signal }));
    const resets = new Map(changes.filter((it) => it.name === "reset").map((it) => [it.sensor, it.start]));
    this.#set({ session, rows, resets, lastResult: 0 });
    const onConnection = (connected) => this.#set({ connected });
    const place = { after: page.seq, epoch: page.epoch };
    const frames = await client.subscribe(this.id, { ...place, readings: true, signal, onConnection });
    if (session.seq !== page.seq || session.epoch !== page.epoch) this.#refresh();
    for await (const frame of frames) {
      if (frame.type === "result") this.#take(frame);
      if (frame.change?.kind === "reset") resets.set(frame.change.sensor, rows.time.at(-1));
      if (frame.change) this.session = { ...this.session, spec: frame.change.spec };
      this.#onChange();
      this.#refresh();
    }
  }

  #take(result) {
    const { spec } = this.session;
    if (result.time[0] < this.rows.time.at(-1) - (spec.lateness ?? LATENESS)) this.backfills++;
    if (result.time.length) this.lastResult = result.seq;
    this.rows.merge(result, spec);
  }

  /** What has been learned is not in the stream. */
  #refresh = paced(async () => {
    const { rows } = this;
    try {
      const session = await withAccess((client) => client.get(this.id, { signal: this.#stop.signal }));
      if (rows && rows === this.rows) this.#set({ session });
    } catch (error) {
      if (error.name === "UnavailableError") this.#refresh(); // anything else also ends the stream, which reports it
    }
  }, 1);

  #fail(error) {
    const gone = ["deleted", "epoch_gone", "no_session"].includes(error.code);
    if (!gone && this.session) return this.#set({ connected: false });
    this.#existed ||= Boolean(this.session);
    const cause = this.#existed ? "This session was deleted." : "There is no such session.";
    const absence = gone ? `${cause} It will appear here if readings are sent to its id.` : explain(error);
    this.#set({ session: undefined, rows: undefined, connected: undefined, absence });
  }

  #set(fields) {
    Object.assign(this, fields);
    this.#onChange();
  }
}

/** Two for each channel and for each of its sensors, the covariances, and the three that all share. */
export function columnCount({ latest }) {
  const parts = latest ? [latest.estimate, ...Object.values(latest.weights)] : [];
  const covariances = Object.keys(latest?.covariance ?? {}).length ** 2;
  return parts.reduce((sum, channels) => sum + 2 * Object.keys(channels).length, 3 + covariances);
}
