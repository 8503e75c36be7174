"""Means over periods that are complete enough, as `--average` asks for."""

import math
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse_app.offline.figures import Scale
from sensorfuse_app.wording import are_dates

COMPLETE = 0.75  # of the readings that a series' usual interval would give, as in the EPA's protocols
_DAY = 86400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Periods:
    """They follow each other from the first day's midnight, or from 0 if the times are no dates.

    Whole days follow the zone's clock, so that one may have 23 or 25 hours. Other periods are equally long.
    """

    def __init__(self, seconds: float, span: tuple[float, float], zone: tzinfo) -> None:
        self.seconds, self.zone = seconds, zone if are_dates(*span) else None
        self._origin = 0.0
        self._midnights: Vector | None = None
        if self.zone:
            first = (_EPOCH + timedelta(seconds=span[0])).astimezone(zone)
            first = first.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
            self._origin = first.timestamp()
            if seconds % _DAY == 0:
                counts = range(math.ceil((span[1] - self._origin) / seconds) + 3)
                self._midnights = np.array([(first + timedelta(seconds=n * seconds)).timestamp() for n in counts])

    def number(self, time: Vector) -> Any:
        if self._midnights is None:
            return np.floor((time - self._origin) / self.seconds).astype(np.int64)
        return np.searchsorted(self._midnights[1:], time, side="right")

    def start(self, numbers: Any) -> Vector:
        return np.asarray(
            self._origin + numbers * self.seconds if self._midnights is None else self._midnights[numbers]
        )


class Means:
    """Of the columns of a table that comes in parts."""

    def __init__(self, periods: Periods, scale: Scale) -> None:
        self._periods, self._scale = periods, scale
        self._parts: list[tuple[Any, Any, Any]] = []

    def add(self, time: Vector, table: Matrix) -> None:
        self._parts.append(_summed(self._periods.number(time), self._scale.terms(table), np.isfinite(table)))

    def table(self, intervals: Vector) -> tuple[Matrix, Matrix]:
        """A row for each period: the means, and the share of it that each column covers at its usual interval."""
        if not self._parts:
            return np.empty((0, len(intervals))), np.empty((0, len(intervals)))
        numbers, sums, counts = _summed(*map(np.concatenate, zip(*self._parts, strict=True)))
        lengths = self._periods.start(numbers + 1) - self._periods.start(numbers)
        return self._scale.mean(sums, counts), counts * intervals / lengths[:, None]


def _summed(numbers: Any, terms: Any, counts: Any) -> tuple[Any, Any, Any]:
    """By period. The numbers never fall."""
    distinct, starts = np.unique(numbers, return_index=True)
    return distinct, np.add.reduceat(terms, starts), np.add.reduceat(counts, starts, dtype=np.int64)
