"""A sensor's line against the reference, in any units: reading = gain × reference + Σ effect × covariate + offset.

The fit starts from the line that most pairs lie near, so up to about 40% of them may be anything at all.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.colocation import regression
from sensorfuse.colocation.regression import Trust, scale_of, standardised

_STARTS = 24  # lines tried: with 40% of the pairs at fault, all are spoiled once in 50,000 fits
_TAIL = 30.0  # errors grow with the level, and the rare high values hold the slope
_START_TAIL, _GROSS = 4.0, 8.0
_LEAST_INDEPENDENT = 5.0  # pairs
_PLAIN_EFFECT = 2.0  # standard errors
_LARGEST_EFFECT = 3.0  # of the readings' spread, for a covariate's: the prior that keeps twins from cancelling
_PAIRS_AN_EFFECT = 8
_WILD = 5.0  # times the span of a covariate's middle four fifths: a value this far out is an error code


class Line(NamedTuple):
    reference: float  # it passes through these two, with the covariates at their `centres`
    reading: float
    gain: float
    gain_std: float
    spread: float  # the reference's variance
    extent: float  # the range of the readings over that of the reference
    error: float  # the variance of a reading about the line
    effects: Vector
    effect_stds: Vector
    centres: Vector
    spans: Matrix  # covariates × (lowest, highest)

    @property
    def steepest(self) -> float:
        """The gain if all the error were the reference's."""
        return self.gain + self.error / (self.gain * self.spread) if self.gain * self.spread else math.inf


def fit(reference: Vector, readings: Vector, covariates: Matrix, worth: Vector) -> Line | None:
    """The pairs are in the order of time; `covariates` has a row for each covariate. None if too few differ."""
    (x, x_middle, x_unit), (y, y_middle, y_unit) = standardised(reference), standardised(readings)
    trust = regression.trust(y, worth, _TAIL, _GROSS)
    if trust.independent < _LEAST_INDEPENDENT:
        return None
    covariates = without_codes(covariates)
    present = ~np.isnan(covariates)
    centres = np.where(present, covariates, 0).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    departures = np.where(present, covariates - centres[:, None], 0)
    spans = np.column_stack([np.fmin.reduce(covariates, axis=1), np.fmax.reduce(covariates, axis=1)])
    units = np.where(spans[:, 1] > spans[:, 0], departures.std(axis=1), np.inf)
    design = np.vstack([np.ones(len(x)), x, departures / units[:, None]])
    usable = (units < np.inf) & (trust.independent >= _PAIRS_AN_EFFECT * (1 + np.count_nonzero(units < np.inf)))
    priors = np.concatenate([[np.inf, np.inf if x_unit else 0.0], _LARGEST_EFFECT * usable])
    found = regression.fit(design, y, priors, trust, _start(x, y, trust))
    if priors[2:].any():  # their effects may have hidden a shift, or looked like one
        found = regression.fit(design, y, priors, trust, _from_line(design, y, found))
    while priors[2:].any():  # the least plain effect goes first, so one of two twins stays
        plainness = np.where(priors > 0, np.abs(found.slopes) / np.sqrt(np.diag(found.covariance)), np.inf)[2:]
        if plainness.min() >= _PLAIN_EFFECT:
            break
        priors[2 + plainness.argmin()] = 0.0
        found = regression.fit(design, y, priors, trust, _from_line(design, y, found))
    slopes, stds, shares = found.slopes, np.sqrt(np.abs(np.diag(found.covariance))), found.weights / found.weights.sum()
    mean, ratio = shares @ x, y_unit / (x_unit or 1.0)
    return Line(
        reference=x_middle + x_unit * mean,
        reading=y_middle + y_unit * (slopes[0] + slopes[1] * mean),
        gain=ratio * slopes[1],
        gain_std=ratio * stds[1] if x_unit else math.inf,
        spread=x_unit**2 * shares @ (x - mean) ** 2,
        extent=float(np.ptp(readings) / np.ptp(reference)) if x_unit else math.nan,
        error=y_unit**2 * (max(shares @ found.residuals**2, scale_of(found.residuals, trust) ** 2)),
        effects=y_unit * slopes[2:] / units,
        effect_stds=y_unit * stds[2:] / units,
        centres=centres,
        spans=spans,
    )


def _from_line(design: Matrix, y: Vector, found: regression.Fit) -> Vector:
    """The residuals with the shifts left in, about their median."""
    residuals = y - found.slopes @ design
    return residuals - float(np.median(residuals))


def without_codes(covariates: Matrix) -> Matrix:
    cleaned = covariates.copy()
    for values in cleaned:
        if len(present := values[~np.isnan(values)]):
            low, high = np.quantile(present, [0.1, 0.9])
            reach = _WILD * (high - low) or np.inf
            values[(values < low - reach) | (values > high + reach)] = np.nan
    return cleaned


def _start(x: Vector, y: Vector, trust: Trust) -> Vector:
    """The residuals from the best of some lines, each through two pairs whose references are far apart."""
    worth = trust.worth
    order = np.argsort(x, kind="stable")
    drawn = order[
        np.searchsorted(np.cumsum(worth[order]), (np.arange(2 * _STARTS) + 0.5) * worth.sum() / (2 * _STARTS))
    ]
    lower, upper = drawn[:_STARTS], drawn[_STARTS:]
    run = x[upper] - x[lower]
    residuals = y - ((y[upper] - y[lower]) / np.where(run, run, np.inf))[:, None] * x
    residuals -= np.median(residuals[:, drawn], axis=1, keepdims=True)
    scale = scale_of(residuals[np.median(np.abs(residuals[:, drawn]), axis=1).argmin()], trust)
    best: Vector = residuals[(np.log1p((residuals / scale) ** 2 / _START_TAIL) @ worth).argmin()]
    return best
