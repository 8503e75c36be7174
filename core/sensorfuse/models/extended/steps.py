"""The filter's two steps, for the state and for its derivatives by the logarithm of each parameter.

A derivative is kept as a Gaussian is, ∂P above ∂x. P is linear in the variances, so ∂P by one of them is also the part
of P that it has caused. The derivatives give each reading's exact score (Ljung and Söderström, 1983).
"""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.learning import Variance
from sensorfuse.kalman.simd import WIDTH, load, store
from sensorfuse.models.extended.state import (
    CROSS,
    GAIN,
    KEEPS,
    MOVES,
    NOISE,
    NOISES,
    OWN,
    RATE,
    RIVAL,
    ROWS,
    STATE,
    TERMS,
    Entry,
    Filter,
    Parameter,
    listed,
)
from sensorfuse.records import Records
from sensorfuse.robust import clip

_LARGEST_SCORE = 3.5  # standard deviations: a wilder innovation teaches no more


@tiny
def is_tracked(parameter: Parameter) -> bool:
    return parameter.variance.value > 0 and (parameter.learned or parameter.lively)


@inner
def carry(matrix: Matrix, moves: Records[Entry], keeps: Vector, work: Matrix, own: int, size: int) -> None:
    """M ← F M Fᵀ. F has the entries `moves` among the first `own` states, and is diagonal with `keeps` beyond."""
    for state in range(own):
        joint.clear(work[state], size)
    for it in moves:
        joint.combine(work[it.state], 1.0, matrix[it.other], it.value, size)
    for state in range(own, size):
        row = matrix[state]
        for start in range(0, size, WIDTH):
            store(row, start, load(row, start) * (keeps[state] * load(keeps, start)))
    for state in range(own):
        joint.clear(matrix[state], own)
        for other in range(own, size):
            matrix[state, other] = matrix[other, state] = work[state, other] * keeps[other]
    for it in moves:
        for other in range(it.state, own):
            matrix[it.state, other] += it.value * work[other, it.other]
    for state in range(own):
        for other in range(state):
            matrix[state, other] = matrix[other, state]


@inner
def carry_mean(mean: Vector, moves: Records[Entry], keeps: Vector, work: Vector, own: int, size: int) -> None:
    """x ← F x."""
    joint.clear(work, own)
    for it in moves:
        work[it.state] += it.value * mean[it.other]
    for state in range(size):
        mean[state] = work[state] if state < own else keeps[state] * mean[state]


@inner
def predict(it: Filter, place: int, wildness: float) -> None:
    """Apply the listed F and Q to a Gaussian whose model has moved its own mean. The state has its derivatives."""
    own, size, gaussians = it.core.rules.own, it.core.rules.size, it.gaussians
    moves, keeps, work = listed(it, MOVES), it.work[KEEPS], it.work[ROWS:]
    if place == STATE:
        _steepen(it)
    carry(gaussians[place], moves, keeps, work, own, size)
    for state in range(own, size):
        gaussians[place, MEAN, state] *= keeps[state]
    if place == STATE:
        for index in range(len(it.parameters)):
            if is_tracked(it.parameters[index]):
                carry(gaussians[1 + index], moves, keeps, work, own, size)
                carry_mean(gaussians[1 + index, MEAN], moves, keeps, work[0], own, size)
        _steepen(it)
    for entry in listed(it, NOISES):
        if entry.kind == NOISE:
            wild = entry.parameter >= 0 and it.parameters[entry.parameter].lively
            _add(gaussians[place], entry, wildness if wild else 1.0)
        if entry.kind != RATE and place == STATE and entry.parameter >= 0:
            _add(gaussians[1 + entry.parameter], entry, 1.0)


@tiny
def _add(matrix: Matrix, entry: Entry, factor: float) -> None:
    matrix[entry.state, entry.other] += factor * entry.value
    matrix[entry.other, entry.state] = matrix[entry.state, entry.other]


@inner
def _steepen(it: Filter) -> None:
    """Half of what the time constants' ∂F adds to their derivatives: once before the step, and once after it."""
    size, state = it.core.rules.size, it.gaussians[STATE]
    for entry in listed(it, NOISES):
        if entry.kind == RATE and is_tracked(it.parameters[entry.parameter]):
            slope, at, half = it.gaussians[1 + entry.parameter], entry.state, 0.5 * entry.value
            joint.combine(slope[at], 1.0, state[at], half, size)
            slope[at, at] += half * state[at, at]
            for other in range(MEAN, size):
                slope[other, at] = slope[at, other] if other != MEAN else slope[MEAN, at] + half * state[MEAN, at]


@tiny
def project(gaussian: Matrix, terms: Records[Entry], cross: Vector, size: int) -> float:
    """cross ← P Hᵀ. Returns H P Hᵀ."""
    joint.clear(cross, size)
    for term in terms:
        joint.combine(cross, 1.0, gaussian[term.state], term.value, size)
    return along(terms, cross)


@tiny
def along(terms: Records[Entry], vector: Vector) -> float:
    total = 0.0
    for term in terms:
        total += term.value * vector[term.state]
    return total


@tiny
def teach(variance: Variance, score: float, information: float) -> None:
    """In the terms of `learning.observe`, whose score is half of squares less freedom."""
    variance.squares += 2 * (score + information)
    variance.freedom += 2 * information
    variance.concentration += 2 * information
    variance.count += 1


@inner
def update(it: Filter, innovation: float, spread: float, worth: float) -> None:
    """Take in the listed reading, whose P Hᵀ is in `CROSS`. `spread` is the innovation's variance S.

    With K the gain, ∂x ← ∂x + (∂P Hᵀ − K ∂S) ν/S + K ∂ν, and ∂P ← ∂P − ∂P HᵀKᵀ − K H ∂P + K ∂S Kᵀ.
    """
    size, terms, gain, own = it.core.rules.size, listed(it, TERMS), it.work[GAIN], it.work[OWN]
    precision, reach = 1 / spread, _LARGEST_SCORE * math.sqrt(spread)
    joint.clear(gain, size)
    joint.combine(gain, 1.0, it.work[CROSS], precision, size)
    taught = clip(innovation, -reach, reach)
    for index in range(len(it.parameters)):
        if is_tracked(it.parameters[index]):
            slope = it.gaussians[1 + index]
            wider, moved = project(slope, terms, own, size), along(terms, slope[MEAN])
            share = wider * precision
            score = taught * precision * moved + 0.5 * (taught * taught * precision - 1) * share
            counts = worth if it.parameters[index].lively else worth * (1 - it.core.chance)
            teach(it.parameters[index].variance, counts * score, counts * (moved * moved * precision + 0.5 * share**2))
            joint.combine(slope[MEAN], 1.0, own, innovation * precision, size)
            joint.combine(slope[MEAN], 1.0, gain, -share * innovation - moved, size)
            joint.combine(own, -1.0, gain, 0.5 * wider, size)
            joint.add_products(slope, gain, own, size)
    joint.update(it.gaussians[STATE], it.work[CROSS], innovation * precision, precision, size)


@inner
def mix(it: Filter, place: int, share: float) -> None:
    """Let this Gaussian have the moments of the state and the rival together, of which the rival has this share."""
    size, state, rival, apart = it.core.rules.size, it.gaussians[STATE], it.gaussians[RIVAL], it.work[OWN]
    joint.combine(apart, 0.0, rival[MEAN], 1.0, size)
    joint.combine(apart, 1.0, state[MEAN], -1.0, size)
    for index in range(MEAN, size):
        row, spread = it.gaussians[place, index], share * (1 - share) * apart[index] if index != MEAN else 0.0
        for start in range(0, size, WIDTH):
            both = load(state[index], start) + share * (load(rival[index], start) - load(state[index], start))
            store(row, start, both + spread * load(apart, start))
