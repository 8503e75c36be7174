"""pandas' objects mean here what they mean in pandas: rows are found by their labels."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sensorfuse import BatchError, Fuser, smooth

DAYS = pd.date_range("2026-01-05", periods=4)
SECONDS = [1767571200 + 86400 * day for day in range(4)]
SPANS = pd.to_timedelta([0, 1.5, 60, 90], "s")
VALUES = [1.0, 2.0, 3.0, 4.0]
INDEXES = {
    "naive": (DAYS, SECONDS),
    "zoned": (DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"), SECONDS),
    "periods": (DAYS.to_period(), SECONDS),
    "dates": (pd.Index(DAYS.date), SECONDS),
    "text": (pd.Index(DAYS.strftime("%Y-%m-%d %H:%M")), SECONDS),
    "arrow": (DAYS.astype(pd.ArrowDtype(pa.timestamp("ns"))), SECONDS),
    "arrow zoned": (DAYS.tz_localize("UTC").astype(pd.ArrowDtype(pa.timestamp("ms", "Asia/Tokyo"))), SECONDS),
    "arrow dates": (pd.Index(DAYS.date, pd.ArrowDtype(pa.date32())), SECONDS),
    "durations": (SPANS.as_unit("ns"), [0, 1.5, 60, 90]),
    "arrow durations": (SPANS.astype(pd.ArrowDtype(pa.duration("ms"))), [0, 1.5, 60, 90]),
}


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.to_pandas(), expected.to_pandas())


@pytest.mark.parametrize(("index", "seconds"), INDEXES.values(), ids=INDEXES)
def test_times_of_every_type_are_times_wherever_they_stand(index, seconds):
    for readings, time in (
        (pd.DataFrame({"a": VALUES}, index), None),
        (pd.DataFrame({"a": VALUES, "time": index}), None),
        ({"a": pd.Series(VALUES, index)}, None),
        ({"a": VALUES}, index),
    ):
        assert Fuser().update(readings, time).time.tolist() == seconds
    with pytest.raises(BatchError, match="pass time='when'"):
        Fuser().update(pd.DataFrame({"a": VALUES, "when": index}))


@pytest.mark.parametrize(("index", "seconds"), INDEXES.values(), ids=INDEXES)
def test_series_with_their_own_times_are_aligned(index, seconds):
    readings = {"a": pd.Series([1.0, 2.0, 3.0], index[:3]), "b": pd.Series([4.5, 3.5, 2.5], index[:0:-1])}
    by_hand = {"a": [1, 2, 3, None], "b": [None, 2.5, 3.5, 4.5]}
    assert_same(Fuser().update(readings), Fuser().update(by_hand, seconds))


def test_channels_stds_and_covariates_are_aligned_too():
    a, b = pd.Series(VALUES, DAYS), pd.Series([3, 2], DAYS[[2, 1]], "Int64")
    given = smooth({"a": {"x": a}, "b": {"x": b}}, std={"a": a[::-1] / 10}, covariates={"rh": b * 10, "site": 1})
    by_hand = {"a": {"x": VALUES}, "b": {"x": [None, 2, 3, None]}}
    beside = {"std": {"a": [0.1, 0.2, 0.3, 0.4]}, "covariates": {"rh": [None, 20, 30, None], "site": 1}}
    assert_same(given, smooth(by_hand, SECONDS, **beside))


def test_series_without_times_are_aligned_by_their_labels():
    frame = pd.DataFrame({"a": [1, np.nan, 3, 4], "b": [1, 2, np.nan, 5], "when": SECONDS})
    readings = {name: frame[name].dropna() for name in "ab"}
    assert_same(Fuser().update(readings), Fuser().update(frame[["a", "b"]]))
    assert_same(Fuser().update(readings, frame["when"][::-1]), Fuser().update(frame, "when"))


def test_what_has_no_index_of_its_own_follows_by_position():
    readings = {"a": pd.Series(VALUES, DAYS), "b": pd.Series(VALUES), "c": VALUES}
    assert_same(Fuser().update(readings), Fuser().update(dict.fromkeys("abc", VALUES), SECONDS))
    assert Fuser().update(readings, pd.Series([5, 6, 7, 8])).time.tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"b": pd.Series(VALUES, DAYS.tz_localize("UTC"))}, "with and without a zone"),
        ({"b": pd.Series(VALUES, [7, 8, 9, 10])}, "unlike indexes"),
        ({"b": pd.Series(VALUES, DAYS[[0, 1, 1, 2]])}, "a label twice"),
        ({"b": pd.Series(VALUES, DAYS[::-1]), "c": VALUES}, "a list beside them"),
        ({"b": pd.Series(VALUES, pd.MultiIndex.from_product([DAYS[:2], ["x", "y"]]))}, "unstack"),
    ],
)
def test_series_that_cannot_be_aligned_are_refused(other, message):
    with pytest.raises(BatchError, match=message):
        Fuser().update({"a": pd.Series(VALUES, DAYS)} | other)
