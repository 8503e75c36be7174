"""A bank of filters with one model: set up from parameters, then run over rows."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Codes, Indices, Matrix
from sensorfuse.engine import OutputPath
from sensorfuse.linear.filters import arrays
from sensorfuse.linear.filters.arrays import (
    MATRIX,
    MEASUREMENT,
    Belief,
    Fixed,
    Layout,
    Plan,
    Sensing,
    Stretch,
    nonzero_spans,
)
from sensorfuse.linear.filters.pooled import NO_POOLING, pool, run_pooled
from sensorfuse.linear.filters.recursion import Design, run_locals, run_single
from sensorfuse.linear.filters.targets import groups, lengthen, padded
from sensorfuse.linear.filters.wiener import InnovationModel, wiener_gains
from sensorfuse.linear.models.parameters import Parameters
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system, first_belief, stated_noise, vague_variances
from sensorfuse.spec import Outputs


class Role(NamedTuple):
    """What a bank is for, whatever the parameters."""

    rule: int
    outputs: Outputs
    wiener: bool
    estimate_lines: Indices
    constant_lines: Indices

    @classmethod
    def of(cls, structure: Structure, rule: int, outputs: Outputs, lines: Mapping[OutputPath, int]) -> "Role":
        """`lines` gives the line of the result table for each output that the bank is to write."""
        named = [(prefix, name) for prefix, names in groups(structure, outputs).items() for name in names]

        def fused(*key: str) -> list[int]:
            return [lines.get((*prefix, *key, name), -1) for prefix, name in named]

        def local(key: str) -> list[int]:
            return [
                lines.get((*prefix, "local", own, key, name), -1) for own in structure.sensors for prefix, name in named
            ]

        shares = [line for sensor in structure.sensors for line in fused("weights", sensor)]
        estimates, constants = fused("estimate") + local("estimate"), fused("std") + shares + local("std")
        constants += [line for path, line in lines.items() if path[0] == "covariance"]
        return cls(rule, outputs, structure.spec.filter == "wiener", _trimmed(estimates), _trimmed(constants))


def _trimmed(lines: list[int]) -> Indices:
    while lines and lines[-1] < 0:
        lines.pop()
    return np.array(lines, dtype=np.intp)


class Bank(NamedTuple):
    design: Design
    belief: Belief
    plan: Plan

    @classmethod
    def build(
        cls, structure: Structure, role: Role, parameters: Parameters, identified: Sequence[InnovationModel | None]
    ) -> "Bank":
        """A bank that has seen no reading."""
        system = build_system(structure, parameters, keep_shocks=role.outputs.input_noise is not None)
        vague = vague_variances(structure, system)
        dynamics, targets = lengthen(structure, system, vague, role.outputs)
        readings, states, outputs = len(system.level), len(dynamics.vague), len(targets.selection)
        edges = structure.edges if role.rule >= MATRIX else structure.edges[[0, -1]]
        filters = len(edges) - 1
        observation, noise = padded(system.observation, readings, states), np.array(system.noise, order="C")
        stated = stated_noise(structure, parameters)
        sensing = Sensing(observation, system.level, noise, stated, arrays.reach(noise, stated), structure.edges, edges)
        fixed = Fixed(np.zeros((readings, 0)), np.zeros((filters, 0)), np.zeros(filters, np.intp))
        if role.wiener:
            fixed = wiener_gains(structure, build_system(structure, parameters), edges, identified)
        spans = map(nonzero_spans, (dynamics.transition, observation, targets.selection))
        layout = Layout._make([*spans, role.estimate_lines, role.constant_lines])
        pools = role.rule == MEASUREMENT and not role.wiener
        design = Design(
            rule=role.rule,
            signal_states=system.signal_states,
            dynamics=dynamics,
            sensing=sensing,
            targets=targets,
            fixed=fixed,
            layout=layout,
            pooling=pool(dynamics, sensing, targets, layout) if pools else NO_POOLING,
            gain_work=arrays.gain_work(states, readings),
            joint_work=arrays.joint_work(filters, states, readings),
            sums=arrays.sums_work(filters, states, readings, outputs, dynamics.control.shape[1]),
            fusion_work=arrays.fusion_work(filters, states, readings, outputs),
        )
        mean, covariance, directions = first_belief(structure, system, vague)
        belief = Belief(
            np.tile(padded(mean[None], 1, states), (filters, 1)),
            np.tile(padded(covariance, states, states), (filters, filters)),
            np.tile(padded(directions, states, states), (filters, 1, 1)),
        )
        plan = Plan(
            present=np.zeros(readings, dtype=bool),
            stds=np.zeros(readings),
            active=np.zeros(filters, dtype=bool),
            settled=np.zeros(1, dtype=bool),
            gain=np.zeros((readings, states)),
            weights=np.zeros((outputs, filters * outputs)),
            constants=np.zeros(max((1 + 2 * len(structure.sensors)) * outputs, len(role.constant_lines))),
        )
        return cls(design, belief, plan)

    def run(self, rows: Stretch, status: Codes, table: Matrix) -> None:
        """Fill in the table, and mark in `status` the rows with an estimate that no reading has revealed."""
        design, belief = self.design, self.belief
        if (pooling := design.pooling) is not NO_POOLING:
            # Handing over the whole design takes longer than an ordinary row does.
            if (row := run_pooled(pooling[:], belief[:], rows[:], table, 0)) < len(rows.elapsed):
                run_single(design, belief, self.plan, rows, status, table, row)
        elif design.rule >= MATRIX:
            run_locals(design, belief, self.plan, rows, status, table)
        else:
            run_single(design, belief, self.plan, rows, status, table, 0)

    def next_plan(self) -> Plan:
        """The gains and weights that a next row with every reading, and no stated std, would get."""
        # With work arrays of its own, it cannot disturb a copy of this bank that runs in another thread.
        names = ("sensing", "gain_work", "joint_work", "sums", "fusion_work")
        work = {name: deepcopy(getattr(self.design, name)) for name in names}
        twin, sensing = (
            self.copy()._replace(design=self.design._replace(pooling=NO_POOLING, **work)),
            self.design.sensing,
        )
        controls = np.zeros((1, self.design.dynamics.control.shape[1]))
        row = Stretch(np.zeros((1, len(sensing.level))), controls, np.ones(1), np.zeros(1, dtype=bool))
        twin.replay(row._replace(stds=row.readings) if len(sensing.stated.factors) else row)
        return twin.plan

    def replay(self, rows: Stretch) -> None:
        """Run rows for their effect on the belief alone."""
        layout, count = self.design.layout, len(rows.elapsed)
        lines = 1 + max(layout.estimate_lines.max(initial=0), layout.constant_lines.max(initial=0))
        self.run(rows, np.zeros((len(self.design.sensing.sensor_edges), count), np.int8), np.empty((lines, count)))

    def believe(self, belief: Belief) -> None:
        self.belief.mean[:], self.belief.covariance[:], self.belief.directions[:] = belief
        self.plan.settled[0] = False

    def snapshot(self) -> Belief:
        return Belief(self.belief.mean.copy(), self.belief.covariance.copy(), self.belief.directions.copy())

    def copy(self) -> "Bank":
        return Bank(self.design, self.snapshot(), Plan._make([field.copy() for field in self.plan]))
