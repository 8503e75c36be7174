"""A request's points, sorted into each session's readings."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

from sensorfuse_app.inputs import home_assistant
from sensorfuse_app.inputs.delivery import Reading
from sensorfuse_app.inputs.echoes import Echoes
from sensorfuse_app.inputs.influx.protocol import BadLine, Point, parse, split_series
from sensorfuse_app.inputs.patterns import Names
from sensorfuse_app.inputs.rules import InfluxRule, Place, quotations, stated_std, taking

# Nanoseconds in each unit, by all versions' names.
PRECISIONS = {"ns": 1, "n": 1, "us": 10**3, "u": 10**3, "µ": 10**3, "ms": 10**6, "s": 10**9}
PRECISIONS |= {"m": 60 * 10**9, "h": 3600 * 10**9}
PRECISIONS |= {"nanosecond": 1, "microsecond": 10**3, "millisecond": 10**6, "second": 10**9}
AUTO = "auto"
MOST_NAMED = 10

_RECENT_SECONDS = 366 * 86400
_LONGEST_SENDER = 1000  # each field keeps a copy of its series
_AUTO_SECONDS = 5 * 10**9  # InfluxDB 3 takes the coarsest unit in which a time comes before this


class _Route(NamedTuple):
    rule: InfluxRule
    place: Place
    std_field: str | None
    unit: str
    sender: str  # the series and the field
    is_state: bool  # of an entity in Home Assistant
    is_ours: bool


class Points:
    """`precision` is a key of `PRECISIONS`, `AUTO` or empty; `now` is the time of points that have none."""

    def __init__(
        self, body: bytes, rules: Sequence[InfluxRule], precision: str, now: float, echoes: Echoes | None = None
    ) -> None:
        self.sessions: dict[str, list[Reading]] = defaultdict(list)
        self.first_lines: dict[str, int] = {}
        self.senders: dict[tuple[Place, str], dict[float, float]] = defaultdict(dict)  # with their readings, by time
        self.twins: set[tuple[Place, str]] = set()  # the senders that gave two values for one time
        self.unmatched: set[str] = set()  # the first few measurements that no rule takes
        self.echoed: Counter[str] = Counter()  # by sender
        self.outcomes: Counter[str] = Counter()
        self.bad: list[BadLine] = []  # the first few
        self._precision, self._now, self._echoes = precision, now, echoes
        self._quoted = sorted({field for rule in rules for field in rule.quoted})
        self._is_matched = cache(partial(_is_matched, rules))
        self._routes = cache(partial(_routes, rules, echoes))
        # Bytes that are not UTF-8 spoil only a line that has them in a name which is used.
        for line in parse(body.decode("utf-8-sig", "surrogateescape")):
            try:
                self._take(line) if isinstance(line, Point) else self._refuse(line)
            except ValueError as error:
                self._refuse(BadLine(line.line, str(error)))

    def _take(self, point: Point) -> None:
        time = self._now if point.time is None else self._seconds(point.time)
        found = list(self._numbers(point))  # all or none of a line's
        for route, number, std in found:
            if self._is_echo(point, route, number):
                self.echoed[route.sender] += 1
            else:
                self.sessions[route.place.session].append(Reading(route.place, time, number, std, route.unit))
                self.first_lines.setdefault(route.place.session, point.line)
                if self.senders[route.place, route.sender].setdefault(time, number) != number:
                    self.twins.add((route.place, route.sender))
        self.outcomes["taken" if found else "ignored"] += 1
        if not found and len(self.unmatched) < MOST_NAMED and not self._is_matched(point.series):
            self.unmatched.add(split_series(point.series)[0])

    def _numbers(self, point: Point) -> Iterator[tuple[_Route, float, float]]:
        """Each with its stated std."""
        quoted = tuple(quotations(point.fields, self._quoted).items()) if self._quoted else ()
        for field, value in point.fields.items():
            for route in self._routes(point.series, field, quoted):
                if route.is_state and home_assistant.is_label(field, point.fields) and not route.rule.names(field):
                    continue
                try:
                    if not math.isnan(number := route.rule.reading(value)):
                        yield route, number, stated_std(point.fields, route.std_field)
                except ValueError as error:
                    raise ValueError(f"field {field!r:.60}: {error}") from None

    def _is_echo(self, point: Point, route: _Route, number: float) -> bool:
        if self._echoes is None or route.place.is_covariate:  # a result may well be another's covariate
            return False
        if route.is_ours or (route.is_state and home_assistant.has_our_attributes(point.fields)):
            return True
        return self._echoes.is_repeated(route.sender, route.place, number)

    def _refuse(self, line: BadLine) -> None:
        self.outcomes["bad"] += 1
        if len(self.bad) < MOST_NAMED:
            self.bad.append(line)

    def _seconds(self, time: int) -> float:
        unit = self._precision or "ns"
        if unit == AUTO:
            fitting = (unit for unit in ("s", "ms", "us") if abs(time) * PRECISIONS[unit] < _AUTO_SECONDS * 10**9)
            unit = next(fitting, "ns")
        nanoseconds = time * PRECISIONS[unit]
        if abs(nanoseconds) >= 2**63:
            raise ValueError(f"the time {time} is out of range; check `precision`")
        if not self._precision and time < 10**17:
            # Read as nanoseconds, such times would fall into one instant of 1970 and replace one another.
            for unit in ("s", "ms", "us"):
                if abs(time * PRECISIONS[unit] / 1e9 - self._now) < _RECENT_SECONDS:
                    raise ValueError(f"the time {time} is in 1970 as nanoseconds; add precision={unit} to the URL")
        return (nanoseconds + 500) // 1000 / 10**6  # whole microseconds, so that an instant is one double in every unit


def _is_matched(rules: Sequence[InfluxRule], series: str) -> bool:
    return any(rule.match(*split_series(series)) is not None for rule in rules)


def _routes(
    rules: Sequence[InfluxRule], echoes: Echoes | None, series: str, field: str, quoted: tuple[tuple[str, str], ...]
) -> list[_Route]:
    measurement, tags = split_series(series)
    matches = ((rule, dict(quoted, **names)) for rule in rules if (names := rule.match(measurement, tags)) is not None)
    sender = f"{measurement},{_spelled(tags)} {field}"[:_LONGEST_SENDER]
    is_state, is_ours = home_assistant.is_state(tags), echoes is not None and echoes.is_named(sender)
    usual, about = _usual_sensor(tags), (sender, is_state, is_ours)
    return [
        _Route(rule, rule.place(names, usual), rule.std_field(names), rule.stated_unit(names), *about)
        for rule, names in taking(matches, field)
    ]


def _usual_sensor(tags: Names) -> str:
    """Failing a tag that names it, each series is a sensor, so that two sources never overwrite each other."""
    return tags.get("sensor") or tags.get("entity_id") or _spelled(tags) or "default"


def _spelled(tags: Names) -> str:
    return ",".join(f"{tag}={value}" for tag, value in sorted(tags.items()))
