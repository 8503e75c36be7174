"""Sensors beside a reference. The peer is a least-squares regression, fitted while the reference was there."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize

from sensorfuse import Fuser
from sensorfuse.colocation import lines, regression
from sensorfuse.errors import ChangeError
from tests.auto.scenes import coloured, rms

COUNT = 3000
ROWS = np.arange(COUNT)
EARLY, LATE = ROWS < 1000, ROWS >= 1100
LAB = {"sensors": {"lab": {"reference": True}}}


@pytest.fixture(params=[1, 2])
def rng(request):
    return np.random.default_rng(request.param)


def air(rng):
    return 20 + 6 * np.sin(ROWS / 30) + coloured(rng, 0.98, 2, COUNT)


def humidity(rng):
    return 60 + coloured(rng, 0.97, 12, COUNT)


def noise(rng, std):
    return std * rng.normal(size=COUNT)


def calibrate(rng, truth, sensors, present=EARLY, covariates=None, spec=LAB):
    fuser = Fuser(spec)
    result = fuser.update(sensors | {"lab": np.where(present, truth + noise(rng, 0.05), np.nan)}, covariates=covariates)
    return result.estimate["value"] - truth, result.std["value"], fuser.learned


def by_regression(truth, *columns):
    design = np.column_stack([np.ones(COUNT), *columns])
    return design @ np.linalg.lstsq(design[EARLY], truth[EARLY], rcond=None)[0] - truth


def covered(error, std, rows=LATE):
    return np.mean(np.abs(error[rows]) <= 1.96 * std[rows])


@pytest.mark.parametrize("present", [EARLY, ROWS % 40 == 0, ROWS >= 0], ids=["at first", "now and then", "always"])
@pytest.mark.parametrize(("gain", "offset"), [(200, 800), (1e-4, 2.5), (-3, 9000), (1.2, 3)])
def test_any_gain_sign_and_unit_is_learned(rng, gain, offset, present):
    truth = air(rng)
    raw = gain * (truth + noise(rng, 0.4)) + offset
    error, std, learned = calibrate(rng, truth, {"raw": raw}, present)
    found = learned["sensors"]["raw"]
    assert found["gain"] == pytest.approx(gain, rel=0.04)
    assert (found["offset"] + 20 * found["gain"] - offset) / gain == pytest.approx(20, abs=0.2)
    assert rms(error[LATE]) < rms(by_regression(truth, raw)[LATE])
    assert covered(error, std) > 0.9


def test_the_unit_does_not_change_the_estimate(rng):
    truth, seed = air(rng), rng.integers(99)
    raw = truth + noise(rng, 0.4)
    counts, volts = (calibrate(np.random.default_rng(seed), truth, {"raw": gain * raw + 7})[0] for gain in (200, -1e-4))
    assert rms((counts - volts)[LATE]) < 0.1 * rms(counts[LATE])  # the filter has seen the first rows in a wrong unit


def test_an_error_that_all_sensors_share_shrinks_the_estimate(rng):
    """No filter removes it, so undoing the true gain would lose to a constant."""
    truth = 10 + noise(rng, 2)
    both = 1.2 * truth + noise(rng, 3)
    sensors = {name: both + noise(rng, 0.1) for name in "ab"}
    error, std, learned = calibrate(rng, truth, sensors)
    assert rms(error[LATE]) < 1.04 * rms(by_regression(truth, *sensors.values())[LATE]) < 0.85 * truth.std()
    assert learned["sensors"]["a"]["gain"] == pytest.approx(1.2, abs=0.15)
    assert 0.92 < covered(error, std) < 0.99


def test_errors_of_opposite_sizes_cancel_as_in_a_multiple_regression(rng):
    truth, shear = air(rng), coloured(rng, 0.8, 1, COUNT)
    sensors = {"near": truth + shear + noise(rng, 0.05), "far": truth + 2 * shear + noise(rng, 0.05)}
    assert rms(calibrate(rng, truth, sensors)[0][LATE]) < 0.35 * rms(shear)


@pytest.mark.parametrize("spell", [slice(0, 250), slice(400, 650)], ids=["a bad start", "a spell"])
@pytest.mark.parametrize("fault", ["out of range", "shifted", "garbage"])
def test_faults_do_not_stay_in_the_fit(rng, spell, fault):
    truth = air(rng)
    raw = 50 * (truth + noise(rng, 0.3))
    raw[spell] = {"out of range": 4500 + noise(rng, 9), "shifted": raw + 400, "garbage": noise(rng, 1e4)}[fault][spell]
    error, _, learned = calibrate(rng, truth, {"raw": raw})
    assert learned["sensors"]["raw"]["gain"] == pytest.approx(50, rel=0.02)
    assert rms(error[LATE]) < 1.05 * 0.3  # its own noise


def test_a_reading_that_only_ever_came_in_error_is_not_believed_later(rng):
    truth = np.where(ROWS % 1000 < 100, 0.1, 0.1 + np.sin(np.pi * (ROWS % 1000 - 100) / 900) * 3)
    blind = np.where(truth < 0.2, 4.5 + noise(rng, 0.03), truth + noise(rng, 0.01))
    error, *_ = calibrate(rng, truth, {"blind": blind, "coarse": np.round(truth + noise(rng, 0.003), 2)})
    assert np.abs(error[LATE]).max() < 0.2


def test_a_sensor_that_has_drifted_is_recalibrated_when_the_reference_returns(rng):
    truth = air(rng)
    raw = truth + noise(rng, 0.3) + 3 * np.clip(ROWS - 1000, 0, 1000) / 1000
    error, _, learned = calibrate(rng, truth, {"raw": raw}, EARLY | ((ROWS >= 2100) & (ROWS < 2150)))
    assert error[2000:2100].mean() > 2.5
    assert abs(error[2200:].mean()) < 0.15
    assert learned["sensors"]["raw"]["offset"] + 20 * learned["sensors"]["raw"]["gain"] == pytest.approx(23, abs=0.2)


def test_a_reference_that_reports_on_change_is_paired_at_rest(rng):
    """Nearly all pairs come while the slow sensor is still on its way."""
    truth = np.repeat(rng.uniform(0, 10, 30), 100)
    slow = np.convolve(np.r_[np.full(39, truth[0]), truth], 0.2 * 0.8 ** np.arange(40) / (1 - 0.8**40), "valid")
    sent = {"slow": np.where(np.abs(np.diff(slow, prepend=99)) > 0.004, slow, np.nan)}
    sent["lab"] = np.where(np.diff(truth, prepend=99) * (ROWS < 2000), truth, np.nan)
    rows = ~np.isnan(list(sent.values())).all(axis=0)
    fuser = Fuser({"sensors": {"lab": {"reference": True, "reports": "on_change"}, "slow": {"reports": "on_change"}}})
    fuser.update({name: values[rows] for name, values in sent.items()}, 1.7e9 + ROWS[rows])
    assert fuser.learned["sensors"]["slow"]["gain"] == pytest.approx(1, abs=0.03)


def test_the_band_widens_outside_the_range_that_the_reference_covered(rng):
    truth = air(rng) + 60 * np.clip(ROWS - 2000, 0, None) / 1000
    error, std, _ = calibrate(rng, truth, {"raw": truth - 0.002 * (truth - 20) ** 2 + noise(rng, 0.2)})
    assert std[-1] > 10 * std[1500]
    assert covered(error, std, ROWS > 2000) > 0.95


def test_a_newcomer_in_another_unit_leaves_the_others_as_they_were(rng):
    truth = air(rng)
    sensors = {"old": truth + noise(rng, 0.3), "new": np.where(ROWS > 1000, 300 * (truth + noise(rng, 0.1)), np.nan)}
    fuser = Fuser(LAB)
    result = fuser.update(sensors | {"lab": np.where(ROWS < 2000, truth, np.nan)})
    assert "warming_up" not in result.status[100:]
    assert fuser.learned["sensors"]["new"]["gain"] == pytest.approx(300, rel=0.01)
    assert rms((result.estimate["value"] - truth)[2100:]) < 0.12


def damp(rng):
    truth, rh = air(rng), humidity(rng)
    return truth, rh, {"a": 2 * truth + 0.3 * rh + noise(rng, 0.4), "b": truth - 0.1 * rh + 5 + noise(rng, 0.3)}


def test_the_effect_of_a_covariate_is_learned_and_taken_out(rng):
    truth, rh, sensors = damp(rng)
    error, std, learned = calibrate(rng, truth, sensors, covariates={"rh": rh})
    assert [learned["sensors"][name]["effects"]["rh"] for name in "ab"] == pytest.approx([0.3, -0.1], abs=0.01)
    assert rms(error[LATE]) < 1.05 * rms(by_regression(truth, *sensors.values(), rh)[LATE])
    assert covered(error, std) > 0.9


@pytest.mark.parametrize("kind", ["useless", "constant", "collinear", "missing", "sparse", "with error codes"])
def test_an_unhelpful_covariate_does_no_harm(rng, kind):
    (truth, rh, sensors), seed = damp(rng), rng.integers(99)
    more = {
        "useless": {"other": humidity(rng)},
        "constant": {"other": 7.0},
        "collinear": {"other": 3 * rh - 1},
        "missing": {"other": np.full(COUNT, np.nan)},
        "sparse": {"other": np.where(ROWS % 700 == 350, rh, np.nan)},
        "with error codes": {"other": np.where(ROWS % 97 == 0, 6e4, humidity(rng))},
    }[kind]
    plain, burdened = (
        rms(calibrate(np.random.default_rng(seed), truth, sensors, covariates={"rh": rh} | others)[0][LATE])
        for others in ({}, more)
    )
    assert burdened < 1.1 * plain


def test_a_covariate_holds_until_its_next_value(rng):
    truth, rh, sensors = damp(rng)
    held, seed = np.repeat(rh[::5], 5), rng.integers(99)
    dense, sparse = (
        calibrate(np.random.default_rng(seed), truth, sensors, covariates={"rh": values})[0]
        for values in (held, np.where(ROWS % 5, np.nan, rh))
    )
    np.testing.assert_array_equal(dense, sparse)


def test_what_was_learned_serves_a_deployment_from_its_first_row(rng):
    truth, rh, sensors = damp(rng)
    error, std, learned = calibrate(rng, truth, sensors, covariates={"rh": rh})
    del learned["sensors"]["lab"]
    spec = json.loads(json.dumps(learned))
    deployed = Fuser(spec).update({name: it[LATE] for name, it in sensors.items()}, covariates={"rh": rh[LATE]})
    assert rms(deployed.estimate["value"] - truth[LATE]) < 1.1 * rms(error[LATE])
    assert abs(deployed.estimate["value"][0] - truth[LATE][0]) < 0.7
    assert np.median(deployed.std["value"]) == pytest.approx(np.median(std[LATE]), rel=0.2)
    blind = Fuser(spec).update({"a": sensors["a"][LATE]})
    assert np.mean(np.abs(blind.estimate["value"] - truth[LATE])[20:] < 1.96 * blind.std["value"][20:]) > 0.9


def test_a_given_effect_whose_covariate_never_comes_is_not_ok(rng):
    spec, readings = {"sensors": {"a": {"effects": {"rh": 0.3}}}}, {"a": 38 + noise(rng, 0.1)[:100]}
    assert Fuser(spec).update(readings).status[-1] == "degraded"
    told = Fuser(spec).update(readings, covariates={"rh": 60})
    assert (told.status[-1], told.estimate["value"][-1]) == ("ok", pytest.approx(20, abs=0.1))


def test_the_units_outlive_the_reference_and_a_snapshot(rng):
    truth = air(rng)
    raw, fuser = 200 * (truth + noise(rng, 0.2)), Fuser(LAB)
    fuser.update({"raw": raw[EARLY], "lab": truth[EARLY]})
    fuser.remove_sensor("lab")
    estimate = Fuser.from_bytes(fuser.to_bytes()).update({"raw": raw[~EARLY]}).estimate["value"]
    assert rms(estimate - truth[~EARLY]) < 0.22


def test_predictions_and_smoothed_estimates_follow_the_calibrated_one(rng):
    truth = 10 + coloured(rng, 0.95, 2, COUNT)
    readings = {"a": truth + coloured(rng, 0.95, 3, COUNT), "lab": np.where(EARLY, truth, np.nan)}
    result = Fuser(LAB | {"outputs": {"predict": 1, "smooth": 2}}).update(readings)
    estimate = result.estimate["value"]
    assert rms((result.smoothed["estimate"]["value"][2:] - truth[:-2])[1100:]) < 1.05 * rms((estimate - truth)[LATE])
    predicted, kept = (rms((it[:-1] - truth[1:])[1100:]) for it in (result.prediction["estimate"]["value"], estimate))
    assert predicted < 1.05 * kept


def test_a_long_batch_gives_the_same_as_its_parts(rng):
    truth = np.tile(air(rng), 2)
    readings = {"raw": 9 * truth + rng.normal(size=2 * COUNT), "lab": np.where(np.tile(EARLY, 2), truth, np.nan)}
    whole, split = Fuser(LAB), Fuser(LAB)
    parts = [split.update({name: it[rows] for name, it in readings.items()}) for rows in (ROWS, COUNT + ROWS)]
    np.testing.assert_array_equal(whole.update(readings).std["value"], np.hstack([it.std["value"] for it in parts]))
    assert whole.to_bytes() == split.to_bytes()


def test_the_regression_finds_the_least_of_the_loss_of_students_t(rng):
    design = np.vstack([np.ones(300), rng.normal(size=(2, 300))])
    values = np.array([1.0, 2.0, -0.5]) @ design + 0.1 * rng.standard_t(2, 300)
    trust = regression.trust(values, rng.uniform(1, 3, 300), 4.0, 15.0)
    found = regression.fit(design, values, np.full(3, np.inf), trust, values - np.array([1.0, 2.0, -0.5]) @ design)
    scale = regression.scale_of(found.residuals, trust)
    least = minimize(lambda it: trust.worth @ np.log1p(((values - it @ design) / scale) ** 2 / 4), [1, 2, -0.5]).x
    np.testing.assert_allclose(found.slopes, least, atol=1e-3)


def test_the_standard_error_of_a_gain_allows_for_errors_that_last():
    rng, scores = np.random.default_rng(3), []
    for _ in range(60):
        reference = coloured(rng, 0.95, 1, 400)
        line = lines.fit(reference, 2 * reference + coloured(rng, 0.8, 1, 400), np.empty((0, 400)), np.ones(400))
        scores.append((line.gain - 2) / line.gain_std)
    assert 0.7 < rms(scores) < 1.5


def test_the_band_grows_when_the_sensor_that_counts_most_moves_away_from_its_peer():
    rng, row = np.random.default_rng(1), np.arange(4000)
    truth = 20 + 5 * np.sin(row / 50)
    result = Fuser({"sensors": {"lab": {"reference": True}}}).update(
        {
            "fine": truth + np.maximum(row - 1500, 0) / 4000 + rng.normal(0, 0.01, len(row)),
            "rough": truth + rng.normal(0, 0.1, len(row)),
            "lab": np.where(row < 1500, truth + rng.normal(0, 0.01, len(row)), np.nan),
        }
    )
    inside = np.abs(result.estimate["value"] - truth) <= 1.96 * result.std["value"]
    assert inside[2500:].mean() > 0.9


def dusty_winter_then_clean_summer(rng, count=6000):
    truth = np.exp(coloured(rng, 0.95, 0.8, count)) * np.where(np.arange(count) < 1000, 20, 1)
    return truth, 0.6 * truth + 2 + coloured(rng, 0.9, 1.5, count)


def test_a_saved_calibration_rests_on_the_whole_colocation():
    ratios = []
    for seed in range(10):
        rng, fuser = np.random.default_rng(seed), Fuser(LAB | {"memory": 500})
        truth, cheap = dusty_winter_then_clean_summer(rng)
        fuser.update({"cheap": cheap, "lab": truth + rng.normal(0, 0.5, len(truth))})
        line = np.polyfit(cheap, truth, 1)
        truth, cheap = (it[:1000] for it in dusty_winter_then_clean_summer(rng))
        estimate = Fuser(fuser.learned).update({"cheap": cheap}).estimate["value"]
        ratios.append(rms(estimate - truth) / rms(np.polyval(line, cheap) - truth))
    assert np.median(ratios) < 1.05
    assert max(ratios) < 1.3


def beside_humidity(rng):
    truth, damp, fuser = air(rng), humidity(rng), Fuser(LAB)
    readings = {"cheap": truth + 0.1 * damp + noise(rng, 0.2), "lab": np.where(EARLY, truth, np.nan)}
    fuser.update({name: it[:1500] for name, it in readings.items()}, covariates={"rh": damp[:1500]})
    return fuser, truth[1500:], {"cheap": readings["cheap"][1500:]}


@pytest.mark.parametrize("seed", range(10))
def test_a_removed_covariate_counts_as_one_that_is_missing(seed):
    fuser, truth, later = beside_humidity(np.random.default_rng(seed))
    fuser.remove_sensor("rh")
    fuser = Fuser.from_bytes(fuser.to_bytes())
    assert not fuser.learned["sensors"]["cheap"].get("effects")
    result = fuser.update(later)
    error = result.estimate["value"] - truth
    assert abs(error.mean()) < 1.5  # it added 6
    assert covered(error, result.std["value"], slice(None)) > 0.85


def test_a_covariate_with_a_given_effect_is_not_removed(rng):
    fuser = Fuser(beside_humidity(rng)[0].learned)
    before = fuser.to_bytes()
    with pytest.raises(ChangeError, match=r"sensors\.cheap\.effects: has 'rh'; first patch it to null"):
        fuser.remove_sensor("rh")
    assert fuser.to_bytes() == before
