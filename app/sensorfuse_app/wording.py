"""Episodes in words that a person can act on, for messages and reports."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from sensorfuse import Episode, Spec
from sensorfuse_app.offline.text import printable
from sensorfuse_app.sessions import quantities

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MOST_NAMES = 8
_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))
_FAULTS = {
    "stuck": ("repeats one value while the others move", "Check its cable and power, or replace it"),
    "outlying": ("gives readings that the others contradict", "Check its contacts and where it is mounted"),
    "drifting": ("has moved away from the others", "Check where it is mounted; recalibrate it, and then reset it"),
    "noisy": ("scatters far more than it used to", "Check its contacts, shielding and power"),
}
SILENCE_ADVICE = "Check the power and the network"


def are_dates(first: float, last: float) -> bool:
    """Whether times are Unix seconds rather than seconds since a logger was switched on."""
    return 1e8 < max(abs(first), abs(last)) < 6e10


def figure(value: float, digits: int = 3) -> str:
    """To so many digits, but whole numbers in full."""
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value:.{digits}g}"


def names(listed: Sequence[str]) -> str:
    shown = [printable(name) for name in listed[:_MOST_NAMES]]
    shown += [f"{len(listed) - len(shown)} more"] * (len(listed) > len(shown))
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def symptom(status: str) -> str:
    return _FAULTS[status][0]


def advice(status: str) -> str:
    return _FAULTS[status][1]


class Wording(NamedTuple):
    """What it takes to write one session's times and values."""

    zone: str
    timed: bool
    units: dict[str, str]  # by channel
    limits: dict[str, Sequence[float | None]]  # by alarm, `below` and `above`

    @classmethod
    def of(cls, spec: Spec, timed: bool, channels: Sequence[str]) -> Self:
        units = {name: unit for name in channels if (unit := quantities.unit(spec, name))}
        return cls(spec.timezone, timed, units, {name: (it.below, it.above) for name, it in spec.alarms.items()})

    def date(self, time: float) -> datetime | None:
        if not (self.timed and are_dates(time, time)):
            return None
        return (_EPOCH + timedelta(seconds=time)).astimezone(ZoneInfo(self.zone))

    def moment(self, time: float) -> str:
        if date := self.date(time):
            return f"{date:%Y-%m-%d %H:%M %Z}"
        return f"{time:,.10g} s" if self.timed else f"step {time:,.0f}"

    def length(self, length: float) -> str:
        """In its two largest units."""
        if not self.timed:
            return f"{length:,.0f} step{'s' * (length != 1)}"
        if length < 10:
            return f"{length:.2g} s"
        place = next(place for place, (_, size) in enumerate(_UNITS) if length >= size)
        (large, size), (small, step) = _UNITS[place], _UNITS[min(place + 1, len(_UNITS) - 1)]
        whole, rest = divmod(math.floor(length / step + 0.5) * step, size)
        return f"{whole:,} {large}" + (f" {rest // step} {small}" if rest else "")

    def value(self, value: float, channel: str | None, digits: int = 3) -> str:
        return printable(f"{figure(value, digits)} {self.units.get(channel or '', '')}".rstrip())

    def crossing(self, alarm: Episode) -> str:
        """Such as "above 8 °C"."""
        below, above = self.limits.get(alarm["name"], (None, None))
        for side, limit, sign in (("above", above, 1), ("below", below, -1)):
            if limit is not None and sign * ((alarm["peak"] or 0.0) - limit) > 0:
                return f"{side} {self.value(limit, alarm['channel'], 10)}"
        return "beyond its limit"

    def peak(self, one: Episode) -> str:
        """An alarm's has enough digits to differ from its limit."""
        if one["peak"] is None:
            return ""
        limits = [limit for limit in self.limits.get(one["name"], ()) if limit is not None and one["kind"] == "alarm"]
        nearest = min((abs(one["peak"] - limit) for limit in limits), default=0.0)
        digits = math.ceil(math.log10(abs(one["peak"]) / nearest)) + 1 if nearest and one["peak"] else 3
        return self.value(one["peak"], one["channel"], min(max(digits, 3), 10))
