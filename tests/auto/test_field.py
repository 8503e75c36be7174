"""The joint filter in troubles that the field has shown. Each figure must hold in nine seeds of ten."""

import numpy as np
import pytest

from sensorfuse import Fuser
from tests.auto.scenes import coloured, walk
from tests.auto.signals import lagged

ROW = np.arange(3000.0)


def second_worst(figure):
    return sorted(figure(np.random.default_rng(seed)) for seed in range(10))[-2]


def fuse(readings, time=None, spec=None):
    result = Fuser(spec).update(readings, None if time is None else 1.6e9 + time)
    return result.estimate["value"], result.std["value"], result


def against(estimate, other, truth, rows):
    return np.abs(estimate - truth)[rows].mean() / np.abs(other - truth)[rows].mean()


def test_when_one_of_two_comes_loose_the_band_covers_both():
    steady = 60 + 0.15 * np.sin(ROW / 6)
    truth = steady + 65 * (1 - np.exp(-np.maximum(ROW - 2000, 0) / 250))

    def missed(rng):
        estimate, std, result = fuse({"loose": rng.normal(steady, 0.08), "sound": rng.normal(truth + 0.5, 0.08)})
        assert set(result.status[2100:]) == {"disagreement"}
        return np.mean((np.abs(estimate - truth) > 1.96 * std)[2100:])

    assert second_worst(missed) < 0.2


@pytest.mark.parametrize("slope", [0, 0.01], ids=["in a still room", "at its highest"])
def test_a_probe_that_freezes_is_soon_stuck(slope):
    def delay(rng):
        readings = {name: rng.normal(21 + slope * ROW[:700], 0.1).round(2) for name in "abc"}
        readings["a"][400:] = readings["a"][:400].max() if slope else readings["a"][399]
        last = fuse(readings)[2].events[-1]
        return last["time"] - 400 if (last["sensor"], last["status"]) == ("a", "stuck") else np.inf

    assert second_worst(delay) < 30


def test_new_probes_follow_one_that_had_long_gaps():
    time = np.concatenate([*(month * 30 * 86400 + 900 * ROW[:96] for month in range(8)), 218 * 86400 + 900 * ROW[:960]])
    new = np.arange(len(time)) >= 8 * 96
    truth = np.where(new, 22, 8) + 4 * np.sin(2 * np.pi * time / 86400)

    def ratio(rng):
        sent = {name: np.where(new == (name != "old"), rng.normal(truth, 0.1), np.nan) for name in ("old", "a", "b")}
        return against(fuse(sent, time)[0], (sent["a"] + sent["b"]) / 2, truth, np.cumsum(new) > 10)

    assert second_worst(ratio) < 1.5


@pytest.mark.parametrize("code", [65535, 3.4e38])
def test_an_absurd_reading_from_all_sensors_leaves_no_trace_ten_rows_later(code):
    def trace(rng):
        estimate, std, _ = fuse({name: np.where(ROW[:800] == 400, code, rng.normal(20, 0.1, 800)) for name in "abc"})
        return max(np.abs(estimate - 20)[410:].max(), std[410:].max())

    assert second_worst(trace) < 0.3


def test_two_fine_sensors_are_not_spoilt_by_a_rough_one():
    def ratio(rng):
        truth = 5000 + walk(rng, 1, 6000)
        sent = {name: rng.normal(truth, std) for name, std in {"a": 1e-3, "b": 1e-3, "c": 30}.items()}
        estimate = fuse(sent, spec={"sensors": {"a": {"offset": 0}}})[0]
        return against(estimate, (sent["a"] + sent["b"]) / 2, truth, slice(3000, None))

    assert second_worst(ratio) < 2


def test_a_lag_is_learned_and_a_slow_error_is_not_taken_for_one():
    def error(rng):
        truth = np.repeat(rng.random(30), 100)
        slow = truth + coloured(rng, 0.98, 0.02, len(truth))
        fuser = Fuser()
        fuser.update(
            {name: rng.normal(seen, 0.01) for name, seen in {"a": truth, "b": lagged(truth, 6), "c": slow}.items()}
        )
        return np.abs(np.array([sensor["lag"] for sensor in fuser.learned["sensors"].values()]) - [0, 6, 0]).max()

    assert second_worst(error) < 2


def test_sensors_that_part_beside_a_reference_are_in_disagreement():
    for seed in range(10):
        rng, parting = np.random.default_rng(seed), 0.05 * np.maximum(ROW - 2000, 0)
        sent = {
            "lab": rng.normal(20 + np.sin(ROW / 40), 0.1),
            "probe": rng.normal(20 + np.sin(ROW / 40) + parting, 0.1),
        }
        status = fuse(sent, spec={"sensors": {"lab": {"reference": True}}})[2].status
        assert "disagreement" not in status[:2000]
        assert set(status[2200:]) == {"disagreement"}


def test_false_echoes_in_runs_do_little_more_harm_than_to_a_running_median():
    row = np.arange(6000)
    truth = 60 + lagged(row % 1000 * 0.03, 20)

    def ratio(rng):
        sent = rng.normal(truth, 0.3)
        for start in np.flatnonzero(rng.random(len(row)) < 0.03):
            sent[start : start + rng.integers(1, 5)] += rng.choice([10, -20])
        median = np.median(np.lib.stride_tricks.sliding_window_view(np.r_[sent[:8], sent], 9), axis=1)
        return against(fuse({"sonar": sent.round(1)})[0], median, truth, row > 1000)

    assert second_worst(ratio) < 1.2
