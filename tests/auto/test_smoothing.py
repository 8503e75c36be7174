"""A whole recording under the empty spec."""

import numpy as np
import pytest
from scipy.linalg import solveh_banded
from scipy.stats import multivariate_normal

from sensorfuse import Fuser, smooth
from sensorfuse.models.level import hindsight
from tests.auto.scenes import FAULT, STEPS, coloured, rms, walk, watched, with_fault, with_gaps, with_spikes

ROWS = np.arange(STEPS)


def ideal(scene):
    """The smoother that knows a walk of 0.1 a step, every noise and every fault: a tridiagonal system."""
    sound = np.isfinite(scene.readings) & np.isfinite(scene.variances)
    precisions = np.where(sound, 1 / scene.variances, 0)
    diagonal = precisions.sum(axis=1) + 100 * np.r_[1, np.full(STEPS - 2, 2), 1]
    return solveh_banded(
        [np.full(STEPS, -100.0), diagonal], np.nansum(np.where(sound, scene.readings, 0) * precisions, 1)
    )


@pytest.mark.parametrize(
    "make",
    [watched, with_gaps, with_spikes, *(lambda rng, it=it: with_fault(rng, it) for it in ("stuck", "jump", "drift"))],
    ids=["clean", "gaps", "spikes", "stuck", "jump", "drift"],
)
def test_is_near_the_ideal_smoother_from_the_first_row(make):
    scene = make(np.random.default_rng(1))
    result = smooth(scene.columns())
    error, best = result.estimate["value"] - scene.truth, ideal(scene) - scene.truth
    assert rms(error) < 1.08 * rms(best)
    assert rms(error[:50]) < 1.3 * rms(best[:50])
    assert 0.92 < np.mean(np.abs(error) < 1.96 * result.std["value"]) < 0.98
    assert "warming_up" not in result.status


def test_a_drift_is_left_out_from_where_it_began():
    scene = with_fault(np.random.default_rng(2), "drift")
    live, whole = scene.fuse()[0], smooth(scene.columns())
    found, began = (next(it["time"] for it in run.events if it["status"] == "drifting") for run in (live, whole))
    assert abs(began - FAULT.start) < 40 < found - FAULT.start
    assert not whole.weights["s00"]["value"][began : FAULT.stop].any()
    assert set(whole.status[began : FAULT.stop]) == {"degraded"}


@pytest.mark.parametrize("sensors", [1, 3])
def test_steps_stay_sharp_and_spikes_go(sensors):
    rng = np.random.default_rng(3)
    scene = watched(rng, [0.1] * sensors, np.repeat(rng.permutation(20) * 3.0, 100))
    scene.readings[50::200, 0] += 9
    error = smooth(scene.columns()).estimate["value"] - scene.truth
    assert rms(error) < 0.25 * 0.1 / np.sqrt(sensors)


def test_a_gap_is_bridged_with_the_band_of_a_bridge():
    scene = watched(np.random.default_rng(4))
    gap = (ROWS % 200 >= 100) & (ROWS < 5800)
    scene.readings[gap] = np.nan
    result = smooth(scene.columns())
    error, std = result.estimate["value"] - scene.truth, result.std["value"]
    assert rms(error[gap]) < 1.1 * rms((ideal(scene) - scene.truth)[gap])
    assert np.median(std[150::200]) == pytest.approx(0.1 * np.sqrt(25), rel=0.25)
    assert set(np.array(result.status)[gap]) == {"no_data"}


def test_a_step_inside_a_gap_is_inside_the_band():
    scene = watched(np.random.default_rng(5), [0.1, 0.1], np.repeat([0.0, 10, 0, 10], 500))
    scene.readings[980:1020] = np.nan
    result = smooth(scene.columns())
    assert (np.abs(result.estimate["value"] - scene.truth) < 4 * result.std["value"])[980:1020].all()


def test_a_reference_at_the_end_calibrates_the_start():
    rng = np.random.default_rng(6)
    truth, rh = 20 + 5 * np.sin(ROWS / 40), coloured(rng, 0.9, 10)
    readings = {
        "raw": -70 * (truth + 0.2 * rng.normal(size=STEPS)) + 9 * rh,
        "lab": np.where(ROWS > 5000, truth, np.nan),
    }
    result = smooth(readings, spec={"sensors": {"lab": {"reference": True}}}, covariates={"rh": rh})
    assert rms((result.estimate["value"] - truth)[:1000]) < 0.2 / 2  # half the sensor's noise
    assert result.learned["sensors"]["raw"]["effects"]["rh"] == pytest.approx(9, rel=0.03)


def test_an_angle_is_smoothed_through_north():
    rng = np.random.default_rng(7)
    truth = walk(rng, 1, 2000)
    readings = {name: (truth + 3 * rng.normal(size=2000)) % 360 for name in "ab"}
    estimate = smooth(readings, spec={"channels": {"value": {"wrap": 360}}}).estimate["value"]
    assert 0 <= estimate.min() <= estimate.max() < 360
    assert rms((estimate - truth + 180) % 360 - 180) < 1.15


def test_residuals_and_likelihood_are_those_of_the_true_model():
    scene = watched(np.random.default_rng(8), [0.3, 0.4], walk(np.random.default_rng(9), 0.1, 600))
    result = smooth(scene.columns())
    assert [np.nanstd(it["value"]) for it in result.residuals.values()] == pytest.approx([1, 1], abs=0.1)
    shared = np.kron(1e4 + 0.01 * np.minimum.outer(ROWS[:600], ROWS[:600]), np.ones((2, 2)))
    joint, sent = shared + np.diag(scene.variances.ravel()), scene.readings.ravel()
    exact = multivariate_normal(cov=joint).logpdf(sent) - multivariate_normal(cov=joint[:2, :2]).logpdf(sent[:2])
    assert result.log_likelihood == pytest.approx(exact, abs=15)
    assert Fuser(result.learned).spec.sensors["s01"].noise == [[pytest.approx(0.16, rel=0.2)]]


@pytest.mark.parametrize(
    "readings",
    [{"a": [3.0]}, {"a": [3.0] * 50}, {"a": [None, 3, 3.1], "b": [None] * 3}, {"a": {"x": [3, 3], "y": [1, None]}}],
)
def test_a_recording_too_short_to_learn_from_is_answered_plainly(readings):
    result = smooth(readings)
    assert next(iter(result.estimate.values()))[-1] == pytest.approx(3, abs=0.11)
    assert next(iter(result.std.values()))[-1] > 0.01


def test_the_pieces_leave_no_seams(monkeypatch):
    columns = {name: values[:1500] for name, values in with_spikes(np.random.default_rng(10)).columns().items()}
    whole = smooth(columns)
    monkeypatch.setattr(hindsight, "PIECE", 700)
    apart = smooth(columns).estimate["value"] - whole.estimate["value"]
    assert np.abs(apart).max() < 0.5 * np.median(whole.std["value"])
