"""Sensors that creep away from their peers, and where each began to.

A filter follows a slow drift, so its innovations do not show one. The differences between peers do, whatever the signal
does. It takes three in a row to tell which of them has moved.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.sensors.faults import GATE

FEWEST_PEERS = 3
BASELINE = 64  # readings, which give a sensor's usual distance from its peers to about 15% of its scatter
WINDOW = 15  # readings, whose median no burst of spikes moves
REJOINED = 1.0  # standard deviations from its usual place, which is three of that median's own
MOST_EXCURSIONS = 16  # each costs a pass over all rows
_QUARTILE = float(ndtri(0.75))


class _Excursion(NamedTuple):
    noticed: int  # the row in which it is first beyond the gate
    centre: float  # of its scores before
    reading: int
    rows: slice
    is_drift: bool


def find_drifts(values: Matrix, variances: Matrix) -> Mask:
    """`values` are the calibrated readings of one quantity, rows × peers, and `variances` their noises."""
    drifting, examined = np.zeros(values.shape, dtype=bool), np.zeros(values.shape, dtype=bool)
    for _ in range(MOST_EXCURSIONS):
        scores = _deletion_residuals(np.where(examined, np.nan, values), variances)
        if not (found := [it for reading, column in enumerate(scores.T) if (it := _first_excursion(column, reading))]):
            break
        # One sensor's drift moves every score, and its own the most.
        first = min(found, key=lambda it: it.noticed)
        far = scores[first.noticed : first.rows.stop]
        culprit = max(found, key=lambda it: _distance(far[:, it.reading], it.centre))
        examined[culprit.rows, culprit.reading] = True
        drifting[culprit.rows, culprit.reading] = culprit.is_drift
    return drifting


def _deletion_residuals(values: Matrix, variances: Matrix) -> Matrix:
    """Each reading less the best average of the others in its row, in standard deviations."""
    present = ~np.isnan(values)
    precisions = np.where(present, 1 / variances, 0.0)
    whole = precisions.sum(axis=1, keepdims=True)
    mean = np.nansum(precisions * values, axis=1, keepdims=True) / whole
    scores = (values - mean) / np.sqrt(variances - 1 / whole)
    return np.where(np.isfinite(scores) & (present.sum(axis=1, keepdims=True) >= FEWEST_PEERS), scores, np.nan)


def _first_excursion(scores: Vector, reading: int) -> _Excursion | None:
    came = np.flatnonzero(~np.isnan(scores))
    if len(came) < BASELINE + WINDOW:
        return None
    own = scores[came]
    level, usual = median_filter(own, WINDOW, mode="mirror"), BASELINE
    while usual < len(own):
        centre, scale = _place(own[:usual])
        if not scale or not (beyond := np.abs(level[usual:] - centre) > GATE * scale).any():
            break
        noticed = usual + int(beyond.argmax())
        start, is_ramp = _onset(np.clip((own[: noticed + WINDOW // 2] - centre) / scale, -2 * GATE, 2 * GATE))
        if start >= 2 * usual:  # the longer it has kept its place, the better that is known
            usual = start
            continue
        back = np.append(np.abs(level[noticed:] - centre) < REJOINED * scale, True)
        usual = noticed + int(back.argmax())
        # An error that wanders looks small over a short baseline, so all other rows must bear the excursion out.
        centre, scale = _place(np.r_[own[: max(start, BASELINE)], own[usual:]])
        if np.abs(level[noticed:usual] - centre).max() > GATE * scale:
            return _Excursion(came[noticed], centre, reading, slice(came[start], came[usual - 1] + 1), is_ramp)
    return None


def _distance(scores: Vector, centre: float) -> float:
    present = scores[~np.isnan(scores)]
    return abs(float(np.median(present)) - centre) if len(present) else 0.0


def _place(scores: Vector) -> tuple[float, float]:
    """Their median, and their standard deviation by the median distance from it."""
    centre = float(np.median(scores))
    return centre, float(np.median(np.abs(scores - centre))) / _QUARTILE


def _onset(scores: Vector) -> tuple[int, bool]:
    """The likeliest start of a step or of a ramp that lasts to the end, and whether the ramp is the likelier."""
    count = np.arange(1.0, len(scores) + 1)
    sums = np.cumsum(scores[::-1])
    step, ramp = sums**2 / count, np.cumsum(sums) ** 2 / np.cumsum(count**2)
    is_ramp = bool(ramp.max() > step.max())
    return len(scores) - 1 - int((ramp if is_ramp else step).argmax()), is_ramp
