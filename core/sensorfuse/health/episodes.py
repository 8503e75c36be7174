"""Episodes: the faults, silences, alarms and changes of a session, each with its start and end."""

from collections.abc import Iterable
from typing import Literal, TypedDict, get_args

Kind = Literal["fault", "silence", "alarm", "change"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class Episode(TypedDict):
    """Times are on the session's axis, which counts steps if it is untimed."""

    kind: Kind
    sensor: str | None
    channel: str | None
    name: str  # a fault's gravest status, "silent", the alarm's name, or the kind of change
    start: float  # as well as is known by now
    detected: float
    end: float | None
    peak: float | None  # a fault's largest departure from the estimate; an alarm's most extreme value


def episode(
    kind: Kind,
    name: str,
    start: float,
    detected: float,
    end: float | None = None,
    *,
    sensor: str | None = None,
    channel: str | None = None,
    peak: float | None = None,
) -> Episode:
    return Episode(
        kind=kind, sensor=sensor, channel=channel, name=name, start=start, detected=detected, end=end, peak=peak
    )


def subject(one: Episode) -> str:
    """What it is about. But for changes, the episodes of one subject never overlap."""
    return f"{one['kind']} {one['name'] if one['kind'] == 'alarm' else one['sensor']}"


def in_order(episodes: Iterable[Episode]) -> list[Episode]:
    return sorted(episodes, key=lambda one: (one["start"], subject(one)))


def still_open(episodes: Iterable[Episode]) -> list[Episode]:
    return [one for one in episodes if one["end"] is None]


def ended(episodes: Iterable[Episode]) -> list[Episode]:
    return [one for one in episodes if one["end"] is not None]


class Revision:
    """A result whose rows, from `first` on, replace earlier ones. It states again all episodes that they bear on."""

    def __init__(self, first: float, restated: Iterable[Episode]) -> None:
        self._first = first
        self._starts = {subject(one): one["start"] for one in reversed(in_order(restated))}

    def spares(self, one: Episode) -> bool:
        """Whether an episode that had ended still stands."""
        if one["kind"] == "change":
            return True
        start = self._starts.get(subject(one))
        return one["detected"] < self._first and (start is None or one["end"] is None or one["end"] <= start)
