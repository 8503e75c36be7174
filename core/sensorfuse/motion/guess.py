"""First guesses from a channel's latest readings. They need only be of the right order: `tuning` does the rest."""

import math

import numpy as np

from sensorfuse.arrays import Vector
from sensorfuse.motion.hearing import RECENT, Recent

MEDIAN_SQUARE = 0.455  # of a standard normal variable
_QUARTILE_SQUARE = 0.102  # and the lower quartile


def _latest(ring: Vector, count: int) -> Vector:
    return ring[:count] if count <= RECENT else np.roll(ring, -count)


def _bends(changes: Vector, waits: Vector) -> float:
    """The variance of white noise that would bend the line through three successive values as much as it is bent."""
    before, after = waits[:-1] / (waits[:-1] + waits[1:]), waits[1:] / (waits[:-1] + waits[1:])
    squares = (changes[1:] * before - changes[:-1] * after) ** 2 / (1 + before**2 + after**2)
    return (float(np.median(squares)) / MEDIAN_SQUARE or float(squares.mean())) if len(squares) else 0.0


def scatter(recent: Recent) -> float:
    """Noise and motion together, as a variance."""
    return _bends(_latest(recent.changes, recent.count), _latest(recent.waits, recent.count))


def interval(recent: Recent) -> float:
    return float(np.median(_latest(recent.waits, recent.count)))


def rate_squared(recent: Recent) -> float:
    """Of its changes in time."""
    changes, waits = _latest(recent.changes, recent.count), _latest(recent.waits, recent.count)
    return float(np.median(changes**2)) / MEDIAN_SQUARE / interval(recent) ** 2 if len(waits) else 0.0


def residual_noise(recent: Recent) -> float:
    """The variance that nearly all of its latest residuals show, and that is neither an offset nor a drift."""
    if recent.judged < RECENT:
        return 0.0
    residuals = _latest(recent.residuals, recent.judged)
    quartile = float(np.sort(residuals**2)[RECENT // 4 - 1]) / _QUARTILE_SQUARE
    found = min(quartile, _bends(np.diff(residuals), np.ones(RECENT - 1)))
    return found if math.isfinite(found) else 0.0
