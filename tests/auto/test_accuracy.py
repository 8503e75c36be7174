import numpy as np
import pytest

from sensorfuse import Fuser
from tests.auto.scenes import ORACLE_SCENES, STEPS, coloured, rms, watched

ROWS = np.arange(STEPS)


@pytest.mark.parametrize("name", ["drifting sensor", "wandering sensor"])
def test_is_within_a_fifth_of_the_oracle_in_nine_seeds_of_ten(name):
    scenes = [ORACLE_SCENES[name][0](np.random.default_rng(seed)) for seed in range(10)]
    assert sorted(scene.ratio(scene.fuse()[0]) for scene in scenes)[-2] < 1.2


@pytest.mark.parametrize("name", [name for name in ORACLE_SCENES if name != "wandering sensor"])
def test_is_near_the_oracle_with_an_honest_band(name):
    make, limit = ORACLE_SCENES[name]
    runs = [(scene, scene.fuse()[0]) for scene in (make(np.random.default_rng(seed)) for seed in range(10))]
    ratios = sorted(scene.ratio(result) for scene, result in runs)
    assert 0.95 < np.median(ratios) < limit
    assert ratios[-2] < 1.2
    assert 0.91 < np.median([scene.coverage(result) for scene, result in runs]) < 0.98


SIGNALS = {
    "constant": (lambda rng: np.full(STEPS, 5.0), 0.2),
    "ramp": (lambda rng: 0.5 * ROWS, 0.25),
    "quick sine": (lambda rng: 5 * np.sin(1.2 * ROWS), 0.5),
    "slow sine": (lambda rng: 5 * np.sin(ROWS / 160), 0.3),
    "two sines": (lambda rng: 5 * np.sin(ROWS / 8) + 3 * np.sin(ROWS / 90), 0.6),
    "square wave": (lambda rng: 10.0 * (ROWS // 300 % 2), 0.25),
    "sawtooth": (lambda rng: 0.1 * (ROWS % 200), 0.3),
    "heavy tails": (lambda rng: np.cumsum(0.1 * rng.standard_t(2, STEPS)), 0.9),
    "no memory at all": (lambda rng: 10 * rng.normal(size=STEPS), 1.03),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_follows_any_signal_better_than_ideal_weights_alone(name):
    make, limit = SIGNALS[name]
    stds, errors, coverages = np.array([0.2, 0.5, 1]), [], []
    for rng in map(np.random.default_rng, range(10)):
        scene = watched(rng, stds, make(rng))
        result, _ = scene.fuse()
        errors.append(rms(scene.error(result.estimate["value"])))
        coverages.append(scene.coverage(result))
    assert np.median(errors) < limit * np.sum(stds**-2) ** -0.5
    assert np.median(coverages) > 0.92


def test_follows_a_signal_that_is_still_and_lively_by_turns():
    rng, stds = np.random.default_rng(3), np.array([0.2, 0.5, 1])
    scene = watched(rng, stds, np.cumsum(rng.normal(size=STEPS) * (ROWS // 1500 % 2)))
    result, _ = scene.fuse()
    assert rms(scene.error(result.estimate["value"])) < 0.85 * np.sum(stds**-2) ** -0.5
    assert scene.coverage(result) > 0.92


def test_learns_each_noise_and_weighs_by_it():
    stds = np.array([0.2, 0.5, 1])
    result, learned = watched(np.random.default_rng(4), stds).fuse()
    assert [sensor["noise"][0][0] ** 0.5 for sensor in learned["sensors"].values()] == pytest.approx(stds, rel=0.08)
    weights = np.array([sensor["value"] for sensor in result.weights.values()])
    assert weights[:, -1] == pytest.approx(stds**-2 / np.sum(stds**-2), abs=0.03)
    assert weights.sum(axis=0)[weights.any(axis=0)] == pytest.approx(1)


def test_names_the_period_of_an_oscillation_in_seconds():
    scene = watched(np.random.default_rng(5), truth=3 * np.sin(2 * np.pi * ROWS / 48))
    scene.time = 1.75e9 + 1800.0 * ROWS
    found = scene.fuse()[1]["model"]["signal"]["value"]
    assert (found["shape"], found["period"]) == ("oscillation", pytest.approx(86400, rel=0.01))


@pytest.mark.parametrize(("scale", "level"), [(1e-9, 0), (1e9, 0), (1e-3, 5.4e6), (1e-80, 0), (1e80, 0)])
def test_scale_and_level_do_not_matter(scale, level):
    scene = watched(np.random.default_rng(6))
    plain, _ = scene.fuse()
    scene.readings = level + scale * scene.readings
    moved, _ = scene.fuse()
    assert rms((moved.estimate["value"] - level) / scale - plain.estimate["value"]) < 0.003
    assert moved.std["value"][-1] / scale == pytest.approx(plain.std["value"][-1], rel=0.02)


@pytest.mark.parametrize("interval", [1e-3, 86400.0])
def test_the_unit_of_time_does_not_matter(interval):
    scene = watched(np.random.default_rng(7))
    untimed, _ = scene.fuse()
    scene.time = interval * ROWS
    assert rms(scene.fuse()[0].estimate["value"] - untimed.estimate["value"]) < 0.003


def test_slow_errors_are_inside_the_band_and_the_noise():
    coverages, noises = [], []
    for rng in map(np.random.default_rng, range(10)):
        scene = watched(rng)
        scene.readings += np.transpose([coloured(rng, 0.95, 1) for _ in range(3)])
        result, learned = scene.fuse()
        coverages.append(scene.coverage(result))
        noises.append([sensor["noise"][0][0] for sensor in learned["sensors"].values()])
    assert all(0.5 < noise < 2.2 for noise in np.median(noises, axis=0))
    assert 0.92 < np.median(coverages) < 0.995


def test_a_heading_is_followed_through_north():
    rng = np.random.default_rng(10)
    scene = watched(rng, [2, 4, 8], 350 + 0.3 * ROWS)
    scene.readings %= 360
    estimate = scene.fuse({"channels": {"value": {"wrap": 360}}})[0].estimate["value"]
    assert 0 <= estimate.min() <= estimate.max() < 360
    assert rms((scene.error(estimate) + 180) % 360 - 180) < 0.7


def test_an_angle_is_reported_within_its_range():
    spec = {"channels": {"value": {"wrap": 360, "range": [-180, 180]}}}
    assert Fuser(spec).update({"a": 179, "b": -177}).estimate["value"] == pytest.approx([-179])


def test_channels_are_fused_apart():
    rng = np.random.default_rng(11)
    one, other = watched(rng, [0.1, 1]), watched(rng, [1, 0.1])
    both = {name: {"x": one.columns()[name], "y": other.columns()[name]} for name in one.columns()}
    result = Fuser().update(both)
    np.testing.assert_array_equal(result.estimate["x"], one.fuse()[0].estimate["value"])
    np.testing.assert_array_equal(result.weights["s01"]["y"], other.fuse()[0].weights["s01"]["value"])
