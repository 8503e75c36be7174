"""The forward pass over a block of rows, one decorrelated reading at a time."""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.compiled import entry, tiny
from sensorfuse.kalman.diffuse import absorb_diffuse, move_directions
from sensorfuse.kalman.likelihood import is_scored, log_density
from sensorfuse.kalman.predict import move, transform
from sensorfuse.kalman.simd import aligned
from sensorfuse.linear import packed
from sensorfuse.linear.dense import ZERO, assign, has_settled
from sensorfuse.linear.filters.arrays import Belief, Stretch
from sensorfuse.linear.filters.covariance import (
    SETTLED,
    exceeds,
    forget,
    note_pattern,
    same_pattern_until,
    skip,
    take_stds,
)
from sensorfuse.linear.fusion.measurement import decorrelate
from sensorfuse.linear.models.system import VAGUE
from sensorfuse.linear.whole.trace import Model, Trace

LARGE_VARIANCE = 1e4 / VAGUE  # P − PNP errs by the square of this many ordinary variances, times the rounding


class Work(NamedTuple):
    present: Mask
    stds: Vector
    lower: Matrix  # L and D of the readings' noise
    noises: Vector
    squares: Matrix

    @classmethod
    def fresh(cls, states: int, readings: int) -> "Work":
        (stds, noises), lower = np.zeros((2, readings)), np.zeros((readings, readings))
        return cls(np.zeros(readings, dtype=bool), stds, lower, noises, aligned(6, states, states))


@entry
def run_forward(
    model: Model, belief: Belief, rows: Stretch, work: Work, trace: Trace, residuals: Matrix, first: int
) -> float:
    """Filter a block into the trace, and into the residuals from column `first` on. Returns its log-likelihood."""
    dynamics, total, row = model.dynamics, 0.0, ZERO
    while row < len(rows.elapsed):
        if rows.elapsed[row] > 1.0:
            skip(belief, dynamics, rows, row, work.squares, work.squares[5])
        vague = rows.restarts[row] or exceeds(belief, dynamics.vague, LARGE_VARIANCE)
        afresh = vague and forget(belief, dynamics.vague, model.signal_states if rows.restarts[row] else ZERO)
        note_pattern(rows, row, work.present, work.stds)
        take_stds(model.sensing, rows, row)
        _update(model, belief, work, trace, row, vague)
        trace.vague[row], stop = vague and exceeds(belief, dynamics.vague, LARGE_VARIANCE), row + 1
        if _predict(model, belief, work, trace, row, vague):
            stop = same_pattern_until(rows, work.present, work.stds, stop)
        for reading in range(len(work.present)):
            total += log_density(trace.variances[row, reading], 0.0, stop - row)
        for later in range(row, stop):
            trace.sources[later], trace.afresh[later] = row, afresh
            total -= 0.5 * _run_mean(model, belief.mean, rows, work, trace, later, residuals[:, first + later])
        row = stop
    return total


@tiny
def _update(model: Model, belief: Belief, work: Work, trace: Trace, row: int, vague: bool) -> None:
    """Put the row's gains into the trace, with the covariance after its readings. A vague belief takes that on too."""
    sensing, states, spare = model.sensing, len(model.across), work.squares[0]
    covariance, views, gains = trace.covariances[row], trace.views[row], trace.gains[row]
    packed.copy_rows(covariance, belief.covariance[:states])
    into = work.lower, views, work.noises
    decorrelate(sensing.observation, sensing.noise, sensing.reach, work.present, (ZERO, len(views)), into)
    for reading in range(len(views)):
        view, noise, variance = views[reading], work.noises[reading], 0.0
        if work.present[reading] and vague:
            variance = absorb_diffuse(covariance, belief.directions[0], view, noise, gains[reading], spare)
        elif work.present[reading]:
            variance = packed.absorb(covariance[:states], view, noise, gains[reading], spare)
        trace.variances[row, reading] = variance
    if vague:
        assign(belief.covariance, covariance)


@tiny
def _predict(model: Model, belief: Belief, work: Work, trace: Trace, row: int, vague: bool) -> bool:
    """Returns whether the covariance has settled. It is then left as it was, so that blocks change no bit."""
    dynamics, states = model.dynamics, len(model.across)
    if trace.vague[row]:
        assign(trace.directions[row], belief.directions[0])
        transform(dynamics.transition, belief.covariance, dynamics.noise, work.squares[0], belief.covariance)
        move_directions(dynamics.transition, belief.directions[0], work.squares[0, 0])
        return False
    half, ahead = work.squares[0, :states], work.squares[1, :states]
    packed.congruence(model.across, trace.covariances[row, :states], dynamics.noise, half, ahead)
    if not vague and has_settled(belief.covariance[:states], ahead, SETTLED):
        return True
    packed.copy_rows(belief.covariance, ahead)
    return False


@tiny
def _run_mean(
    model: Model, means: Matrix, rows: Stretch, work: Work, trace: Trace, row: int, residuals: Vector
) -> float:
    """Returns the sum of the row's squared residuals."""
    sensing, source, states, surprise = model.sensing, trace.sources[row], len(model.across), 0.0
    mean, innovations = trace.means[row], trace.innovations[row]
    packed.copy(trace.predicted[row], means[0])
    packed.copy(mean, means[0])
    for reading in range(len(innovations)):
        innovations[reading] = rows.readings[row, reading] - sensing.level[reading] if work.present[reading] else 0.0
        for earlier in range(sensing.reach[reading], reading if work.present[reading] else 0):
            innovations[reading] -= work.lower[reading, earlier] * innovations[earlier]
    for reading in range(len(innovations)):
        residuals[reading], variance = math.nan, trace.variances[source, reading]
        if work.present[reading]:
            innovations[reading] -= packed.dot(trace.views[source, reading], mean, states)
            packed.add_scaled(mean, innovations[reading], trace.gains[source, reading])
        if is_scored(variance):
            residuals[reading] = innovations[reading] / math.sqrt(variance)
            surprise += residuals[reading] ** 2
    if trace.vague[source]:
        packed.copy(means[0], mean)
        move(model.dynamics.transition, means[0], work.squares[0, 0])
    else:
        packed.product(trace.means[row : row + 1], model.across, means)
    for index in range(rows.controls.shape[1]):
        for state in range(states):
            means[0, state] += model.dynamics.control[state, index] * rows.controls[row, index]
    return surprise
