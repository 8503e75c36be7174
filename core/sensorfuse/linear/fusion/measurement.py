"""Turning a row's readings into independent scalar ones, and those into as few as the state can tell apart."""

import math

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.update import NEGLIGIBLE
from sensorfuse.linear.dense import ZERO


@inner
def decorrelate(
    observation: Matrix,
    noise: Matrix,
    reach: Indices,
    present: Mask,
    span: tuple[int, int],
    into: tuple[Matrix, Matrix, Vector],
) -> None:
    """Factor R = LDLᵀ over the present readings of a span; `into` gets L, L⁻¹H and D.

    Reading j is uncorrelated with those before `reach[j]`, so independent sensors cost linear time.
    """
    lower, views, variances = into
    for reading in range(span[0], span[1]):
        if not present[reading]:
            continue
        for state in range(observation.shape[1]):
            views[reading, state] = observation[reading, state]
        variance, first = noise[reading, reading], max(span[0], reach[reading])
        for earlier in range(first, reading):
            lower[reading, earlier] = 0.0
            if present[earlier] and variances[earlier] > 0.0:
                shared = noise[reading, earlier]
                for middle in range(max(first, reach[earlier]), earlier):
                    if present[middle]:
                        shared -= lower[reading, middle] * lower[earlier, middle] * variances[middle]
                factor = lower[reading, earlier] = shared / variances[earlier]
                variance -= factor * shared
                for state in range(observation.shape[1]):
                    views[reading, state] -= factor * views[earlier, state]
        variances[reading] = variance if variance > NEGLIGIBLE * noise[reading, reading] else 0.0


@inner
def compress(
    views: Matrix, variances: Vector, present: Mask, span: tuple[int, int], basis: Matrix, fused_views: Matrix
) -> int:
    """Weighted measurement fusion. Returns the rank of H, or −1 if a noiseless reading leaves no weights.

    Gram-Schmidt gives the full-rank decomposition H = FH′ with FᵀR⁻¹F = I, so the Gauss-Markov estimate of H′x is
    FᵀR⁻¹y and has unit noise. `basis` gets FᵀR⁻¹ and `fused_views` gets H′.
    """
    first, last = span
    for reading in range(first, last):
        if present[reading] and variances[reading] == 0.0:
            return -1
    rank = ZERO
    for state in range(views.shape[1]):
        for row in range(len(fused_views)):
            fused_views[row, state] = 0.0
        for reading in range(first, last):
            basis[rank, reading] = views[reading, state] / variances[reading] if present[reading] else 0.0
        length = _product(basis, rank, rank, variances, present, span)
        if length == 0.0:
            continue
        for _ in range(2):  # the second pass removes what rounding left of the first
            for row in range(rank):
                overlap = _product(basis, row, rank, variances, present, span)
                fused_views[row, state] += overlap
                for reading in range(first, last):
                    basis[rank, reading] -= overlap * basis[row, reading]
        rest = _product(basis, rank, rank, variances, present, span)
        if rest > NEGLIGIBLE**2 * length:
            fused_views[rank, state] = math.sqrt(rest)
            for reading in range(first, last):
                basis[rank, reading] /= fused_views[rank, state]
            rank += 1
    return rank


@inner
def _product(basis: Matrix, one: int, other: int, variances: Vector, present: Mask, span: tuple[int, int]) -> float:
    total = 0.0
    for reading in range(span[0], span[1]):
        if present[reading]:
            total += basis[one, reading] * variances[reading] * basis[other, reading]
    return total
