"""The server's JSON, which the client hands over as plain dicts. A later server may add keys."""

from datetime import datetime
from typing import Any, Literal, NotRequired, TypedDict

Time = float | str | datetime
Columns = dict[str, list[float | None]]
Every = float | Literal["day", "week", "month"]
Format = Literal["html", "json"]
Kind = Literal["fault", "silence", "alarm", "change"]


class SensorSettings(TypedDict, total=False):
    """An entry of a spec's `sensors`. What is left out is learned. A list has a number for each channel."""

    noise: float | list[float] | list[list[float]] | Literal["scalar", "diagonal", "full"]
    observation: list[list[float | None]]
    measures: Literal["position", "velocity", "acceleration", "speed", "range", "bearing"]
    at: list[float]  # where a range or a bearing is measured from
    channels: list[str]
    offset: float | list[float] | Literal["learn"]
    gain: float | list[float] | Literal["learn"]
    range: list[float]  # the lowest and highest that it can show
    lag: float | list[float]  # its time constant, in seconds or steps
    reports: Literal["regular", "on_change"]
    codes: list[float]  # values that are its error codes
    slow_error: dict[Literal["std", "time_constant"], float]  # of the error that lasts
    std_scale: float  # what its stated std must be multiplied by
    effects: dict[str, float | list[float]]  # by covariate, what a unit of it adds to the reading
    reference: bool
    exclude: bool  # its readings are kept, but have no weight
    timeout: float


class Event(TypedDict):
    time: float
    sensor: str
    status: str


class Episode(TypedDict):
    """A fault, silence, alarm or change. Times are steps in an untimed session."""

    kind: Kind
    sensor: str | None
    channel: str | None
    name: str  # a fault's gravest status, "silent", the alarm's name, or the kind of change
    start: float
    detected: float
    end: float | None  # None while it lasts
    peak: float | None  # a fault's largest departure from the estimate; an alarm's most extreme value


class Skipped(TypedDict):
    sensor: str
    reason: str
    count: int


class SkippedSoFar(Skipped):
    last: float  # the server's time


class Batch(TypedDict):
    time: list[float]
    readings: dict[str, Columns]
    std: NotRequired[dict[str, Columns]]
    covariates: NotRequired[Columns]
    control: NotRequired[Columns]


class _Columns(TypedDict):
    time: list[float]
    estimate: Columns
    std: Columns
    weights: dict[str, Columns]
    status: list[str]
    prediction: NotRequired[dict[str, Any]]
    smoothed: NotRequired[dict[str, Any]]
    input_noise: NotRequired[dict[str, Any]]
    local: NotRequired[dict[str, Any]]
    covariance: NotRequired[dict[str, Columns]]
    flags: NotRequired[dict[str, dict[str, list[int]]]]  # QARTOD's, by sensor and then channel


class _Rows(_Columns):
    epoch: str
    seq: int


class Smoothed(_Columns):
    """A whole recording's rows, each estimated from all readings."""

    skipped: list[Skipped]
    events: list[Event]
    episodes: list[Episode]
    learned: dict[str, Any]
    log_likelihood: float | None
    residuals: dict[str, Columns]


class Result(_Rows):
    """What a batch gave. Its rows replace all earlier ones from its first time on."""

    type: Literal["result"]
    skipped: list[Skipped]
    events: list[Event]
    episodes: NotRequired[list[Episode]]  # those that it ended, and all that are open
    received: NotRequired[float]
    batch: NotRequired[Batch]


class PreviewedColumn(TypedDict):
    kind: str  # "reading", "std", "covariate" or "control"
    name: str
    channel: str | None
    known: bool  # whether the session has it already
    new: int
    unchanged: int
    replacing: int
    skipped: dict[str, int]  # by reason
    column: NotRequired[str]  # of a table
    read_as: NotRequired[str]  # its name before `rename`


class Preview(TypedDict):
    """What would become of a batch's readings."""

    timed: bool
    rows: int
    start: float | None
    end: float | None
    columns: list[PreviewedColumn]
    notes: list[str]


class Change(TypedDict):
    kind: str  # "spec", "reset" or "remove"
    spec: dict[str, Any]  # as it is afterwards
    sensor: NotRequired[str]


class Notice(TypedDict):
    """Sensors have timed out, or the session was changed."""

    type: Literal["notice"]
    epoch: str
    seq: int
    received: float
    silent: list[str]
    quiet: bool
    events: list[Event]
    episodes: NotRequired[list[Episode]]
    change: NotRequired[Change]


class Page(_Rows):
    """Stored rows, as of `seq`."""

    next: str | None
    received: NotRequired[list[float]]
    readings: NotRequired[dict[str, Columns]]
    stated_std: NotRequired[dict[str, Columns]]
    covariates: NotRequired[Columns]
    control: NotRequired[Columns]
    min: NotRequired[Columns]
    max: NotRequired[Columns]
    count: NotRequired[list[int]]


class Summary(TypedDict):
    """A session as the list shows it."""

    id: str
    epoch: str
    seq: int
    steps: int
    created: float
    updated: float
    status: str | None
    last_reading: float | None  # the server's time
    troubles: list[Episode]  # those that are open


class Session(Summary):
    """A session with its newest row and what it has learned."""

    spec: dict[str, Any]
    timed: bool | None
    latest: dict[str, Any] | None
    learned: dict[str, Any]
    events: list[Event]
    skipped: list[SkippedSoFar]
