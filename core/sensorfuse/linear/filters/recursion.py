"""The loop over rows: time-varying until the covariance settles, then at constant gain until something changes."""

from typing import NamedTuple

from sensorfuse.arrays import Codes, Mask, Matrix
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.diffuse import move_directions, rank
from sensorfuse.kalman.predict import transform
from sensorfuse.linear.dense import ZERO, assign, has_settled
from sensorfuse.linear.filters.arrays import (
    MATRIX,
    MEASUREMENT,
    Belief,
    Dynamics,
    Fixed,
    FusionWork,
    GainWork,
    JointWork,
    Layout,
    Plan,
    Sensing,
    Stretch,
    Sums,
    Targets,
)
from sensorfuse.linear.filters.covariance import (
    SETTLED,
    correct,
    forget,
    impose_fixed_gain,
    is_diffuse,
    kalman_gain,
    note_pattern,
    same_pattern_until,
    skip,
    stand_in,
    take_stds,
)
from sensorfuse.linear.filters.means import run_sums, write_sums
from sensorfuse.linear.filters.pooled import Pooling, run_pooled
from sensorfuse.linear.fusion.combine import combine_locals, describe_single
from sensorfuse.status import NOISY, OK, ROW_DEGRADED, ROW_OK, ROW_WARMING_UP


class Design(NamedTuple):
    """All that stays the same until the model changes. The work arrays hold nothing between calls."""

    rule: int
    signal_states: int  # the leading states, which a restart forgets
    dynamics: Dynamics
    sensing: Sensing
    targets: Targets
    fixed: Fixed
    layout: Layout
    pooling: Pooling
    gain_work: GainWork
    joint_work: JointWork
    sums: Sums
    fusion_work: FusionWork


@entry
def run_single(
    design: Design, belief: Belief, plan: Plan, rows: Stretch, status: Codes, table: Matrix, row: int
) -> None:
    """One filter on all readings. It stands apart from `run_locals` so that the default rule compiles no others."""
    while row < len(rows.elapsed):
        if len(design.pooling.readings):
            row, plan.settled[0] = run_pooled(design.pooling[:], belief[:], rows[:], table, row), False
            if row == len(rows.elapsed):
                return
        stop = same_pattern_until(rows, plan.present, plan.stds, row) if plan.settled[0] else row
        if stop == row:
            stop += 1
            diffuse = _update(design, belief, plan, rows, row)
            describe_single(design.joint_work.updated, design.sensing, design.targets, plan, design.fusion_work)
            if diffuse:
                _mark_unrevealed(design, belief, plan, status, row)
            _predict(design.dynamics, design.joint_work, belief, diffuse, plan.settled)
        _run_means(design, belief.mean, plan, rows, (row, stop), table)
        row = stop


@entry
def run_locals(design: Design, belief: Belief, plan: Plan, rows: Stretch, status: Codes, table: Matrix) -> None:
    """One filter a sensor. Those of sensors that are silent or at fault get no weight."""
    row, health = ZERO, status[1:]
    while row < len(rows.elapsed):
        stop = same_pattern_until(rows, plan.present, plan.stds, row) if plan.settled[0] else row
        stop = _same_health_until(plan.active, health, row, stop)
        if stop == row:
            stop += 1
            for local in range(len(plan.active)):
                plan.active[local] = _is_active(health, local, row)
            diffuse = _update(design, belief, plan, rows, row)
            combine_locals(design.joint_work.updated, design.rule, design.targets, plan, design.fusion_work)
            if diffuse:
                _mark_unrevealed(design, belief, plan, status, row)
            _predict(design.dynamics, design.joint_work, belief, diffuse, plan.settled)
        _run_means(design, belief.mean, plan, rows, (row, stop), table)
        row = stop


@inner
def _is_active(health: Codes, local: int, row: int) -> bool:
    """Whether this sensor is fit, or none is."""
    if health[local, row] == OK or health[local, row] == NOISY:
        return True
    for other in range(len(health)):  # noqa: SIM110 (Numba compiles no generators)
        if health[other, row] == OK or health[other, row] == NOISY:
            return False
    return True


@inner
def _same_health_until(active: Mask, health: Codes, start: int, stop: int) -> int:
    for row in range(start, stop):
        for local in range(len(active)):
            if not (active[local] and health[local, row] == OK) and _is_active(health, local, row) != active[local]:
                return row
    return stop


@inner
def _update(design: Design, belief: Belief, plan: Plan, rows: Stretch, row: int) -> bool:
    """Work out this row's gains, and leave the covariance after its readings in the joint work.

    Returns whether the belief was diffuse. The finite part of that covariance is then left in the belief.
    """
    sensing, work, present, gain = design.sensing, design.joint_work, plan.present, plan.gain
    if rows.elapsed[row] > 1.0:
        skip(belief, design.dynamics, rows, row, work.leap, work.half)
    forget(belief, design.dynamics.vague, design.signal_states if rows.restarts[row] else 0)
    note_pattern(rows, row, present, plan.stds)
    take_stds(sensing, rows, row)
    diffuse = is_diffuse(belief)
    for local in range(len(belief.mean)):
        started = not rank(belief.directions[local])
        kalman_gain(belief, sensing, present, local, design.rule == MEASUREMENT, design.gain_work, gain)
        if design.fixed.gain.shape[1] and started:
            span = sensing.filter_edges[local], sensing.filter_edges[local + 1]
            impose_fixed_gain(belief.covariance, design.fixed, span, present, local, gain)
    assign(work.updated, belief.covariance)
    correct(work.updated, sensing, present, gain, work.seen)
    if diffuse:
        assign(belief.covariance, work.updated)
        stand_in(belief, work.updated, design.gain_work.own)
    return diffuse


@inner
def _mark_unrevealed(design: Design, belief: Belief, plan: Plan, status: Codes, row: int) -> None:
    """A row is still warming up if most of an estimate's stated variance only stands in for an infinite one."""
    selection, lines = design.targets.selection, design.layout.estimate_lines
    if not (len(lines) and lines[0] >= 0 and (status[0, row] == ROW_OK or status[0, row] == ROW_DEGRADED)):
        return
    for output in range(design.targets.group_edges[1]):
        unrevealed = 0.0
        for local in range(len(belief.mean)):
            for index in range(rank(belief.directions[local])):
                seen = 0.0
                for source in range(design.targets.group_edges[1]):
                    weight = plan.weights[output, local * len(selection) + source]
                    weight = weight if design.rule >= MATRIX else 1.0 * (source == output)
                    for state in range(selection.shape[1] if weight else 0):
                        seen += weight * selection[source, state] * belief.directions[local, index, state]
                unrevealed += seen * seen
        if 2.0 * unrevealed > plan.constants[output] ** 2:
            status[0, row] = ROW_WARMING_UP


@inner
def _predict(dynamics: Dynamics, work: JointWork, belief: Belief, diffuse: bool, settled: Mask) -> None:
    """Pᵢⱼ = ΦPᵢⱼΦᵀ + Q. A settled covariance is left as it was, so that it alone determines the plan."""
    covariance = belief.covariance
    transform(dynamics.transition, covariance if diffuse else work.updated, dynamics.noise, work.half, work.updated)
    for local in range(len(belief.mean) if diffuse else 0):
        move_directions(dynamics.transition, belief.directions[local], work.half[0])
    settled[0] = not diffuse and has_settled(covariance, work.updated, SETTLED)
    if not settled[0]:
        assign(covariance, work.updated)


@inner
def _run_means(design: Design, mean: Matrix, plan: Plan, rows: Stretch, span: tuple[int, int], table: Matrix) -> None:
    """Fill the table for rows that share one plan."""
    constant_lines, constants = design.layout.constant_lines, plan.constants
    write_sums(
        (design.dynamics, design.sensing, design.targets), design.layout, plan, design.rule >= MATRIX, design.sums
    )
    run_sums(design.sums, mean, rows, span, design.layout, table)
    for index in range(len(constant_lines)):
        if constant_lines[index] >= 0:
            line, value = table[constant_lines[index], span[0] : span[1]], constants[index]
            for row in range(len(line)):
                line[row] = value
