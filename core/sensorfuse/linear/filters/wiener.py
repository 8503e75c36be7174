"""Constant gains from a sensor's innovation model A(q⁻¹)y = D(q⁻¹)ε, and the transfer functions they give."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Indices, Matrix, Vector
from sensorfuse.linear.algebra import (
    least_squares,
    nonzero,
    powers,
    spectral_radius,
    stationary_covariance,
    steady_covariance,
)
from sensorfuse.linear.filters.arrays import Fixed
from sensorfuse.linear.identify.gevers_wouters import spectral_factor
from sensorfuse.linear.models import polynomials
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import System

# While a variance is this many times its steady value, as at the start or after a gap, Kalman gains catch up.
FAR_FROM_STEADY = 10.0
GAIN_SOURCES = ("innovation_model", "gevers_wouters", "riccati_gain", "kalman_gain")
AS_NAMED, FROM_PARAMETERS, RICCATI, KALMAN = range(4)


class InnovationModel(NamedTuple):
    ar: Matrix  # both with their leading identity
    ma: Matrix
    variance: Matrix


def wiener_gains(
    structure: Structure, system: System, edges: Indices, identified: Sequence[InnovationModel | None]
) -> Fixed:
    """Each filter's constant gain. A filter that has no stable one gets bounds that keep it on Kalman gains."""
    states, filters = len(system.transition), len(edges) - 1
    fixed = Fixed(np.zeros((len(system.level), states)), np.full((filters, states), -1.0), np.full(filters, KALMAN))
    for local, (first, last) in enumerate(pairwise(edges.tolist())):
        own = system._replace(observation=system.observation[first:last], noise=system.noise[first:last, first:last])
        gain, source = None, FROM_PARAMETERS if identified and not identified[local] else AS_NAMED
        with suppress(np.linalg.LinAlgError):
            if filters == len(structure.sensors):
                model = (identified[local] if identified else None) or innovation_model(own)
                gain = model and gain_from_innovations(own, model, predicting=bool(structure.spec.outputs.predict))
        with suppress(np.linalg.LinAlgError):
            if gain is None or not _is_stable(own, gain):
                gain, source = _riccati_gain(own), RICCATI
                if not _is_stable(own, gain):
                    continue
            moved = own.transition @ gain
            driving = own.process_noise + moved @ own.noise @ moved.T
            variances = np.diag(stationary_covariance(own.transition - moved @ own.observation, driving))
            fixed.gain[first:last], fixed.bounds[local] = gain.T, FAR_FROM_STEADY * variances
            fixed.sources[local] = source
    return fixed


def _is_stable(system: System, gain: Matrix) -> bool:
    return bool(np.isfinite(gain).all()) and spectral_radius(_closed_loop(system, gain)) < 1 - 1e-9


def _riccati_gain(system: System) -> Matrix:
    observation, process_noise = system.observation, system.process_noise
    response = powers(observation, system.transition, len(process_noise))
    stirred = (response @ process_noise * response).sum(axis=(0, 2))
    noise = system.noise + 1e-12 * np.diag(np.diag(system.noise) + stirred * (np.diag(system.noise) == 0))
    covariance = steady_covariance(system.transition, process_noise, observation, noise)
    return np.asarray(np.linalg.solve(observation @ covariance @ observation.T + noise, observation @ covariance).T)


def innovation_model(system: System) -> InnovationModel | None:
    """Dε = Bw + Av, by the left-coprime factorisation and Gevers-Wouters; None if that does not converge."""
    ar = polynomials.left_coprime_denominator(system.observation, system.transition)
    driven = polynomials.numerator(ar, system.observation, system.transition, system.shock_gain)
    correlations = polynomials.ma_correlations(driven, system.shock_noise, len(ar))
    factor = spectral_factor(correlations + polynomials.ma_correlations(ar, system.noise, len(ar)))
    return factor and InnovationModel(ar, *factor)


def gain_from_innovations(system: System, model: InnovationModel, *, predicting: bool) -> Matrix | None:
    """The filter gain K, or None if the sensor does not see every state.

    With M = A⁻¹D, HK = I − RQε⁻¹ and HΦʲK = Mⱼ. A filter takes the first β of these equations, β being the
    observability index. A predictor takes the β after the first, which do not involve R.
    """
    found = polynomials.independent_rows(system.observation, system.transition)
    if len(found) < len(system.transition):
        return None
    index = found[-1][0] + 1
    responses = polynomials.quotient(model.ar, model.ma, index + 1)
    responses[0] -= np.linalg.solve(model.variance, system.noise).T
    scale = nonzero(np.sqrt(np.diag(model.variance)))[:, None]
    views, responses = powers(system.observation, system.transition, index + 1) / scale, responses / scale
    for start in (1, 0) if predicting else (0,):
        gain, unique = least_squares(*(np.concatenate(part[start : start + index]) for part in (views, responses)))
        if unique:
            return gain
    return None


def _closed_loop(system: System, gain: Matrix) -> Matrix:
    return system.transition - gain @ system.observation @ system.transition


def transfer_function(system: System, gain: Matrix) -> tuple[Vector, Matrix]:
    """ψ and K in ψ(q⁻¹)x̂(t|t) = K(q⁻¹)y(t): ψ = det(I − q⁻¹Ψ) and K = adj(I − q⁻¹Ψ) times the gain."""
    closed = _closed_loop(system, gain)
    denominator = polynomials.determinant(-closed[None])
    identity = np.eye(len(closed))
    adjugate = polynomials.product(denominator[:, None, None] * identity, powers(identity, closed, len(closed)))
    return denominator, adjugate[: len(closed)] @ gain
