"""Weighted measurement fusion for independent readings, quick enough to work out a new gain in every row.

The readings of one quantity are pooled into their precision-weighted mean, and the filter takes in one quantity at a
time. This serves the ordinary rows of a small model. Starts, jumps and long gaps are left to `recursion`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.compiled import entry, tiny
from sensorfuse.kalman.simd import WIDTH, aligned, filled, load, store
from sensorfuse.linear import packed
from sensorfuse.linear.dense import assign, has_settled
from sensorfuse.linear.filters.arrays import Belief, Dynamics, Layout, Sensing, Stretch, Targets
from sensorfuse.linear.filters.covariance import OUTGROWN, SETTLED, is_diffuse, note_pattern, same_pattern_until
from sensorfuse.linear.packed import mix, pack
from sensorfuse.linear.stated import LEAST_VARIANCE, own_variance
from sensorfuse.records import Record, Records, blank

MOST_STATES = 32  # or outputs, or quantities: beyond it, skipping zeros gains more than packs do
LONGEST_GAP = 16.0  # steps: beyond it, doubling is quicker than taking them one by one
_SMALLEST = float(np.finfo(float).smallest_normal)  # a sum of no parts can be divided by


class Reading(Record):
    level: float
    variance: float
    factor: float  # of a stated variance
    quantity: int
    sensor: int
    weight: float  # in its quantity's mean, in this row


class Pooling(NamedTuple):
    """The model, packed to one width, and the work arrays, which hold nothing between calls."""

    moves: Matrix  # [Φ B]ᵀ
    noise: Matrix
    views: Matrix  # H, with a row for each quantity
    shows: Matrix  # [selection feed]ᵀ, then the outputs' mean
    to_come: Matrix  # the outputs' noise
    vague: Vector
    readings: Records[Reading]
    estimate_lines: Indices
    constant_lines: Indices
    present: Mask
    stds: Vector
    shares: Matrix  # sensors × outputs
    squares: Matrix
    vectors: Matrix


class _Work(NamedTuple):
    covariance: Matrix
    half: Matrix
    errors: Matrix  # of the outputs
    gains: Matrix  # from each quantity's innovation to the state
    seen: Matrix  # Hᵀ
    mean: Vector
    updated: Vector
    numbers: Vector  # by quantity or by output, for a moment
    spare: Matrix


def _nothing(*axes: int) -> list[Any]:
    return [np.zeros((0,) * count) for count in axes]


# Of the same types as any other, so that `recursion` is compiled once.
NO_POOLING = Pooling._make(
    [
        *_nothing(2, 2, 2, 2, 2, 1),
        blank(Reading, 0),
        *np.zeros((2, 0), np.intp),
        np.zeros(0, bool),
        *_nothing(1, 2, 3, 2),
    ]
)


def pool(dynamics: Dynamics, sensing: Sensing, targets: Targets, layout: Layout) -> Pooling:
    """`NO_POOLING` if the model is large, or has readings that are correlated or noiseless."""
    count, first = len(sensing.level), dict[bytes, int]()
    quantities = [first.setdefault(view.tobytes(), len(first)) for view in sensing.observation]
    width = max(len(dynamics.vague), len(targets.mean), len(first))
    independent = (sensing.reach == np.arange(count)).all() and not sensing.stated.common.any()
    if width > MOST_STATES or not independent or not np.diag(sensing.noise).min() >= LEAST_VARIANCE:
        return NO_POOLING
    readings, views = blank(Reading, count), aligned(len(first), width)
    views[quantities, : len(dynamics.vague)] = sensing.observation
    readings["level"], readings["variance"], readings["quantity"] = sensing.level, np.diag(sensing.noise), quantities
    readings["factor"] = sensing.stated.factors if len(sensing.stated.factors) else 1.0
    readings["sensor"] = np.searchsorted(sensing.sensor_edges, np.arange(count), "right") - 1
    return Pooling(
        moves=pack(np.vstack([dynamics.transition.T, dynamics.control.T]), width),
        noise=pack(dynamics.noise, width),
        views=views,
        shows=pack(np.vstack([targets.selection.T, targets.feed.T, targets.mean]), width),
        to_come=pack(targets.noise, width),
        vague=dynamics.vague,
        readings=readings,
        estimate_lines=layout.estimate_lines,
        constant_lines=layout.constant_lines,
        present=np.zeros(count, dtype=bool),
        stds=np.zeros(count),
        shares=aligned(len(sensing.sensor_edges) - 1, width),
        squares=aligned(5, width, width),
        vectors=aligned(5, width),
    )


@entry
def run_pooled(pooling: Any, state: Any, stretch: Any, table: Matrix, row: int) -> int:
    """Filter from this row on. Returns the first row that is not ordinary, for which it leaves the belief.

    The first three come as plain tuples, which Numba takes from Python in half the time of named ones.
    """
    model, belief, rows = Pooling(*pooling), Belief(*state), Stretch(*stretch)
    work, states = _lay_out(model), len(model.vague)
    if is_diffuse(belief):
        return row
    while row < len(rows.elapsed) and rows.elapsed[row] <= LONGEST_GAP and not rows.restarts[row]:
        if not _reach_row(model, belief, rows, row, work):
            break
        note_pattern(rows, row, model.present, model.stds)
        _update(model, work)
        _describe(model, work)
        packed.congruence(model.moves[:states], work.covariance, model.noise, work.half, work.covariance)
        # A settled covariance is left as it was, so that it alone determines the gains.
        stop = row + 1
        if rows.elapsed[row] == 1.0 and has_settled(belief.covariance, work.covariance, SETTLED):
            stop = same_pattern_until(rows, model.present, model.stds, stop)
        else:
            assign(belief.covariance, work.covariance)
        _run_means(model, work, rows, (row, stop), table)
        _write_constants(model, work.errors, (row, stop), table)
        for state in range(states):
            belief.mean[0, state] = work.mean[state]
        row = stop
    return row


@tiny
def _lay_out(model: Pooling) -> _Work:
    squares, vectors, states = model.squares, model.vectors, len(model.vague)
    covariance, half, seen = squares[0, :states], squares[1, :states], squares[2, :states]
    errors, gains = squares[3, : len(model.to_come)], squares[4, : len(model.views)]
    for state in range(states):
        for quantity in range(len(model.views)):
            seen[state, quantity] = model.views[quantity, state]
    return _Work(covariance, half, errors, gains, seen, vectors[0], vectors[1], vectors[2], vectors[3:])


@tiny
def _reach_row(model: Pooling, belief: Belief, rows: Stretch, row: int, work: _Work) -> bool:
    """Take up the belief, and predict across the steps without a row. Returns whether it is still of use."""
    covariance, mean, states = work.covariance, work.mean, len(model.vague)
    for state in range(states):
        mean[state] = belief.mean[0, state]
        for other in range(states):
            covariance[state, other] = belief.covariance[state, other]
    for _ in range(int(rows.elapsed[row]) - 1):
        packed.congruence(model.moves[:states], covariance, model.noise, work.half, covariance)
        packed.copy(work.updated, mean)
        for start in range(0, len(mean), WIDTH):
            pushed = mix(rows.held[row], model.moves[states:], start) if len(rows.held) else filled(0.0)
            store(mean, start, mix(work.updated, model.moves[:states], start) + pushed)
    useful = True
    for state in range(states):
        useful &= covariance[state, state] <= OUTGROWN * model.vague[state] and math.isfinite(mean[state])
    return useful


@tiny
def _update(model: Pooling, work: _Work) -> None:
    """Weigh the readings, take in each quantity, and leave gains that all apply to the prediction's innovations."""
    precisions, gains = work.numbers, work.gains
    for quantity in range(len(gains)):
        precisions[quantity] = 0.0
    for index in range(len(model.readings)):
        reading = model.readings[index]
        reading.weight = model.present[index] / own_variance(reading.variance, reading.factor, model.stds[index])
        precisions[reading.quantity] += reading.weight
    for reading in model.readings:
        reading.weight = reading.weight / precisions[reading.quantity] if reading.weight else 0.0
    for quantity in range(len(gains)):
        view, gain = model.views[quantity], gains[quantity]
        if not precisions[quantity]:
            gain.fill(0.0)
            continue
        packed.absorb(work.covariance, view, 1.0 / precisions[quantity], gain, work.spare)
        for earlier in range(quantity):
            packed.add_scaled(gains[earlier], -packed.dot(view, gains[earlier], len(model.vague)), gain)


@tiny
def _describe(model: Pooling, work: _Work) -> None:
    """The outputs' errors, and each sensor's share kᵢ²rᵢ / Σk²r in them. `work.numbers` comes with the precisions."""
    shares, selection = model.shares, model.shows[: len(model.vague)]
    packed.congruence(selection, work.covariance, model.to_come, work.half, work.errors)
    for start in range(0, shares.shape[1], WIDTH):
        whole = filled(_SMALLEST)
        for sensor in range(len(shares)):
            store(shares[sensor], start, filled(0.0))
        for reading in model.readings:
            if reading.weight:
                influence = mix(work.gains[reading.quantity], selection, start)
                part = reading.weight / work.numbers[reading.quantity] * influence * influence
                store(shares[reading.sensor], start, load(shares[reading.sensor], start) + part)
                whole += part
        for sensor in range(len(shares)):
            store(shares[sensor], start, load(shares[sensor], start) / whole)


@tiny
def _run_means(model: Pooling, work: _Work, rows: Stretch, span: tuple[int, int], table: Matrix) -> None:
    """x̂ += K(y − Hx̂), the outputs, and x̂ = Φx̂ + Bu, for rows that share their gains."""
    states, mean, updated, numbers = len(model.vague), work.mean, work.updated, work.numbers
    moves, shows, lines = model.moves, model.shows, model.estimate_lines
    for row in range(max(span[0], 0), span[1]):
        values, controls = rows.readings[row], rows.controls[row]
        for start in range(0, len(mean), WIDTH):
            store(numbers, start, mix(mean, work.seen, start))
        for start in range(0, len(mean), WIDTH):
            change = filled(0.0)
            for index in range(len(values)):
                reading = model.readings[index]
                if reading.weight:
                    quantity = np.uint64(reading.quantity)  # which spares the test for a negative index
                    innovation = values[index] - reading.level - numbers[quantity]
                    change += reading.weight * innovation * load(work.gains[quantity], start)
            store(updated, start, load(mean, start) + change)
        for start in range(0, len(mean), WIDTH):
            moved, shown = filled(0.0), load(shows[len(moves)], start)
            for state in range(states):
                moved += updated[state] * load(moves[state], start)
                shown += updated[state] * load(shows[state], start)
            for index in range(len(controls)):
                moved += controls[index] * load(moves[states + index], start)
                shown += controls[index] * load(shows[states + index], start)
            store(mean, start, moved)
            store(numbers, start, shown)
        for output in range(len(lines)):
            if lines[output] >= 0:
                table[lines[output], row] = numbers[output]


@tiny
def _write_constants(model: Pooling, errors: Matrix, span: tuple[int, int], table: Matrix) -> None:
    """The lines are laid out as a plan's constants are."""
    lines, shares, outputs = model.constant_lines, model.shares, len(errors)
    for output in range(min(outputs, len(lines))):
        _fill(table, lines[output], span, math.sqrt(max(errors[output, output], 0.0)))
    for sensor in range(len(shares)):
        own = lines[(1 + sensor) * outputs : (2 + sensor) * outputs]
        for output in range(len(own)):
            _fill(table, own[output], span, shares[sensor, output])
    pairs = lines[(1 + 2 * len(shares)) * outputs :]
    size = int(math.sqrt(len(pairs)))
    for index in range(len(pairs)):
        _fill(table, pairs[index], span, errors[index // size, index % size])


@tiny
def _fill(table: Matrix, line: int, span: tuple[int, int], value: float) -> None:
    if line >= 0:
        table[line, span[0]] = value
        for row in range(max(span[0], 0) + 1, span[1]):
            table[line, row] = value
