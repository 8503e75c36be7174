"""From what a wall clock showed to Unix seconds. It takes a sensor's rows in the file's order.

A clock shows some times twice: the hour that repeats when daylight saving ends and, without a date, every time of day.
"""

from datetime import datetime, timedelta

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.clock import Clock
from sensorfuse_app.inputs.files.dates import DAY
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.timing import Times

_HOUR = 3600
_QUARTER = 900  # every zone changes its offset on a quarter of an hour
_EPOCH = datetime(1970, 1, 1)


def _shown(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=float(seconds))


class _Steps:
    """The steps from each row to the next, across chunks."""

    def __init__(self, cycle: float | None = None) -> None:
        self._cycle = cycle
        self._last: float | None = None
        self.rises = self.falls = 0

    def take(self, seconds: Vector) -> Vector:
        steps = np.diff(seconds, prepend=seconds[0] if self._last is None else self._last)
        self._last = float(seconds[-1])
        shortest = (steps + self._cycle / 2) % self._cycle - self._cycle / 2 if self._cycle else steps
        self.rises += int((shortest > 0).sum())
        self.falls += int((shortest < 0).sum())
        return steps

    @property
    def direction(self) -> int:
        return -1 if self.falls > self.rises else 1

    @property
    def orderly(self) -> bool:
        return 4 * min(self.rises, self.falls) <= max(self.rises, self.falls, 4)


class LocalTime:
    """Times with a date."""

    origin = 0.0

    def __init__(self, clock: Clock, options: Options) -> None:
        self._zone, self._certain, self._options = clock.zone, clock.certain, options
        self._steps = _Steps()
        self._held: list[tuple[Matrix, Matrix]] = []  # rows of a repeated hour: both meanings, and the readings

    def convert(self, times: Times, values: Matrix) -> tuple[Vector, Matrix]:
        """The rows whose time is certain. The others wait for `finish`."""
        if not times.local.any():
            return times.seconds, values
        steps = self._steps.take(times.seconds)
        if not self._certain:
            self._refuse_clock_change(times.seconds, steps)
        if (fixed := self._zone.utcoffset(None)) is not None:
            return times.seconds - fixed.total_seconds() * times.local, values
        quarters, places = np.unique(times.seconds // _QUARTER, return_inverse=True)
        offsets = np.array([self._offsets(quarter * _QUARTER) for quarter in quarters.tolist()])[places]
        meanings = times.seconds[:, None] - offsets * times.local[:, None]
        twice = meanings[:, 0] < meanings[:, 1]
        if twice.any():
            self._held.append((meanings[twice], values[twice]))
        return meanings[~twice, 0], values[~twice]

    def finish(self) -> list[tuple[Vector, Matrix]]:
        if not self._held:
            return []
        direction = self._steps.direction
        meanings, values = (np.vstack(parts)[::direction] for parts in zip(*self._held, strict=True))
        seconds = meanings[:, 0].copy()
        night = (seconds - seconds[0] + 30 * DAY) // (60 * DAY)
        for rows in (np.flatnonzero(night == which) for which in np.unique(night)):
            second_pass = rows[self._turn(seconds[rows]) :]
            seconds[second_pass] = meanings[second_pass, 1]
        return [(seconds, values)]

    def _turn(self, seconds: Vector) -> int:
        """How many of a repeated hour's rows, oldest first, belong to its first pass."""
        steps = np.diff(seconds)
        if (steps < 0).sum() > 1 or not self._steps.orderly:
            day = datetime.fromtimestamp(seconds[0], self._zone).date()
            raise BatchError(
                f"an hour of {day} came twice in {self._zone}, and the rows are in no order that tells which is "
                "which; write the times with their offset, as in 02:30:00+01:00"
            )
        return int(steps.argmin()) + 1 if (steps <= 0).any() else len(seconds)

    def _offsets(self, seconds: float) -> list[float]:
        shown = _shown(seconds)
        offsets = (shown.replace(tzinfo=self._zone, fold=fold).utcoffset() for fold in (0, 1))
        return [(offset or timedelta()).total_seconds() for offset in offsets]

    def _refuse_clock_change(self, seconds: Vector, steps: Vector) -> None:
        """Without a zone, the two passes of a repeated hour would be shuffled together or replace each other."""
        back = -steps * self._steps.direction
        for row in np.flatnonzero((back >= _HOUR / 2) & (back <= _HOUR)).tolist() if self._steps.orderly else []:
            early, late = sorted([_shown(seconds[row]), _shown(seconds[row] - steps[row])])
            autumn_sunday = early.weekday() == 6 and early.month in (4, 10, 11)
            if autumn_sunday and early.hour == late.hour and 1 <= early.hour <= 3:
                raise BatchError(
                    f"the clock goes back from {late:%H:%M} to {early:%H:%M} on {early:%Y-%m-%d}, as when daylight "
                    f"saving ends; name the zone, as in {self._options.spell('timezone', 'Europe/Berlin')}, or pass "
                    f"{self._options.spell('timezone', 'UTC')} to take the times as they stand"
                )


class TimeOfDay:
    """Times without a date, as seconds since the midnight before the first of them."""

    def __init__(self) -> None:
        self._steps = _Steps(cycle=DAY)
        self._day = 0

    @property
    def origin(self) -> float:
        """That midnight, in the seconds that `convert` gave. In a file with the newest first it is known last."""
        return min(0, self._day) * DAY

    def convert(self, times: Times, values: Matrix) -> tuple[Vector, Matrix]:
        steps = self._steps.take(times.seconds)
        direction = self._steps.direction
        # More than the hour by which clocks are put back.
        days = self._day + direction * np.cumsum(steps * direction < -_HOUR)
        if days[-1] and not self._steps.orderly:
            raise BatchError("the times have no date and are in no order, so their days are unknown; add the dates")
        self._day = int(days[-1])
        return times.seconds + days * DAY, values

    def finish(self) -> list[tuple[Vector, Matrix]]:
        return []
