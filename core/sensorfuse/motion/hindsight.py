"""What a smoothed recording shows of its readings and its motion, for the next round of smoothing."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sensorfuse.arrays import Vector
from sensorfuse.motion import earth
from sensorfuse.motion.guess import MEDIAN_SQUARE
from sensorfuse.motion.hearing import noise_place
from sensorfuse.motion.memory import Memory
from sensorfuse.motion.passes import Recording
from sensorfuse.motion.settings import FULL_CIRCLE, locates
from sensorfuse.sensors.faults import GATE

_NEAR = 2.0  # degrees of freedom to either side, over which the liveliness is taken to be alike
_PRIOR = 1.5  # degrees of freedom that speak for the liveliness as it is
_PULL, _LONGEST_PULL = 0.2, 1.2  # to the usual liveliness in each round: a share of the logarithm, and at most a factor
_NEIGHBOURS = 3  # rows to either side, that one outlier may make look bad
_ALONE = 0.2  # of its error, which the readings beside an outlier share at most
_READMITTED = 3.5  # standard deviations
_SPELL = 64  # readings
_NOISY = 3.0  # times its variance, which the median of a spell reaches by chance once in some thousands
_RETURNED = 0.5  # of a jump: what is left of it after the next, if that was the way back
_DETOUR = 0.25  # of the rows to either side: what lasts longer may as well be the truth


def rate_motion(recording: Recording) -> None:
    """Where the smoothed motion is more than expected it was livelier, and so turns grow sharp (Fellner and Schall)."""
    found, expected = (np.concatenate([[0.0], np.cumsum(np.fmax(it, 0.0))]) for it in recording.energies.T)
    middle = (expected[1:] + expected[:-1]) / 2
    low, high = np.maximum(middle - _NEAR, 0.0), np.minimum(middle + _NEAR, expected[-1])
    nearby = np.interp(high, expected, found) - np.interp(low, expected, found)
    pull = np.clip(recording.liveliness**-_PULL, 1 / _LONGEST_PULL, _LONGEST_PULL)
    recording.liveliness[:] *= pull * (np.fmax(nearby, 0.0) + _PRIOR) / (high - low + _PRIOR)


def judge_readings(recording: Recording) -> None:
    """Of the readings that all the others contradict, the worst in its neighbourhood goes. Those that fit come back.

    A reading stays if the one before or after it errs the same way, for then the track has cut a corner.
    """
    sizes, variances = np.nan_to_num(np.abs(recording.scores.T)), recording.variances
    worst = np.pad(np.where(variances > 0, sizes, 0.0).max(axis=1, initial=0.0), _NEIGHBOURS)
    worst = sliding_window_view(worst, 2 * _NEIGHBOURS + 1).max(axis=1)
    going = (variances > 0) & (sizes >= np.maximum(worst, GATE)[:, None])
    for index in np.flatnonzero(going.any(axis=0)):
        rows = np.flatnonzero(variances[:, index] > 0)
        scores = np.pad(recording.scores[index, rows], 1)
        going[rows, index] &= np.maximum(scores[:-2] / scores[1:-1], scores[2:] / scores[1:-1]) < _ALONE
    variances[going | ((variances < 0) & (variances > -np.inf) & (sizes < _READMITTED))] *= -1


def find_noisy_spells(recording: Recording, memory: Memory) -> None:
    """Noise shows in the change from one residual to the next, which a detour leaves alone."""
    for index, channel in enumerate(memory.channels):
        rows = np.flatnonzero(np.isfinite(recording.variances[:, index]))
        if (spells := (len(rows) - 1) // _SPELL) and memory.is_learned(noise_place(channel)):
            scores = recording.scores[index, rows[: spells * _SPELL + 1]]
            squares = np.minimum(np.diff(scores) ** 2 / 2, scores[1:] ** 2).reshape(spells, _SPELL)
            excess = np.median(squares, axis=1) / MEDIAN_SQUARE
            spell = np.minimum(np.arange(len(rows)) // _SPELL, spells - 1)
            recording.variances[rows, index] *= np.where(excess > _NOISY, 2 * excess, 1.0)[spell]


def drop_detours(recording: Recording, memory: Memory, starts: list[int]) -> list[int]:
    """A short stretch that the track jumped to and back from was a fault. Returns the starts of the others."""
    edges, kept, place = [*starts, len(recording.time)], starts[:1], 1
    while place < len(starts):
        first, end = edges[place : place + 2]
        if place + 1 < len(starts) and first - kept[-1] > 1 and end - first < _DETOUR * (edges[place + 2] - kept[-1]):
            away, back = _jump(recording, memory, first), _jump(recording, memory, end)
            if np.linalg.norm(away + back) < _RETURNED * np.linalg.norm(away):
                part = recording.variances[first:end]
                part[~np.isnan(part) & [locates(channel.known) for channel in memory.channels]] = -np.inf
                place += 2
                continue
        kept.append(first)
        place += 1
    return kept


def _jump(recording: Recording, memory: Memory, row: int) -> Vector:
    """Into this row, beyond what the velocities on both sides explain."""
    rules, table, span = memory.track.rules, recording.table, recording.time[row] - recording.time[row - 1]
    moved = table[: rules.axes, row] - table[: rules.axes, row - 1]
    for axis in range(rules.axes):
        coordinate = rules.geographic and axis < 2
        moved[axis] = earth.around(moved[axis], FULL_CIRCLE if coordinate else rules.wrap[axis])
        moved[axis] *= earth.degree(table[0, row], axis) if coordinate else 1.0
    return np.asarray(moved - span * table[rules.axes : 2 * rules.axes, row - 1 : row + 1].mean(axis=1))
