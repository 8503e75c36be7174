"""The outputs as functions of one state, which is lengthened to hold the past values that are to be smoothed.

A fixed-lag smoother is then a filter, and so shares its gains, cross-covariances and fusion rules.
"""

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.engine import OutputPath
from sensorfuse.linear.algebra import accumulate, nonzero
from sensorfuse.linear.filters.arrays import Dynamics, Targets
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import System
from sensorfuse.spec import Outputs


def groups(structure: Structure, outputs: Outputs) -> dict[OutputPath, tuple[str, ...]]:
    """The place in the result of each group of outputs, and the names in it."""
    asked: list[tuple[OutputPath, int | None, tuple[str, ...]]] = [
        ((), 0, structure.names),
        (("prediction",), outputs.predict, structure.names),
        (("smoothed",), outputs.smooth, structure.names),
        (("input_noise",), outputs.input_noise, structure.shocks),
    ]
    return {prefix: names for prefix, steps, names in asked if steps is not None}


def output_paths(structure: Structure) -> tuple[OutputPath, ...]:
    paths: list[OutputPath] = []
    for prefix, names in groups(structure, structure.spec.outputs).items():
        paths += [(*prefix, key, name) for key in ("estimate", "std") for name in names]
        if prefix in ((), ("prediction",)):
            paths += [(*prefix, "weights", sensor, name) for sensor in structure.sensors for name in names]
    for sensor in structure.sensors if structure.spec.outputs.local else ():
        paths += [("local", sensor, key, name) for key in ("estimate", "std") for name in structure.names]
    if structure.spec.outputs.covariance:
        paths += [("covariance", one, other) for one in structure.names for other in structure.names]
    return tuple(paths)


def past_states(structure: Structure, outputs: Outputs) -> int:
    return (outputs.smooth or 0) * len(structure.names) + (outputs.input_noise or 0) * len(structure.shocks)


def lengthen(structure: Structure, system: System, vague: Vector, outputs: Outputs) -> tuple[Dynamics, Targets]:
    count, shocks = len(vague), len(structure.shocks)
    states = count + past_states(structure, outputs)
    dynamics = Dynamics(
        transition=padded(system.transition, states, states),
        control=padded(system.control, states, len(structure.controls)),
        noise=padded(system.process_noise, states, states),
        vague=np.concatenate([vague, np.zeros(states - count)]),
    )
    view = padded(system.view, len(system.view), states)
    views, means = [view], [system.mean]
    if outputs.predict:
        views.append(padded(system.view @ np.linalg.matrix_power(system.transition, outputs.predict), *view.shape))
        means.append(system.mean)
    if outputs.smooth is not None:
        views.append(_delay(dynamics, view, outputs.smooth, count))
        means.append(system.mean)
    if outputs.input_noise is not None:
        latest = np.eye(shocks, states, k=system.model_states)
        views.append(_delay(dynamics, latest, outputs.input_noise, states - outputs.input_noise * shocks))
        means.append(np.zeros(shocks))
    edges = np.cumsum([0, *map(len, views)], dtype=np.intp)
    feed, noise = np.zeros((edges[-1], len(structure.controls))), np.zeros((edges[-1], edges[-1]))
    if outputs.predict:
        ahead = slice(edges[1], edges[2])
        feed[ahead] = system.view @ _control_response(system, outputs.predict, structure.holds_controls)
        noise[ahead, ahead] = (
            system.view @ accumulate(system.transition, system.process_noise, outputs.predict) @ system.view.T
        )
    return dynamics, Targets(np.vstack(views), feed, np.concatenate(means), noise, edges)


def _control_response(system: System, steps: int, held: bool) -> Matrix:
    """What u(t) adds to x(t + steps), if the controls after it are the same or else zero."""
    states, controls = system.control.shape
    joint = np.block([[system.transition, system.control], [np.zeros((controls, states)), held * np.eye(controls)]])
    return np.linalg.matrix_power(joint, steps)[:states, states:]


def _delay(dynamics: Dynamics, view: Matrix, lags: int, start: int) -> Matrix:
    """Fill the states from `start` on with past values of view x; returns the view of the oldest."""
    for _ in range(lags):
        place = slice(start, start + len(view))
        dynamics.transition[place], dynamics.vague[place] = view, nonzero(view**2 @ dynamics.vague)
        view, start = np.eye(len(view), view.shape[1], k=start), place.stop
    return view


def padded(matrix: Matrix, rows: int, columns: int) -> Matrix:
    result = np.zeros((rows, columns))
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    return result
