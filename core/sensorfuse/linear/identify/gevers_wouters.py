"""Spectral factorisation: from the correlations of a moving average to its invertible model."""

import numpy as np

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.predict import multiply
from sensorfuse.linear.algebra import outer_scale, symmetric
from sensorfuse.linear.dense import assign, has_settled, sweep

MOST_ITERATIONS = 20_000


def spectral_factor(correlations: Matrix, iterations: int = MOST_ITERATIONS) -> tuple[Matrix, Matrix] | None:
    """D, with D₀ = I, and Q such that R(k) = Σ DⱼQDⱼ₋ₖᵀ. None if R is no such thing, or too nearly not."""
    lags, size, _ = correlations.shape
    cross, gains = np.zeros((2, lags, lags, size, size))
    last = _iterate(np.ascontiguousarray(correlations), cross, gains, np.zeros((2, size, size)), iterations)
    if last < 0:
        return None
    gains[last, 0] = np.eye(size)
    return gains[last], symmetric(cross[last, 0])


def nearest_spectral_factor(correlations: Matrix) -> tuple[Matrix, Matrix] | None:
    """As `spectral_factor`, after adding as much white noise as sampled correlations need to have one."""
    correlations = correlations.copy()
    correlations[0] = symmetric(correlations[0])
    white = np.diag(np.diag(outer_scale(correlations[0])))
    for added in 0.0, *(0.01 * 2.0 ** np.arange(9)):
        correlations[0] += added * white
        if factor := spectral_factor(correlations, 2000):
            return factor
    return None


@entry
def _iterate(correlations: Matrix, cross: Matrix, gains: Matrix, work: Matrix, iterations: int) -> int:
    """Rre(t, t−k) = R(k) − Σₛ Rre(t, t−s) Rre⁻¹(t−s, t−s) Rre(t−k, t−s)ᵀ over s > k (Gevers and Wouters).

    cross[t, k] is Rre(t, t−k), gains[t, k] is that times Rre⁻¹(t−k, t−k), and gains[t, 0] is Rre⁻¹(t, t), with t
    taken round a ring. Returns the last t's place, or −1.
    """
    lags, size, quiet = len(correlations), len(correlations[0]), 0
    for time in range(iterations):
        now = time % lags
        for lag in range(min(time, lags - 1), -1, -1):
            then = (time - lag) % lags
            assign(cross[now, lag], correlations[lag])
            for back in range(lag + 1, min(time, lags - 1) + 1):
                for row in range(size):
                    for column in range(size):
                        for middle in range(size):
                            cross[now, lag, row, column] -= (
                                gains[now, back, row, middle] * cross[then, back - lag, column, middle]
                            )
            if lag:
                multiply(cross[now, lag], gains[then, 0], gains[now, lag])
        if not _invert_definite(cross[now, 0], gains[now, 0]):
            return -1
        quiet = quiet + 1 if has_settled(work[0], cross[now, 0], 1e-13) else 0
        if quiet > 2 * lags:
            return now
        assign(work[0], cross[now, 0])
    return -1


@inner
def _invert_definite(matrix: Matrix, inverse: Matrix) -> bool:
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            inverse[row, column] = 0.5 * (matrix[row, column] + matrix[column, row])
    for pivot in range(size):
        if not inverse[pivot, pivot] > 0.0:
            return False
        sweep(inverse, size, pivot)
    for row in range(size):
        for column in range(size):
            inverse[row, column] = -inverse[row, column]
    return True
