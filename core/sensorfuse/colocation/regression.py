"""Robust linear regression on samples in the order of time, whose errors last and whose level may have shifted."""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector

LEAST_SCALE = 1e-9  # of the values' spread, for samples that fit exactly

_ROUNDS = 5  # of reweighting
_MEDIAN_TO_STD = 1.4826
_SHIFTS = 2  # enough for a spell of faults to begin and end
_PLAIN_SHIFT = 6.0  # standard errors: it is the best of many places, and real errors last longer than they seem to
_LEAST_SHIFT = 3.0  # scales: real errors wander by one or two over the seasons
_LEAST_SPELL = 16  # samples: a shorter shift is taken for a fault
_FAR = 6.0  # scales: a residual counts as no more, in the search for a shift


class Fit(NamedTuple):
    slopes: Vector  # as they stand since the last shift
    covariance: Matrix
    residuals: Vector
    weights: Vector  # 0 for gross errors
    lasting: float  # the correlation of one residual with the next


class Trust(NamedTuple):
    """How far the samples count."""

    worth: Vector  # of each, against the others
    independent: float  # of all together, in samples
    finest: float  # the least scale: values that repeat can lie exactly on any line
    tail: float  # the squared scales at which a residual has half its weight, as under Student's t
    gross: float  # scales, beyond which a sample is no measurement


def trust(values: Vector, worth: Vector, tail: float, gross: float) -> Trust:
    """A value that is held over several samples is still one, and is no finer than the steps between values."""
    steps = np.diff(np.unique(values))
    independent = min(worth.sum() ** 2 / (worth @ worth), 1.0 + np.count_nonzero(np.diff(values)))
    return Trust(worth, independent, LEAST_SCALE + (steps.min() / np.sqrt(12) if len(steps) else 0.0), tail, gross)


def scale_of(residuals: Vector, trust: Trust) -> float:
    worth = trust.worth
    order = np.abs(residuals).argsort()
    middle = order[worth[order].cumsum().searchsorted(worth.sum() / 2, "right")]
    return max(_MEDIAN_TO_STD * abs(float(residuals[middle])), trust.finest)


def standardised(values: Vector) -> tuple[Vector, float, float]:
    """The values less their median, in their typical distance from it; and those two. The distance may be 0."""
    middle = float(np.median(values))
    apart = np.abs(values - middle)
    unit = float(np.median(apart[apart > 0])) if apart.any() else 0.0
    return (values - middle) / (unit or 1.0), middle, unit


def fit(design: Matrix, values: Vector, priors: Vector, trust: Trust, residuals: Vector) -> Fit:
    """`design` has a row for each slope, and `priors` their standard deviations about 0; the values are of order 1.

    It starts from these `residuals`.
    """
    size, shares = len(design), trust.worth * (trust.independent / trust.worth.sum())
    for _ in range(_SHIFTS):
        if not (split := _find_shift(residuals, trust)):
            break
        before = np.arange(len(values)) < split
        design, priors = np.vstack([design, before]), np.append(priors, np.inf)
        residuals = residuals - np.where(before, np.median(residuals[:split]), np.median(residuals[split:]))
    scale = np.inf
    for _ in range(_ROUNDS):
        scale = min(scale, scale_of(residuals, trust))  # or gross errors would gain weight by the bias that they cause
        weights = shares / (1 + (residuals / scale) ** 2 / trust.tail) * (np.abs(residuals) < trust.gross * scale)
        found = _solve(design, values, priors, weights, residuals, trust.finest)
        residuals = found.residuals
    return found._replace(slopes=found.slopes[:size], covariance=found.covariance[:size, :size])


def _solve(design: Matrix, values: Vector, priors: Vector, weights: Vector, residuals: Vector, finest: float) -> Fit:
    """One step of weighted least squares. With a correlation ρ, n samples are worth n(1 − ρ)/(1 + ρ)."""
    errors = np.sqrt(weights) * residuals
    lasting = _lasting(errors)
    variance = max(float(errors @ errors) / max(weights.sum() - np.count_nonzero(priors), 1.0), finest**2)
    variance *= (1 + lasting) / (1 - lasting)
    weighted = weights * design * (priors > 0)[:, None]
    normal = weighted @ (design * (priors > 0)[:, None]).T
    normal += np.diag(np.where(priors > 0, variance / priors**2, 1.0) + LEAST_SCALE * (1 + np.diag(normal)))
    inverse = np.linalg.inv(normal)
    slopes = inverse @ (weighted @ values)
    return Fit(slopes, variance * inverse * (priors > 0), values - slopes @ design, weights, lasting)


def _lasting(errors: Vector) -> float:
    correlation = float(errors[1:] @ errors[:-1] / (errors @ errors + LEAST_SCALE**2))
    return min(max(correlation, 0.0), 1 - 2 / len(errors))


def _find_shift(residuals: Vector, trust: Trust) -> int:
    """The first sample after the likeliest shift of their level, if that is plain; or else 0."""
    count = len(residuals)
    if trust.independent <= 2 * _LEAST_SPELL:
        return 0
    errors = np.clip(residuals / scale_of(residuals, trust), -_FAR, _FAR)
    before = np.arange(_LEAST_SPELL, count - _LEAST_SPELL + 1)
    explained = np.cumsum(errors - errors.mean())[before - 1] ** 2 * count / (before * (count - before))
    split = int(before[explained.argmax()])
    left = np.concatenate([errors[:split] - errors[:split].mean(), errors[split:] - errors[split:].mean()])
    lasting = _lasting(left)
    chance = left.var() * (1 + lasting) / (1 - lasting) * count / trust.independent
    large = abs(errors[:split].mean() - errors[split:].mean()) > _LEAST_SHIFT * left.std()
    return split if large and explained.max() > _PLAIN_SHIFT**2 * chance else 0
