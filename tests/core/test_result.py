import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sensorfuse import BatchError, Fuser

TIMES = pd.date_range("2026-01-05 10:00", periods=3, freq="s", tz="Europe/Berlin")
READINGS = {"a": [1.0, 2.0, np.nan], "b": [1.5, 2.5, 3.5]}


def test_a_result_has_the_contracts_shape():
    result = Fuser().update(READINGS)
    assert list(result.to_dict()) == ["time", "estimate", "std", "weights", "status", "skipped", "events", "episodes"]
    assert result.weights["a"]["value"].tolist() == [0.5, 0.5, 0]
    assert result.prediction is result.smoothed is result.input_noise is result.local is None
    assert repr(result).startswith("<Result: 3 rows, ending value ")


def test_an_untimed_results_steps_are_one_array_of_integers_whenever_it_is_read():
    fuser = Fuser()
    many, one = fuser.update(READINGS), fuser.update({"a": 1.0})
    fuser.update(READINGS)
    assert (many.time.tolist(), one.time.tolist(), one.time.dtype.kind) == ([0, 1, 2], [3], "i")
    assert one.time is one.to_dict()["time"]
    one.time = one.time + 10
    assert one.to_dict()["time"].tolist() == [13]


@pytest.mark.parametrize(
    ("frame", "time"),
    [
        (pd.DataFrame(READINGS, index=TIMES), None),
        (pd.DataFrame(READINGS, index=TIMES.tz_convert("UTC").tz_localize(None)), None),
        (pd.DataFrame(READINGS | {"time": TIMES}), None),
        (pd.DataFrame(READINGS | {"when": [time.isoformat() for time in TIMES]}), "when"),
        (pd.DataFrame(READINGS).astype("Float64"), TIMES),
        (pd.DataFrame({"a": ["1", "2", "ERROR"], "b": READINGS["b"]}), pd.Series(TIMES)),
    ],
)
def test_a_frame_goes_in_and_comes_out(frame, time):
    table = Fuser().update(frame, time).to_pandas()
    assert list(table.columns) == ["estimate", "std", "status", "weight.a", "weight.b"]
    assert list(table.index) == list(TIMES)
    assert table["estimate"].tolist() == Fuser().update(READINGS).estimate["value"].tolist()


def test_two_levels_of_columns_are_sensors_and_channels():
    frame = pd.DataFrame({("a", "x"): [1], ("a", "y"): [2], ("b", "x"): [3]})
    table = Fuser().update(frame).to_pandas()
    assert table.index.name == "step"
    assert table.loc[0, ["estimate.x", "estimate.y", "weight.b.x"]].tolist() == [2, 2, 0.5]


@pytest.mark.parametrize(
    ("frame", "message"),
    [(pd.DataFrame([[1, 2]], columns=["a", "a"]), "distinct"), (pd.DataFrame({"when": TIMES}), "pass time='when'")],
)
def test_a_frame_that_would_be_misread_is_refused(frame, message):
    with pytest.raises(BatchError, match=message):
        Fuser().update(frame)


def test_the_library_needs_neither_pandas_nor_the_service():
    code = "import sys, sensorfuse; sensorfuse.Fuser().update({'a': 1}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"pandas", "fastapi", "sensorfuse_app"}.isdisjoint(loaded)
