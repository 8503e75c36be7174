"""The short cuts for one reading at a time give what the general paths give."""

import numpy as np
import pytest

from sensorfuse import Fuser, SnapshotError, Spec
from sensorfuse.batch import parse_batch
from sensorfuse.pipeline import Pipeline
from sensorfuse.result import as_lists
from sensorfuse_app.sessions import frames
from sensorfuse_app.sessions.history.fold import fold
from sensorfuse_app.sessions.history.table import ABSENT, EMPTY
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Life


@pytest.mark.parametrize("time", [None, 1.7e9])
def test_lists_make_the_same_json_as_arrays(time):
    result = Fuser({"outputs": {"flags": True, "predict": 1}}).update({"a": {"x": 1e-7, "y": None}, "b": 2.0}, time)
    assert frames.dumps(as_lists(result)) == frames.dumps(result.to_dict())


def logged(timed):
    """A sensor joins at row 5 and leaves at row 9."""
    state = SessionState(Life("s", "aa11", 0.0), Pipeline(Spec.from_dict({"period": 2} if timed else {})))
    rows = [{"a": 1.0 * row} | ({"b": row + 0.5} if 5 <= row < 9 else {}) for row in range(12)]
    return [state.apply(parse_batch(one, 2 * at + 0.1 if timed else None), at, 0) for at, one in enumerate(rows)]


@pytest.mark.parametrize("timed", [False, True])
def test_rows_that_are_indexed_together_are_as_each_alone(timed):
    page, period, alone = logged(timed), 2 if timed else None, EMPTY
    for entry in page:
        alone = fold(alone, [entry], period)
    together = fold(EMPTY, page, period).lines()
    assert together.keys() == alone.lines().keys()
    for path, line in alone.lines().items():
        np.testing.assert_array_equal(*(np.where(it == ABSENT, np.nan, it) for it in (together[path], line)))


def test_a_damaged_row_among_others_is_noticed():
    page = logged(False)
    page[2] = page[2]._replace(batch=page[2].batch[:-1] + b"?")
    with pytest.raises(SnapshotError, match="checksum"):
        fold(EMPTY, page, None)
