"""What a report needs of the rows, in memory that does not grow with them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorfuse import Spec
from sensorfuse.arrays import Vector
from sensorfuse.engine import Column
from sensorfuse.health.rules import is_comparable, wrap_of

BINS = 400  # across the plot
_CLASSES_AN_OCTAVE = 16  # of the gaps between readings
_LONG_GAP = 1.5  # usual intervals, from which on a reading is missing


class Trace:
    """A series in bins of time."""

    def __init__(self) -> None:
        self.count, self.total = np.zeros(BINS), np.zeros(BINS)
        self.low, self.high = np.full(BINS, np.nan), np.full(BINS, np.nan)

    @property
    def mean(self) -> Vector:
        return self.total / np.where(self.count > 0, self.count, np.nan)

    def add(self, bins: Any, values: Vector) -> None:
        known = np.isfinite(values)
        bins, values = bins[known], values[known]
        if len(bins):
            at = bins[starts := np.flatnonzero(np.diff(bins, prepend=-1))]
            self.count[at] += np.diff(starts, append=len(bins))
            self.total[at] += np.add.reduceat(values, starts)
            self.low[at] = np.fmin(self.low[at], np.minimum.reduceat(values, starts))
            self.high[at] = np.fmax(self.high[at], np.maximum.reduceat(values, starts))


class Gaps:
    """The times between one sensor's readings, in classes by length."""

    def __init__(self) -> None:
        self.readings, self._first, self._last = 0, math.nan, math.nan
        self._classes: defaultdict[float, Vector] = defaultdict(lambda: np.zeros(2))  # their number and sum

    def add(self, times: Vector) -> None:
        if not len(times):
            return
        gaps = np.diff(times, prepend=self._last)[not self.readings :]
        self._first, self._last = self._first if self.readings else times[0], times[-1]
        self.readings += len(times)
        classes, places = np.unique(np.rint(_CLASSES_AN_OCTAVE * np.log2(gaps)), return_inverse=True)
        for name, *sums in zip(classes.tolist(), np.bincount(places), np.bincount(places, gaps), strict=True):
            self._classes[name] += sums

    def completeness(self, start: float, end: float) -> float | None:
        """Its readings as a share of those that its median interval would have given; None if it has no interval."""
        if not self._classes:
            return None
        counts, sums = np.array([self._classes[name] for name in sorted(self._classes)]).T
        usual = (sums / counts)[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
        missing = (sums / usual - counts)[sums / counts > _LONG_GAP * usual].sum()
        edges = (self._first - start, end - self._last)
        missing += sum(max(0, math.floor(edge / usual - _LONG_GAP) + 1) for edge in edges)
        return float(self.readings / (self.readings + missing))


class Tally:
    def __init__(self, spec: Spec, start: float, end: float) -> None:
        self.spec, self.start, self.end, self.rows = spec, start, end, 0
        self.estimates: defaultdict[str, Trace] = defaultdict(Trace)
        self.readings: defaultdict[Column, Trace] = defaultdict(Trace)
        self.gaps: defaultdict[str, Gaps] = defaultdict(Gaps)
        self._departures: defaultdict[Column, Vector] = defaultdict(lambda: np.zeros(2))  # their number and sum

    def add(self, time: Vector, lines: Mapping[tuple[str, ...], Vector]) -> None:
        """Rows that follow all earlier ones, as columns under their places in history's JSON."""
        self.rows += len(time)
        bins = ((time - self.start) / ((self.end - self.start) or 1.0) * BINS).astype(np.intp).clip(0, BINS - 1)
        heard: defaultdict[str, Any] = defaultdict(lambda: np.zeros(len(time), bool))
        for (section, *names), values in lines.items():
            if section == "estimate":
                self.estimates[names[0]].add(bins, values)
            elif section == "readings":
                sensor, channel = names
                self.readings[sensor, channel].add(bins, values)
                heard[sensor] |= np.isfinite(values)
                if is_comparable(self.spec, sensor) and (estimates := lines.get(("estimate", channel))) is not None:
                    used = np.isfinite(values) & np.isfinite(estimates)
                    if not (sensor in self.spec.sensors and self.spec.sensors[sensor].exclude):
                        used &= lines.get(("weights", sensor, channel), 1.0) != 0
                    self._depart((sensor, channel), values[used] - estimates[used])
        for sensor, rows in heard.items():
            self.gaps[sensor].add(time[rows])

    def offset(self, column: Column) -> float | None:
        """The mean departure from the estimate, of the readings that were not rejected."""
        count, total = self._departures[column]
        return float(total / count) if count else None

    def _depart(self, column: Column, apart: Vector) -> None:
        if wrap := wrap_of(self.spec, column[1]):
            apart = (apart + wrap / 2) % wrap - wrap / 2
        self._departures[column] += len(apart), apart.sum()
