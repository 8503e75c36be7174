"""The filter, the smoother and the likelihood beside statsmodels', with its exact diffuse start."""

import numpy as np
import pytest
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from sensorfuse import Fuser, smooth
from tests.linear.reference import RandomSystem
from tests.linear.support import table

STEPS = 60


def their_smoother(system, readings, controls, diffuse):
    shocks = system.shocks
    model = KalmanSmoother(readings.shape[1], len(system.mean), shocks, tolerance=0)
    model.bind(readings.copy())
    model["design"], model["obs_intercept"] = system.observation, system.offset[:, None]
    model["transition"], model["state_intercept"] = system.transition, system.control @ controls.T
    model["selection"], model["state_cov"] = system.gain, system.noises[:shocks, :shocks]
    model["obs_cov"] = system.noises[shocks:, shocks:]
    if diffuse:
        model.initialize_diffuse()
    else:
        model.initialize_known(system.mean, system.covariance)
    model.filter_univariate = True
    return model.smooth()


def assert_same(found, means, covariances, rows=slice(None)):
    assert table(found["estimate"])[rows] == pytest.approx(means.T[rows], rel=1e-6, abs=1e-7)
    assert table(found["std"])[rows] ** 2 == pytest.approx(np.diagonal(covariances)[rows], rel=1e-6, abs=1e-9)


@pytest.mark.filterwarnings("ignore:The univariate filtering approach diagonalized")  # of an output not used here
@pytest.mark.parametrize("diffuse", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_random_systems_with_missing_readings(seed, diffuse):
    states, widths = 2 + seed % 4, [(1,), (2, 1), (1, 1, 1)][seed % 3]
    system = RandomSystem(seed, states, 2, widths, radius=[0.9, 1.0, 1.05][seed // 4], correlated=False)
    readings, controls = system.random.normal(size=(STEPS, sum(widths))), system.random.normal(size=(STEPS, 2))
    readings[system.random.random(readings.shape) < 0.3] = readings[30:36] = np.nan
    spec, control = system.spec(), {"u0": controls[:, 0], "u1": controls[:, 1]}
    if diffuse:
        del spec["model"]["initial"]
    theirs = their_smoother(system, readings, controls, diffuse)
    live = Fuser(spec).update(system.batch(readings), control=control)
    whole = smooth(system.batch(readings), spec=spec, control=control)
    assert_same(live.to_dict(), theirs.filtered_state, theirs.filtered_state_cov, slice(theirs.nobs_diffuse, None))
    assert_same(whole.to_dict(), theirs.smoothed_state, theirs.smoothed_state_cov)
    assert_same(whole.input_noise, theirs.smoothed_state_disturbance, theirs.smoothed_state_disturbance_cov)

    residuals = np.hstack([table(own) for own in whole.residuals.values()])
    assert np.isnan(residuals).sum() == np.isnan(readings).sum() + diffuse * states
    # They also count −½ log(2πF∞) for each reading that the start uses up.
    unknown = np.diagonal(theirs.forecasts_error_diffuse_cov) if diffuse else np.zeros(0)
    used_up = -0.5 * np.log(2 * np.pi * unknown[unknown > 1e-9]).sum()
    assert whole.log_likelihood == pytest.approx(theirs.llf_obs.sum() - used_up, rel=1e-8)
    full = ~np.isnan(residuals).any(axis=1)
    expected = theirs.forecasts_error.T[full] / np.sqrt(np.diagonal(theirs.forecasts_error_cov)[full])
    assert residuals[full] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_nile_has_durbin_and_koopmans_variances():
    spec = {"sensors": ["flow"], "model": {"kind": "state_space", "transition": [[1]], "observation": [[1]]}}
    found = smooth({"flow": nile.load().data["volume"]}, spec=spec)
    assert found.learned["sensors"]["flow"]["noise"][0][0] == pytest.approx(15099, rel=2e-3)
    assert found.learned["model"]["noise"][0][0] == pytest.approx(1469.1, rel=5e-3)
    assert found.learned["diagnostics"]["rows"] == 100
    assert found.log_likelihood == pytest.approx(-632.546, abs=1e-3)
