"""The guard: it keeps outliers and stuck sensors from the filters and the identifier, by the rules in `sensors`.

It runs a filter of its own, so it judges alike under every fusion rule. Each quantity's readings are heard (`watch`),
held against that filter (`evidence`), judged (`peers`) and reviewed (`watch`).
"""

import math
from typing import NamedTuple

from sensorfuse.arrays import Codes, Indices, Matrix, Vector
from sensorfuse.compiled import entry, inline, inner
from sensorfuse.kalman.diffuse import absorb_diffuse
from sensorfuse.linear import evidence, peers, watch
from sensorfuse.linear.blueprint import Blueprint
from sensorfuse.linear.dense import ZERO
from sensorfuse.linear.evidence import Desk
from sensorfuse.linear.filters.arrays import Belief, Dynamics, GainWork, Sensing, Stretch
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.filters.covariance import advance, forget, skip, take_stds
from sensorfuse.linear.fusion.measurement import decorrelate
from sensorfuse.linear.peers import Quantity
from sensorfuse.linear.watch import Watch
from sensorfuse.records import Records, blank
from sensorfuse.sensors.verdict import NOTHING
from sensorfuse.status import ROW_DEGRADED, ROW_DISAGREEMENT, ROW_OK

# A model from few rows is unsure of its own variances, and must get to see what contradicts it.
_YOUNG_MODEL = 64.0  # fitted rows, at which a standard deviation may well be twice what it seems


class Memory(NamedTuple):
    watches: Records[Watch]  # by reading
    quantities: Records[Quantity]

    @classmethod
    def fresh(cls, blueprint: Blueprint) -> "Memory":
        return cls(blank(Watch, len(blueprint.peers)), blank(Quantity, len(blueprint.group_edges) - 1))


class Rules(NamedTuple):
    grouped: Indices  # the readings, quantity by quantity
    edges: Indices  # of the quantities in that order
    owner: Indices  # by reading, its sensor
    tolerances: Vector  # by reading
    doubt: float  # how many times the model's variances may be


def screen(blueprint: Blueprint, bank: Bank, memory: Memory, rows: Stretch, status: Codes, fitted_rows: float) -> None:
    """Blank the readings in `rows` that are not to be used, mark its restarts, and put the faults into `status`.

    `fitted_rows` is what the model rests on, and infinite if it is beyond doubt.
    """
    design, doubt = bank.design, (1 + _YOUNG_MODEL / fitted_rows) ** 2
    rules = Rules(blueprint.grouped, blueprint.group_edges, blueprint.structure.owner, blueprint.tolerance, doubt)
    work = design.gain_work, design.joint_work.leap, Desk.fresh(*design.sensing.observation.shape)
    _screen((design.dynamics, design.sensing, design.signal_states), bank.belief, rules, memory, work, rows, status)
    bank.plan.settled[0] = False


@entry
def _screen(
    model: tuple[Dynamics, Sensing, int],
    belief: Belief,
    rules: Rules,
    memory: Memory,
    work: tuple[GainWork, Matrix, Desk],
    rows: Stretch,
    status: Codes,
) -> None:
    (dynamics, sensing, signal_states), (gain_work, powers, desk) = model, work
    for row in range(len(rows.elapsed)):
        values, restart = rows.readings[row], False
        if rows.elapsed[row] > 1.0:
            skip(belief, dynamics, rows, row, powers, gain_work.own)
        forget(belief, dynamics.vague, ZERO)
        take_stds(sensing, rows, row)
        evidence.project(sensing, belief, desk)
        for group in range(len(memory.quantities)):
            found, jumped = _screen_peers(model, belief, rules, memory, desk, values, group)
            status[0, row], restart = max(status[0, row], found), restart or jumped
        for reading in range(len(values)):
            line = 1 + rules.owner[reading]
            status[line, row] = max(status[line, row], watch.status(memory.watches[reading]))
        rows.restarts[row] = restart
        forget(belief, dynamics.vague, signal_states if restart else ZERO)
        _take_in(sensing, belief, values, gain_work, desk)
        _step(dynamics, belief, rows.controls[row], gain_work.own)


@inline
def _screen_peers(
    model: tuple[Dynamics, Sensing, int],
    belief: Belief,
    rules: Rules,
    memory: Memory,
    desk: Desk,
    values: Vector,
    group: int,
) -> tuple[int, bool]:
    """Returns the least status that the row has for it, and whether the filters are to start afresh."""
    (_, sensing, signal_states), quantity = model, memory.quantities[group]
    members = rules.grouped[rules.edges[group] : rules.edges[group + 1]]
    company = watch.hear(memory.watches, members, values, peers.tick(quantity), desk.evidence)
    found, jumped = ROW_OK, False
    if company.heard:
        evidence.find_slopes(sensing.observation[:, :signal_states], members, desk.evidence)
        expected = evidence.expect(sensing, belief, values, members, desk, rules.doubt)
        outcome = peers.decide(quantity, company, expected, desk, members, rules.tolerances)
        watch.review(memory.watches, members, values, (desk.evidence, desk.sound), outcome, rules.tolerances)
        jumped = outcome.afresh and not expected.diffuse
        if outcome.believed < company.offered:
            split = company.offered > 1 and 2 * outcome.believed <= company.offered
            found = ROW_DISAGREEMENT if split else ROW_DEGRADED
    for place in range(len(members)):
        if desk.evidence[place].kind == NOTHING or not desk.sound[place]:
            values[members[place]] = math.nan
    return found, jumped


@inner
def _take_in(sensing: Sensing, belief: Belief, values: Vector, work: GainWork, desk: Desk) -> None:
    """The Kalman update, one decorrelated reading at a time."""
    (mean, covariance, unknown), present, decorrelated, gain = belief, desk.sound, desk.spare, desk.seen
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
