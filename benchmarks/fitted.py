"""A Kalman filter as a careful person would fit it, with the whole recording at hand.

The signal is a random walk or a local linear trend, whichever is likelier. The process noise and each sensor's offset
and variance are fitted by maximum likelihood, with the EM algorithm's steps for the sensors. The offsets' mean is 0.
It knows nothing of faults.
"""

import numba
import numpy as np
from scipy.optimize import minimize

from sensorfuse.arrays import Matrix, Vector

_ROUNDS = 4  # of fitting the process noise, each followed by steps of EM
_EM_STEPS = 15
_LOG_RATES = (-30.0, 10.0)  # in the readings' variance and the usual time between rows
_VAGUE = 1e4
_LEAST_VARIANCE = 1e-10


def fitted_kalman(readings: Matrix, time: Vector | None = None) -> Vector:
    """The filtered estimates, from rows × sensors with NaN for a missing reading."""
    spans = np.ones(len(readings)) if time is None else np.diff(time, prepend=time[0]) / np.median(np.diff(time))
    centre, scale = np.nanmean(readings), np.nanstd(readings)
    values = (readings[:, ~np.isnan(readings).all(axis=0)] - centre) / scale
    fits = [_fit(values, spans, np.array(logs)) for logs in ([-5.0], [-5.0, -10.0])]
    return np.asarray(centre + scale * max(fits, key=lambda fit: fit[0])[1])


def _fit(values: Matrix, spans: Vector, logs: Vector) -> tuple[float, Vector]:
    """The log-likelihood, less Schwarz's penalty, and the estimates. `logs` are of the walk's rate, and the push's."""
    heard = ~np.isnan(values)
    offsets = np.zeros(values.shape[1])
    variances = np.array([np.var(np.diff(column[~np.isnan(column)])) / 2 + _LEAST_VARIANCE for column in values.T])

    def pooled() -> tuple[Vector, Vector, Vector]:
        precisions = heard @ (1 / variances)
        return (
            np.nansum((values - offsets) / variances, axis=1) / np.where(precisions, precisions, 1),
            precisions,
            spans,
        )

    def cost(logs: Vector, *rows: Vector) -> float:
        return -float(_smooth(*rows, np.exp(logs))[0])

    for _ in range(_ROUNDS):
        logs = minimize(cost, logs, pooled(), "Nelder-Mead", bounds=[_LOG_RATES] * len(logs), tol=0.02).x
        for _ in range(_EM_STEPS):
            _, _, signal, doubt = _smooth(*pooled(), np.exp(logs))
            errors = values - signal[:, None]
            offsets = np.nanmean(errors, axis=0)
            variances = np.nanmean((errors - offsets) ** 2 + doubt[:, None], axis=0) + _LEAST_VARIANCE
            offsets -= offsets.mean()
    means, precisions, _ = pooled()
    between, filtered, _, _ = _smooth(means, precisions, spans, np.exp(logs))
    within = np.nansum((values - offsets - means[:, None]) ** 2 / variances + np.log(variances))
    penalty = len(logs) * np.log(len(values))
    return float(between - 0.5 * (within + np.log(precisions[precisions > 0]).sum() + penalty)), filtered


@numba.njit  # type: ignore[untyped-decorator]
def _smooth(means: Vector, precisions: Vector, spans: Vector, rates: Vector) -> tuple[float, Vector, Vector, Vector]:
    """The log-likelihood of the rows' means, the filtered signal, and the smoothed one with its variance (de Jong)."""
    count, walk, push = len(means), rates[0], rates[1] if len(rates) > 1 else 0.0
    filtered, smoothed, doubt, kept = np.empty(count), np.empty(count), np.empty(count), np.empty((count, 5))
    s, v, ss, sv, vv, total = 0.0, 0.0, _VAGUE, 0.0, 1.0 * (push > 0), 0.0
    for row in range(count):
        t = spans[row]
        s, ss = s + t * v, ss + 2 * t * sv + t * t * vv + walk * t + push * t**3 / 3
        sv, vv = sv + t * vv + push * t * t / 2, vv + push * t
        error, f = means[row] - s, precisions[row] / (1 + precisions[row] * ss)
        kept[row, 0], kept[row, 1], kept[row, 2], kept[row, 3], kept[row, 4] = s, ss, sv, error, f
        total += 0.5 * (np.log(f) - f * error**2) if f else 0.0
        s, v, retained = s + ss * f * error, v + sv * f * error, 1 / (1 + precisions[row] * ss)
        ss, sv, vv, filtered[row] = ss * retained, sv * retained, vv - sv * sv * f, s
    r0 = r1 = n00 = n01 = n11 = 0.0
    for row in range(count - 1, -1, -1):
        s, ss, sv, error, f = kept[row]
        a, b, t = 1 - ss * f, -sv * f, spans[row]
        r0, n00, n01 = f * error + a * r0 + b * r1, f + a * a * n00 + 2 * a * b * n01 + b * b * n11, a * n01 + b * n11
        smoothed[row] = s + ss * r0 + sv * r1
        doubt[row] = max(ss - ss * ss * n00 - 2 * ss * sv * n01 - sv * sv * n11, 0.0)
        r1, n01, n11 = r1 + t * r0, n01 + t * n00, n11 + 2 * t * n01 + t * t * n00
    return total, filtered, smoothed, doubt
