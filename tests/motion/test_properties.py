"""What holds of any scene, and the sensors of things on wheels and of signals."""

from functools import cache

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from tests.motion import scenes
from tests.motion.scenes import CORNERS, START, XY, Scene, Sensor, every, rms, roam, sense, stacked

SEEDS = range(12)
AIDS = ("speed", "forward_speed", "turn_rate", "odometry", "heading", "velocity", "acceleration", "receiver")


def bare(rng, measures, values, std):
    return Sensor(measures, (values + std * rng.normal(size=len(values)))[:, None], std)


def random_scene(seed, aid=None):
    """A vehicle that keeps moving, under a receiver or four anchors, with spikes; and perhaps more sensors."""
    rng, time = np.random.default_rng(seed), np.arange(1500) / 5
    period, noise, phase = rng.uniform(40, 120), rng.uniform(0.1, 0.6), 2 * np.pi * time / rng.uniform(50, 90)
    rate = phase[1] / time[1]
    loop = [
        7 * rate**order * np.column_stack([np.sin(phase + order * np.pi / 2), np.cos(phase + order * np.pi / 2)])
        for order in range(3)
    ]
    place, velocity, acceleration = (
        one + other for one, other in zip(loop, roam(rng, time, 2, 1, period), strict=True)
    )
    place += 10
    if seed % 2:
        sensors = {"gps": sense(rng, "position", place, noise, every(5, 1500))}
    else:
        sensors = {f"a{i}": sense(rng, "range", place, noise, every(4, 1500, i), at) for i, at in enumerate(CORNERS)}
    for sensor in sensors.values():
        rows = np.flatnonzero((rng.random(1500) < 0.01) & ~np.isnan(sensor.sound[:, 0]) & (time > 20))
        sensor.spoil({row: sensor.sound[row] + rng.uniform(10, 30) for row in rows})
    speed, heading = np.hypot(*velocity.T), np.degrees(np.unwrap(np.arctan2(*velocity.T)))
    wheel, gyro = (
        bare(rng, "forward_speed", 1.02 * speed, 0.02),
        bare(rng, "turn_rate", np.gradient(heading, time) + 0.5, 0.3),
    )
    aids = {
        "speed": {"aid": bare(rng, "speed", speed, 0.02)},
        "forward_speed": {"aid": wheel},
        "turn_rate": {"aid": gyro},
        "odometry": {"aid": wheel, "gyro": gyro},
        "heading": {"aid": bare(rng, "heading", heading % 360, 3)},
        "velocity": {"aid": sense(rng, "velocity", velocity, 0.05)},
        "acceleration": {"aid": sense(rng, "acceleration", acceleration + 0.1, 0.02)},
        "receiver": {"aid": sense(rng, "position", place, 2 * noise, every(5, 1500, 2))},
    }
    return Scene(XY, time, place, sensors | aids.get(aid, {})), heading


@cache
def errors(seed, aid):
    scene = random_scene(seed, aid)[0]
    live, whole = scene.fuse()[1], scene.smooth()
    return rms(scene.error(live)[scene.later]), rms(scene.error(whole)[scene.later]), np.abs(scene.error(whole)).max()


@pytest.mark.parametrize("aid", AIDS)
def test_a_sound_sensor_never_makes_the_track_worse(aid):
    ratios = [errors(seed, aid)[0] / errors(seed, None)[0] for seed in SEEDS]
    assert np.median(ratios) < 1
    assert max(ratios) < 1.25  # the two runs learn differently


@pytest.mark.parametrize("aid", [None, *AIDS])
def test_smoothing_is_never_worse_than_the_live_track_and_stays_within_the_readings_reach(aid):
    for seed in SEEDS:
        live, smoothed, furthest = errors(seed, aid)
        assert smoothed < live
        assert furthest < 10  # the least that a spike is off


@pytest.mark.parametrize("aid", ["forward_speed", "turn_rate", "odometry", "heading"])
def test_the_heading_is_found(aid):
    found = []
    for seed in SEEDS:
        scene, heading = random_scene(seed, aid)
        found.append(rms(((scene.fuse()[1].estimate["heading"] - heading + 180) % 360 - 180)[750:]))
    assert np.median(np.nan_to_num(found, nan=180)) < (25 if aid in ("forward_speed", "turn_rate") else 5)


def test_a_wheels_scale_and_a_gyroscopes_bias_are_learned_and_bridge_an_outage():
    gains, biases, drifts = [], [], []
    for seed in SEEDS[1::2]:
        scene = random_scene(seed, "odometry")[0]
        scene.sensors["gps"].sound[1300:], scene.sensors["gps"].faults = np.nan, {}
        fuser, result = scene.fuse()
        gains.append(fuser.learned["sensors"]["aid"]["gain"])
        biases.append(fuser.learned["sensors"]["gyro"]["offset"])
        drifts.append(np.abs(scene.error(result)[1300:]).max())
    assert (np.median(gains), np.median(biases)) == (pytest.approx(1.02, abs=0.01), pytest.approx(0.5, abs=0.1))
    assert np.median(drifts) < 1.5  # in 40 s and some 25 m


def test_a_thing_that_reverses_keeps_its_heading():
    rng, time = np.random.default_rng(0), np.arange(2000) / 10
    speed, place = 2 * np.cos(time / 5), np.outer(10 * np.sin(time / 5), [0.6, 0.8])
    scene = Scene(
        XY,
        time,
        place,
        {
            "gps": sense(rng, "position", place, 0.5, every(10, 2000)),
            "wheel": bare(rng, "forward_speed", speed, 0.02),
            "gyro": bare(rng, "turn_rate", 0 * time, 0.2),
        },
    )
    assert scene.fuse()[1].estimate["heading"][500:] == pytest.approx(36.9, abs=6)


def test_anchors_above_the_plane_whose_ranges_are_all_too_long():
    ratios = []
    for seed in SEEDS:
        rng, (scene, _) = np.random.default_rng(seed), random_scene(seed)
        raised = np.pad(scene.truth, ((0, 0), (0, 1)))
        scene.sensors = {f"a{i}": sense(rng, "range", raised, 0.1, at=(*at, 3)) for i, at in enumerate(CORNERS)}
        usual = rms(scene.error(scene.fuse()[1])[scene.later])
        for sensor in scene.sensors.values():
            sensor.sound *= 1.05
        fuser, result = scene.fuse()
        assert fuser.learned["sensors"]["a0"]["gain"] == pytest.approx(1.05, abs=0.015)
        ratios.append(rms(scene.error(result)[scene.later]) / usual)
        assert usual < 0.1
    assert np.median(ratios) < 1.2


def test_strengths_place_a_thing_with_no_calibration():
    errors, losses = [], []
    for seed in SEEDS:
        rng, (scene, _) = np.random.default_rng(seed), random_scene(seed)
        places = [*CORNERS, (10, 0), (10, 20), (0, 10), (20, 10)]
        strengths = [-55 - 24 * np.log10(np.hypot(np.hypot(*(scene.truth - at).T), 2)) for at in places]
        scene.sensors = {f"r{i}": bare(rng, "signal_strength", it, 4) for i, it in enumerate(strengths)}
        fuser, result = scene.fuse(sensors={f"r{i}": {"at": [*at, 2]} for i, at in enumerate(places)})
        errors.append(rms(scene.error(result)[scene.later]))
        losses.append(fuser.learned["sensors"]["r0"]["path_loss"])
        Fuser(fuser.learned)
    assert np.median(errors) < 1.5
    assert np.median(losses) == pytest.approx(2.4, abs=0.2)


@pytest.mark.parametrize("seed", range(10))
def test_the_band_reaches_both_of_two_receivers_that_part(seed):
    rng, time = np.random.default_rng(seed), np.arange(600.0)
    away = np.outer(1.5 * np.maximum(time - 300, 0), [0.8, 0.6])
    result = Scene(
        XY, time, away, {"carried": sense(rng, "position", away, 3), "left": sense(rng, "position", 0 * away, 3)}
    ).fuse()[1]
    for place in (away, 0 * away):
        assert np.mean((np.abs(stacked(result.estimate, XY) - place) < 1.96 * stacked(result.std, XY) + 10)[340:]) > 0.9
    assert "ok" not in result.status[360:]


@pytest.mark.parametrize("seed", range(10))
def test_a_restart_far_away_after_a_pause_makes_no_spur(seed):
    rng, time = np.random.default_rng(seed), np.r_[0:300, 1200:1500].astype(float)
    place = np.outer(time % 1200, [1.2, 0.5]) + np.outer(time > 600, [-3000, 8000])
    result = smooth(
        {"gps": dict(zip(XY, (place + rng.normal(0, 3, place.shape)).T, strict=True))},
        START + time,
        spec={"model": {"kind": "motion", "axes": XY}},
    )
    assert np.abs(stacked(result.estimate, XY) - place).max() < 10


@pytest.mark.parametrize("make", [scenes.beacons, scenes.phones, lambda _: random_scene(0, "odometry")[0]])
def test_how_rows_are_split_and_saved_changes_no_bit(make):
    scene = make(np.random.default_rng(0))
    fuser, parts = Fuser(scene.spec()), []
    for rows in (slice(0, 1), slice(1, 7), slice(7, 300), slice(300, None)):
        parts.append(fuser.update(**scene.batch(rows)).estimate["x"])
        fuser = Fuser.from_bytes(fuser.to_bytes())
    np.testing.assert_array_equal(np.concatenate(parts), scene.fuse()[1].estimate["x"])
