import numpy as np
import pytest

from sensorfuse import Fuser
from tests.auto.scenes import STEPS, coloured, rms, walk, watched

ROWS = np.arange(STEPS)
REFERENCE = {"sensors": {"s03": {"reference": True}}}
GAINS, OFFSETS = np.array([1.2, 0.7, 1.0]), np.array([5.0, -3.0, 8.0])


def test_offsets_are_reported_apart_from_noise():
    scene = watched(np.random.default_rng(1))
    scene.readings += [3, 0, -3]
    result, learned = scene.fuse()
    sensors = learned["sensors"].values()
    assert [sensor["offset"] for sensor in sensors] == pytest.approx([3, 0, -3], abs=0.05)
    assert [sensor["noise"][0][0] ** 0.5 for sensor in sensors] == pytest.approx([0.2, 0.3, 0.5], rel=0.08)
    assert result.std["value"][-1] == pytest.approx(3 / 3**0.5, rel=0.05)


def test_one_sensor_far_from_the_rest_does_not_move_the_level():
    scene = watched(np.random.default_rng(2))
    scene.readings[:, 0] += 20
    result, _ = scene.fuse()
    assert rms(scene.error(result.estimate["value"])) < 0.115
    assert result.weights["s00"]["value"][-1] > 0.5


def test_a_late_sensor_moves_the_level_gradually_to_where_it_would_have_been():
    scene = watched(np.random.default_rng(3), [0.05, 0.3, 0.3])
    scene.readings += np.array([40, 0, -15])
    punctual = scene.fuse()[0].estimate["value"]
    scene.readings[:3000, 0] = np.nan
    apart = scene.fuse()[0].estimate["value"] - punctual
    assert abs(apart[2900]) > 5
    assert np.abs(np.diff(apart[2900:])).max() < 0.8
    assert np.abs(apart[3500:]).max() < 0.2


@pytest.mark.parametrize("absent", [slice(3000, None), slice(2000, 4000)])
@pytest.mark.parametrize("slow", [0, 0.1])
def test_leaving_and_returning_make_no_step(absent, slow):
    rng = np.random.default_rng(3)
    scene = watched(rng, [0.05, 0.3, 0.3])
    scene.readings += np.array([40, 0, -15]) + np.transpose([coloured(rng, 0.99, slow) for _ in range(3)])
    scene.readings[absent, 0] = np.nan
    error = scene.error(scene.fuse()[0].estimate["value"])
    assert np.abs(error - error.mean()).max() < 0.8


def test_a_new_sensor_takes_over_when_the_last_one_is_gone():
    scene = watched(np.random.default_rng(4), [0.3, 0.3])
    scene.readings[3000:, 0] = scene.readings[:3100, 1] = np.nan
    result, _ = scene.fuse()
    assert result.weights["s01"]["value"][3100] == 1
    assert rms((result.estimate["value"] - scene.truth)[3100:]) < 0.18


def miscalibrated(seed, reference_rows, truth=None):
    rng = np.random.default_rng(seed)
    truth = 20 + 6 * np.sin(ROWS / 70) + walk(rng) if truth is None else truth
    scene = watched(rng, [0.2, 0.3, 0.5, 0.05], truth)
    scene.readings[:, :3] += (GAINS - 1) * truth[:, None] + OFFSETS
    scene.readings[~reference_rows, 3] = np.nan
    return scene


@pytest.mark.parametrize(
    "present",
    [ROWS >= 0, ROWS < 1000, ROWS % 20 == 0, ROWS % 1500 < 300],
    ids=["always", "at first", "sparse", "visits"],
)
def test_a_reference_teaches_offset_and_gain_for_good(present):
    misses = []
    for seed in range(10):
        scene = miscalibrated(seed, present)
        result, learned = scene.fuse(REFERENCE)
        gains, offsets, noises = (
            [learned["sensors"][f"s0{k}"][key] for k in range(3)] for key in ("gain", "offset", "noise")
        )
        misses.append(
            [
                np.abs(np.subtract(gains, GAINS)).max(),
                np.abs(np.subtract(offsets, OFFSETS)).max(),
                np.abs(np.sqrt(np.ravel(noises)) / [0.2, 0.3, 0.5] - 1).max(),
                rms((result.estimate["value"] - scene.truth)[2000:]),
                1 - scene.coverage(result),
            ]
        )
    np.testing.assert_array_less(np.median(misses, axis=0), [0.02, 0.45, 0.2, 0.14, 0.1])


def test_a_reference_that_comes_late_sets_the_level_at_once():
    scene = miscalibrated(6, ROWS >= 3000)
    error = scene.fuse(REFERENCE)[0].estimate["value"] - scene.truth
    assert abs(error[2900:3000].mean()) > 0.5
    assert np.abs(error[3000:]).max() < 0.8


def test_a_reference_on_its_own_clock_calibrates_too():
    scene = miscalibrated(7, ROWS >= 0)
    fuser = Fuser(REFERENCE)
    taking_turns = {
        name: np.where(i == ROWS % 4, column, np.nan) for i, (name, column) in enumerate(scene.columns().items())
    }
    fuser.update(taking_turns, 1.75e9 + ROWS)
    assert [sensor["gain"] for sensor in fuser.learned["sensors"].values()][1:] == pytest.approx(GAINS, abs=0.03)


def test_a_reference_at_one_level_teaches_no_gain():
    scene = miscalibrated(8, ROWS < 2000, np.full(STEPS, 20.0))
    scene.readings[:, 0] += coloured(np.random.default_rng(8), 0.95, 0.5)
    _, learned = scene.fuse(REFERENCE)
    assert [sensor["gain"] for sensor in learned["sensors"].values()] == pytest.approx([1] * 4, abs=0.1)


def test_a_reference_outvotes_sensors_that_drift_together():
    scene = watched(np.random.default_rng(9), [0.2, 0.2, 0.2, 0.1])
    scene.readings[:, :3] += 0.002 * np.maximum(ROWS - 1000, 0)[:, None]
    assert rms(scene.error(scene.fuse(REFERENCE)[0].estimate["value"])) < 0.15


def test_a_learned_calibration_works_in_a_new_session_from_the_first_row():
    _, learned = miscalibrated(10, ROWS >= 0).fuse(REFERENCE)
    scene = miscalibrated(11, ROWS < 0)
    result, again = scene.fuse(learned)
    assert np.abs(result.estimate["value"] - scene.truth).max() < 0.7
    for name in ("noise", "offset", "gain"):
        assert again["sensors"]["s00"][name] == learned["sensors"]["s00"][name]


def test_a_known_offset_sets_the_level():
    scene = watched(np.random.default_rng(12))
    scene.readings += [2, 7, 7]
    result, learned = scene.fuse({"sensors": {"s00": {"offset": 2}}})
    assert rms(scene.error(result.estimate["value"])) < 0.115
    assert learned["sensors"]["s01"]["offset"] == pytest.approx(7, abs=0.05)


def test_a_sensor_that_began_at_fault_and_settles_among_its_peers_leaves_the_level_with_them():
    scene = watched(np.random.default_rng(13), [0.3] * 5, 8 * np.sin(ROWS / 70))
    scene.readings[:1000, 0] += 8
    error = scene.fuse({"memory": 1000})[0].estimate["value"] - scene.truth
    assert error[500:1000].mean() < 8 / 5 + 0.1
    assert abs(error[3000:].mean()) < 0.1
