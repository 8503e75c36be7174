"""Where a fault began. The estimator can call a sensor drifting or stuck only once it has been so for a while."""

import numpy as np

from sensorfuse.arrays import Codes, Vector
from sensorfuse.status import DRIFTING, STUCK

_FARTHEST = 20_000  # readings before a fault was found, among which its onset is sought
_FEWEST = 16


def backdate(statuses: Codes, readings: Vector, estimate: Vector) -> Codes:
    """By row, the fault that a sensor has in hindsight, or 0. `statuses` holds those that were found in time."""
    faults, sound_from = statuses.copy(), 0
    edges = np.flatnonzero(np.diff(statuses > 0, prepend=False, append=False))
    for found, end in edges.reshape(-1, 2):
        rows = sound_from + np.flatnonzero(~np.isnan(readings + estimate)[sound_from : found + 1])[-_FARTHEST:]
        if len(rows) and statuses[found] == STUCK:
            moved = np.flatnonzero(readings[rows] != readings[rows[-1]])
            faults[rows[moved[-1] + 1 if len(moved) else 0] : found] = STUCK
        elif len(rows) >= _FEWEST:
            faults[rows[_onset(readings[rows], estimate[rows])] : found] = DRIFTING
        sound_from = end
    return faults


def _onset(readings: Vector, estimate: Vector) -> int:
    """The start of the ramp or step that best explains what a line in the estimate leaves of the readings.

    For each start k, that is (Σ x e)² / Σ x², with e the residuals and x the ramp or step less its own fit by the line.
    """
    count, centred = len(readings), estimate - estimate.mean()
    line = np.array([np.ones(count) / np.sqrt(count), centred / (np.linalg.norm(centred) or 1.0)])
    left = readings - (line @ readings) @ line
    steps = np.vstack([left, line])[:, ::-1].cumsum(axis=1)
    lengths = np.arange(1.0, count + 1)
    best = []
    for sums, squares in (steps, lengths), (steps.cumsum(axis=1), (lengths**2).cumsum()):
        explained = (sums[0] ** 2 / (squares - (sums[1:] ** 2).sum(axis=0)))[: count - _FEWEST // 2]
        best.append((np.nan_to_num(explained).max(), count - 1 - int(np.nan_to_num(explained).argmax())))
    return max(best)[1]
