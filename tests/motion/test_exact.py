"""With everything given and no guard, it is a Kalman filter and its smoother."""

from functools import partial

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from tests.motion import scenes
from tests.motion.reference import condition, extended_filter, singer
from tests.motion.scenes import START, rms, stacked

LASTS, VARIANCE = 4.0, 0.5
NOISES = {"position": 2.0, "velocity": 0.3, "acceleration": 0.1}
STATES = ["x", "x_velocity", "x_acceleration"]
SPEC = {
    "model": {"kind": "motion", "axes": ["x"], "time_constant": LASTS, "noise": VARIANCE},
    "sensors": {
        name: {"measures": name, "noise": noise, "offset": 1, "gain": 2, "std_scale": 3}
        for name, noise in NOISES.items()
    },
    "guard": False,
    "outputs": {"covariance": True},
}


def recording(seed):
    """Irregular times, gaps and some stated stds; as a batch, and as the readings of the brute force."""
    rng = np.random.default_rng(seed)
    time, values = np.cumsum(rng.integers(1, 16, 25) / 8), rng.normal(size=(25, 3)) + np.array([50, 0, 0])
    values[rng.random((25, 3)) < 0.4] = np.nan
    values[:2] = [[50, np.nan, np.nan], [51, np.nan, np.nan]]
    stds = np.where(rng.random((25, 3)) < 0.5, rng.uniform(0.1, 1, (25, 3)), np.nan)
    variances = np.where(np.isnan(stds), list(NOISES.values()), (3 * stds) ** 2) / 4
    readings = [
        (row, level, values[row, level], variances[row, level]) for row, level in np.argwhere(~np.isnan(values))
    ]
    batch = {
        "readings": dict(zip(NOISES, 2 * values.T + 1, strict=True)),
        "std": dict(zip(NOISES, stds.T, strict=True)),
    }
    return time, readings, batch | {"time": START + time}


def covariances(result):
    return np.stack([stacked(result.covariance[name], STATES) for name in STATES], axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_is_the_conditional_gaussian(seed):
    time, readings, batch = recording(seed)
    result = Fuser(SPEC).update(**batch)
    for row in range(3, len(time), 3):
        means, spreads, _ = condition(time[: row + 1], [it for it in readings if it[0] <= row], LASTS, VARIANCE)
        np.testing.assert_allclose(stacked(result.estimate, STATES)[row], means[-1], atol=1e-4)
        np.testing.assert_allclose(covariances(result)[row], spreads[-1], atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_smoother_is_the_conditional_gaussian(seed, monkeypatch):
    monkeypatch.setattr("sensorfuse.motion.smoother._BLOCK_NUMBERS", 72 * (7 + 10 * seed))
    time, readings, batch = recording(seed)
    result = smooth(spec=SPEC, **batch)
    means, spreads, log_likelihood = condition(time, readings, LASTS, VARIANCE)
    np.testing.assert_allclose(stacked(result.estimate, STATES), means, atol=1e-7)
    np.testing.assert_allclose(covariances(result), spreads, atol=1e-7)
    assert result.log_likelihood == pytest.approx(log_likelihood - (len(readings) - 2) * np.log(2), abs=1e-6)
    assert np.isnan(result.residuals["position"]["value"][:2]).all()


def test_a_prediction_is_a_row_without_readings():
    _, _, batch = recording(0)
    fuser = Fuser(SPEC | {"period": 0.125, "outputs": {"predict": 16}})
    ahead = fuser.update(**batch).prediction
    later = fuser.update({"position": None}, batch["time"][-1] + 2)
    for name in STATES:
        assert ahead["estimate"][name][-1] == pytest.approx(later.estimate[name][0])
        assert ahead["std"][name][-1] == pytest.approx(later.std[name][0])
    assert later.status == ["no_data"]


def test_weights_are_the_shares_of_precision():
    sensors = {"a": {"noise": 1}, "b": {"noise": 4}}
    result = Fuser(SPEC | {"sensors": sensors}).update(
        dict(zip("ab", np.random.default_rng(0).normal(size=(2, 30)), strict=True))
    )
    assert (result.weights["a"]["x"][-1], result.weights["b"]["x"][-1]) == pytest.approx((0.8, 0.2))


@pytest.mark.parametrize(
    ("make", "variance", "lasts", "within"),
    [
        (scenes.radar, 0.3, 30, 0.01),
        (scenes.masts, 0.1, 30, 0.02),
        (scenes.room, 0.5, 3, 0.05),
        (partial(scenes.odometer, cruising=40), 0.3, 30, 0.35),
    ],
)
def test_curved_sensors_agree_with_filterpy(make, variance, lasts, within):
    """But for the second-order terms, which FilterPy leaves out, and which matter most to a speed."""
    scene = make(np.random.default_rng(0))
    sensors = {name: {"noise": sensor.std**2} for name, sensor in scene.sensors.items()}
    _, result = scene.fuse(sensors=sensors, model={"noise": variance, "time_constant": lasts}, guard=False)
    theirs = (extended_filter(scene, lambda span: singer(span, lasts, variance)) - scene.truth)[scene.later]
    ours = scene.error(result)[scene.later]
    assert rms(ours - theirs) < within * rms(theirs)
    assert rms(ours) < 1.02 * rms(theirs)
