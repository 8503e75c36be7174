import numpy as np
import pytest

from sensorfuse import Fuser
from tests.auto.scenes import walk, watched


def test_the_first_row_is_the_plain_mean():
    result = Fuser().update({"a": 20.1, "b": 20.7, "c": None})
    assert result.estimate["value"] == pytest.approx([20.4])
    assert [sensor["value"][0] for sensor in result.weights.values()] == [0.5, 0.5, 0]
    assert result.std["value"][0] == pytest.approx(0.3)
    assert result.status == ["warming_up"]


def test_there_is_no_estimate_before_the_first_reading():
    for readings in ({}, {"a": None}):
        result = Fuser().update(readings)
        assert np.isnan([result.estimate["value"], result.std["value"]]).all()
        assert result.status == ["no_data"]


def test_healthy_sensors_are_ok_after_warming_up():
    result, _ = watched(np.random.default_rng(1)).fuse()
    assert result.status[:19] == ["warming_up"] * 19
    assert "warming_up" not in result.status[19:]
    assert result.status.count("ok") > 0.99 * len(result)
    assert result.events == []


def test_silence_widens_the_band_as_the_walk_would():
    scene = watched(np.random.default_rng(2))
    scene.readings[3000:3100] = np.nan
    result, _ = scene.fuse()
    assert result.status[3000:3100] == ["no_data"] * 100
    assert result.std["value"][3099] == pytest.approx(0.1 * 100**0.5, rel=0.25)
    assert [event["status"] for event in result.events] == ["silent"] * 3 + ["ok"] * 3


def test_a_timeout_is_counted_in_the_readings_own_time():
    fuser = Fuser({"sensors": {"a": {"timeout": 30}}})
    rng, time = np.random.default_rng(3), 1.75e9 + np.arange(200.0)
    result = fuser.update(
        {"a": np.where(time < time[100], rng.normal(size=200), np.nan), "b": rng.normal(size=200)}, time
    )
    assert result.events == [{"time": time[130], "sensor": "a", "status": "silent"}]
    assert (result.status[129], result.status[130]) == ("ok", "degraded")


@pytest.mark.parametrize(("tolerance", "status"), [(None, "disagreement"), (1.0, "disagreement"), (10.0, "ok")])
def test_the_tolerance_says_what_counts_as_disagreement(tolerance, status):
    scene = watched(np.random.default_rng(4), [0.1, 0.1], np.zeros(200))
    scene.readings[:, 1] += 5
    result, _ = scene.fuse({"channels": {"value": {"tolerance": tolerance}}})
    assert result.status[-1] == status
    assert result.std["value"][-1] == pytest.approx(2.5, rel=0.02)


def test_a_sensor_is_silent_only_when_all_its_channels_are():
    rng, fuser = np.random.default_rng(5), Fuser()
    fuser.update({name: {"x": rng.normal(size=100), "y": rng.normal(size=100)} for name in "ab"})
    fuser.update({"a": {"x": rng.normal(size=100)}})
    assert [sensor["status"] for sensor in fuser.learned["sensors"].values()] == ["ok", "silent"]


@pytest.mark.parametrize("gap", [1e5, 9e10])
def test_a_huge_gap_poisons_nothing(gap):
    scene = watched(np.random.default_rng(6))
    scene.time = np.arange(6000.0) + gap * (np.arange(6000) >= 3000)
    scene.truth[3000:] += 500
    scene.readings[3000:] += 500
    result = scene.fuse()[0]
    error, leap = np.abs(result.estimate["value"] - scene.truth), slice(3000, 3010)
    assert (
        error[leap] < 3 * result.std["value"][leap]
    ).all()  # the gains are untested so far out, and the band says so
    assert np.delete(error, leap)[500:].max() < 0.7


def test_a_clock_that_is_set_after_the_first_reading_does_no_harm():
    scene = watched(np.random.default_rng(7))
    right, _ = scene.fuse()
    scene.time = 1.75e9 + np.arange(6000.0)
    scene.time[0] = 0
    errors = [np.std(scene.error(result.estimate["value"])) for result in (scene.fuse()[0], right)]
    assert errors[0] < 1.05 * errors[1]


def test_sensors_that_take_turns_keep_their_weights_between_turns():
    scene = watched(np.random.default_rng(8), [0.3, 0.6], walk(np.random.default_rng(9), 0.02))
    scene.readings[::2, 0] = scene.readings[1::2, 1] = np.nan
    weights = scene.fuse()[0].weights
    assert np.median(weights["s00"]["value"][500::2]) > np.median(weights["s01"]["value"][501::2]) > 0.1
    assert (weights["s00"]["value"] + weights["s01"]["value"])[20:] == pytest.approx(1)


def test_sensors_that_report_in_bursts_are_not_taken_for_silent():
    scene = watched(np.random.default_rng(10), truth=np.zeros(600))
    rows = np.arange(600)
    scene.time = 60.0 * (rows // 3) + np.resize([0, 0.001, 0.05], 600) + 3600 * (rows >= 300)
    scene.readings[rows[:, None] % 3 != np.arange(3)] = np.nan
    assert scene.fuse()[0].events == []
