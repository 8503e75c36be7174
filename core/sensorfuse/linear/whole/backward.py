"""The backward pass over a block of rows: `kalman.backward` with its two halves apart, so that N can settle."""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import entry, inner, tiny
from sensorfuse.kalman.backward import Backward, Filtered, sever, smooth_diffuse_state, smooth_state
from sensorfuse.kalman.likelihood import is_scored
from sensorfuse.kalman.simd import WIDTH, aligned, filled, load, store
from sensorfuse.kalman.update import variance_along
from sensorfuse.linear import packed
from sensorfuse.linear.dense import has_settled, leap
from sensorfuse.linear.filters.covariance import SETTLED
from sensorfuse.linear.filters.targets import padded
from sensorfuse.linear.whole.trace import Model, Trace


class Carried(NamedTuple):
    back: Backward
    predicted: Vector  # of the row that the pass has just left
    elapsed: Vector  # one number, likewise; 0 if that row is cut off from those before it
    views: Matrix
    across: Matrix  # their transpose
    half: Matrix
    variances: Vector  # of the views
    squares: Matrix

    @classmethod
    def fresh(cls, views: Matrix, width: int) -> "Carried":
        count, states = views.shape
        return cls(
            back=Backward._make(aligned(*field.shape) for field in Backward.fresh(width)),
            predicted=aligned(width),
            elapsed=np.zeros(1),
            views=padded(views, count, width),
            across=packed.pack(views.T, count),
            half=aligned(states, count),
            variances=aligned(count),
            squares=aligned(7, width, width),
        )


class Results(NamedTuple):
    means: Matrix  # views × rows; NaN where the readings leave a view open
    variances: Matrix
    covariances: Matrix  # the leading states × the same × rows


@entry
def run_backward(model: Model, elapsed: Vector, trace: Trace, carried: Carried, results: Results, first: int) -> None:
    """Smooth a block into the results from column `first` on."""
    dynamics, back, states, powers = model.dynamics, carried.back, len(model.across), carried.squares
    information, before, steady_in = back.information[:states], carried.squares[5, :states], -1
    for row in range(len(elapsed) - 1, -1, -1):
        source, steps = trace.sources[row], carried.elapsed[0]
        vague, steady = trace.vague[source], source == steady_in
        if steps > 1.0 or vague:
            leap(dynamics.transition, dynamics.noise, steps, powers)
        if not steady:
            packed.copy_rows(before, information)
        if steps:
            _unmove(carried, (powers[0] if steps > 1.0 else dynamics.transition)[:states], steady)
        else:
            sever(back)
        if vague:
            _smooth_vague(carried, Filtered(trace.means[row], trace.covariances[row], trace.directions[row]))
        else:
            _smooth(carried, trace.means[row], trace.covariances[source, :states], steady)
        _write(carried, results, first + row)
        _unabsorb(back, trace, row, states, steady)
        if not steady and not vague and steps == 1.0 and has_settled(before, information, SETTLED):
            steady_in = source
            packed.copy_rows(information, before)  # left as it was, so that blocks change no bit
        packed.copy(carried.predicted, trace.predicted[row])
        carried.elapsed[0] = 0.0 if trace.afresh[row] else elapsed[row]


@tiny
def _unmove(carried: Carried, transition: Matrix, steady: bool) -> None:
    """r ← Φᵀr and N ← ΦᵀNΦ."""
    back, half, nothing = carried.back, carried.back.squares[0, : len(transition)], carried.squares[6]
    packed.copy(half[0], back.score)
    for start in range(0, len(back.score), WIDTH):
        store(back.score, start, packed.mix(half[0], transition, start))
    if not steady:
        information = back.information[: len(transition)]
        packed.congruence(transition, information, nothing, half, information)


@tiny
def _smooth(carried: Carried, mean: Vector, covariance: Matrix, steady: bool) -> None:
    """x + Pr and P − PNP."""
    back, states, across = carried.back, len(covariance), carried.across
    for start in range(0, len(mean), WIDTH):
        store(back.mean, start, load(mean, start) + packed.mix(back.score, covariance, start))
    if steady:
        return
    half = back.squares[0, :states]
    packed.product(back.information[:states], covariance, half)
    for start in range(0, len(mean), WIDTH):
        for row in range(states):
            store(back.covariance[row], start, load(covariance[row], start) - packed.mix(covariance[row], half, start))
            store(back.unrevealed[row], start, filled(0.0))
    packed.product(back.covariance[:states], across, carried.half)
    for start in range(0, across.shape[1], WIDTH):
        total = filled(0.0)
        for state in range(states):
            total += load(across[state], start) * load(carried.half[state], start)
        store(carried.variances, start, total)


@inner
def _smooth_vague(carried: Carried, filtered: Filtered) -> None:
    """The first two squares come with Φᵏ and its noise. A view that no reading has revealed gets NaN."""
    back = carried.back
    if carried.elapsed[0]:
        smooth_diffuse_state(back, filtered, carried.squares[0], carried.squares[1], carried.predicted)
    else:
        smooth_state(back, filtered)
    for line in range(len(carried.views)):
        view = carried.views[line]
        variance, unrevealed = variance_along(back.covariance, view), variance_along(back.unrevealed, view)
        carried.variances[line] = math.nan if unrevealed > variance else variance + unrevealed


@tiny
def _write(carried: Carried, results: Results, column: int) -> None:
    back, means = carried.back, carried.half[0]
    for start in range(0, len(means), WIDTH):
        store(means, start, packed.mix(back.mean, carried.across, start))
    for line in range(len(carried.views)):
        variance = carried.variances[line]
        results.means[line, column] = math.nan if math.isnan(variance) else means[line]
        results.variances[line, column] = max(variance, 0.0)
    for one in range(len(results.covariances)):
        for other in range(one + 1):
            both = back.covariance[one, other] + back.unrevealed[one, other]
            both = math.nan if math.isnan(carried.variances[one] + carried.variances[other]) else both
            results.covariances[one, other, column] = results.covariances[other, one, column] = both


@tiny
def _unabsorb(back: Backward, trace: Trace, row: int, states: int, steady: bool) -> None:
    """For each reading from last to first, r ← hᵀν/s + Lᵀr and N ← hᵀh/s + LᵀNL, with L = I − kh."""
    source = trace.sources[row]
    for reading in range(trace.views.shape[1] - 1, -1, -1):
        view, gain, variance = (
            trace.views[source, reading],
            trace.gains[source, reading],
            trace.variances[source, reading],
        )
        if is_scored(variance):
            error = trace.innovations[row, reading] / variance - packed.dot(gain, back.score, states)
            packed.add_scaled(back.score, error, view)
            if not steady:
                packed.unabsorb(back.information[:states], view, gain, variance, back.squares[0])
