/** Unix seconds, ISO 8601, "now" or a Date; a step in an untimed session. */
export type Time = number | string | Date;
/** One reading, or a column of them. `null` and NaN are missing readings. */
export type Values = number | string | null | undefined | ArrayLike<number | string | null | undefined>;
/** By sensor: its values, or its values by channel. */
export type Readings = Record<string, Values | Record<string, Values>>;
/** By channel or state. */
export type Columns = Record<string, (number | null)[]>;

export interface SensorEvent {
  time: number;
  sensor: string;
  status: string;
}

/** A fault, silence, alarm or change. Times are steps in an untimed session. */
export interface Episode {
  kind: "fault" | "silence" | "alarm" | "change";
  sensor: string | null;
  channel: string | null;
  /** A fault's gravest status, "silent", the alarm's name, or the kind of change. */
  name: string;
  start: number;
  detected: number;
  /** `null` while it lasts. */
  end: number | null;
  /** A fault's largest departure from the estimate; an alarm's most extreme value. */
  peak: number | null;
}

export interface Rows {
  epoch: string;
  seq: number;
  time: number[];
  estimate: Columns;
  std: Columns;
  /** By sensor. */
  weights: Record<string, Columns>;
  status: string[];
  prediction?: { estimate: Columns; std: Columns; weights: Record<string, Columns> };
  smoothed?: { estimate: Columns; std: Columns };
  input_noise?: { estimate: Columns; std: Columns };
  local?: Record<string, { estimate: Columns; std: Columns }>;
  /** By one state, then another. */
  covariance?: Record<string, Columns>;
  /** QARTOD's, by sensor and then channel. */
  flags?: Record<string, Record<string, number[]>>;
}

/** What a batch gave. Its rows replace all earlier ones from its first time on. */
export interface Result extends Rows {
  type: "result";
  skipped: { sensor: string; reason: string; count: number }[];
  events: SensorEvent[];
  /** Those that it ended, and all that are open. */
  episodes?: Episode[];
  /** In an untimed session, the server's Unix time. */
  received?: number;
  /** In a subscription with `readings`, the batch as it was sent. */
  batch?: {
    time: number[];
    readings: Record<string, Columns>;
    std?: Record<string, Columns>;
    covariates?: Columns;
    control?: Columns;
  };
}

/** A whole recording's rows, each estimated from all readings. */
export interface Smoothed extends Omit<Rows, "epoch" | "seq">, Pick<Result, "skipped" | "events" | "episodes"> {
  learned: Record<string, any>;
  log_likelihood: number | null;
  /** By sensor, each reading's standardised prediction error. */
  residuals: Record<string, Columns>;
}

/** What would become of a table's readings. */
export interface Preview {
  timed: boolean;
  rows: number;
  start: number | null;
  end: number | null;
  columns: {
    column: string;
    /** Its name before `rename`. */
    read_as: string;
    kind: "reading" | "std" | "covariate" | "control";
    name: string;
    channel: string | null;
    /** Whether the session has it already. */
    known: boolean;
    new: number;
    unchanged: number;
    replacing: number;
    /** By reason. */
    skipped: Record<string, number>;
  }[];
  notes: string[];
}

/** Sensors have timed out, or the session was changed. */
export interface Notice {
  type: "notice";
  epoch: string;
  seq: number;
  received: number;
  silent: string[];
  quiet: boolean;
  events: SensorEvent[];
  episodes?: Episode[];
  /** `spec` is as it is afterwards. */
  change?: { kind: "spec" | "reset" | "remove"; spec: Record<string, any>; sensor?: string };
}

/** Stored rows, as of `seq`. */
export interface Page extends Rows {
  next: string | null;
  received?: number[];
  readings?: Record<string, Columns>;
  stated_std?: Record<string, Columns>;
  covariates?: Columns;
  control?: Columns;
  /** With `every`: each bucket's least and greatest estimate, and its number of rows. */
  min?: Columns;
  max?: Columns;
  count?: number[];
}

/** A session as the list shows it. */
export interface Summary {
  id: string;
  epoch: string;
  seq: number;
  steps: number;
  created: number;
  updated: number;
  status: string | null;
  /** The server's time. */
  last_reading: number | null;
  /** The episodes that are open. */
  troubles: Episode[];
}

/** A session with its newest row and what it has learned. */
export interface Session extends Summary {
  spec: Record<string, any>;
  timed: boolean | null;
  latest: {
    time: number;
    estimate: Record<string, number | null>;
    std: Record<string, number | null>;
    weights: Record<string, Record<string, number | null>>;
    status: string;
    received?: number;
  } | null;
  learned: Record<string, any>;
  events: SensorEvent[];
  /** Totals of readings that were not used. `last` is the server's time of the latest. */
  skipped: { sensor: string; reason: string; count: number; last: number }[];
}

/** An entry of a spec's `sensors`. What is left out is learned. A list has a number for each channel. */
export interface SensorSettings {
  noise?: number | number[] | number[][] | "scalar" | "diagonal" | "full";
  observation?: (number | null)[][];
  measures?: "position" | "velocity" | "acceleration" | "speed" | "range" | "bearing";
  /** Where a range or a bearing is measured from. */
  at?: number[];
  channels?: string[];
  offset?: number | number[] | "learn";
  gain?: number | number[] | "learn";
  /** The lowest and highest that it can show. A reading at an end says only "at most" or "at least". */
  range?: [number, number];
  /** Its time constant, in seconds or steps. */
  lag?: number | number[];
  /** With `on_change`, silence means that nothing has changed. */
  reports?: "regular" | "on_change";
  /** Values that are its error codes, and are rejected. */
  codes?: number[];
  /** The error that lasts. A `std` of 0 says that it does not drift. */
  slow_error?: { std?: number; time_constant?: number };
  /** What its stated `std` must be multiplied by. */
  std_scale?: number;
  /** By covariate, what a unit of it adds to the reading. */
  effects?: Record<string, number | number[]>;
  reference?: boolean;
  /** Its readings are kept, but have no weight. */
  exclude?: boolean;
  /** Seconds without a reading after which it is silent. */
  timeout?: number;
}

/** The server checks a spec, so any object is let through. */
export type Spec =
  | { sensors?: string[] | Record<string, SensorSettings>; [setting: string]: unknown }
  | Record<string, unknown>;

export interface ClientOptions {
  token?: string;
  /** Seconds that one attempt may take, and after which a silent subscription's socket is replaced. Default 60. */
  timeout?: number;
  /** Seconds that a call goes on trying after its first failure, before an `UnavailableError`. Default 30. */
  retryFor?: number;
  /** For Node 20, which has none unless run with --experimental-websocket: the class of the `ws` package. */
  WebSocket?: new (url: string, protocols: string[]) => unknown;
}

export interface CallOptions {
  /** Ends the call, which rejects with the signal's reason. A write may have happened all the same. */
  signal?: AbortSignal;
}

export interface SendOptions extends CallOptions {
  time?: Time | ArrayLike<Time>;
  /** The standard deviations that sensors state for their readings. Bare values hold for all of a sensor's channels. */
  std?: Readings;
  /** What affects the sensors without being the signal, such as humidity. Each holds until its next value. */
  covariates?: Record<string, Values>;
  control?: Record<string, Values>;
  /** The idempotency key; random by default. */
  key?: string;
  /** Also fuse readings older than the session's `lateness`, as if they had been punctual. */
  backfill?: boolean;
}

export interface SmoothOptions extends Omit<SendOptions, "key" | "backfill"> {
  spec?: Spec;
}

/** The file reader's options, under the server's names. */
export interface TableOptions extends CallOptions {
  key?: string;
  backfill?: boolean;
  columns?: string;
  time_column?: string;
  sensor_column?: string;
  covariates?: string;
  std_column?: string;
  dates?: string;
  timezone?: string;
  decimal?: string;
  encoding?: string;
  sheet?: string;
  filename?: string;
  rename?: string;
  channel?: string;
}

export interface PreviewOptions extends Omit<TableOptions, "key"> {
  /** Of a session that is yet to be created. */
  spec?: Spec;
}

export interface EstimatesOptions extends CallOptions {
  start?: Time;
  /** Excluded. */
  end?: Time;
  /** The newest so many rows, on one page, in place of a range. */
  last?: number;
  /** One row for each bucket of so many seconds, or of the calendar in the session's zone. */
  every?: number | "day" | "week" | "month";
  /** Add the rows' readings, stated stds, covariates and controls. */
  readings?: boolean;
}

export interface SessionsOptions extends CallOptions {
  /** Only ids that sort after this. */
  after?: string;
  /** How many are fetched at a time. */
  limit?: number;
  /** Only those with an open fault, silence or alarm. */
  trouble?: boolean;
  /** Only ids that hold this text, in any letter case. */
  search?: string;
}

export interface EpisodesOptions extends CallOptions {
  start?: Time;
  end?: Time;
  kind?: Episode["kind"];
  sensor?: string;
  /** Only the newest so many. */
  last?: number;
}

export interface ReportOptions extends CallOptions {
  start?: Time;
  /** Excluded. */
  end?: Time;
}

export interface FleetReportOptions extends ReportOptions, Pick<SessionsOptions, "search" | "after"> {}

/** A report's figures. Lengths are steps in an untimed session. */
export interface Report {
  id: string;
  start: number;
  end: number;
  rows: number;
  attention: { kind: Episode["kind"]; name: string; open: boolean; text: string }[];
  estimates: Record<string, { min: number | null; mean: number | null; max: number | null }>;
  sensors: Record<
    string,
    {
      readings: number;
      completeness: number;
      faults: number;
      fault_seconds: number;
      silent_seconds: number;
      channels: Record<string, { offset: number | null; noise: number | null }>;
    }
  >;
  alarms: Record<string, { count: number; seconds: number }>;
}

export interface SubscribeOptions {
  /** The seq of the last entry you have, or 0 for all. By default, the session's newest. */
  after?: number;
  /** The life of the session that `after` refers to. */
  epoch?: string;
  /** Add to each result the `batch` that led to it. */
  readings?: boolean;
  /** Ends the loop, without an error. */
  signal?: AbortSignal;
  /** Told when the connection is made or lost. */
  onConnection?: (connected: boolean) => void;
}

/** A sensorfuse server. */
export class Client {
  constructor(url?: string | URL, options?: ClientOptions);
  /** Fuses a batch, once however often it has to be sent. */
  send(session: string, readings: Readings, options?: SendOptions): Promise<Result>;
  /** Fuses the content of a file such as a CSV. */
  sendTable(session: string, table: Blob | ArrayBuffer | Uint8Array | string, options?: TableOptions): Promise<Result>;
  /** What `sendTable` would do with each column. Nothing is stored. */
  previewTable(session: string, table: Parameters<Client["sendTable"]>[1], options?: PreviewOptions): Promise<Preview>;
  /** Estimates each row of a whole recording from all its readings. The server stores nothing. */
  smooth(readings: Readings, options?: SmoothOptions): Promise<Smoothed>;
  /** Creates a session, or gets the one that has this id and spec. Without an `id`, one is made up. */
  create(spec: Spec, options?: CallOptions): Promise<Session>;
  get(session: string, options?: CallOptions): Promise<Session>;
  /** Merges a patch into the spec, in which `null` takes a setting away. What was learned and still applies is kept. */
  change(session: string, patch: Spec, options?: CallOptions): Promise<Session>;
  /** Forgets what was learned of a sensor that was replaced or recalibrated. */
  resetSensor(session: string, sensor: string, options?: CallOptions): Promise<Session>;
  /** Removes a sensor, if the session has it. Its history stays, and it joins afresh if it sends again. */
  removeSensor(session: string, sensor: string, options?: CallOptions): Promise<void>;
  /** Deletes a session and its history, if it exists. */
  delete(session: string, options?: CallOptions): Promise<void>;
  /** The sessions, by id. */
  sessions(options?: SessionsOptions): AsyncGenerator<Summary, void>;
  /** The faults, silences, alarms and changes that overlap a span, by start. */
  episodes(session: string, options?: EpisodesOptions): AsyncGenerator<Episode, void>;
  /** The figures of the report on a span. */
  report(session: string, options: ReportOptions & { format: "json" }): Promise<Report>;
  /** The report on a span, as one page of HTML. */
  report(session: string, options?: ReportOptions): Promise<string>;
  /** The same on up to 1,000 sessions. One that cannot be read has an `error` in place of its figures. */
  fleetReport(
    options: FleetReportOptions & { format: "json" },
  ): Promise<{ sessions: (Report | { id: string; error: string })[]; next: string | null }>;
  fleetReport(options?: FleetReportOptions): Promise<string>;
  /** Stored rows as CSV, a page at a time, each with its own header. */
  estimates(session: string, options: EstimatesOptions & { format: "csv" }): AsyncGenerator<string, void>;
  /** Stored rows, a page at a time. */
  estimates(session: string, options?: EstimatesOptions): AsyncGenerator<Page, void>;
  /** Every entry after `after`, or from when the promise resolves, once and in order. It reconnects without limit. */
  subscribe(session: string, options?: SubscribeOptions): Promise<AsyncGenerator<Result | Notice, void>>;
}

/** A call that did not succeed. */
export class ClientError extends Error {}

/** The server answered with a problem that sending the same again will not mend. */
export class ProblemError extends ClientError {
  constructor(status: number, code: string, detail: string);
  status: number;
  /** For programs, such as "no_session"; "unexpected" if the answer was not a sensorfuse server's. */
  code: string;
  /** The cause and the fix. */
  detail: string;
}

/** Retrying got no answer in time, so a write may or may not have happened. */
export class UnavailableError extends ClientError {
  constructor(message: string, key?: string, options?: { cause?: unknown });
  /** The batch's idempotency key. Send the batch again with it, and it is fused once either way. */
  key?: string;
}
