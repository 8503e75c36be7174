"""One channel's sensors and their fusion against the reference: row by row, and in means over periods."""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse_app.offline.figures import Figures, Scale
from sensorfuse_app.offline.pairing import paired, resampled
from sensorfuse_app.offline.periods import COMPLETE, Means, Periods

BAND = 2.0  # standard deviations
_ROUNDING = 1e-4  # of a period: intervals are differences of large times


class Member(NamedTuple):
    """A sensor of the channel."""

    name: str
    interval: float
    other_unit: str  # empty if it reads in the reference's
    working: bool  # it is fused, and has readings in the scored blocks


class Rows(NamedTuple):
    """NaN where there is no value."""

    time: Vector
    truth: Vector
    readings: Matrix  # a column for each member
    corrected: Matrix
    fused: Vector
    std: Vector


class Comparison:
    def __init__(self, members: list[Member], interval: float, scale: Scale, periods: Periods | None) -> None:
        """`interval` is the reference's."""
        self.members, self._interval, self._scale = members, interval, scale
        self._intervals = np.array([member.interval for member in members])
        self._working = [place for place, member in enumerate(members) if member.working]
        self._alike = [place for place in self._working if not members[place].other_unit]
        self._means = Means(periods, scale) if periods else None
        self.rows = self.shown = self._no_figures()
        """`shown` becomes the figures of the periods, if there are any, in `finish`."""
        self.inside = 0
        """How many of the fusion's rows have the reference within their band."""
        self.periods = 0
        """How many periods have a scored row, complete or not."""

    def add(self, rows: Rows) -> None:
        time, figures = rows.time, self.rows
        for score, readings, corrected in zip(figures.sensors, rows.readings.T, rows.corrected.T, strict=True):
            own, theirs = paired(time, readings, time, rows.truth)
            score.add(rows.truth[theirs], readings[own], corrected[own])
        own, theirs = paired(time, rows.fused, time, rows.truth)
        alike = resampled(time, rows.readings[:, self._alike], self._intervals[self._alike], time[own])
        figures.fused.add(rows.truth[theirs], self._scale.row_means(alike), rows.fused[own])
        self.inside += int(np.sum(abs(self._scale.apart(rows.fused[own], rows.truth[theirs])) <= BAND * rows.std[own]))
        for precision, table in ((figures.before, rows.readings), (figures.after, rows.corrected)):
            if len(group := precision.sensors) > 1:
                slowest = table[:, group[self._intervals[group].argmax()]]
                precision.add(resampled(time, table[:, group], self._intervals[group], time[np.isfinite(slowest)]))
        if self._means:
            readings = np.where(np.isfinite(rows.corrected), rows.readings, np.nan)
            self._means.add(time, np.column_stack([rows.truth, readings, rows.corrected, rows.fused]))

    def finish(self) -> None:
        if not self._means:
            return
        means, shares = self._means.table(np.array([self._interval, *self._intervals, *self._intervals, 0.0]))
        complete = np.where(shares >= COMPLETE - _ROUNDING, means, np.nan)
        truth, (readings, corrected) = complete[:, 0], np.hsplit(complete[:, 1:-1], 2)
        # The fusion has a row whenever any sensor reads, so it has no interval of its own to be complete by.
        fused = np.where(np.isfinite(corrected[:, self._working]).any(axis=1), means[:, -1], np.nan)
        self.shown, self.periods = self._no_figures(), len(means)
        for score, before, after in zip(self.shown.sensors, readings.T, corrected.T, strict=True):
            score.add(truth, before, after)
        self.shown.fused.add(truth, self._scale.row_means(readings[:, self._alike]), fused)
        self.shown.before.add(readings[:, self._alike])
        self.shown.after.add(corrected[:, self._working])

    def _no_figures(self) -> Figures:
        return Figures(len(self.members), self._alike, self._working, self._scale)
