import numpy as np
import pytest

from sensorfuse import Fuser
from tests.auto.scenes import FAULT, STEPS, rms, walk, watched, with_fault, with_spikes

ROWS = np.arange(STEPS)


def statuses(result, sensor="s00"):
    return [(event["time"], event["status"]) for event in result.events if event["sensor"] == sensor]


@pytest.mark.parametrize(
    ("fault", "status", "lost_within", "back_within"),
    [
        ("stuck", "stuck", 5, 5),
        ("dead", "stuck", 5, 5),
        ("jump", "drifting", 2, 40),
        ("drift", "drifting", 500, 150),
        ("garbage", "noisy", 2, 400),
    ],
)
def test_a_failing_sensor_loses_its_weight_and_regains_it(fault, status, lost_within, back_within):
    scene = with_fault(np.random.default_rng(1), fault)
    result, learned = scene.fuse()
    weight = result.weights["s00"]["value"]
    assert weight[FAULT.start - 100 : FAULT.start].mean() > 0.5
    assert weight[FAULT.start + lost_within : FAULT.stop].max() < 0.05
    assert weight[FAULT.stop + back_within :][:50].mean() > 0.3
    assert [name for time, name in statuses(result) if time < FAULT.stop][-1] == status
    assert result.status[FAULT.stop - 1] == "degraded"
    assert learned["sensors"]["s00"]["status"] == result.status[-1] == "ok"
    assert statuses(result, "s01") == statuses(result, "s02") == []


@pytest.mark.parametrize("seed", range(10))
def test_a_worn_sensor_is_noisy_and_loses_its_weight_until_it_recovers(seed):
    """A reading of it that happens to fit may still be used."""
    result, learned = with_fault(np.random.default_rng(seed), "wear").fuse()
    weight = result.weights["s00"]["value"]
    assert [name for time, name in statuses(result) if time < FAULT.start + 100][-1] == "noisy"
    assert np.quantile(weight[FAULT], 0.95) < 0.05
    assert weight[FAULT.stop + 200 :][:50].mean() > 0.3
    assert learned["sensors"]["s00"]["status"] == "ok"


@pytest.mark.parametrize("fault", ["stuck", "dead", "jump", "wear"])
def test_one_healthy_peer_is_enough_for_an_abrupt_fault(fault):
    scene = with_fault(np.random.default_rng(2), fault, [0.2, 0.3])
    assert scene.ratio(scene.fuse()[0]) < 1.1


def test_two_sensors_that_drift_apart_share_the_blame_and_widen_the_band():
    scene = with_fault(np.random.default_rng(3), "drift", [0.2, 0.3])
    result, _ = scene.fuse({"channels": {"value": {"tolerance": 1}}})
    last = FAULT.stop - 1
    assert result.status[last] == "disagreement"
    assert result.std["value"][last] > 15 * result.std["value"][FAULT.start - 1]
    assert scene.coverage(result) > 0.93


@pytest.mark.parametrize("code", [85.0, -999.0, 1e99])
def test_a_single_sensor_sheds_its_error_codes(code):
    scene = with_spikes(np.random.default_rng(4), [0.3], code)
    assert scene.ratio(scene.fuse()[0]) < 1.05


def test_rejected_readings_are_left_out_of_the_noise():
    _, learned = with_spikes(np.random.default_rng(5)).fuse()
    assert [s["noise"][0][0] ** 0.5 for s in learned["sensors"].values()] == pytest.approx([0.2, 0.3, 0.5], rel=0.08)


@pytest.mark.parametrize("sensors", [1, 2, 3])
def test_a_bad_first_value_is_forgotten(sensors):
    scene = watched(np.random.default_rng(6), [0.1] * sensors, np.full(60, 20.0))
    scene.readings[0, 0] = 4000
    result, _ = scene.fuse()
    assert np.abs(result.estimate["value"][10:] - 20).max() < 0.3
    assert result.std["value"][-1] < 0.1


@pytest.mark.parametrize("peers", [1, 2])
def test_a_sensor_that_never_worked_has_no_say(peers):
    rng = np.random.default_rng(7)
    scene = watched(rng, [0.2] * (peers + 1), 20 + walk(rng)).spoil(slice(None), 0, 0.0)
    result, learned = scene.fuse()
    assert learned["sensors"]["s00"]["status"] == "stuck"
    assert rms(scene.error(result.estimate["value"])) < 0.15


def test_a_sensor_that_settles_at_a_new_offset_is_taken_back():
    scene = watched(np.random.default_rng(8))
    scene.readings[1000:5000, 0] += 10
    result, _ = scene.fuse()
    weight = result.weights["s00"]["value"]
    assert weight[2000] == 0
    assert weight[4000] > 0.5
    assert weight[5100] > 0.5
    assert np.abs(scene.error(result.estimate["value"])).max() < 0.7


@pytest.mark.parametrize("movement", [0.0, 0.02])
def test_a_coarse_sensor_that_repeats_is_not_stuck(movement):
    rng = np.random.default_rng(9)
    scene = watched(rng, [0.01, 0.1, 0.1], 20.2 + walk(rng, movement))
    scene.readings[:, 0] = scene.readings[:, 0].round()
    result, learned = scene.fuse()
    assert "stuck" not in dict(statuses(result)).values()
    assert learned["sensors"]["s00"]["noise"][0][0] >= 1 / 12 - 1e-9 or not movement  # one value shows no step
    assert rms(scene.error(result.estimate["value"])) < rms(scene.error(scene.readings.mean(axis=1)))


def test_a_coarse_sensor_can_still_stick():
    rng = np.random.default_rng(10)
    scene = watched(rng, [0.03] * 3, walk(rng, 0.02))
    scene.readings = scene.readings.round(1)
    scene.spoil(FAULT, 0, scene.readings[FAULT.start, 0])
    result, _ = scene.fuse()
    assert "stuck" in dict(statuses(result)).values()
    assert np.abs(scene.error(result.estimate["value"])).max() < 0.15


@pytest.mark.parametrize("stds", [(1, 1), (1, 1, 1), (0.1, 0.5, 2), (0, 0, 0)])
def test_a_change_that_the_sensors_agree_on_is_followed_at_once(stds):
    scene = watched(np.random.default_rng(11), stds, 50.0 * (ROWS // 700 % 2))
    result, _ = scene.fuse()
    assert np.abs(scene.error(result.estimate["value"])).max() < 3
    assert result.events == []


def test_a_single_sensor_is_believed_when_it_says_so_twice():
    scene = watched(np.random.default_rng(12), [0.1], 50.0 * (ROWS >= 1000))
    assert scene.fuse()[0].estimate["value"][999:1003] == pytest.approx([0, 0, 50, 50], abs=0.4)


def test_hours_of_stillness_do_not_slow_what_follows():
    values = np.concatenate([np.full(30_000, 3.0), 3 + 0.05 * np.arange(100)])
    estimate = Fuser().update({"a": values, "b": values}).estimate["value"]
    assert np.abs(estimate - values)[-90:].max() < 0.1


@pytest.mark.parametrize("offset", [0.0, 0.5])
def test_copies_of_a_sensor_do_not_count_double(offset):
    scene = watched(np.random.default_rng(13), [1, 1])
    alone, _ = scene.fuse()
    copies = {f"twin{index}": scene.readings[:, 0] + offset for index in range(3)}
    result = Fuser().update(scene.columns() | copies)
    assert result.weights["s01"]["value"][-1] == pytest.approx(alone.weights["s01"]["value"][-1], abs=0.02)
    assert result.weights["twin0"]["value"][-1] == pytest.approx(result.weights["s00"]["value"][-1])
    assert np.std(scene.error(result.estimate["value"])) < 1.03 * rms(scene.error(alone.estimate["value"]))


def test_a_reading_outside_the_range_is_never_used():
    fuser = Fuser({"channels": {"value": {"range": [0, 100]}}})
    assert np.isnan(fuser.update({"a": -127}).estimate["value"]).all()
    result = fuser.update({"a": -127, "b": 40})
    assert (result.estimate["value"][0], result.weights["a"]["value"][0]) == (40, 0)
    assert fuser.learned["sensors"]["a"]["status"] == "outlying"


def test_without_the_guard_nothing_is_rejected():
    scene = watched(np.random.default_rng(14)).spoil(3000, 0, 100.0)
    result, _ = scene.fuse({"guard": False})
    assert result.weights["s00"]["value"][3000] > 0.3
    assert scene.fuse()[0].weights["s00"]["value"][3000] == 0


@pytest.mark.parametrize("size", [5, 999, 1e99])
def test_a_first_spike_that_is_rejected_leaves_the_band_as_it_was(size):
    scene = watched(np.random.default_rng(21), [0.3] * 3)
    scene.readings[700, 0] += size
    std = scene.fuse()[0].std["value"]
    assert std[700:800].max() < 3 * std[600:700].mean()
