"""Signals that change from one row to the next, and so look like noise or spikes to each sensor by itself."""

import numpy as np
import pytest

from sensorfuse import Fuser
from tests.auto.scenes import rms, watched

ROW = np.arange(3000)
SWINGS = {
    "every other row": lambda rng: ROW % 2 * 2.0,
    "one row in three": lambda rng: (ROW % 3 == 0) * 2.0,
    "a wave of 2.3 rows": lambda rng: np.sin(2 * np.pi * ROW / 2.3),
    "a wave of 3.1 rows": lambda rng: np.sin(2 * np.pi * ROW / 3.1),
    "no memory": lambda rng: rng.normal(size=len(ROW)),
}
STDS = {"two": [0.2, 0.2], "three": [0.2, 0.3, 0.5], "five": [0.3] * 5}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("sensors", STDS)
@pytest.mark.parametrize("swing", SWINGS)
def test_a_swing_that_all_sensors_show_is_followed(swing, sensors, seed):
    rng = np.random.default_rng(seed)
    scene = watched(rng, STDS[sensors], 100 + 50 * SWINGS[swing](rng))
    result, learned = scene.fuse()
    assert rms(scene.error(result.estimate["value"])) < 1.25 * rms(scene.error(scene.readings.mean(axis=1)))
    assert scene.coverage(result) > 0.8
    assert max(abs(sensor["gain"] - 1) for sensor in learned["sensors"].values()) < 0.01


def test_a_swing_is_followed_from_the_first_rows():
    rng = np.random.default_rng(3)
    scene = watched(rng, [0.3] * 2, 50 * np.sin(2 * ROW[:50]))
    assert rms(scene.fuse()[0].estimate["value"] - scene.truth) < 0.3


def test_copies_do_not_vouch_for_each_others_noise():
    readings = np.random.default_rng(4).normal(size=50)
    assert Fuser().update({"one": readings, "copy": readings + 0.1}).std["value"][10:].min() > 0.1


def test_showers_that_end_in_an_exact_zero_are_followed():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rain = (rng.random(len(ROW)) < 0.3) * rng.exponential(5, len(ROW))
        scene = watched(rng, np.outer(rain, [0.05] * 3), rain)
        error = np.abs(scene.error(scene.fuse()[0].estimate["value"]))
        ratios.append(error.mean() / np.abs(scene.error(scene.readings.mean(axis=1))).mean())
    assert np.median(ratios) < 1.25
    assert max(ratios) < 2


def test_a_huge_spike_does_not_hold_up_the_learning():
    truth = 5 * np.sin(ROW[:2000] / 100)
    scene = watched(np.random.default_rng(21), [0.3] * 3, truth)
    scene.readings += np.outer(truth, [-0.1, 0, 0.1])
    scene.readings[30, 0] = 1e99
    _, learned = scene.fuse()
    assert [sensor["gain"] for sensor in learned["sensors"].values()] == pytest.approx([0.9, 1, 1.1], abs=0.01)


def test_noise_that_half_of_the_sensors_meet_at_once_takes_their_weight():
    stds = np.full((len(ROW), 4), 0.2)
    stds[2000:, :2] = 2
    doubted = []
    for seed in range(20):
        result, _ = watched(np.random.default_rng(seed), stds, np.sin(ROW / 100)).fuse()
        assert {event["sensor"] for event in result.events} <= {"s00", "s01"}
        assert result.weights["s00"]["value"][-1] < 0.02
        doubted.append(sum(status != "ok" for status in result.status[2500:]))
    assert np.median(doubted) == 0
    assert max(doubted) <= 5  # of 500 rows: a reading far out in its noise is rejected now and then
