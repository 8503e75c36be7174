"""Prometheus metrics. Those of single sessions are opt-in, but for troubles, because their number has no bound."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import orjson
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from sensorfuse.status import ROW_STATUSES, SENSOR_STATUSES
from sensorfuse_app.sessions.entries import is_result
from sensorfuse_app.sessions.skips import REASONS
from sensorfuse_app.sessions.state import SessionState, latest
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import Entry, Head

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics:
    def __init__(self, settings: Settings, *, loaded: Callable[[], int], subscribers: Callable[[], int]) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(stored := _Stored())
        self.stored = stored
        self.conflicts = Counter("sensorfuse_conflicts", "Appends that another replica overtook.", registry=registry)
        self.problems = Counter("sensorfuse_problems", "Refusals and failures.", ["code"], registry=registry)
        self.skipped = Counter(
            "sensorfuse_skipped_readings", "Readings that were not used.", ["reason"], registry=registry
        )
        for reason in REASONS:  # an alert on the first increase needs the zero before it
            self.skipped.labels(reason)
        for code in ("store_unavailable", "damaged", "internal"):
            self.problems.labels(code)
        self.notifications = Counter(
            "sensorfuse_notifications", "Attempts at messages.", ["rule", "outcome"], registry=registry
        )
        registry.register(troubles := _Troubles())
        self.troubles = troubles
        self._notices = Counter("sensorfuse_notices", "Timeouts and changes that were announced.", registry=registry)
        self._requests = Histogram(
            "sensorfuse_request_seconds", "HTTP requests.", ["route", "status"], registry=registry, buckets=_BUCKETS
        )
        self._series: dict[tuple[str, int], Histogram] = {}
        Gauge("sensorfuse_sessions_loaded", "Sessions in memory.", registry=registry).set_function(loaded)
        Gauge("sensorfuse_subscribers", "Open websockets.", registry=registry).set_function(subscribers)
        self._sessions = _Sessions() if settings.session_metrics else None
        if self._sessions:
            registry.register(self._sessions)

    def answered(self, route: str, status: int, seconds: float) -> None:
        if (series := self._series.get((route, status))) is None:
            series = self._series[route, status] = self._requests.labels(route, status)
        series.observe(seconds)

    def committed(self, state: SessionState, entry: Entry) -> None:
        if is_result(entry):
            self.stored.batches += 1
        else:
            self._notices.inc()
        if self._sessions:
            statuses = {sensor: state.pipeline.status(sensor) for sensor in state.pipeline.sensors}
            raised = {one["name"] for one in state.pipeline.troubles if one["kind"] == "alarm"}
            alarms = {name: name in raised for name in state.spec.alarms}
            seen = _Seen(state.last_row, state.silence.quiet, state.updated, statuses, alarms)
            self._sessions.seen[state.life.id] = seen

    def forget(self, session_id: str) -> None:
        if self._sessions:
            self._sessions.seen.pop(session_id, None)


class _Stored(Collector):
    """Only the event loop counts these, with every batch, so they do without a `Counter`'s lock."""

    def __init__(self) -> None:
        self.rows, self.batches, self._created = 0, 0, time.time()

    def collect(self) -> Iterator[CounterMetricFamily]:
        for name, meaning, count in (
            ("rows", "Rows in the batches that were stored.", self.rows),
            ("batches", "Batches that were stored.", self.batches),
        ):
            yield CounterMetricFamily(f"sensorfuse_{name}", meaning, count, created=self._created)


class _Troubles(Collector):
    """`heads` come from the store at each scrape, so every replica shows the same, also after a restart."""

    heads: Sequence[Head] = ()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        labels = ["session", "kind", "name", "sensor"]
        family = GaugeMetricFamily("sensorfuse_trouble", "1 for each open fault, silence and alarm.", labels=labels)
        for head in self.heads:
            for one in orjson.loads(head.health.troubles) if head.health else ():
                sensor = "" if one["kind"] == "alarm" else one["sensor"]  # an alarm's may change while it lasts
                family.add_metric([head.life.id, one["kind"], one["name"], sensor], 1)
        yield family


class _Seen(NamedTuple):
    last_row: bytes
    quiet: bool
    updated: float
    statuses: dict[str, str]
    alarms: dict[str, bool]


class _Sessions(Collector):
    """What this replica last committed for each session, also after the session has left memory."""

    def __init__(self) -> None:
        self.seen: dict[str, _Seen] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"sensorfuse_{name}", meaning, labels=["session", *labels])
            for name, meaning, *labels in (
                ("estimate", "The newest estimate.", "channel"),
                ("std", "The standard deviation of its error.", "channel"),
                ("weight", "A sensor's share in it.", "sensor", "channel"),
                ("status", "1 for the newest row's status.", "status"),
                ("sensor_status", "1 for a sensor's status.", "sensor", "status"),
                ("alarm", "1 while it is raised, and otherwise 0.", "alarm"),
                ("updated_timestamp_seconds", "When the session last changed."),
            )
        }
        for session, seen in self.seen.copy().items():
            for name, labels, value in _samples(seen):
                if value is not None:
                    families[name].add_metric([session, *labels], value)
        yield from families.values()


def _samples(seen: _Seen) -> Iterator[tuple[str, list[str], float | None]]:
    yield "updated_timestamp_seconds", [], seen.updated
    yield from (("alarm", [name], raised) for name, raised in seen.alarms.items())
    for sensor, current in seen.statuses.items():
        yield from (("sensor_status", [sensor, status], status == current) for status in SENSOR_STATUSES)
    if row := latest(seen.last_row, seen.quiet):
        yield from (("status", [status], status == row["status"]) for status in ROW_STATUSES)
        for name in ("estimate", "std"):
            yield from ((name, [channel], value) for channel, value in row[name].items())
        for sensor, weights in row["weights"].items():
            yield from (("weight", [sensor, channel], value) for channel, value in weights.items())
