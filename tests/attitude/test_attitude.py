"""An inertial unit that tumbles, against SciPy's rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sensorfuse import BatchError, Fuser, SpecError, smooth
from tests.attitude.scenes import BIAS, RATE, SPEC, orientation, tilt, tumbling, whole
from tests.motion.scenes import rms, stacked

SEEDS, LATER = range(10), slice(15 * RATE, None)


@pytest.mark.parametrize("seed", SEEDS)
def test_it_follows_a_tumble_and_learns_the_bias(seed):
    (readings, time, truth), fuser = tumbling(seed), Fuser(SPEC)
    live, smoothed = fuser.update(readings, time), smooth(readings, time, spec=SPEC)
    assert rms(tilt(smoothed, truth)[LATER]) < rms(tilt(live, truth)[LATER]) < 0.6
    assert rms(whole(live, truth)[LATER]) < 1.5
    assert fuser.learned["sensors"]["gyro"]["offset"] == pytest.approx(BIAS, abs=0.002)
    assert np.diag(fuser.learned["sensors"]["mag"]["noise"]) == pytest.approx(0.25, rel=0.4)
    assert np.mean(np.array(live.status)[LATER] == "ok") > 0.98
    Fuser(fuser.learned)


def test_the_angles_and_their_stds_are_those_of_the_quaternion():
    readings, time, truth = tumbling(0)
    result = Fuser(SPEC | {"outputs": {"covariance": True}}).update(readings, time)
    names, parts = ["yaw", "pitch", "roll"], ["qx", "qy", "qz", "qw"]
    angles, quaternions = stacked(result.estimate, names)[LATER], stacked(result.estimate, parts)[LATER]
    np.testing.assert_allclose(angles, orientation(result)[LATER].as_euler("ZYX", degrees=True), atol=1e-6)
    for row in range(0, len(angles), 500):
        nudged = [Rotation.from_quat(quaternions[row] + it).as_euler("ZYX", degrees=True) for it in 1e-7 * np.eye(4)]
        slopes, covariance = (
            (np.transpose(nudged) - angles[row, :, None]) / 1e-7,
            [[result.covariance[a][b][LATER][row] for b in parts] for a in parts],
        )
        assert np.sqrt(np.diag(slopes @ covariance @ slopes.T)) == pytest.approx(
            stacked(result.std, names)[LATER][row], rel=0.01
        )
    errors = (angles - truth[LATER].as_euler("ZYX", degrees=True) + 180) % 360 - 180
    assert np.mean(np.abs(errors) < 1.96 * stacked(result.std, names)[LATER]) > 0.85


@pytest.mark.parametrize("seed", SEEDS)
def test_a_long_acceleration_hardly_tilts_it(seed):
    readings, time, truth = tumbling(seed, push=lambda time: np.outer(3 * ((time > 30) & (time < 38)), [1, 0, 0]))
    assert tilt(Fuser(SPEC).update(readings, time), truth)[LATER].max() < 4  # the accelerometer is off by 17°


@pytest.mark.parametrize("seed", SEEDS)
def test_a_magnet_neither_tilts_nor_turns_it(seed):
    readings, time, truth = tumbling(seed, magnet=lambda time: np.outer((time > 30) & (time < 40), [25, 10, 15]))
    result, calm = Fuser(SPEC).update(readings, time), Fuser(SPEC).update(*tumbling(seed)[:2])
    np.testing.assert_allclose(tilt(result, truth)[LATER], tilt(calm, truth)[LATER], atol=1e-6)
    assert whole(result, truth)[LATER].max() < 3
    assert {it["sensor"] for it in result.events} == {"mag"}


def test_without_a_magnetometer_yaw_counts_from_the_start_and_its_band_grows():
    readings, time, truth = tumbling(0)
    del readings["mag"]
    result = Fuser(SPEC | {"sensors": {name: SPEC["sensors"][name] for name in readings}}).update(readings, time)
    assert result.estimate["yaw"][10] == pytest.approx(0, abs=1)
    assert result.std["yaw"][-1] > 2 * result.std["yaw"][3 * RATE]
    assert rms(tilt(result, truth)[LATER]) < 0.6


def test_units_and_second_sensors_change_little():
    (readings, time, truth), (others, *_) = tumbling(0), tumbling(0, noise_seed=1)
    more = {
        name + "2": {axis: factor * it for axis, it in others[name].items()}
        for name, factor in (("gyro", 57.29578), ("acc", 1670), ("mag", 0.01))
    }
    sensors = SPEC["sensors"] | {name + "2": it for name, it in SPEC["sensors"].items()}
    sensors["gyro2"] = {"measures": "angular_rate", "unit": "deg/s"}
    one, two = Fuser(SPEC).update(readings, time), Fuser(SPEC | {"sensors": sensors}).update(readings | more, time)
    assert rms(whole(two, truth)[LATER]) < 1.2 * rms(whole(one, truth)[LATER])


@pytest.mark.parametrize("name", ["gyro", "acc", "mag"])
def test_it_recovers_from_garbage_and_from_a_pause(name):
    readings, time, truth = tumbling(0)
    readings[name]["x"][[1000, 1100]], readings[name]["y"][1200:1230] = (1e30, -9999), 90
    kept = (time < 20) | (time > 26)
    result = Fuser(SPEC).update(
        {key: {axis: it[kept] for axis, it in own.items()} for key, own in readings.items()}, time[kept]
    )
    assert whole(result, truth[kept])[-10 * RATE :].max() < 4


def test_snapshots_change_no_bit():
    (readings, time, _), fuser, parts = tumbling(0), Fuser(SPEC), []
    for rows in (slice(0, 2), slice(2, 700), slice(700, None)):
        parts.append(
            fuser.update(
                {name: {axis: it[rows] for axis, it in own.items()} for name, own in readings.items()}, time[rows]
            ).estimate["qx"]
        )
        fuser = Fuser.from_bytes(fuser.to_bytes())
    np.testing.assert_array_equal(np.concatenate(parts), Fuser(SPEC).update(readings, time).estimate["qx"])


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        (
            {"gyro": {"measures": "angular_rate"}},
            r'^sensors\.gyro\.unit: a gyroscope needs it; give "rad/s" or "deg/s"',
        ),
        ({"acc": {"measures": "acceleration"}}, r"^sensors\.acc\.measures: must be one of 'angular_rate'"),
        ({"acc": {"measures": "magnetic_field"}}, '^sensors: `attitude` needs one that measures "specific_force"'),
    ],
)
def test_what_has_no_meaning_is_refused(sensors, message):
    with pytest.raises(SpecError, match=message):
        Fuser(SPEC | {"sensors": SPEC["sensors"] | sensors})


def test_an_unknown_sensor_is_refused():
    with pytest.raises(BatchError, match=r"^readings\.gyra: .* did you mean 'gyro'"):
        Fuser(SPEC).update({"gyra": {"x": 1.0}})
