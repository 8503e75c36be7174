"""Buckets of time: equally long ones, or the days, weeks and months of a zone."""

from datetime import date, datetime, time, timedelta
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from sensorfuse.arrays import Vector

Unit = Literal["day", "week", "month"]
_EARLIEST, _LATEST = -6.2e10, 2.5e11  # within the years that a `datetime` has


class Even(NamedTuple):
    seconds: float

    def floor(self, times: Vector) -> Vector:
        """The start of each time's bucket."""
        return np.floor(times / self.seconds) * self.seconds


class Calendar(NamedTuple):
    unit: Unit
    zone: ZoneInfo

    def floor(self, times: Vector) -> Vector:
        """The start of each time's bucket. The times must not fall."""
        times, starts, done = times.clip(_EARLIEST, _LATEST), np.empty(len(times)), 0
        while done < len(times):
            day = self._first_day(datetime.fromtimestamp(times[done] // 1, self.zone).date())
            while self._midnight(self._next(day)) <= times[done]:  # clocks that went back across midnight
                day = self._next(day)
            stop = int(times.searchsorted(self._midnight(self._next(day))))
            starts[done:stop], done = self._midnight(day), stop
        return starts

    def _first_day(self, day: date) -> date:
        return day.replace(day=1) if self.unit == "month" else day - timedelta(day.weekday() * (self.unit == "week"))

    def _next(self, first_day: date) -> date:
        return self._first_day(first_day + timedelta({"day": 1, "week": 7, "month": 31}[self.unit]))

    def _midnight(self, day: date) -> float:
        return datetime.combine(day, time(), self.zone).timestamp()


Buckets = Even | Calendar
