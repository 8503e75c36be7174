"""The spec, and changes to a running session."""

import numpy as np
import pytest

from sensorfuse import BatchError, Fuser, SnapshotError, SpecError, snapshot
from tests.motion import scenes
from tests.motion.scenes import XY, rms

PLANE = {"model": {"kind": "motion", "axes": XY}}
FIRST, REST = slice(1000), slice(1000, None)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sensors": {"a": {"measures": "range"}}}, r"^sensors\.a\.at: a range needs the place .* \[x, y\]"),
        ({"sensors": {"a": {"measures": "bearing", "at": [1, 2, 3]}}}, r"^sensors\.a\.at: a bearing needs"),
        ({"sensors": {"a": {"at": [1, 2]}}}, r"^sensors\.a\.at: only a \"range\""),
        ({"sensors": {"a": {"channels": ["z"]}}}, r"^sensors\.a: a position sensor sends channels named by the axes"),
        ({"sensors": {"a": {"noise": [1, 2, 3]}}}, r"^sensors\.a\.noise: has 3 entries"),
        ({"sensors": {"a": {"noise": "full"}}}, r"^sensors\.a\.noise: `motion` fuses each channel by itself"),
        ({"sensors": {"a": {"noise": -1}}}, r"^sensors\.a\.noise: a variance cannot be negative"),
        ({"sensors": {"a": {"gain": "learn"}}}, r"^sensors\.a\.gain: `motion` learns no gains"),
        ({"sensors": {"a": {"reference": True}}}, r"^sensors\.a\.reference: .*\"offset\": \"learn\""),
        ({"sensors": {"a": {"lag": 2}}}, r"^sensors\.a\.lag: "),
        ({"sensors": {"a": {"effects": {"rh": 1}}}}, r"^sensors\.a\.effects: "),
        ({"sensors": {f"s{i}": {"measures": "velocity"} for i in range(9)}}, "^sensors: .* at most 16 channels"),
        ({"sensors": [f"s{i}" for i in range(65)]}, "^sensors: `motion` takes 128 channels"),
        ({"channels": ["X"]}, "^channels: under `motion` they are the axes"),
        (
            {"channels": {"x": {"wrap": 360}}, "sensors": {"a": {"measures": "range", "at": [0, 0]}}},
            r"^channels\.x\.wrap",
        ),
        ({"outputs": {"smooth": 3}}, r"^outputs\.smooth: .* smooth the whole recording"),
        ({"fusion": "matrix"}, "^fusion: this is for 'arma'"),
        ({"model": {"kind": "motion", "axes": XY, "noise": [1]}}, r"^model\.noise: has 1 entries"),
        ({"model": {"kind": "motion", "axes": ["x", "x_velocity"]}}, r"^model\.axes: two states would share a name"),
        ({"model": {"kind": "motion", "axes": ["x"]}, "sensors": {"a": {"measures": "bearing"}}}, "needs two axes"),
    ],
)
def test_what_has_no_meaning_is_refused_with_cause_and_fix(given, message):
    with pytest.raises(SpecError, match=message):
        Fuser(PLANE | given)


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ({"readings": {"new": 1.0}}, r"^readings\.new: a position sensor sends channels .* not a bare number"),
        ({"readings": {"a": {"x": 1.0}}}, r"^readings\.a: a speed sensor sends a bare number, not the channel 'x'"),
        ({"readings": {"a": 1.0}, "covariates": {"rh": 80}}, "^covariates: `motion` takes none"),
    ],
)
def test_a_batch_that_does_not_fit_changes_nothing(batch, message):
    fuser = Fuser(PLANE | {"sensors": {"a": {"measures": "speed"}}})
    before = fuser.to_bytes()
    with pytest.raises(BatchError, match=message):
        fuser.update(**batch)
    assert fuser.to_bytes() == before


@pytest.mark.parametrize("make", [scenes.phones, scenes.altitude, scenes.beacons, scenes.wandering])
def test_learned_is_a_valid_spec_at_any_age_and_a_good_one_in_the_end(make):
    scene = make(np.random.default_rng(0))
    fuser = Fuser(scene.spec())
    for row in range(8):
        Fuser(fuser.learned)
        fuser.update(**scene.batch(slice(row, row + 1)))
    fuser, learning = scene.fuse()
    told = Fuser(fuser.learned).update(**scene.batch())
    assert rms(scene.error(told)[scene.later]) < 1.1 * rms(scene.error(learning)[scene.later])


def running(scene, **more):
    fuser = Fuser(scene.spec(**more))
    fuser.update(**scene.batch(FIRST))
    return fuser


def test_a_patch_keeps_what_still_applies():
    scene = scenes.receivers(np.random.default_rng(0), (1, 3))
    fuser = running(scene)
    before = fuser.learned
    fuser.change({"sensors": {"b": {"noise": 25}}, "model": {"time_constant": 20}, "outputs": {"covariance": True}})
    assert fuser.learned["sensors"]["a"] == before["sensors"]["a"]
    result = fuser.update(**scene.batch(REST))
    assert (result.status[0], result.covariance["x"]["y"].shape) == ("ok", (500,))
    assert (fuser.learned["sensors"]["b"]["noise"], fuser.learned["model"]["time_constant"]) == ([[25, 0], [0, 25]], 20)
    with pytest.raises(SpecError, match=r"^model\.axes: cannot be changed"):
        fuser.change({"model": {"axes": ["y", "x"]}})


def test_an_anchor_that_was_moved_is_patched():
    scene = scenes.beacons(np.random.default_rng(0))
    fuser = running(scene, sensors={"b": {"at": [25, 0]}})
    fuser.change({"sensors": {"b": {"at": [20, 0]}}})
    result = fuser.update(**scene.batch(REST))
    assert rms(scenes.stacked(result.estimate, XY)[200:] - scene.truth[1200:]) < 0.06


def test_an_excluded_sensor_has_no_say():
    scene = scenes.receivers(np.random.default_rng(0), (3, 1))
    _, result = scene.fuse(sensors={"b": {"exclude": True}})
    del scene.sensors["b"]
    np.testing.assert_array_equal(result.estimate["x"], scene.fuse()[1].estimate["x"])
    assert not result.weights["b"]["x"].any()


def test_a_sensor_that_is_reset_or_removed_is_forgotten_and_the_track_goes_on():
    scene = scenes.tilt(np.random.default_rng(0))
    scene.sensors["gyro"].sound[REST] -= 30
    fuser = running(scene)
    fuser.reset_sensor("gyro")
    assert "offset" not in fuser.learned["sensors"]["gyro"]
    result = fuser.update(**scene.batch(slice(1000, 3000)))
    assert np.abs(result.estimate["roll"] - scene.truth[1000:3000, 0]).max() < 4
    assert fuser.learned["sensors"]["gyro"]["offset"] == pytest.approx(-28.5, abs=0.2)
    fuser.remove_sensor("gyro")
    del scene.sensors["gyro"]
    result = fuser.update(**scene.batch(slice(3000, None)))
    assert list(result.weights) == ["level"]
    assert rms(result.estimate["roll"] - scene.truth[3000:, 0]) < 1.5


def test_a_snapshot_whose_parts_do_not_fit_is_refused():
    fields, arrays = snapshot.unpack("snapshot", running(scenes.tilt(np.random.default_rng(0))).to_bytes())
    arrays["engine.channels.places.error"][:] = 99
    with pytest.raises(SnapshotError, match="malformed"):
        Fuser.from_bytes(snapshot.pack("snapshot", fields, arrays))
