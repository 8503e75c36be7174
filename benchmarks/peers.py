"""FilterPy and statsmodels, given the true model."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from filterpy.kalman import KalmanFilter  # type: ignore[import-untyped]
from statsmodels.tsa.statespace import kalman_filter as sm  # type: ignore[import-untyped]
from statsmodels.tsa.statespace import kalman_smoother, mlemodel

from benchmarks.method import Disagreement, processor_time, same_filter
from benchmarks.scenes import Scene
from sensorfuse.arrays import Matrix
from sensorfuse.linear.models.system import System

SETTLING = 500  # rows after which filters that began with different priors have forgotten them
_PRIOR = 100.0
_SMOOTHED = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV


def filterpy(system: System, readings: Matrix) -> Matrix:
    """The plain loop of predict and update, with all sensors in one update."""
    width, states = system.observation.shape
    peer = KalmanFilter(states, width)
    peer.F, peer.Q, peer.H, peer.R = system.transition, system.process_noise, system.observation, system.noise
    peer.x, peer.P = np.zeros(states), _PRIOR * np.eye(states)
    means = np.empty((len(readings), states))
    for row, reading in enumerate(readings):
        peer.predict()
        peer.update(reading)
        means[row] = peer.x
    return means @ system.view.T


class Statsmodels:
    """Its filter at its best: all rows bound beforehand, only the means stored, and no results object made."""

    def __init__(self, scene: Scene, method: int, inversion: int, tolerance: float) -> None:
        system = scene.system
        width, states = system.observation.shape
        self._model = model = sm.KalmanFilter(width, states, system.shock_gain.shape[1], tolerance=tolerance)
        model.bind(scene.readings)
        _describe(model, system)
        model.filter_method, model.inversion_method, model.stability_method = method, inversion, 0
        model.conserve_memory = sm.MEMORY_CONSERVE & ~sm.MEMORY_NO_FILTERED_MEAN

    def __call__(self) -> Matrix:
        return np.array(self._model._filter().filtered_state).T


def _describe(model: sm.KalmanFilter, system: System) -> None:
    model["transition"], model["design"], model["obs_cov"] = system.transition, system.observation, system.noise
    model["selection"], model["state_cov"] = system.shock_gain, system.shock_noise
    model.initialize_known(np.zeros(model.k_states), _PRIOR * np.eye(model.k_states))


def fastest_statsmodels(scene: Scene) -> Statsmodels:
    """Try its methods, its inversions and a looser test for a settled gain; keep the fastest that is still right."""
    expected = Statsmodels(scene, sm.FILTER_CONVENTIONAL, sm.SOLVE_CHOLESKY, 0.0)()
    conventional = (sm.FILTER_CONVENTIONAL, sm.FILTER_CONVENTIONAL | sm.FILTER_CHANDRASEKHAR)
    inversions = (sm.SOLVE_CHOLESKY, sm.INVERT_CHOLESKY, sm.SOLVE_LU, sm.INVERT_LU)
    settings = [*product(conventional, inversions), (sm.FILTER_UNIVARIATE, sm.INVERT_UNIVARIATE | sm.SOLVE_CHOLESKY)]
    seconds = {}
    for (method, inversion), tolerance in product(settings, (1e-19, 1e-14)):
        peer = Statsmodels(scene, method, inversion, tolerance)
        try:
            same_filter(peer()[SETTLING:], expected[SETTLING:], scene.truth[SETTLING:])
        except (Disagreement, np.linalg.LinAlgError, RuntimeError):  # Chandrasekhar refuses missing readings
            continue
        seconds[peer] = min(processor_time(peer) for _ in range(3))
    return min(seconds, key=seconds.__getitem__)


def fastest_smoother(scene: Scene, *, fitting: bool) -> Callable[[], Matrix]:
    """From the readings to the smoothed states with their covariances, by the quicker of its two filters."""
    peers = [partial(_fit_and_smooth if fitting else _smooth, scene, univariate) for univariate in (False, True)]
    return min(peers, key=processor_time)


def _smooth(scene: Scene, univariate: bool) -> Matrix:
    model = kalman_smoother.KalmanSmoother(*scene.system.observation.shape, scene.system.shock_gain.shape[1])
    model.bind(scene.readings)
    _describe(model, scene.system)
    model.filter_univariate = univariate
    return model.smooth(_SMOOTHED).smoothed_state.T


class _UnknownNoises(mlemodel.MLEModel):
    """The variances of the process noises and of the readings, as logarithms."""

    def update(self, params, **options):
        variances, shocks = np.exp(super().update(params, **options)), self.ssm.k_posdef
        self["state_cov"], self["obs_cov"] = np.diag(variances[:shocks]), np.diag(variances[shocks:])


def _fit_and_smooth(scene: Scene, univariate: bool) -> Matrix:
    """Its default search, from variances of 1, and without standard errors for the parameters."""
    (width, states), shocks = scene.system.observation.shape, scene.system.shock_gain.shape[1]
    model = _UnknownNoises(scene.readings, states, k_posdef=shocks)
    _describe(model.ssm, scene.system)
    model.ssm.filter_univariate = univariate
    model.update(model.fit(np.zeros(shocks + width), disp=False, return_params=True))
    return model.ssm.smooth(_SMOOTHED).smoothed_state.T
