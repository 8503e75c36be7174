"""Readings drawn from a spec in which every parameter is known."""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix
from sensorfuse.engine import Column
from sensorfuse.errors import SpecError
from sensorfuse.linear.algebra import outer_scale
from sensorfuse.linear.models.checks import check_noises
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system, first_belief
from sensorfuse.spec import LARGEST_NUMBER, Spec


class Simulation(NamedTuple):
    readings: dict[Column, Matrix]
    controls: dict[str, Matrix]
    truth: dict[str, Matrix]  # what `estimate` estimates
    input_noise: dict[str, Matrix]

    def by_sensor(self, rows: slice = slice(None)) -> dict[str, dict[str, Matrix]]:
        """The readings as a batch has them."""
        batch: dict[str, dict[str, Matrix]] = {}
        for (sensor, channel), column in self.readings.items():
            batch.setdefault(sensor, {})[channel] = column[rows]
        return batch


@np.errstate(all="ignore")
def simulate(spec: Spec, rows: int, seed: int, activity: float = 1.0) -> Simulation:
    """Gaussian noises, and controls of unit white noise. The process noise is zero but for `activity` of the steps."""
    if spec.model.kind == "auto":
        raise SpecError("model: only an `arma` or `state_space` model can be simulated; give one")
    structure = Structure(spec)
    if unknown := list(dict.fromkeys(structure.unknowns.labels)):
        raise SpecError(f"{', '.join(unknown[:6])}: must be given, since a simulation needs every parameter")
    parameters, random = structure.unknowns.fill(np.zeros(0)), np.random.default_rng(seed)
    check_noises(parameters)
    system = build_system(structure, parameters, keep_shocks=True)
    mean, covariance, _ = first_belief(structure, system, np.zeros(len(system.transition)))
    controls, shocks = random.normal(size=(rows, len(structure.controls))), _draw(random, system.shock_noise, rows)
    shocks[:, : len(structure.shocks)] *= (random.random((rows, 1)) < activity) / np.sqrt(activity)
    states = controls @ system.control.T + shocks @ system.shock_gain.T
    state = mean + _draw(random, covariance, 1)[0]
    for row in range(rows):
        states[row], state = state, system.transition @ state + states[row]
    readings = states @ system.observation.T + system.level + _draw(random, system.noise, rows)
    if (wild := ~(np.abs(readings) <= LARGEST_NUMBER).all(axis=1)).any():
        raise SpecError(f"model: is unstable, and its readings overflow after {wild.argmax()} rows; ask for fewer")
    return Simulation(
        dict(zip(structure.inputs, readings.T.copy(), strict=True)),
        dict(zip(structure.controls, controls.T.copy(), strict=True)),
        dict(zip(structure.names, (states @ system.view.T + system.mean).T.copy(), strict=True)),
        dict(zip(structure.shocks, states[:, system.model_states :].T.copy(), strict=True)),
    )


def _draw(random: np.random.Generator, covariance: Matrix, rows: int) -> Matrix:
    scale = outer_scale(covariance)
    values, vectors = np.linalg.eigh(covariance / scale)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return np.asarray(random.normal(size=(rows, len(covariance))) @ root * np.sqrt(np.abs(np.diag(covariance))))
