"""What a user knows: error codes, the fastest change, and a sensor's slow error."""

import numpy as np
import pytest

from sensorfuse import Fuser, SpecError, smooth
from tests.auto.scenes import coloured, rms, watched

ROW = np.arange(2000)
SINE = 20 + np.sin(ROW / 50)
SEEDS = range(10)


@pytest.mark.parametrize("spec", [{"channels": {"value": {"codes": [85]}}}, {"sensors": {"s00": {"codes": [85]}}}])
def test_nothing_is_learned_from_a_code_however_long_it_is_sent(spec):
    spells = ROW % 400 > 300
    scene = watched(np.random.default_rng(1), [0.1], SINE).spoil(spells, 0, 85.0)
    result, learned = scene.fuse(spec)
    assert np.abs(scene.error(scene.fuse()[0].estimate["value"])).max() > 60
    assert np.abs(scene.error(result.estimate["value"])).max() < 5
    assert not result.weights["s00"]["value"][spells].any()
    assert set(np.array(result.status)[spells]) == {"degraded"}
    assert learned["sensors"]["s00"]["noise"][0][0] == pytest.approx(0.01, rel=0.2)
    assert np.abs(smooth(scene.columns(), spec=spec).estimate["value"] - SINE).max() < 5
    assert (scene.readings[spells] == 85).all()


def test_one_sensors_code_is_a_reading_from_another():
    fuser = Fuser({"sensors": {"a": {"codes": [0]}}})
    result = fuser.update({"a": 0, "b": 0})
    assert [result.weights[name]["value"][0] for name in "ab"] == [0, 1]


def test_a_references_code_stays_out_of_the_calibration():
    scene = watched(np.random.default_rng(2), [0.02, 0.1], SINE)
    scene.readings[:, 1] += 3
    scene.spoil(ROW % 10 < 7, 0, -1.0).spoil(ROW >= 1000, 0, np.nan)
    result, learned = scene.fuse({"sensors": {"s00": {"reference": True, "codes": [-1]}}})
    assert rms(scene.error(result.estimate["value"])) < 0.1
    assert learned["sensors"]["s00"]["codes"] == [-1]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_change_beyond_the_fastest_is_followed_only_once_there_was_time_for_it(seed):
    scene = watched(np.random.default_rng(seed), [0.1, 0.1], SINE + 50.0 * (ROW >= 1000))
    scene.readings[500:520] += 40
    scene.time = 1.7e9 + 2.0 * ROW
    result, _ = scene.fuse({"channels": {"value": {"max_rate": 0.5}}})
    error = np.abs(result.estimate["value"] - scene.truth)
    assert error[100:1000].max() < 1
    assert error[1000:1045].min() > 45
    assert error[1055:].max() < 1


def test_a_sensor_that_does_not_drift_settles_which_of_two_did():
    ratios, coverages = [], []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        scene = watched(rng, [0.3, 0.05], SINE)
        scene.readings[:, 1] += coloured(rng, 0.99, 1, len(ROW))
        given = {
            "s00": {"offset": 0, "slow_error": {"std": 0}},
            "s01": {"slow_error": {"std": 1, "time_constant": 100}},
        }
        result, learned = scene.fuse({"sensors": given})
        ratios.append(rms(scene.error(result.estimate["value"])) / 0.3)
        assert learned["sensors"]["s01"]["slow_error"] == given["s01"]["slow_error"]
        assert learned["sensors"]["s01"]["noise"][0][0] < 0.1**2  # without the slow error, whose variance is 1
        coverages.append(scene.coverage(result))
    assert max(ratios) < 0.4
    assert np.median(coverages) > 0.88


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"channels": {"value": {"codes": 85}}}, r"codes: must be a list of up to 100 numbers, such as \[-1, 85\]"),
        ({"channels": {"value": {"max_rate": 0}}}, "max_rate: must be greater than 0"),
        ({"sensors": {"a": {"slow_error": {"sd": 1}}}}, "unknown field 'sd'"),
        ({"model": {"kind": "arma", "ar": 1}, "sensors": {"a": {"codes": [0]}}}, "`arma` has no such setting"),
    ],
)
def test_a_bad_setting_is_refused(spec, message):
    with pytest.raises(SpecError, match=message):
        Fuser(spec)
