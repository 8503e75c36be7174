"""Starts, outages, faults and what cannot be determined."""

import numpy as np
import pytest

from sensorfuse import BatchError, Fuser, smooth
from tests.motion import scenes
from tests.motion.scenes import START, XY, Scene, every, rms, roam, sense, stacked

LINE = {"model": {"kind": "motion", "axes": ["x"]}}
PLANE = {"model": {"kind": "motion", "axes": XY}}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def is_ok(result):
    return np.array(result.status) == "ok"


def assert_never_confidently_wrong(scene, result):
    assert np.abs(scene.error(result) / scene.std(result))[is_ok(result)].max() < 6


@pytest.mark.parametrize("make", [scenes.phones, scenes.beacons, scenes.room, scenes.radar, scenes.masts])
@pytest.mark.parametrize("seed", range(5))
def test_it_starts_by_itself_within_a_few_readings(make, seed):
    scene = make(np.random.default_rng(seed))
    _, result = scene.fuse()
    assert result.status[0] in ("warming_up", "no_data")
    assert is_ok(result)[:150].any()
    assert_never_confidently_wrong(scene, result)


def test_the_first_fix_is_the_first_estimate():
    result = Fuser(PLANE).update({"a": {"x": 3, "y": 4}}, START, std={"a": 5})
    assert (result.estimate["x"], result.estimate["y"], result.std["y"], result.status) == (3, 4, 5, ["warming_up"])
    assert np.isnan(result.estimate["x_velocity"])


def test_noises_offsets_and_scales_are_learned(rng):
    gyro = scenes.tilt(rng).fuse()[0].learned["sensors"]["gyro"]
    assert (gyro["noise"][0][0], gyro["offset"]) == (pytest.approx(0.09, rel=0.3), pytest.approx(1.5, abs=0.05))
    scene = scenes.phones(rng)
    scene.sensors["a"].std /= 4
    sensors = scene.fuse()[0].learned["sensors"]
    assert (sensors["a"]["std_scale"], sensors["b"]["std_scale"]) == pytest.approx((4, 1), rel=0.15)
    scene = scenes.receivers(rng, (3, 3))
    scene.sensors["b"].sound += [40, -25]
    assert scene.fuse(sensors={"b": {"offset": "learn"}})[0].learned["sensors"]["b"]["offset"] == pytest.approx(
        [40, -25], abs=1
    )


@pytest.mark.parametrize(
    ("unit", "origin", "second"), [(1e-9, 0, 1), (1, 5.4e6, 1), (1e6, 0, 2.0**-7), (1, 0, 2.0**12)]
)
@pytest.mark.parametrize("make", [scenes.turns_with_accelerometer, scenes.beacons])
def test_units_change_nothing(make, unit, origin, second):
    scene, scaled = make(np.random.default_rng(0)), make(np.random.default_rng(0))
    scaled.time, scaled.truth = scene.time * second, scene.truth * unit + origin
    for sensor in scaled.sensors.values():
        sensor.sound = sensor.sound * unit / second ** (2 * (sensor.measures == "acceleration")) + origin * (
            sensor.measures == "position"
        )
        sensor.at, sensor.faults = (
            tuple(it * unit + origin for it in sensor.at),
            {row: it * unit for row, it in sensor.faults.items()},
        )
    errors = [rms(it.error(it.fuse()[1])[scene.later]) for it in (scene, scaled)]
    assert errors[1] / unit == pytest.approx(errors[0], rel=0.05)


def test_it_coasts_through_an_outage_with_a_widening_band(rng):
    scene = scenes.receivers(rng)
    scene.sensors["a"].sound[1000:1060] = np.nan
    _, result = scene.fuse()
    assert set(result.status[1000:1060]) == {"no_data"}
    assert (np.diff(result.std["x"][999:1060]) > 0).all()
    assert np.abs(scene.error(result) / scene.std(result))[1000:1060].max() < 3.5
    assert np.abs(scene.error(result)[1060:]).max() < 10


@pytest.mark.parametrize("pause", [1e2, 1e4, 1e6, 1e8])
@pytest.mark.parametrize("make", [scenes.phones, scenes.beacons, scenes.masts, scenes.altitude])
def test_it_takes_up_the_track_after_any_pause(make, pause, rng):
    scene = make(rng)
    usual = rms(scene.error(scene.fuse()[1])[-500:])
    scene.time[1000:] += pause
    _, result = scene.fuse()
    assert rms(scene.error(result)[-500:]) < 1.5 * usual
    assert rms(scene.error(scene.smooth())) < 1.5 * usual
    assert_never_confidently_wrong(scene, result)


@pytest.mark.parametrize("make", [scenes.receivers, scenes.beacons, scenes.masts])
def test_it_recovers_after_losing_the_track(make, rng):
    scene = make(rng)
    scene.truth[1000:] += 0.6 * np.ptp(scene.truth, axis=0)
    for name, old in scene.sensors.items():
        scene.sensors[name] = sense(rng, old.measures, scene.truth, old.std, at=old.at)
    live, whole = scene.fuse()[1], scene.smooth()
    assert not is_ok(live)[1000:1010].any()
    assert is_ok(live)[1040:].mean() > 0.95
    assert np.abs(scene.error(live) / scene.std(live))[1015:].max() < 5
    assert_never_confidently_wrong(scene, whole)
    assert is_ok(whole)[1040:].mean() > 0.95


def test_a_receiver_on_a_detour_is_named_and_left_out(rng):
    scene = scenes.long_detours(rng)
    _, result = scene.fuse()
    assert set(result.status[405:440]) == {"disagreement"}
    assert any(
        it["sensor"] == "a" and it["status"] == "outlying" and 400 < it["time"] - START < 410 for it in result.events
    )
    assert result.weights["a"]["x"][439] < 0.01 < 0.5 < result.weights["a"]["x"][399]


def test_dead_reckoning_bridges_a_detour_of_the_only_receiver(rng):
    scene = scenes.altitude(rng)
    scene.sensors["gps"].sound[4000:4500] += 80
    assert np.abs(scene.error(scene.fuse()[1])[scene.later]).max() < 10


def test_hindsight_knows_a_long_detour_of_the_only_receiver_by_its_return(rng):
    scene = scenes.receivers(rng)
    scene.sensors["a"].sound[700:720] += 200
    whole = scene.smooth()
    assert np.abs(scene.error(whole)).max() < 15
    assert set(whole.status[700:720]) == {"degraded"}


def test_a_stuck_receiver_gives_way(rng):
    scene = scenes.receivers(rng, (1, 5))
    scene.sensors["a"].sound[800:] = scene.sensors["a"].sound[800]
    fuser, result = scene.fuse()
    assert fuser.learned["sensors"]["a"]["status"] == "stuck"
    assert rms(scene.error(result)[800:]) < 4 > rms(scene.error(scene.smooth())[800:])


@pytest.mark.parametrize(
    ("make", "name", "first", "leap"), [(scenes.beacons, "a", 5, 30), (scenes.radar, "range", 800, 0)]
)
def test_a_range_that_repeats_itself_while_the_thing_moves_is_stuck(make, name, first, leap, rng):
    scene = make(rng)
    later = scene.sensors[name].sound[first:]
    later[~np.isnan(later)] = later[~np.isnan(later)][0] + leap
    fuser, result = scene.fuse()
    assert fuser.learned["sensors"][name]["status"] == "stuck"
    assert set(result.status[-500:]) - {"no_data"} == {"degraded"}


@pytest.mark.parametrize("factor", [6, 100])
@pytest.mark.parametrize("stds", [(1,), (1, 3)])
def test_a_noise_that_leaps_is_learned_anew(stds, factor, rng):
    scene = scenes.receivers(rng, stds)
    scene.sensors["a"].sound[900:] += factor * rng.normal(size=(600, 2))
    fuser, result = scene.fuse()
    assert np.diag(fuser.learned["sensors"]["a"]["noise"]) == pytest.approx(factor**2, rel=0.5)
    assert {"sensor": "a", "status": "noisy"} in [
        {key: it[key] for key in ("sensor", "status")} for it in result.events
    ]
    assert rms((scene.error(result) / scene.std(result))[1100:]) < 1.5
    assert rms(scene.error(whole := scene.smooth()) / scene.std(whole)) < 1.5


def test_a_gyroscope_whose_bias_leaps_is_calibrated_anew(rng):
    scene = scenes.tilt(rng)
    scene.sensors["gyro"].sound[3000:] += 20
    fuser, result = scene.fuse()
    assert fuser.learned["sensors"]["gyro"]["offset"] == pytest.approx(21.5, abs=0.3)
    assert rms(scene.error(result)[3500:]) < 1


def test_the_band_keeps_the_error_that_a_lone_receiver_states_and_smooths_away(rng):
    scene = scenes.wandering(rng)
    del scene.sensors["b"]
    scene.sensors["a"].std, scene.sensors["a"].states_std = np.full(len(scene.time), 3.0), True
    for result in (scene.fuse()[1], scene.smooth()):
        assert 0.7 < rms(scene.error(result)[scene.later]) / rms(scene.std(result)[scene.later]) < 1.6


@pytest.mark.parametrize(
    ("anchors", "why"),
    [([(0, 0)], "mirror|too few"), ([(0, 0), (20, 0)], "mirror"), ([(0, 0), (10, 0), (30, 0)], "mirror")],
)
def test_too_few_ranges_are_never_ok(anchors, why, rng):
    scene = scenes.beacons(rng, anchors, 500)
    fuser, result = scene.fuse()
    assert np.isnan(scene.error(result)).all()
    assert set(result.status[50:]) == {"degraded", "no_data"}
    assert fuser.learned["diagnostics"]["undetermined"] == XY
    with pytest.raises(BatchError, match=why):
        scene.smooth()


def test_an_axis_range_rules_out_the_mirror(rng):
    scene = scenes.beacons(rng, [(0, 0), (20, 0)])
    assert rms(scene.error(scene.fuse(channels={"y": {"range": [0, 50]}})[1])[scene.later]) < 0.1
    scene = scenes.room(rng, heights=[4] * 6)
    assert not is_ok(scene.fuse()[1]).any()
    assert rms(scene.error(scene.fuse(channels={"z": {"range": [0, 4]}})[1])[scene.later]) < 0.15


def test_a_track_that_is_left_with_one_range_is_not_ok_until_the_others_return(rng):
    scene = scenes.beacons(rng)
    for name in "bcd":
        scene.sensors[name].faults.clear()
        scene.sensors[name].sound[600:1200] = np.nan
    _, result = scene.fuse(memory=100)
    assert not is_ok(result)[630:1200].any()
    assert rms(scene.error(result)[1250:]) < 0.1
    assert_never_confidently_wrong(scene, result)


def test_a_velocity_alone_gives_no_position(rng):
    time = np.arange(300.0)
    place, velocity, _ = roam(rng, time, 2, 300, 200)
    scene = Scene(XY, time, place, {"log": sense(rng, "velocity", velocity, 0.1)})
    fuser, result = scene.fuse(sensors={"log": {"offset": 0}})
    for found in (result, scene.smooth(sensors={"log": {"offset": 0}})):
        assert np.isnan(found.estimate["x"]).all()
        assert rms((stacked(found.estimate, ["x_velocity", "y_velocity"]) - velocity)[50:]) < 0.1
        assert not is_ok(found).any()
    assert "too few sensors" in fuser.learned["diagnostics"]["reason"]


def test_an_axis_that_nobody_reports_leaves_the_others_alone(rng):
    scene = scenes.receivers(rng, rows=300)
    fuser, result = scene.fuse(model={"axes": [*XY, "z"]})
    np.testing.assert_allclose(scene.error(result), scene.error(scene.fuse()[1]), atol=1e-6)
    assert (fuser.learned["diagnostics"]["undetermined"], result.status[-1]) == (["z"], "degraded")
    assert rms(scene.error(scene.smooth(model={"axes": [*XY, "z"]}))) < 1.5


def test_an_angle_goes_round_and_round(rng):
    time = np.arange(4000) / 50
    angle, rate, _ = roam(rng, time, 1, 400, 20)
    sensors = {
        "compass": sense(rng, "position", angle, 5, every(5, 4000)),
        "gyro": sense(rng, "velocity", rate + 2, 0.5),
    }
    sensors["compass"].sound %= 360
    scene = Scene(["heading"], time, angle, sensors)
    channels = {"heading": {"wrap": 360}}
    for result in (scene.fuse(channels=channels)[1], scene.smooth(channels=channels)):
        assert 0 <= np.nanmin(result.estimate["heading"]) < 1 < 359 < np.nanmax(result.estimate["heading"]) < 360
        assert rms((scene.error(result)[scene.later] + 180) % 360 - 180) < 0.7


@pytest.mark.parametrize(
    "path",
    [
        lambda time: 0 * time,
        lambda time: 5 + 2 * time,
        lambda time: 100 * np.sin(time / 30),
        lambda time: 3 * np.maximum(time - 200, 0),
        lambda time: np.round(time / 40),
        lambda time: 7 + 10.0 * (time > 200),
    ],
)
def test_readings_without_noise_are_followed(path):
    truth = path(np.arange(400.0))
    readings = {"a": {"x": truth, "y": np.zeros(400)}}
    for result in (Fuser(PLANE).update(readings), smooth(readings, spec=PLANE)):
        assert np.abs(result.estimate["x"] - truth)[250:].max() < 1
        assert np.abs(result.estimate["y"]).max() < 1e-9
        assert is_ok(result)[250:].mean() > 0.8


@pytest.mark.parametrize("seed", range(10))
def test_wild_readings_leave_no_lasting_harm(seed):
    rng = np.random.default_rng(seed)
    scene = (scenes.phones, scenes.beacons, scenes.altitude, scenes.masts, scenes.odometer)[seed % 5](rng)
    usual = rms(scene.error(scene.fuse()[1])[-400:])
    for sensor in scene.sensors.values():
        wild = (rng.random(sensor.sound[:200].shape) < 0.3) & ~np.isnan(sensor.sound[:200])
        sensor.sound[:200][wild] = rng.choice([-1, 1], wild.sum()) * 10 ** rng.uniform(-100, 100, wild.sum())
    fuser, result = scene.fuse()
    assert rms(scene.error(result)[-400:]) < 2 * usual
    Fuser(fuser.learned)
