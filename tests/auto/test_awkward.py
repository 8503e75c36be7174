"""Healthy sensors on signals that look like faults, and faults that come before anything is learned."""

import numpy as np
import pytest

from sensorfuse import Fuser
from tests.auto.scenes import STEPS, rms, watched

ROWS = np.arange(STEPS)
SINE = 20 + 3 * np.sin(ROWS / 60)


@pytest.mark.parametrize(("slope", "decimals"), [(0.005, 1), (0.05, 0), (0.0005, 1)])
def test_a_lone_coarse_sensor_is_followed_from_its_first_step(slope, decimals):
    truth = 20 + slope * ROWS
    result = Fuser().update({"a": truth.round(decimals)})
    error = result.estimate["value"] - truth
    assert np.abs(error).max() < 1.6 * 10**-decimals
    assert np.mean(np.abs(error) < 1.96 * result.std["value"]) > 0.9


@pytest.mark.parametrize("lag", [2, 5, 30])
def test_sensors_that_see_a_step_one_after_another_never_overshoot(lag):
    scene = watched(np.random.default_rng(1), [0.1] * 3, np.zeros(STEPS))
    steps = np.transpose([20 + 5 * (np.maximum(ROWS - lag * place, 0) // 200 % 2) for place in range(3)])
    scene.readings += steps
    estimate = scene.fuse()[0].estimate["value"]
    assert np.abs(estimate - 22.5).max() < 3
    settled = 2 * lag + 10 if lag < 30 else 198  # so long a delay fits no lag, and is taken for a passing fault
    assert np.abs(estimate - steps[:, 0])[settled < ROWS % 200].max() < 0.4


@pytest.mark.parametrize("sensors", [2, 3])
@pytest.mark.parametrize("rows", [3, 6, 10, 20, 500])
def test_an_error_code_at_the_start_leaves_no_offset(sensors, rows):
    scene = watched(np.random.default_rng(2), [0.1] * sensors, SINE).spoil(slice(rows), 0, -127.0)
    result, learned = scene.fuse()
    assert np.abs(result.estimate["value"] - SINE)[10:].max() < 0.5
    assert result.weights["s00"]["value"][rows + 200] > 0.15
    assert abs(learned["sensors"]["s00"]["offset"]) < 0.03


@pytest.mark.parametrize("sensors", [1, 2, 3])
@pytest.mark.parametrize("phase", [0, np.pi], ids=["by day", "by night"])
def test_nights_of_exact_zero_do_not_collapse_the_band(sensors, phase):
    truth = np.maximum(0, 5 * np.sin(ROWS / 200 + phase))
    scene = watched(np.random.default_rng(3), [0.2] * sensors, truth)
    scene.readings[truth == 0] = 0
    result, _ = scene.fuse()
    error, day = result.estimate["value"] - truth, truth > 0.5
    assert rms(error[day]) < 0.6 * 0.2 / sensors**0.5
    assert np.mean(np.abs(error[day]) < 1.96 * result.std["value"][day]) > 0.9


def test_bursts_that_all_sensors_see_are_followed():
    rng = np.random.default_rng(4)
    rain = np.where(rng.random(STEPS) < 0.03, rng.exponential(5, STEPS), 0)
    estimate = Fuser().update({name: (rain * rng.normal(1, 0.05, STEPS)).round(1) for name in "abc"}).estimate["value"]
    assert estimate.sum() == pytest.approx(rain.sum(), rel=0.02)
    assert np.median(np.abs(estimate / np.maximum(rain, 1) - 1)[rain > 1]) < 0.04


def test_noise_past_the_end_of_the_range_causes_no_bias():
    scene = watched(np.random.default_rng(5), truth=np.zeros(STEPS))
    result, _ = scene.fuse({"channels": {"value": {"range": [0, 100]}}})
    assert result.estimate["value"][10:].min() >= 0
    assert rms(scene.error(result.estimate["value"])) < 0.03


def test_an_estimate_that_no_sensor_supports_is_given_up():
    """Two sensors rest while the only lively one jumps, so it sets a wrong level; then it comes back."""
    readings = np.full((1000, 3), 20.0)
    readings[:, 0] += np.random.default_rng(6).normal(0, 0.4, 1000).round()
    readings[40:300, 0] += 30
    readings[500:] += 5
    result = Fuser().update(dict(zip("abc", readings.T, strict=True)))
    assert np.abs(result.estimate["value"][600:] - 25).max() < 1


def test_known_noises_weigh_the_first_row():
    result = Fuser({"sensors": {"a": {"noise": 1}, "b": {"noise": 3}}}).update({"a": 20, "b": 24})
    assert result.estimate["value"] == pytest.approx([21])


def test_a_value_that_never_changed_is_not_reported_as_noiseless():
    fuser = Fuser()
    assert fuser.update({"a": [20.1] * 30}).std["value"] == pytest.approx(0.201)  # the same 1% in any unit
    assert fuser.learned["sensors"]["a"]["noise"][0][0] == pytest.approx(0.201**2)


def test_a_given_noise_far_below_the_signals_moves_does_not_hold_up_the_start():
    truth = 20 + 5 * np.sin(np.arange(30) / 6)
    estimate = Fuser({"sensors": {"a": {"noise": 2.5e-5}}}).update({"a": truth}).estimate["value"]
    np.testing.assert_allclose(estimate, truth, atol=0.02)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_vibration_that_one_sensor_sees_early_does_not_make_a_lag_run_away(seed):
    rng, rows = np.random.default_rng(seed), np.arange(5002)
    swell = np.exp(np.sin(rows / 37) + np.sin(rows / 91))
    truth = 25 * np.sin(rows / 48) + 2 * swell * np.sin(2.2 * rows)
    readings = {
        name: truth[lead : 5000 + lead] + 0.3 * rng.normal(size=5000)
        for name, lead in zip("abcd", (0, 0, 0, 2), strict=True)
    }
    sent = np.array(list(readings.values()))
    apart = Fuser().update(readings).estimate["value"] - sent.mean(axis=0)
    assert apart.std() < 1.5 * (sent - sent.mean(axis=0)).std()
