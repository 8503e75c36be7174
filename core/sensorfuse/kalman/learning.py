"""Recursive maximum likelihood for a variance θ, by Fisher scoring on log θ.

A disturbance of variance θ whose smoothed score is r, with variance N, adds θ(r² − N)/2 to the score (Koopman and
Shephard, 1992, "Exact score for time series models in state space form").
"""

import math

from sensorfuse.compiled import inner, tiny
from sensorfuse.records import Record
from sensorfuse.robust import TINY, clip

_TREND_RATE = 0.2  # a block
_CHANGED = 1.5  # the trend at which half of what was known is forgotten
_STALE = 2.0  # what was known shrinks by 1 + this × the square of how far the value has lately moved
_PRIOR_INFORMATION = 1.0
_LARGEST_STEP = 1.6  # nats


class Variance(Record):
    value: float
    information: float  # about its logarithm
    trend: float  # the running mean of its standardised scores: far from 0 if it has changed
    moved: float  # the fading sum of its steps, in nats
    squares: float  # Σ θr² since its last step
    freedom: float  # Σ θN, the degrees of freedom that its disturbances had
    concentration: float  # Σ (θN)²
    count: float


@tiny
def observe(variance: Variance, size: float, score: float, information: float) -> None:
    variance.squares += size * score * score
    variance.freedom += size * information
    variance.concentration += (size * information) ** 2
    variance.count += 1


@inner
def step(variance: Variance, kept: float, pull: float, correlated: bool) -> None:
    """`kept` is the share of its information that is remembered, and `pull` the score of its prior."""
    freedom, squares = variance.freedom, variance.squares
    if freedom > 0:
        # Disturbances that the readings cannot tell apart count as one, with the freedom of them all.
        information = 0.5 * max(variance.concentration, freedom**2 / (1 + freedom) * correlated)
        score = 0.5 * (squares - freedom)
        variance.trend += _TREND_RATE * (clip(score / math.sqrt(information + TINY), -4.0, 4.0) - variance.trend)
        trusted = 1 / (1 + (variance.trend / _CHANGED) ** 8)
        variance.information = kept * trusted * variance.information + information
        rate = 0.5 * freedom / (variance.information + _PRIOR_INFORMATION * trusted + TINY)
        ratio = squares / freedom
        # To first order score ÷ information; but a step that could explain the whole block goes no further.
        change = min(rate, 1.0)
        nats = clip(math.log(1 + change * (ratio - 1) + TINY) * rate / (change + TINY), -_LARGEST_STEP, _LARGEST_STEP)
        nats += pull / (variance.information + _PRIOR_INFORMATION + 1)
        variance.value *= math.exp(nats)
        variance.moved += nats - _TREND_RATE * variance.moved
        variance.information /= 1 + _STALE * variance.moved**2
    variance.squares = variance.freedom = variance.concentration = variance.count = 0.0
