// A client for the sensorfuse service. It is one file, so that a page can import it as it stands.
// sensorfuse-client.d.ts documents the public names.

const DEFAULT_URL = "http://127.0.0.1:8000";
const SESSIONS = "/v1/sessions";
const PASSING_STATUSES = new Set([408, 429, 502, 503, 504]);
const FIRST_PAUSE = 0.1; // seconds, like every duration here
const LONGEST_PAUSE = 5;
const LONGEST_TIMER = 2e6; // setTimeout fires at once beyond 2³¹ ms
const MOST_UNREAD = 2 ** 22; // characters of frames that may wait for a slow subscriber

export class ClientError extends Error {
  name = "ClientError";
}

export class ProblemError extends ClientError {
  name = "ProblemError";

  constructor(status, code, detail) {
    super(`${detail} (${status} ${code})`);
    Object.assign(this, { status, code, detail });
  }
}

export class UnavailableError extends ClientError {
  name = "UnavailableError";

  constructor(message, key, options) {
    super(message, options);
    this.key = key;
  }
}

export class Client {
  #url;
  #token;
  #timeout;
  #retryFor;
  #WebSocket;

  constructor(url = DEFAULT_URL, { token, timeout = 60, retryFor = 30, WebSocket = globalThis.WebSocket } = {}) {
    if (!/^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$/.test(url)) {
      throw new TypeError(`url: must look like ${DEFAULT_URL}, with no password or query`);
    }
    if (token && !/^[\w!#$%&'*+.^`|~-]+$/.test(token)) {
      throw new TypeError("token: holds a character that no token has, such as a space; check how it was copied");
    }
    this.#url = String(url).replace(/\/+$/, "");
    [this.#token, this.#timeout, this.#retryFor, this.#WebSocket] = [token, timeout, retryFor, WebSocket];
  }

  async send(session, readings, { time, std, covariates, control, key, backfill, signal } = {}) {
    const body = encode({ readings, time, std, covariates, control });
    return this.#measure(session, body, "application/json", { backfill: backfill || undefined }, key, signal);
  }

  async sendTable(session, table, { key, signal, ...options } = {}) {
    return this.#measure(session, table, "text/csv", options, key, signal);
  }

  async previewTable(session, table, { spec, signal, ...options } = {}) {
    const path = `${sessionPath(session)}/preview${query({ ...options, spec: spec && encode(spec) })}`;
    return this.#json(path, { method: "POST", body: table, headers: { "Content-Type": "text/csv" }, signal });
  }

  async smooth(readings, { time, spec, std, covariates, control, signal } = {}) {
    const body = encode({ readings, time, spec, std, covariates, control });
    return this.#json("/v1/smooth", { method: "POST", body, headers: { "Content-Type": "application/json" }, signal });
  }

  async create(spec, { signal } = {}) {
    // Left to make up the id, the server would create a second session on a retry.
    const body = encode({ ...spec, id: spec.id ?? randomId() });
    return this.#json(SESSIONS, { method: "POST", body, headers: { "Content-Type": "application/json" }, signal });
  }

  async get(session, { signal } = {}) {
    return this.#json(sessionPath(session), { signal });
  }

  async change(session, patch, { signal } = {}) {
    const headers = { "Content-Type": "application/json" };
    return this.#json(sessionPath(session), { method: "PATCH", body: encode(patch), headers, signal });
  }

  async resetSensor(session, sensor, { signal } = {}) {
    return this.#json(`${sensorPath(session, sensor)}/reset`, { method: "POST", signal });
  }

  async removeSensor(session, sensor, { signal } = {}) {
    await this.#request(sensorPath(session, sensor), { method: "DELETE", signal }).catch(ignoring("no_sensor"));
  }

  async delete(session, { signal } = {}) {
    // "No such session" is also what a retry hears after a lost answer.
    await this.#request(sessionPath(session), { method: "DELETE", signal }).catch(ignoring("no_session"));
  }

  async *sessions({ after, limit, trouble, search, signal } = {}) {
    yield* this.#listed(SESSIONS + query({ after, limit, trouble: trouble || undefined, search }), "sessions", signal);
  }

  async *episodes(session, { start, end, kind, sensor, last, signal } = {}) {
    const path = `${sessionPath(session)}/episodes${query({ start, end, kind, sensor, last })}`;
    yield* this.#listed(path, "episodes", signal);
  }

  async report(session, { start, end, format, signal } = {}) {
    return this.#report(`${sessionPath(session)}/report`, { start, end, format }, signal);
  }

  async fleetReport({ start, end, search, after, format, signal } = {}) {
    return this.#report("/v1/report", { start, end, search, after, format }, signal);
  }

  async *estimates(session, { start, end, last, every, readings, format, signal } = {}) {
    const parameters = { start, end, last, every, readings: readings || undefined, format };
    for (let path = `${sessionPath(session)}/estimates${query(parameters)}`; path;) {
      const answer = await this.#request(path, { signal });
      yield format === "csv" ? answer.text : parse(answer);
      path = answer.headers.get("Link")?.match(/<([^>]*)>; rel="next"/)?.[1];
    }
  }

  async subscribe(session, { after, epoch, readings, signal, onConnection } = {}) {
    if (!this.#WebSocket) {
      const fix = 'use Node 22, run node --experimental-websocket, or pass the "ws" package as the option WebSocket';
      throw new TypeError(`there is no WebSocket here; ${fix}`);
    }
    // Turn "from now on" into a seq and an epoch, or a socket lost before its first frame would leave a gap.
    const now = await this.get(session, { signal }).catch(ignoring("no_session"));
    const place = { after: after ?? now?.seq ?? 0, epoch: epoch ?? now?.epoch, readings: readings || undefined };
    const address = `${this.#url.replace("http", "ws")}${sessionPath(session)}/stream`;
    const protocols = this.#token ? ["sensorfuse", `bearer.${this.#token}`] : ["sensorfuse"];
    const connect = () => new this.#WebSocket(address + query(place), protocols);
    return follow(connect, place, this.#timeout, signal, onConnection);
  }

  #measure(session, body, type, options, key, signal) {
    key ??= randomId();
    if (!/^[!-~]{1,255}$/.test(key)) throw new TypeError("key: must be 1 to 255 ASCII characters, without spaces");
    const headers = { "Content-Type": type, "Idempotency-Key": key };
    const path = `${sessionPath(session)}/measurements${query(options)}`;
    return this.#json(path, { method: "POST", body, headers, signal });
  }

  async #report(path, parameters, signal) {
    const answer = await this.#request(path + query(parameters), { signal });
    return parameters.format === "json" ? parse(answer) : answer.text;
  }

  async *#listed(path, field, signal) {
    while (path) {
      const listing = await this.#json(path, { signal });
      yield* listing[field];
      path = listing.next;
    }
  }

  async #json(path, options) {
    return parse(await this.#request(path, options));
  }

  async #request(path, { method = "GET", body, headers = {}, signal }) {
    const url = this.#url + path;
    if (this.#token) headers = { ...headers, Authorization: `Bearer ${this.#token}` };
    for (let failures = 0, deadline; ; failures++) {
      const answer = await attempt(url, { method, body, headers, redirect: "manual" }, this.#timeout, signal);
      if (answer.ok) return answer;
      const cause = answer.error ?? problem(answer.status, object(answer.text));
      if (!answer.error && !PASSING_STATUSES.has(answer.status)) throw cause;
      deadline ??= clock() + this.#retryFor;
      const [asked, left] = [retryAfter(answer.headers?.get("Retry-After")), deadline - clock()];
      if (left <= asked) {
        const failure = `${method} ${url}: ${cause.cause?.message || cause.message}`;
        const message = `${failure}; gave up within retryFor=${this.#retryFor} s. Check that the server is running`;
        throw new UnavailableError(message, headers["Idempotency-Key"], { cause });
      }
      await wait(Math.min(asked + backoff(failures), left), signal);
    }
  }
}

/** One whole exchange, since an answer can also be lost halfway through its body. */
async function attempt(url, init, timeout, signal) {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const cancel = alarm(timeout, signal, () => controller.abort(new Error(`no answer within ${timeout} s`)));
  try {
    const response = await fetch(url, { ...init, signal: controller.signal });
    return { ok: response.ok, status: response.status, headers: response.headers, text: await response.text() };
  } catch (error) {
    signal?.throwIfAborted();
    return { error };
  } finally {
    cancel();
  }
}

/** The entries after `place`, which it moves on, over as many sockets as that takes. */
async function* follow(connect, place, timeout, signal, onConnection) {
  let [failures, patience, connected] = [0, timeout, undefined];
  const report = (state) => state !== connected && onConnection?.((connected = state));
  while (!signal?.aborted) {
    const inbox = new Inbox(connect(), () => report(true));
    try {
      for (let text; (text = await inbox.take(patience, signal)) !== undefined;) {
        const frame = JSON.parse(text);
        if (frame.type === "error" && !PASSING_STATUSES.has(frame.status)) throw problem(frame.status, frame);
        // A passing error is followed by a close; other types are a later server's.
        if (frame.type !== "result" && frame.type !== "notice") continue;
        [place.after, place.epoch, failures, patience] = [frame.seq, frame.epoch, 0, timeout];
        yield frame;
      }
    } finally {
      inbox.close();
    }
    // A script cannot ping, so a silent socket is replaced. Growing patience lets a long frame through a slow link.
    if (inbox.ending === "silent" && inbox.opened) patience = Math.min(2 * patience, 8 * timeout);
    else if (inbox.ending !== "full" && !signal?.aborted) {
      report(false);
      await wait(backoff(failures++), signal);
    }
  }
}

/** One socket's messages. A WebSocket cannot be paused, so it is closed when too many are unread. */
class Inbox {
  opened = false;
  ending; // "lost", "full" or "silent"
  #socket;
  #unread = [];
  #size = 0;
  #wake;

  constructor(socket, onOpen) {
    this.#socket = socket;
    socket.onopen = () => {
      this.opened = true;
      onOpen();
    };
    socket.onerror = socket.onclose = () => this.close("lost");
    socket.onmessage = ({ data }) => {
      if (this.ending) return;
      if (this.#size > MOST_UNREAD) return this.close("full");
      this.#unread.push(data);
      this.#size += data.length;
      this.#wake?.();
    };
  }

  /** The next message, or undefined once there will be none. */
  async take(patience, signal) {
    if (!this.#unread.length && !this.ending && !signal?.aborted) {
      const cancel = alarm(patience, signal, () => this.close("silent"));
      await new Promise((resolve) => (this.#wake = resolve));
      cancel();
    }
    const text = signal?.aborted ? undefined : this.#unread.shift();
    this.#size -= text?.length ?? 0;
    return text;
  }

  close(ending = "lost") {
    if (this.ending) return;
    this.ending = ending;
    this.#socket.close();
    this.#wake?.();
  }
}

/** Calls `ring` after so many seconds, or when the signal aborts. Returns a function that cancels it. */
function alarm(seconds, signal, ring) {
  const cancel = () => {
    clearTimeout(timer);
    signal?.removeEventListener("abort", fire);
  };
  const fire = () => {
    cancel();
    ring();
  };
  const timer = setTimeout(fire, signal?.aborted ? 0 : 1000 * Math.min(seconds, LONGEST_TIMER));
  signal?.addEventListener("abort", fire);
  return cancel;
}

function wait(seconds, signal) {
  return new Promise((resolve) => alarm(seconds, signal, resolve));
}

function clock() {
  return performance.now() / 1000;
}

/** Jittered, so that a restarted server does not get all its clients at once. */
function backoff(failures) {
  return Math.min(FIRST_PAUSE * 2 ** failures, LONGEST_PAUSE) * (0.5 + Math.random() / 2);
}

function retryAfter(header) {
  return /^\d+$/.test(header) ? Number(header) : Math.max(0, (Date.parse(header) - Date.now()) / 1000 || 0);
}

function problem(status, body) {
  if (body?.code && body.detail) return new ProblemError(status, body.code, body.detail);
  return new ProblemError(status, "unexpected", "the answer is not a sensorfuse server's; check the URL and any proxy");
}

function ignoring(code) {
  return (error) => {
    if (error?.code !== code) throw error;
  };
}

function object(text) {
  try {
    const body = JSON.parse(text);
    return typeof body === "object" ? body : null;
  } catch {
    return null;
  }
}

function parse(answer) {
  const body = object(answer.text);
  if (!body) throw problem(answer.status);
  return body;
}

function encode(content) {
  return JSON.stringify(content, (_, value) => (ArrayBuffer.isView(value) ? Array.from(value) : value));
}

function sessionPath(session) {
  // Checked here, since an id such as "room/estimates" or ".." would reach another route.
  if (typeof session !== "string" || !/^[A-Za-z0-9][\w.-]{0,127}$/.test(session)) {
    const fix = 'use up to 128 letters, digits and ._-, as in "room-1"';
    throw new TypeError(`${JSON.stringify(session)} is no session id; ${fix}`);
  }
  return `${SESSIONS}/${session}`;
}

function sensorPath(session, sensor) {
  // A URL would lose these, and name the session itself.
  if (typeof sensor !== "string" || ["", ".", ".."].includes(sensor)) {
    throw new TypeError(`sensor: ${JSON.stringify(sensor)} cannot be named in a URL; exclude it with change instead`);
  }
  return `${sessionPath(session)}/sensors/${encodeURIComponent(sensor)}`;
}

function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  const pairs = given.map(([name, value]) => [name, value instanceof Date ? value.toISOString() : value]);
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

/** Not crypto.randomUUID, which pages served over plain HTTP lack. */
function randomId() {
  return Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
}
