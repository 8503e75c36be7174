"""Bounds on a sensor's gain that owe nothing to its calibration.

Whatever errors two series have of their own, the slope between them lies between that of the one regressed on the
other and the inverse of the other's (Frisch's bounds). Noise, lag and faults only widen them.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import window

_RELATED = 0.8  # the squared correlation, below which chance may have made it
_PERSISTENT = 40  # readings: while a slow sensor first catches up, its lag looks like a gain
_MARGIN = 1.3


class Bracket(Record):
    readings: float
    signal: float  # the running means
    value: float
    signal_variance: float
    value_variance: float
    covariance: float
    excluded: int  # readings in a row at which the gain lay outside


@inner
def note(bracket: Bracket, signal: float, value: float, memory: float) -> None:
    bracket.readings += 1
    rate = max(1 / bracket.readings, 1 / window(3 * bracket.readings, memory))
    x, y = signal - bracket.signal, value - bracket.value
    bracket.signal += rate * x
    bracket.value += rate * y
    bracket.signal_variance += rate * ((1 - rate) * x * x - bracket.signal_variance)
    bracket.value_variance += rate * ((1 - rate) * y * y - bracket.value_variance)
    bracket.covariance += rate * ((1 - rate) * x * y - bracket.covariance)


@inner
def excludes(bracket: Bracket, gain: float) -> bool:
    """After each reading: whether the gain has lain outside for long."""
    least, most = bracket.covariance / bracket.signal_variance, bracket.value_variance / bracket.covariance
    outside = 0 < _RELATED * most < least and not least / _MARGIN <= gain <= most * _MARGIN
    bracket.excluded = bracket.excluded + 1 if outside else 0
    return bracket.excluded > _PERSISTENT


@inner
def middle(bracket: Bracket) -> float:
    return math.sqrt(bracket.value_variance / bracket.signal_variance)
