"""The adapters' common last step: single readings become a session's batch, and their fate is counted."""

import logging
import math
import time
from collections import Counter as Tally
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from prometheus_client import CollectorRegistry, Counter

from sensorfuse import Spec
from sensorfuse.batch import Batch
from sensorfuse.engine import Column, Extra
from sensorfuse_app.inputs.collisions import Collisions
from sensorfuse_app.inputs.config import Config
from sensorfuse_app.inputs.conversion import conversion
from sensorfuse_app.inputs.echoes import Echoes
from sensorfuse_app.inputs.rules import Place
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions import frames, limits, quantities
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.skips import ADVICE, REASONS
from sensorfuse_app.sessions.submission import Receipt
from sensorfuse_app.settings import Settings

log = logging.getLogger(__name__)

SESSIONS_AT_ONCE = 32  # enough for the store to commit them as a group
BRIEF_READINGS = 1000  # up to which building a batch may run on the event loop

_WARNING_SECONDS = 60.0
_MOST_WARNINGS = 20
_MOST_NAMED = 3
_MOST_MENTIONS = 100
_MESSAGES = ("taken", "ignored", "retained", "bad", "dropped")
_READINGS = ("used", "repeated", "refused", "echo", *REASONS)


class Reading(NamedTuple):
    place: Place
    time: float
    value: float
    std: float = math.nan  # as the sensor states it
    unit: str = ""  # the same


def to_batch(readings: Sequence[Reading], settings: Settings) -> Batch:
    """One session's readings as a table. Of two for one cell, the later stands."""
    latest = {(reading.place, reading.time): reading for reading in readings}.values()
    columns: dict[Column, int] = {}
    extras: dict[Extra, int] = {}
    rows: dict[float, int] = {}
    cells, extra_cells = [], []
    for place, moment, value, std, _ in latest:
        _, name, channel = place
        row = rows.setdefault(moment, len(rows))
        if not place.is_covariate:
            cells.append((row, columns.setdefault((name, channel), len(columns)), value))
        else:
            extra_cells.append((row, extras.setdefault(Extra("covariate", name), len(extras)), value))
        if not math.isnan(std):
            extra_cells.append((row, extras.setdefault(Extra("std", name, channel), len(extras)), std))
    # The table is dense, so a few readings of many sensors could ask for any amount of memory.
    width = len(columns) + len(extras)
    limits.require(settings, "max_cells", len(rows) * width, "readings: {} cells", "send smaller batches", 413)
    values = np.full((len(rows), width), np.nan)
    for part, filled in ((values, cells), (values[:, len(columns) :], extra_cells)):
        if filled:
            at_rows, at_columns, numbers = zip(*filled, strict=True)
            part[at_rows, at_columns] = numbers
    return Batch(tuple(columns), values, np.array(list(rows)), tuple(extras))


def converted(reading: Reading, spec: Spec) -> Reading | Problem:
    """The reading in its channel's unit, or why it cannot be."""
    if not reading.unit:
        return reading
    _, sensor, channel = reading.place
    target = quantities.unit(spec, channel)
    if target and (way := conversion(reading.unit, target)):
        return Reading(reading.place, reading.time, way.of_reading(reading.value), reading.std * way.scale)
    cause = (
        f"is in {target!r}; leave the sensor out of the rule" if target else "has no `unit`; give it one in the spec"
    )
    return Problem(
        422, "bad_batch", f"{sensor!r:.60} sends {reading.unit!r:.30}, but the channel {channel!r:.60} {cause}"
    )


def spans(readings: Sequence[Reading]) -> dict[str, tuple[float, float]]:
    """The first and last time of each sensor and covariate."""
    times: dict[str, list[float]] = {}
    for reading in readings:
        times.setdefault(reading.place.sensor, []).append(reading.time)
    return {name: (min(own), max(own)) for name, own in times.items()}


class Counters(NamedTuple):
    messages: Counter
    readings: Counter
    collisions: Counter

    @classmethod
    def register(cls, registry: CollectorRegistry) -> Self:
        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"sensorfuse_input_{name}", meaning, ["input", *labels], registry=registry)

        return cls(
            counter("messages", "Lines of line protocol and MQTT messages.", "outcome"),
            counter("readings", "Their readings.", "outcome"),
            counter("collisions", "Times that a sender wrote under a sensor's name that another uses too."),
        )


class Ledger:
    """Counts what becomes of one input's messages and readings, and logs trouble without flooding the log."""

    def __init__(self, name: str, counters: Counters) -> None:
        self._name, self._messages, self._readings = name, counters.messages, counters.readings
        self.collisions = counters.collisions.labels(name)
        self._warned: set[tuple[str, str]] = set()
        self._mentioned: set[tuple[str, str]] = set()
        self._forget_at = 0.0
        for counter, outcomes in ((self._messages, _MESSAGES), (self._readings, _READINGS)):
            for outcome in outcomes:  # an alert on the first increase needs the zero before it
                counter.labels(name, outcome)

    def messages(self, outcome: str, count: int = 1) -> None:
        self._messages.labels(self._name, outcome).inc(count)

    def readings(self, outcome: str, count: int = 1) -> None:
        self._readings.labels(self._name, outcome).inc(count)

    def warn(self, what: str, source: str, cause: str) -> None:
        """Once a minute for each kind of trouble and each topic or session that it comes from."""
        if (now := time.monotonic()) > self._forget_at:
            self._warned, self._forget_at = set(), now + _WARNING_SECONDS
        if (what, source) not in self._warned and sum(kind == what for kind, _ in self._warned) < _MOST_WARNINGS:
            self._warned.add((what, source))
            log.warning(what, extra={"input": self._name, "source": source[:200], "cause": cause})

    def mention(self, what: str, source: str, cause: str) -> None:
        """Only once, since it may well be meant."""
        if (key := (what, source[:200])) not in self._mentioned and len(self._mentioned) < _MOST_MENTIONS:
            self._mentioned.add(key)
            log.warning(what, extra={"input": self._name, "source": key[1], "cause": cause})


class Delivery(NamedTuple):
    hub: Hub
    config: Config
    ledger: Ledger
    collisions: Collisions
    echoes: Echoes | None  # only a server that publishes its results can get them back

    def heard(self, place: Place, sender: str, first: float, last: float) -> None:
        """Note who sent a sensor's readings from `first` to `last`."""
        if rival := self.collisions.rival(place, sender, first, last):
            self.ledger.collisions.inc()
            cause = f"{rival!r} and {sender!r:.300} are both {place.sensor!r}; name them apart, by a rule's `sensor`"
            self.ledger.warn("two senders share one sensor's name", place.session, cause)

    def heard_twice(self, place: Place, sender: str) -> None:
        self.ledger.collisions.inc()
        cause = f"{sender!r:.300} has two values for one time, and the last stands; if two sensors sent them, tag them"
        self.ledger.warn("two senders share one sensor's name", place.session, cause)

    async def spec(self, session: str) -> Spec:
        """For its units: the session's, with its table's channels where it has none, as when HTTP started it."""
        async with self.hub.resident.slot(session) as slot:
            state = await self.hub.resident.current(slot)
        table = self.config.spec(session) or Spec()
        return state.spec.model_copy(update={"channels": table.channels | state.spec.channels}) if state else table

    def echoed(self, sender: str, count: int) -> None:
        self.ledger.readings("echo", count)
        cause = "it is a result of this server, and is not used; leave it out where it is sent"
        self.ledger.warn("a result came back as a reading", sender, cause)

    def refused(self, session: str, count: int, problem: Problem) -> None:
        self.ledger.readings("refused", count)
        self.ledger.warn("readings were refused", session, problem.detail)

    def skipped(self, receipt: Receipt) -> dict[str, Tally[str]]:
        """How many readings were not used, by reason and sensor."""
        skipped: dict[str, Tally[str]] = {}
        for entry in frames.skipped(receipt.entry.frame):
            skipped.setdefault(entry["reason"], Tally())[entry["sensor"]] += entry["count"]
        return skipped

    def account(self, count: int, receipt: Receipt) -> list[str]:
        """Count the readings of a stored batch. Returns a sentence for each reason for which some were skipped."""
        skipped = self.skipped(receipt)
        totals = {reason: sensors.total() for reason, sensors in skipped.items()}
        outcomes = {"repeated": count} if receipt.replayed else {"used": count - sum(totals.values()), **totals}
        for outcome, number in outcomes.items():
            self.ledger.readings(outcome, number)
        skipped.pop("replaced", None)  # that the last write wins is no refusal
        return [_skipping(reason, sensors) for reason, sensors in skipped.items()]


def _skipping(reason: str, sensors: Tally[str]) -> str:
    named = ", ".join(f"{count} of {sensor!r:.60}" for sensor, count in sensors.most_common(_MOST_NAMED))
    total = sensors.total()
    return f"{total} {'readings are' if total > 1 else 'reading is'} {ADVICE[reason]} ({named})"
