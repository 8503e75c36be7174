"""`--average`: its periods, or why a recording cannot have them."""

from collections.abc import Mapping
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from sensorfuse import BatchError
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.periods import COMPLETE, Periods
from sensorfuse_app.settings import duration

_JITTER = 1.01  # by which a logger's interval may exceed the one that it was set to
_UNITS = (("d", 86400), ("h", 3600), ("m", 60))


class Average(NamedTuple):
    text: str
    seconds: float
    zone: str | None  # that the user has named

    @classmethod
    def parse(cls, text: str, zone: str | None) -> Self:
        try:
            seconds = duration(text)
        except ValueError as error:
            raise BatchError(f"--average cannot be {text!r:.60}; {error}") from None
        if seconds < 1e-3:
            raise BatchError(f"--average {text}: a period needs a length; use one such as 1h or 24h")
        return cls(text, seconds, zone)

    def periods(self, recording: Recording, intervals: Mapping[str, float]) -> Periods:
        """`intervals` are the usual ones of the sensors and the reference, by name."""
        if not recording.timed:
            raise self.error("the rows have no times", "name their column with --time-column")
        slowest = max(intervals, key=intervals.__getitem__)
        if (interval := intervals[slowest]) > _JITTER * self.seconds:
            cause = f"the period is shorter than the usual interval of {slowest}'s readings, {spelled(interval)}"
            raise self.error(cause, "use one at least that long")
        first, last = recording.span
        if COMPLETE * self.seconds > last - first + interval:
            cause = f"no period is {COMPLETE:.0%} complete, as the readings span only {spelled(last - first)}"
            raise self.error(cause, "use a shorter one")
        return Periods(self.seconds, (first, last), ZoneInfo(self.zone) if self.zone else recording.zone)

    def error(self, cause: str, fix: str) -> BatchError:
        return BatchError(f"--average {self.text}: {cause}; {fix}, or leave the option out")


def spelled(seconds: float) -> str:
    """As the option takes it."""
    unit, size = next((it for it in _UNITS if seconds >= it[1] * (2 if it[0] == "d" else 1)), ("s", 1))
    return f"{seconds / size:.4g}{unit}"
