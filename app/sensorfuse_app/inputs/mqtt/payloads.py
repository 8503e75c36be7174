"""A message's readings: a bare number, or the numbers in JSON."""

import json
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sensorfuse.spec import DEFAULT_CHANNEL
from sensorfuse.times import parse_times
from sensorfuse_app.inputs.delivery import Reading
from sensorfuse_app.inputs.patterns import Names
from sensorfuse_app.inputs.rules import MqttRule, quotations, stated_std, taking
from sensorfuse_app.settings import Settings


class Source(NamedTuple):
    rule: MqttRule
    field: str


Match = tuple[MqttRule, Names]
Found = tuple[Source, Reading]

_MOST_BYTES = 256 * 1024  # a payload is read on the event loop
_MISSING = ("", "none", "nan", "null", "na", "n/a", "unknown", "unavailable", "error")


def matching(rules: Sequence[MqttRule], topic: str) -> list[Match]:
    found = ((rule, rule.topic.match(topic)) for rule in rules)
    return [(rule, {"topic": topic, **names}) for rule, names in found if names is not None]


def read(matches: Sequence[Match], payload: bytes, now: float, settings: Settings) -> list[Found]:
    """Raises `ValueError` for a payload that cannot be used."""
    if len(payload) > (most := min(_MOST_BYTES, settings.max_body)):
        raise ValueError(f"the payload is over the limit of {most:,} bytes; send one sensor's reading a message")
    fields = dict(_leaves(_document(payload), "", settings.max_nesting))
    matches = [(rule, {**names, **quotations(fields, rule.quoted)}) for rule, names in matches]
    readings = []
    for field, value in fields.items():
        for rule, names in taking(matches, field):
            try:
                if math.isnan(number := rule.reading(value)):
                    continue
                std = stated_std(fields, rule.std_field(names))
            except ValueError as error:
                raise ValueError(f"{field:.60}: {error}") from None
            place = rule.place(names, names["topic"])
            reading = Reading(place, _time(rule, fields, now), number, std, rule.stated_unit(names))
            readings.append((Source(rule, field), reading))
    return readings


def _document(payload: bytes) -> Any:
    """A bare number is the field `value`."""
    try:
        text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
        if text.startswith(("{", "[")):
            return json.loads(text)
        text = text.strip('"')
        return {DEFAULT_CHANNEL: None if text.lower() in _MISSING else float(text.replace("_", " "))}
    except (ValueError, RecursionError):
        raise ValueError(f"{payload[:60]!r} is neither a number such as 20.5 nor valid JSON") from None


def _leaves(document: Any, above: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Paths such as `ENERGY.Voltage.0`, with their values."""
    if depth <= 0:
        raise ValueError("the JSON is nested too deeply; flatten it, or raise --max-nesting")
    for name, part in document.items() if isinstance(document, dict) else enumerate(document):
        path = f"{above}{name}"[:2000]  # too long to be of use, and each leaf below would hold a copy
        if isinstance(part, dict | list):
            yield from _leaves(part, f"{path}.", depth - 1)
        else:
            yield path, part


def _time(rule: MqttRule, fields: dict[str, Any], now: float) -> float:
    if rule.time is None:
        return now
    if (given := fields.get(rule.time)) is None:
        raise ValueError(f"{rule.time}: is missing; have the sender add it, or leave `time` out of the rule")
    moment = _date(given)
    if moment is None or moment.tzinfo:
        return float(parse_times(given, "UTC", now)[0])
    if rule.timezone is None:
        raise ValueError(f"{rule.time}: {given!r:.60} has no UTC offset; give the rule a `timezone`, or drop `time`")
    # When the clocks go back an hour comes twice, and a live message is from the nearer.
    passes = (moment.replace(tzinfo=rule.timezone, fold=fold).timestamp() for fold in (0, 1))
    return min(passes, key=lambda time: abs(time - now))


def _date(given: Any) -> datetime | None:
    try:
        return datetime.fromisoformat(given.strip().upper()) if isinstance(given, str) and "-" in given else None
    except ValueError:
        return None
