"""Spot checks: a reference that is read now and then. The yardstick is to shift the sensors by the last check."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sensorfuse import Fuser

ROWS, EVERY, SEEDS = 4000, 96, range(10)
STEP = np.arange(ROWS)
SCORED = STEP > 1000
SPEC = {"sensors": {"lab": {"reference": True}}}


def lasting(random, steps):
    keep = np.exp(-1 / steps)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=ROWS + 10 * steps))[-ROWS:]


ERRORS = {
    "wandering": lambda random: 15 * lasting(random, 100),
    "drifting": lambda random: STEP / 100,
    "constant": lambda random: np.full(ROWS, 10.0),
}


def scene(seed, error="wandering", sensors=1, checked=STEP % EVERY == 0):
    random = np.random.default_rng(seed)
    truth = 130 + 40 * lfilter([0.15], [1, -0.85], lasting(random, 20))
    shared = ERRORS[error](random)
    readings = {f"s{it}": truth + shared + random.normal(0, 4, ROWS) for it in range(sensors)}
    return truth, readings | {"lab": np.where(checked, truth + random.normal(0, 4, ROWS), np.nan)}


def shifted(readings):
    mean = np.mean([values for name, values in readings.items() if name != "lab"], axis=0)
    return mean + (readings["lab"] - mean)[np.maximum.accumulate(STEP * ~np.isnan(readings["lab"]))]


def error_of(estimate, truth, rows=SCORED):
    return np.abs(estimate - truth)[rows].mean()


@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("error", ERRORS)
def test_it_does_better_than_a_shift_by_the_last_check_and_its_band_holds(error, sensors):
    ratios, covered = [], []
    for seed in SEEDS:
        truth, readings = scene(seed, error, sensors)
        result = Fuser(SPEC).update(readings)
        ratios.append(error_of(result.estimate["value"], truth) / error_of(shifted(readings), truth))
        covered.append(np.mean((np.abs(result.estimate["value"] - truth) < 1.96 * result.std["value"])[SCORED]))
    assert np.mean(ratios) < 1
    assert np.mean(covered) > 0.85


def test_a_check_corrects_at_once_and_the_band_grows_until_the_next():
    before, after, growth = [], [], []
    for seed in SEEDS:
        truth, readings = scene(seed)
        result = Fuser(SPEC).update(readings)
        last, first = SCORED & (STEP % EVERY == EVERY - 1), SCORED & (STEP % EVERY == 1)
        before.append(error_of(result.estimate["value"], truth, last))
        after.append(error_of(result.estimate["value"], truth, first))
        growth.append(result.std["value"][last].mean() / result.std["value"][first].mean())
    assert np.mean(after) < 0.5 * np.mean(before)
    assert min(growth) > 1.5


def test_checks_at_uneven_times_count_too():
    ratios = []
    for seed in SEEDS:
        truth, readings = scene(seed, checked=(np.random.default_rng([seed, 1]).random(ROWS) < 1 / EVERY) | (STEP == 0))
        ratios.append(
            error_of(Fuser(SPEC).update(readings).estimate["value"], truth) / error_of(shifted(readings), truth)
        )
    assert np.mean(ratios) < 1


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_slip_of_the_pen_is_rejected(factor):
    row = 25 * EVERY
    for seed in SEEDS:
        truth, readings = scene(seed, "constant")
        readings["lab"][row] *= factor
        result = Fuser(SPEC).update(readings)
        assert result.weights["lab"]["value"][row] == 0
        assert error_of(result.estimate["value"], truth, slice(row, row + EVERY)) < 6


def test_two_checks_alike_move_the_estimate_after_a_shift():
    row = 25 * EVERY
    for seed in SEEDS:
        truth, readings = scene(seed, "constant")
        readings["s0"][row - 10 :] += 60
        result = Fuser(SPEC).update(readings)
        assert error_of(result.estimate["value"], truth, slice(row + EVERY, row + 3 * EVERY)) < 20


def test_a_covariates_effect_is_learned_from_the_checks():
    effects = []
    for seed in SEEDS:
        _, readings = scene(seed, "constant")
        warmth, fuser = 10 * lasting(np.random.default_rng([seed, 1]), 30), Fuser(SPEC)
        fuser.update(readings | {"s0": readings["s0"] + 1.5 * warmth}, covariates={"warmth": warmth})
        effects.append(fuser.learned["sensors"]["s0"]["effects"]["warmth"])
    assert effects == pytest.approx([1.5] * len(SEEDS), abs=0.35)


@pytest.mark.parametrize("rows", [2000, 2200, 2400, 2600])
def test_a_saved_calibration_rests_on_the_latest_pairs_too(rows):
    rng, truth = np.random.default_rng(rows), np.linspace(0, 100, rows)
    fuser = Fuser({"sensors": {"lab": {"reference": True}}})
    fuser.update({"lab": rng.normal(truth, 0.1), "cheap": rng.normal(1.2 * truth + 3, 0.3)})
    before = fuser.to_bytes()
    assert fuser.learned["channels"]["value"]["calibration"]["range"][1] > 98
    assert fuser.to_bytes() == before
