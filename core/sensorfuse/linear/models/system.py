"""Every model as one state-space system whose process noise is independent of its sensors' noise."""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.linear.algebra import (
    accumulate,
    nonzero,
    powers,
    pseudo_inverse,
    spectral_radius,
    stationary_covariance,
    symmetric,
    transposed,
)
from sensorfuse.linear.models.parameters import STD_FACTORS, Parameters
from sensorfuse.linear.models.polynomials import companion
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.stated import NOTHING_STATED, Stated

# The variance that stands in for an infinite one, in units of what a few steps of noise or of readings amount to.
# It is the stated error of a state that is still unknown; more would drown the small variances in the fusion weights.
VAGUE = 1e9


class System(NamedTuple):
    """x(t+1) = Φx(t) + Bu(t) + Γw(t), y(t) = Hx(t) + level + v(t); the reported quantity is view x + mean.

    The states are the signal's, then a coloured disturbance's, then, if asked for, the signal's input noise.
    A field that depends on a stack of parameters is a stack too.
    """

    transition: Matrix
    control: Matrix
    shock_gain: Matrix
    shock_noise: Matrix
    observation: Matrix
    level: Vector
    noise: Matrix
    view: Matrix
    mean: Vector
    signal_states: int
    model_states: int  # the signal's and the disturbance's

    @property
    def process_noise(self) -> Matrix:
        return symmetric(self.shock_gain @ self.shock_noise @ transposed(self.shock_gain))


def build_system(structure: Structure, parameters: Parameters, *, keep_shocks: bool = False) -> System:
    system = _signal(structure, parameters)
    spread = structure.spread
    if _is_coloured(parameters):
        move, shock = companion(parameters["disturbance_ar"], parameters["disturbance_ma"])
        system = _extended(system, move, spread @ np.eye(spread.shape[1], move.shape[-1]))._replace(
            shock_gain=_joined(system.shock_gain, None, None, shock),
            shock_noise=_joined(system.shock_noise, None, None, parameters["disturbance_noise"]),
            model_states=system.signal_states + move.shape[-1],
        )
    elif structure.spec.disturbance:
        system = system._replace(noise=system.noise + _common_noise(structure, parameters))
    if keep_shocks or parameters["cross_covariance"].any():
        return _with_shocks(system, parameters, structure.is_arma)
    return system


def stated_noise(structure: Structure, parameters: Parameters) -> Stated:
    if not structure.stating:
        return NOTHING_STATED
    own = np.array(parameters["sensor_noise"], order="C")
    common = np.zeros(own.shape) if _is_coloured(parameters) else _common_noise(structure, parameters)
    return Stated(own, common, np.array(parameters[STD_FACTORS], order="C"))


def _is_coloured(parameters: Parameters) -> bool:
    return bool(parameters["disturbance_ar"].size or parameters["disturbance_ma"].size)


def _common_noise(structure: Structure, parameters: Parameters) -> Matrix:
    return structure.spread @ parameters["disturbance_noise"] @ structure.spread.T


def _signal(structure: Structure, parameters: Parameters) -> System:
    if structure.is_arma:
        transition, shock_gain = companion(parameters["ar"], parameters["ma"])
        states = transition.shape[-1]
        view, mean, control = np.eye(len(structure.channels), states), parameters["mean"], np.zeros((states, 0))
        observation, centre = structure.spread @ view, mean[..., structure.channel_of]
    else:
        transition, shock_gain, control = parameters["transition"], parameters["noise_gain"], parameters["control"]
        states = transition.shape[-1]
        view, mean = np.eye(states), np.zeros(states)
        observation, centre = parameters["observation"], np.zeros(len(structure.inputs))
    gain = parameters["gain"]
    return System(
        transition=transition,
        control=control,
        shock_gain=shock_gain,
        shock_noise=parameters["noise"],
        observation=gain[..., None] * observation,
        level=gain * centre + parameters["offset"],
        noise=parameters["sensor_noise"],
        view=view,
        mean=mean,
        signal_states=states,
        model_states=states,
    )


def _with_shocks(system: System, parameters: Parameters, is_arma: bool) -> System:
    """Make w(t) part of the state. Then v = SᵀQ⁻¹w + v′ with v′ independent of w, which removes the correlation."""
    cross = parameters["cross_covariance"]
    count, shocks = len(cross), system.shock_gain.shape[-1]
    loading = cross.T @ pseudo_inverse(parameters["noise"]) if cross.any() else cross.T
    wider = _extended(system, np.zeros((count, count)), loading)
    transition, gain = wider.transition, system.shock_gain
    if not is_arma:  # under `arma` w(t) is already in s(t); here it moves x(t + 1)
        transition = _joined(system.transition, gain[..., :count], None, np.zeros((count, count)))
        gain = gain * (np.arange(shocks) >= count)
    gain = _joined(gain, None, np.eye(count, shocks), np.zeros((count, 0)))
    return wider._replace(transition=transition, shock_gain=gain, noise=symmetric(system.noise - loading @ cross))


def _extended(system: System, transition: Matrix, observation: Matrix) -> System:
    added = transition.shape[-1]
    return system._replace(
        transition=_joined(system.transition, None, None, transition),
        control=_joined(system.control, None, None, np.zeros((added, 0))),
        observation=_joined(system.observation, observation, None, np.zeros((0, added))),
        view=_joined(system.view, None, None, np.zeros((0, added))),
    )


def _joined(first: Matrix, right: Matrix | None, below: Matrix | None, last: Matrix) -> Matrix:
    """[[first, right], [below, last]], where None is zero and any part may be a stack."""
    rows, columns = first.shape[-2:]
    stack = max((part.shape[:-2] for part in (first, right, below, last) if part is not None), key=len)
    whole = np.zeros((*stack, rows + last.shape[-2], columns + last.shape[-1]))
    whole[..., :rows, :columns], whole[..., rows:, columns:] = first, last
    if right is not None:
        whole[..., :rows, columns:] = right
    if below is not None:
        whole[..., rows:, :columns] = below
    return whole


def vague_variances(structure: Structure, system: System) -> Vector:
    """For each state, a variance far beyond what its own noise adds, or the readings leave, in a few steps."""
    states = len(system.transition)
    stirred = np.diag(accumulate(system.transition, system.process_noise, states))
    noise = np.diag(system.noise)
    seen = (powers(system.observation, system.transition, states) ** 2).sum(axis=0)
    information = np.where(noise > 0, 1 / nonzero(noise), 0) @ seen
    vague = VAGUE * nonzero(np.maximum(stirred, np.where(information > 0, 1 / nonzero(information), 0)))
    if structure.initial_covariance is not None:
        signal = slice(system.signal_states)
        vague[signal] = np.maximum(vague[signal], np.diag(structure.initial_covariance))
    return np.minimum(np.nan_to_num(vague, nan=np.inf), 1e250)


def first_belief(structure: Structure, system: System, vague: Vector) -> tuple[Vector, Matrix, Matrix]:
    """The mean, covariance and unknown directions before any reading.

    The state is `initial` if that is given, stationary for a stable ARMA process, and otherwise diffuse.
    """
    signal, disturbance = slice(system.signal_states), slice(system.signal_states, system.model_states)
    stationary = np.ones(len(vague), dtype=bool)
    stationary[signal] = structure.is_arma and spectral_radius(system.transition[signal, signal]) < 1 - 1e-7
    stationary[disturbance] = spectral_radius(system.transition[disturbance, disturbance]) < 1 - 1e-7
    mean, covariance, inner = np.zeros(len(vague)), np.zeros((len(vague),) * 2), np.ix_(stationary, stationary)
    covariance[inner] = stationary_covariance(system.transition[inner], system.process_noise[inner])
    if structure.initial_mean is not None:
        mean[signal] = structure.initial_mean
    if structure.initial_covariance is not None:
        covariance[signal, signal] = structure.initial_covariance
        stationary[signal] = True
    directions = np.zeros_like(covariance)
    directions[: np.count_nonzero(~stationary)] = np.diag(np.sqrt(vague))[~stationary]
    return mean, covariance, directions
