"""The guard: it keeps outliers and stuck sensors from the filters and the identifier.

It runs a filter of its own, so it judges alike under every fusion rule.
"""

import math

import numpy as np

from sensorfuse.arrays import Codes, Indices, Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.diffuse import absorb_diffuse, add_directions
from sensorfuse.kalman.predict import transform
from sensorfuse.linear.dense import ZERO, assign
from sensorfuse.linear.filters.arrays import Belief, Dynamics, GainWork, Sensing, Stretch
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.filters.covariance import advance, forget, skip
from sensorfuse.linear.fusion.measurement import decorrelate
from sensorfuse.linear.identify.guess import average
from sensorfuse.linear.verdicts import (
    GATE,
    Desk,
    Rules,
    Watch,
    conclude,
    decide,
    find_stuck,
    gate,
    lacks_majority,
    loosen,
)
from sensorfuse.status import NOISY, ROW_DISAGREEMENT, STUCK


def screen(bank: Bank, rules: Rules, watch: Watch, rows: Stretch, status: Codes) -> None:
    """Blank the rejected readings in `rows`, mark its restarts, and put the faults found into `status`."""
    design = bank.design
    work = design.gain_work, design.joint_work.leap, Desk.fresh(*design.sensing.observation.shape)
    _screen((design.dynamics, design.sensing, design.signal_states), bank.belief, rules, watch, work, rows, status)
    bank.plan.settled[0] = False


@entry
def _screen(
    model: tuple[Dynamics, Sensing, int],
    belief: Belief,
    rules: Rules,
    watch: Watch,
    work: tuple[GainWork, Matrix, Desk],
    rows: Stretch,
    status: Codes,
) -> None:
    (dynamics, sensing, signal_states), (gain_work, powers, desk) = model, work
    for row in range(len(rows.elapsed)):
        values = rows.readings[row]
        if rows.elapsed[row] > 1.0:
            skip(belief, dynamics, rows, row, powers, gain_work.own)
        forget(belief, dynamics.vague, ZERO)
        _expect(sensing, belief, values, desk, gain_work.own)
        find_stuck(rules, watch, desk.innovations, values, sensing.noise)
        verdict, restart = ZERO, False
        agreed, watch.agreed[0] = watch.agreed[0], 0.0
        if gate(desk.expected, rules, desk, values, ZERO):
            loosen(sensing.observation, dynamics.vague[:signal_states], desk, values)
            verdict, restart = decide(
                rules, watch, desk, values, agreed, gate(desk.loose, rules, desk, values, ZERO + 1)
            )
        if lacks_majority(rules.peers, desk.kept[verdict], values):
            status[0, row] = ROW_DISAGREEMENT
        conclude(rules, watch, desk.kept[verdict], desk.scores[verdict], values)
        for reading in range(len(values)):
            if watch.stuck[reading] or (watch.noisy[reading] and status[1 + rules.owner[reading], row] != STUCK):
                status[1 + rules.owner[reading], row] = STUCK if watch.stuck[reading] else NOISY
        rows.restarts[row] = restart
        forget(belief, dynamics.vague, signal_states if restart else ZERO)
        _take_in(sensing, belief, values, gain_work, desk)
        _step(dynamics, belief, rows.controls[row], gain_work.own)


@inner
def _expect(sensing: Sensing, belief: Belief, values: Vector, desk: Desk, covariance: Matrix) -> None:
    observation = sensing.observation
    assign(covariance, belief.covariance)
    add_directions(belief.directions[0], covariance)
    transform(observation, covariance, sensing.noise, desk.half, desk.expected)
    for reading in range(len(values)):
        innovation = values[reading] - sensing.level[reading]
        for state in range(observation.shape[1]):
            innovation -= observation[reading, state] * belief.mean[0, state]
        desk.innovations[reading] = innovation


@inner
def _take_in(sensing: Sensing, belief: Belief, values: Vector, work: GainWork, desk: Desk) -> None:
    """The Kalman update, one decorrelated reading at a time."""
    (mean, covariance, unknown), present, decorrelated, gain = belief, desk.present, desk.floor, desk.half
    for reading in range(len(values)):
        present[reading] = not math.isnan(values[reading])
    into = work.lower, work.views, work.variances
    decorrelate(sensing.observation, sensing.noise, sensing.reach, present, (ZERO, len(values)), into)
    for reading in range(len(values)):
        if present[reading]:
            innovation = values[reading] - sensing.level[reading]
            for earlier in range(sensing.reach[reading], reading):
                innovation -= work.lower[reading, earlier] * decorrelated[earlier] if present[earlier] else 0.0
            decorrelated[reading] = innovation
            absorb_diffuse(
                covariance, unknown[0], work.views[reading], work.variances[reading], gain[reading], work.spare
            )
            for state in range(len(covariance)):
                innovation -= work.views[reading, state] * mean[0, state]
            for state in range(len(covariance)):
                mean[0, state] += gain[reading, state] * innovation


@inner
def _step(dynamics: Dynamics, belief: Belief, controls: Vector, half: Matrix) -> None:
    advance(belief, dynamics.transition, dynamics.noise, half)
    for state in range(len(half)):
        for index in range(len(controls)):
            belief.mean[0, state] += dynamics.control[state, index] * controls[index]


def without_spikes(readings: Matrix, peers: Indices) -> Matrix:
    """Rows from before there was a model, less the readings that stand far out from their peers or neighbours."""
    cleaned = readings.copy()
    for reading, column in enumerate(readings.T):
        others = (peers == peers[reading]) & (np.arange(len(peers)) != reading)
        beside = np.pad(column, 1, constant_values=np.nan)
        for expected in average(readings[:, others], axis=1), (beside[:-2] + beside[2:]) / 2:
            residuals = column - expected
            if (judged := ~np.isnan(residuals)).sum() >= 8:
                distances = np.abs(residuals - np.median(residuals[judged]))
                if (usual := np.median(distances[judged])) > 0:
                    cleaned[distances > 3 * GATE * usual, reading] = np.nan
                break
    return cleaned
