from datetime import UTC, datetime

import numpy as np
import pytest

from sensorfuse import BatchError, Fuser, Spec, timeline
from sensorfuse.batch import parse_batch
from sensorfuse.models.level.engine import AutoEngine
from sensorfuse.pipeline import Pipeline

START = 1_767_607_200  # 2026-01-05T10:00:00Z


def warmed(spec=None, rows=300):
    fuser = Fuser(spec)
    fuser.update({"a": np.random.default_rng(0).normal(size=rows)}, START + np.arange(rows))
    return fuser


@pytest.mark.parametrize(
    "time",
    [
        START + 0.25,
        START * 1000 + 250,
        START * 10**6 + 250_000,
        START * 10**9 + 250_000_000,
        f"{START}.25",
        "2026-01-05T10:00:00.25Z",
        "2026-01-05t10:00:00.25z",
        "2026-01-05 11:00:00.250+01:00",
        "2026-01-05T10:00:00.25",
        datetime(2026, 1, 5, 10, 0, 0, 250_000, UTC),
        np.datetime64("2026-01-05T10:00:00.250"),
        np.array(["2026-01-05T10:00:00.250"], dtype="datetime64[ns]"),
        np.array([START * 10**9 + 250_000_000]),
    ],
    ids=repr,
)
def test_every_form_of_a_time_is_the_same_instant(time):
    assert Fuser().update({"a": 1}, time).time.tolist() == [START + 0.25]


def test_a_time_without_an_offset_is_in_the_sessions_zone():
    assert Fuser({"timezone": "Europe/Berlin"}).update({"a": 1}, "2026-01-05T11:00").time.tolist() == [START]


def test_the_hour_that_comes_twice_is_kept_twice():
    times = [f"2026-10-25T{clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    result = Fuser({"timezone": "Europe/Berlin"}).update({"a": [1] * 6}, times)
    assert np.diff(result.time).tolist() == [1800] * 5


def test_now_is_the_present():
    before = datetime.now(UTC).timestamp()
    assert before <= Fuser().update({"a": 1}, "now").time[0] + 1e-6 <= datetime.now(UTC).timestamp() + 1e-3


@pytest.mark.parametrize(
    "time", ["noon", "05/01/2026", True, None, float("nan"), float("inf"), 1e308, 10**400, [1], {}]
)
def test_what_is_no_time_is_refused(time):
    with pytest.raises(BatchError, match=r"^time.*ISO 8601"):
        Fuser().update({"a": [1, 2]}, [START, time])


def test_untimed_rows_count_from_zero():
    fuser = Fuser()
    assert fuser.update({"a": [1, 2]}).time.tolist() == [0, 1]
    assert fuser.update({"a": 3}).time.tolist() == [2]
    assert fuser.steps == 3


@pytest.mark.parametrize(("first", "second"), [(None, START), (START, None)])
def test_timed_and_untimed_batches_do_not_mix(first, second):
    fuser = Fuser()
    fuser.update({"a": 1}, first)
    before = fuser.to_bytes()
    with pytest.raises(BatchError, match="this session's batches carry"):
        fuser.update({"new": 1}, second)
    assert fuser.to_bytes() == before


def test_a_batch_without_rows_decides_nothing():
    fuser = Fuser()
    assert len(fuser.update({"a": []}, [])) == len(fuser.update({"a": []})) == 0
    assert len(fuser.update({"a": 1})) == 1


def test_a_late_reading_returns_the_rows_that_it_revised():
    result = warmed().update({"a": 0.5}, START + 296.5)
    assert (result.time - START).tolist() == [296.5, 297, 298, 299]


def test_the_window_ends_exactly_at_the_lateness():
    fuser = warmed()
    result = fuser.update({"a": [1, 2, 3], "b": [1, None, None]}, START + np.array([10, 238.9, 239]))
    assert result.time[0] == START + 239
    assert result.skipped == [
        {"sensor": "a", "reason": "late", "count": 2},
        {"sensor": "b", "reason": "late", "count": 1},
    ]


def test_a_new_value_replaces_the_old_and_a_null_does_not():
    corrected, right = Fuser(), Fuser()
    corrected.update({"a": [1, 2, 9], "b": [2, 3, 4]}, [1, 2, 3])
    corrected.update({"a": [8, 3], "b": [None, None]}, [3, 3])
    right.update({"a": [1, 2, 3], "b": [2, 3, 4]}, [1, 2, 3])
    assert corrected.to_bytes() == right.to_bytes()


def test_a_fast_clock_is_skipped_and_moves_nothing():
    pipeline = Pipeline(Spec())
    result = pipeline.apply(parse_batch({"a": [1, 2, 3]}, [START, START + 60, START + 61])._replace(clock=START))
    assert result.skipped == [{"sensor": "a", "reason": "future", "count": 1}]
    assert pipeline.apply(parse_batch({"a": 1}, START + 1)).skipped == []


def test_a_period_puts_times_on_its_grid():
    result = Fuser({"period": 0.1}).update({"a": [1, None, 2], "b": [None, 1, 2]}, [0.29, 0.31, 0.52])
    assert result.time.tolist() == [0.3, 0.5]


@pytest.mark.parametrize("period", [0.1, 0.3, 1, 7])
def test_a_lone_time_lands_on_the_grid_as_it_would_among_others(period):
    times = [-14.0, -0.0, 7.3, 21.0, START + 0.3]
    lone, together = Fuser({"period": period}), Fuser({"period": period}).update({"a": [1.0] * len(times)}, times)
    assert b"".join(lone.update({"a": 1.0}, time).time.tobytes() for time in times) == together.time.tobytes()


def test_a_late_reading_reruns_only_a_constant_more_than_it_revises(monkeypatch):
    fuser, rows, run = warmed({"lateness": 1e4}, 5000), [], AutoEngine.run
    monkeypatch.setattr(
        AutoEngine, "run", lambda self, given, timed: rows.append(len(given.time)) or run(self, given, timed)
    )
    revised = len(fuser.update({"a": 0.0}, START + 4700.5))
    assert revised <= sum(rows) < revised + timeline.STRIDE


def test_the_window_is_bounded_whatever_the_lateness(monkeypatch):
    monkeypatch.setattr(timeline, "MOST_ROWS", 256)
    fuser = warmed({"lateness": 1e9}, 2000)
    assert len(fuser.to_bytes()) < len(warmed({"lateness": 1e9}, 256).to_bytes()) + 16 * 2 * timeline.STRIDE
    for restored in (fuser, Fuser.from_bytes(fuser.to_bytes())):
        assert restored.update({"a": [0, 0]}, [START + 1000, START + 1900]).skipped[0]["count"] == 1


def test_a_timeout_is_announced_once_and_lasts_until_the_sensor_reports():
    pipeline = Pipeline(Spec())
    pipeline.apply(parse_batch({"a": 1.0, "b": 1.0}))
    assert pipeline.time_out(["a", "stranger"], 5) == [{"time": 5, "sensor": "a", "status": "silent"}]
    pipeline = Pipeline.from_bytes(pipeline.to_bytes())
    assert pipeline.time_out(["a"], 6) == pipeline.apply(parse_batch({"b": 1.1})).events == []
    assert pipeline.learned()["sensors"]["a"]["status"] == "silent"
    assert pipeline.apply(parse_batch({"a": 1.2})).events == [{"time": 2, "sensor": "a", "status": "ok"}]
