"""The forward and the backward pass under one model.

The forward pass keeps its state only at the start of each block of rows, and runs a block again when the backward
pass reaches it. So what is held for every row is the results alone.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.backward import Backward, Filtered, sever, smooth_diffuse_state, smooth_state, unabsorb, unmove
from sensorfuse.kalman.diffuse import absorb_diffuse, rank
from sensorfuse.kalman.likelihood import is_scored, log_density
from sensorfuse.kalman.update import variance_along
from sensorfuse.linear.cost import row_operations
from sensorfuse.linear.dense import ZERO, assign, leap
from sensorfuse.linear.filters.arrays import Belief, Dynamics, GainWork, Sensing, Stretch
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.filters.covariance import advance, forget, skip, take_stds
from sensorfuse.linear.fusion.measurement import decorrelate
from sensorfuse.linear.models.system import VAGUE
from sensorfuse.stopping import piece_length, pieces, stop_if_wanted

LARGE_VARIANCE = 1e4 / VAGUE  # P − PNP errs by the square of this many ordinary variances, times the rounding
BLOCK_NUMBERS = 2**22  # 32 MB of trace
SHORTEST_BLOCK = 256  # rows, so that the states kept at the blocks' starts stay small beside the results


class Smoothing(NamedTuple):
    means: Matrix  # views × rows; NaN where the readings leave a view open
    variances: Matrix
    covariances: Matrix  # the leading states × the same × rows
    residuals: Matrix  # readings × rows: standardised prediction errors
    log_likelihood: float


class Trace(NamedTuple):
    """What the forward pass did in each row of a block."""

    predicted: Matrix
    means: Matrix
    covariances: Matrix
    directions: Matrix
    afresh: Mask
    views: Matrix  # from here on, by decorrelated reading
    gains: Matrix
    innovations: Matrix
    variances: Matrix  # 0 for a missing reading


class Link(NamedTuple):
    """Of the row that the backward pass has just left."""

    predicted: Vector
    elapsed: Vector  # one number; 0 if the row is cut off from those before it


def run_passes(bank: Bank, rows: Stretch, views: Matrix, leading: int = 0) -> Smoothing:
    """`bank` is one filter that has seen no reading, and stays so. Each of `views` picks a quantity from the state.

    The first of them must be the `leading` states, whose whole covariance is wanted.
    """
    design, belief = bank.design, bank.snapshot()
    (count, readings), states = rows.readings.shape, views.shape[1]
    affordable = piece_length(row_operations(design.dynamics.transition, readings) + states**3)
    length = max(SHORTEST_BLOCK, min(affordable, BLOCK_NUMBERS // (2 * (states + 1) * (states + readings))))
    trace = _trace(min(length, count), states, readings)
    model = design.dynamics, design.sensing, design.signal_states
    work = design.gain_work, design.joint_work.leap, np.zeros(readings, dtype=bool)
    residuals, total, blocks = np.empty((readings, count)), 0.0, []
    for start, stop in pieces(count, length):
        blocks.append((start, stop, Belief._make(field.copy() for field in belief)))
        total += _forward(model, belief, rows.cut(start, stop), work, trace, residuals, start)
    back, link = Backward.fresh(states), Link(np.zeros(states), np.zeros(1))
    results = np.empty((2, len(views), count)), np.empty((leading, leading, count))
    for start, stop, belief in reversed(blocks):
        stop_if_wanted()
        if stop < count:
            _forward(model, belief, rows.cut(start, stop), work, trace, residuals, start)
        _backward((design.dynamics, views), rows.elapsed[start:stop], trace, (back, link, work[1]), results, start)
    (means, variances), covariances = results
    unrevealed = np.isnan(means[:leading])
    covariances[unrevealed | unrevealed[:, None]] = np.nan
    return Smoothing(means, variances, covariances, residuals, total)


def _trace(rows: int, states: int, readings: int) -> Trace:
    return Trace(
        predicted=np.zeros((rows, states)),
        means=np.zeros((rows, states)),
        covariances=np.zeros((rows, states, states)),
        directions=np.zeros((rows, states, states)),
        afresh=np.zeros(rows, dtype=bool),
        views=np.zeros((rows, readings, states)),
        gains=np.zeros((rows, readings, states)),
        innovations=np.zeros((rows, readings)),
        variances=np.zeros((rows, readings)),
    )


@entry
def _forward(
    model: tuple[Dynamics, Sensing, int],
    belief: Belief,
    rows: Stretch,
    work: tuple[GainWork, Matrix, Mask],
    trace: Trace,
    residuals: Matrix,
    first: int,
) -> float:
    """Filter a block into the trace, and into the residuals from column `first` on. Returns its log-likelihood."""
    (dynamics, sensing, signal_states), (gain_work, powers, present) = model, work
    mean, total = belief.mean[0], 0.0
    for row in range(len(rows.elapsed)):
        if rows.elapsed[row] > 1.0:
            skip(belief, dynamics, rows, row, powers, gain_work.own)
        trace.afresh[row] = forget(belief, dynamics.vague, signal_states if rows.restarts[row] else ZERO)
        _copy(trace.predicted[row], mean)
        take_stds(sensing, rows, row)
        _take_in(sensing, belief, rows.readings[row], (gain_work, present), trace, row)
        for reading in range(len(present)):
            variance = trace.variances[row, reading]
            residual = trace.innovations[row, reading] / math.sqrt(variance) if is_scored(variance) else math.nan
            residuals[reading, first + row] = residual
            total += log_density(variance, residual * residual, 1)
        _copy(trace.means[row], mean)
        assign(trace.covariances[row], belief.covariance)
        assign(trace.directions[row], belief.directions[0])
        advance(belief, dynamics.transition, dynamics.noise, gain_work.own)
        for state in range(len(mean)):
            for index in range(rows.controls.shape[1]):
                mean[state] += dynamics.control[state, index] * rows.controls[row, index]
    return total


@inner
def _take_in(
    sensing: Sensing, belief: Belief, values: Vector, work: tuple[GainWork, Mask], trace: Trace, row: int
) -> None:
    (gain_work, present), mean = work, belief.mean[0]
    views, gains, innovations, lower = trace.views[row], trace.gains[row], trace.innovations[row], gain_work.lower
    for reading in range(len(values)):
        present[reading] = not math.isnan(values[reading])
    into = lower, views, gain_work.variances
    decorrelate(sensing.observation, sensing.noise, sensing.reach, present, (ZERO, len(values)), into)
    for reading in range(len(values)):
        innovations[reading] = values[reading] - sensing.level[reading] if present[reading] else 0.0
        for earlier in range(sensing.reach[reading], reading if present[reading] else 0):
            innovations[reading] -= lower[reading, earlier] * innovations[earlier]
    for reading in range(len(values)):
        trace.variances[row, reading] = 0.0
        if present[reading]:
            view, variance, gain = views[reading], gain_work.variances[reading], gains[reading]
            variance = absorb_diffuse(belief.covariance, belief.directions[0], view, variance, gain, gain_work.spare)
            trace.variances[row, reading] = variance
            for state in range(len(mean)):
                innovations[reading] -= view[state] * mean[state]
            for state in range(len(mean)):
                mean[state] += gain[state] * innovations[reading]


@entry
def _backward(
    model: tuple[Dynamics, Matrix],
    elapsed: Vector,
    trace: Trace,
    carried: tuple[Backward, Link, Matrix],
    results: tuple[Matrix, Matrix],
    first: int,
) -> None:
    """Smooth a block, and put the views' means and variances into the results from column `first` on."""
    (dynamics, views), (back, link, powers), (seen, covariances) = model, carried, results
    for row in range(len(elapsed) - 1, -1, -1):
        filtered = Filtered(trace.means[row], trace.covariances[row], trace.directions[row])
        leap(dynamics.transition, dynamics.noise, link.elapsed[0], powers)
        if link.elapsed[0]:
            unmove(back, powers[0])
        else:
            sever(back)
        if link.elapsed[0] and _is_vague(filtered, dynamics.vague):
            smooth_diffuse_state(back, filtered, powers[0], powers[1], link.predicted)
        else:
            smooth_state(back, filtered)
        for line in range(len(views)):
            seen[0, line, first + row], seen[1, line, first + row] = _seen(back, views[line])
        for one in range(len(covariances)):
            for other in range(one + 1):
                entry = back.covariance[one, other] + back.unrevealed[one, other]
                covariances[one, other, first + row] = covariances[other, one, first + row] = entry
        for reading in range(trace.views.shape[1] - 1, -1, -1):
            innovation, variance = trace.innovations[row, reading], trace.variances[row, reading]
            unabsorb(back, trace.views[row, reading], trace.gains[row, reading], innovation, variance)
        _copy(link.predicted, trace.predicted[row])
        link.elapsed[0] = 0.0 if trace.afresh[row] else elapsed[row]


@inner
def _is_vague(filtered: Filtered, vague: Vector) -> bool:
    large = rank(filtered.directions) > 0
    for state in range(len(vague)):
        large |= filtered.covariance[state, state] > LARGE_VARIANCE * vague[state]
    return large


@inner
def _seen(back: Backward, view: Vector) -> tuple[float, float]:
    variance, unrevealed = variance_along(back.covariance, view), variance_along(back.unrevealed, view)
    if unrevealed > variance:
        return math.nan, math.nan
    mean = 0.0
    for state in range(len(view)):
        mean += view[state] * back.mean[state]
    return mean, variance + unrevealed


@inner
def _copy(target: Vector, source: Vector) -> None:
    for index in range(len(target)):
        target[index] = source[index]
