"""Which readings of series with different times are of one moment."""

import numpy as np

from sensorfuse.arrays import Indices, Matrix, Vector

NEAR = 0.75  # of the usual interval: a neighbour is within half of it, and one beyond a missing reading is not


def paired(time: Vector, values: Vector, other_time: Vector, others: Vector) -> tuple[Indices, Indices]:
    """The rows of two series that are of one moment: each of the sparser, and the denser's nearest if it is near."""
    own, theirs = np.flatnonzero(np.isfinite(values)), np.flatnonzero(np.isfinite(others))
    if len(own) > len(theirs):
        theirs, own = paired(other_time, others, time, values)
        return own, theirs
    if not len(own):
        return own, own
    dense = other_time[theirs]
    nearest = nearest_rows(dense, time[own])
    near = np.abs(dense[nearest] - time[own]) <= (NEAR * np.median(np.diff(dense)) if len(dense) > 1 else 0.0)
    return own[near], theirs[nearest[near]]


def resampled(time: Vector, table: Matrix, intervals: Vector, wanted: Vector) -> Matrix:
    """Each column's nearest reading at the wanted times, or NaN if none is near for the column's usual interval."""
    found = np.full((len(wanted), len(intervals)), np.nan)
    for place, interval in enumerate(intervals):
        if len(rows := np.flatnonzero(np.isfinite(table[:, place]))):
            rows = rows[nearest_rows(time[rows], wanted)]
            found[:, place] = np.where(np.abs(time[rows] - wanted) <= NEAR * interval, table[rows, place], np.nan)
    return found


def nearest_rows(time: Vector, wanted: Vector) -> Indices:
    return np.searchsorted((time[1:] + time[:-1]) / 2, wanted)
