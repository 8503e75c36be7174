"""The Gaussian likelihood of the prediction errors, its gradient and its Fisher information.

Filters for the model and for a small change of each unknown run side by side, and their differences give the
derivatives. Readings are taken one at a time, so a missing one is simply left out.
"""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.diffuse import absorb_diffuse, move_directions, rank
from sensorfuse.kalman.likelihood import is_scored, log_density
from sensorfuse.kalman.predict import transform
from sensorfuse.kalman.simd import aligned, whole_packs
from sensorfuse.linear import packed
from sensorfuse.linear.algebra import transposed
from sensorfuse.linear.cost import row_operations
from sensorfuse.linear.dense import ZERO, has_settled
from sensorfuse.linear.filters.arrays import Belief, Dynamics, Spans, Stretch, nonzero_spans, reach
from sensorfuse.linear.filters.covariance import OUTGROWN, exceeds, forget, note_pattern, same_pattern_until, skip
from sensorfuse.linear.fusion.measurement import decorrelate
from sensorfuse.linear.models.system import System
from sensorfuse.linear.stated import NOTHING_STATED, Stated, restate
from sensorfuse.stopping import piece_length, pieces

SETTLED = 1e-8


class Evaluation(NamedTuple):
    cost: float  # the negative log-likelihood
    score: Vector  # of the log-likelihood, for each change
    information: Matrix
    belief: Belief  # the first model's, after the rows


class Variants(NamedTuple):
    """Models, variant by variant, for the covariance recursion. Idle states fill them up to whole packs."""

    transition: Matrix
    across: Matrix  # Φᵀ, without the idle states' rows
    control: Matrix
    process_noise: Matrix
    observation: Matrix
    noise: Matrix
    stated: Stated
    covariance: Matrix
    directions: Matrix
    reach: Indices
    vague: Vector
    signal_states: int


class Lanes(NamedTuple):
    """The same with the variants along the last axis, so that the mean recursion runs on all of them at once."""

    transition: Matrix
    control: Matrix
    level: Matrix
    lower: Matrix
    views: Matrix
    gain: Matrix
    variances: Matrix
    mean: Matrix
    moves: Spans
    sees: Spans


class Work(NamedTuple):
    present: Mask
    stds: Vector
    lower: Matrix
    views: Matrix
    variances: Vector
    gain: Matrix
    spare: Matrix
    squares: Matrix
    mean: Matrix
    decorrelated: Matrix
    moved: Matrix
    slopes: Vector
    surprise: Vector  # by reading, Σ ν²/s since the gains last changed


def evaluate(
    system: System, variants: int, rows: Stretch, start: Belief, vague: Vector, stated: Stated = NOTHING_STATED
) -> Evaluation:
    """`system` is a stack whose first is the model; the derivatives are per difference from it."""
    states, width, readings = len(vague), whole_packs(len(vague)), system.level.shape[-1]

    def stack(matrix: Matrix, axes: int = 2) -> Matrix:
        return np.array(np.broadcast_to(matrix, (variants, *matrix.shape[-axes:])), order="C")

    def widened(matrix: Matrix, height: int = width) -> Matrix:
        wide = aligned(variants, height, width)
        wide[:, : matrix.shape[-2], :states] = matrix
        return wide

    def lanes(stacked: Matrix) -> Matrix:
        return np.array(np.moveaxis(stacked, 0, -1), order="C")

    noise, transition, observation = stack(system.noise), stack(system.transition), stack(system.observation)
    models = Variants(
        widened(transition),
        widened(transposed(transition), states),
        np.pad(stack(system.control), ((0, 0), (0, width - states), (0, 0))),
        widened(system.process_noise),
        widened(observation, readings),
        noise,
        Stated(stack(stated.own), stack(stated.common), stack(stated.factors, 1)),
        widened(start.covariance),
        widened(start.directions[0]),
        reach(noise, stated),
        np.r_[vague, np.ones(width - states)],
        system.signal_states,
    )
    seen = observation.any(axis=0)
    side_by_side = Lanes(
        transition=lanes(transition),
        control=lanes(stack(system.control)),
        level=lanes(stack(system.level, 1)),
        lower=np.zeros((readings, readings, variants)),
        views=np.zeros((readings, states, variants)),
        gain=np.zeros((readings, states, variants)),
        variances=np.zeros((readings, variants)),
        mean=lanes(stack(start.mean[0], 1)),
        moves=nonzero_spans(np.abs(transition).max(axis=0)),
        sees=nonzero_spans(np.where((models.reach < np.arange(readings))[:, None], seen.any(axis=0), seen)),
    )
    sums, work, cost = np.zeros((variants, variants)), _work(states, readings, variants), 0.0
    length = piece_length(variants * (row_operations(transition[0], readings) + variants * readings))
    for first, stop in pieces(len(rows.elapsed), length):
        cost += _run(models, side_by_side, work, rows.cut(first, stop), sums)
    information = sums[1:, 1:] + np.tril(sums[1:, 1:], -1).T
    covariance, directions = models.covariance[0, :states, :states], models.directions[:1, :states, :states]
    belief = Belief(side_by_side.mean[:, :1].T.copy(), covariance.copy(), directions.copy())
    return Evaluation(cost, sums[1:, 0], information, belief)


def _work(states: int, readings: int, variants: int) -> Work:
    width = whole_packs(states)
    return Work(
        present=np.zeros(readings, dtype=bool),
        stds=np.zeros(readings),
        lower=np.zeros((readings, readings)),
        views=aligned(readings, width),
        variances=np.zeros(readings),
        gain=aligned(readings, width),
        spare=aligned(2, width),
        squares=aligned(7, width, width),
        mean=aligned(1, width),
        decorrelated=np.zeros((readings, variants)),
        moved=np.zeros((states, variants)),
        slopes=np.zeros(variants),
        surprise=np.zeros(readings),
    )


@entry
def _run(models: Variants, lanes: Lanes, work: Work, rows: Stretch, sums: Matrix) -> float:
    """Returns the cost. The first column of `sums` gets the score, the lower triangle beside it the information."""
    cost, row = 0.0, ZERO
    while row < len(rows.elapsed):
        note_pattern(rows, row, work.present, work.stds)
        stop = row + 1
        if _advance_covariances(models, lanes, work, rows, row):
            stop = same_pattern_until(rows, work.present, work.stds, stop)
        _advance_means(lanes, work, models.reach, rows, (row, stop), sums)
        cost += _add_variance_terms(lanes.variances, work, stop - row, sums)
        row = stop
    return cost


@inner
def _advance_covariances(models: Variants, lanes: Lanes, work: Work, rows: Stretch, row: int) -> bool:
    """Fill in the lanes' gains for one row. Returns whether they would be the same for the next."""
    present, lower, views, variances, gain, mean = (
        work.present,
        work.lower,
        work.views,
        work.variances,
        work.gain,
        work.mean,
    )
    updated, half, reach, spare = work.squares[5], work.squares[6], models.reach, work.spare
    lane_mean, lane_lower, lane_views, lane_gain = lanes.mean, lanes.lower, lanes.views, lanes.gain
    readings, states = len(views), len(lane_mean)
    settled = True
    for variant in range(len(models.noise)):
        transition, noise = models.transition[variant], models.process_noise[variant]
        belief = Belief(mean, models.covariance[variant], models.directions[variant : variant + 1])
        directions = belief.directions[0]
        for state in range(states):
            mean[0, state] = lane_mean[state, variant]
        if rows.elapsed[row] > 1.0:
            dynamics = Dynamics(transition, models.control[variant], noise, models.vague)
            skip(belief, dynamics, rows, row, work.squares, half)
        if rows.restarts[row] or exceeds(belief, models.vague, OUTGROWN):
            forget(belief, models.vague, models.signal_states if rows.restarts[row] else ZERO)
        diffuse = rank(directions) > 0
        for state in range(states):
            lane_mean[state, variant] = mean[0, state]
        packed.copy_rows(updated, belief.covariance)
        if len(rows.stds):
            own, common, factors = models.stated
            restate(Stated(own[variant], common[variant], factors[variant]), reach, work.stds, models.noise[variant])
        span = ZERO, readings
        decorrelate(models.observation[variant], models.noise[variant], reach, present, span, (lower, views, variances))
        for reading in range(readings):
            if present[reading]:
                view, variance = views[reading], variances[reading]
                if diffuse:
                    variance = absorb_diffuse(updated, directions, view, variance, gain[reading], spare)
                else:
                    variance = packed.absorb(updated[:states], view, variance, gain[reading], spare)
                lanes.variances[reading, variant] = variance
                for earlier in range(reach[reading], reading):
                    lane_lower[reading, earlier, variant] = lower[reading, earlier]
                for state in range(states):
                    lane_views[reading, state, variant] = views[reading, state]
                    lane_gain[reading, state, variant] = gain[reading, state]
        if diffuse:
            transform(transition, updated, noise, half, updated)
            move_directions(transition, directions, half[0])
        else:
            packed.congruence(models.across[variant], updated[:states], noise, half[:states], updated[:states])
        settled = settled and not diffuse and has_settled(belief.covariance, updated, SETTLED)
        packed.copy_rows(belief.covariance, updated)
    return settled


@inner
def _advance_means(
    lanes: Lanes, work: Work, reach: Indices, rows: Stretch, span: tuple[int, int], sums: Matrix
) -> None:
    """Run rows that share their gains, adding −ν dν/s to the score and dν dνᵀ/s to the information."""
    transition, control, level, lower, views, gain, variances, mean, moves, sees = lanes
    present, decorrelated, moved, errors, surprise = (
        work.present,
        work.decorrelated,
        work.moved,
        work.slopes,
        work.surprise,
    )
    readings, controls = rows.readings, rows.controls
    states, count = mean.shape
    for row in range(span[0], span[1]):
        for reading in range(len(present)):
            if not present[reading]:
                continue
            value = readings[row, reading]
            for lane in range(count):
                errors[lane] = value - level[reading, lane]
            for earlier in range(reach[reading], reading):
                for lane in range(count):
                    errors[lane] -= lower[reading, earlier, lane] * decorrelated[earlier, lane]
            for lane in range(count):
                decorrelated[reading, lane] = errors[lane]
            for state in range(sees[reading, 0], sees[reading, 1]):
                for lane in range(count):
                    errors[lane] -= views[reading, state, lane] * mean[state, lane]
            for state in range(states):
                for lane in range(count):
                    mean[state, lane] += gain[reading, state, lane] * errors[lane]
            if is_scored(variances[reading, 0]):
                error, precision = errors[0], 1.0 / variances[reading, 0]
                surprise[reading] += error * error * precision
                for lane in range(count):
                    errors[lane] -= error
                errors[0] = -error
                for lane in range(1, count):
                    factor = errors[lane] * precision
                    for other in range(lane + 1):
                        sums[lane, other] += factor * errors[other]
        for target in range(states):
            for lane in range(count):
                moved[target, lane] = 0.0
            for state in range(moves[target, 0], moves[target, 1]):
                for lane in range(count):
                    moved[target, lane] += transition[target, state, lane] * mean[state, lane]
            for index in range(controls.shape[1]):
                for lane in range(count):
                    moved[target, lane] += control[target, index, lane] * controls[row, index]
        for target in range(states):
            for lane in range(count):
                mean[target, lane] = moved[target, lane]


@inner
def _add_variance_terms(variances: Matrix, work: Work, rows: int, sums: Matrix) -> float:
    """Add ½(ν²/s − 1) ds/s to the score and ½ ds dsᵀ/s² to the information. Returns the cost."""
    slopes, surprise = work.slopes, work.surprise
    cost = 0.0
    for reading in range(len(variances)):
        if work.present[reading] and is_scored(variances[reading, 0]):
            cost -= log_density(variances[reading, 0], surprise[reading], rows)
            slopes[0] = surprise[reading] / rows - 1.0
            for lane in range(1, len(slopes)):
                scored = is_scored(variances[reading, lane])
                slopes[lane] = variances[reading, lane] / variances[reading, 0] - 1.0 if scored else 0.0
                for other in range(lane + 1):
                    sums[lane, other] += 0.5 * rows * slopes[lane] * slopes[other]
        surprise[reading] = 0.0
    return cost
