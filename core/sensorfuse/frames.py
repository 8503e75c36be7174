"""To and from pandas, which is imported only when a caller uses it."""

import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sensorfuse.errors import BatchError

if TYPE_CHECKING:
    import pandas as pd

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_BY_POSITION = "or pass .to_numpy() of each to pair them by position"


def uses_pandas(readings: Any, *others: Any) -> bool:
    """Whether any of a batch's parts is, or holds, an object of pandas."""
    if (pandas := sys.modules.get("pandas")) is None:
        return False
    for part in (readings, *others):
        if part is None or type(part) is float:
            continue
        if type(part) is dict or isinstance(part, Mapping):
            for entry in part.values():
                if type(entry) is not float and uses_pandas(entry):
                    return True
        elif isinstance(part, (pandas.DataFrame, pandas.Series, pandas.Index)):
            return True
    return False


def from_pandas(readings: Any, time: Any, *beside: Any) -> tuple[Any, ...]:
    """The same parts of a batch, with arrays in place of pandas' objects, and their rows aligned by index.

    A frame's column is a sensor, or with two levels a (sensor, channel). The times are `time`, the column that it
    names, a column called "time", or an index of times, in that order.
    """
    import pandas as pd

    if isinstance(readings, pd.DataFrame):
        readings, time = _columns(readings, time)
    parts = [readings, *beside]
    if indexes := [series.index for part in parts for series in _series_in(part)]:
        # Beside an index of times, the one that pandas gives by default says nothing.
        telling = [index for index in indexes if _times(index) is not None] or indexes
        rows = _union(telling, [index for index in indexes if not _is_default(index)])
        in_step = all(index.equals(rows) for index in telling)
        parts = [_mapped(part, lambda cells: _aligned(cells, rows, in_step)) for part in parts]
        if time is None and (rows.name == "time" or _times(rows) is not None):
            time = rows
        elif not in_step or (isinstance(time, pd.Series) and time.index.is_unique and rows.isin(time.index).all()):
            time = _aligned(time, rows, in_step)
    if isinstance(time, pd.Series | pd.Index):
        time = time if (times := _times(pd.Index(time))) is None else times
    return _mapped(parts[0], _cells), time, *(_mapped(part, _cells) for part in parts[1:])


def to_frame(time: NDArray[Any], columns: dict[str, Any]) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("Result.to_pandas needs pandas: pip install pandas") from None
    if time.dtype.kind == "i":
        return pd.DataFrame(columns, index=pd.Index(time, name="step"))
    moments = np.rint(time * 1e6).astype(np.int64).view("datetime64[us]")
    return pd.DataFrame(columns, index=pd.DatetimeIndex(moments, tz="UTC", name="time"))


def _columns(frame: "pd.DataFrame", time: Any) -> tuple[dict[str, Any], Any]:
    import pandas as pd

    if frame.columns.has_duplicates or frame.columns.nlevels > 2:
        raise BatchError("readings: the columns must be distinct sensor names, or distinct (sensor, channel) pairs")
    label = "time" if time is None else time
    if isinstance(label, str) and label in frame.columns:
        time, frame = frame[label], frame.loc[:, frame.columns.get_level_values(0) != label]
    if time is not None and frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
        time = time.reset_index(drop=True) if isinstance(time, pd.Series) else time
    readings: dict[str, Any] = {}
    for name, column in frame.items():
        if column.dtype.kind not in "iuf" and _times(pd.Index(column)) is not None:
            raise BatchError(f"readings.{name}: holds times; pass time={name!r} to use them as the times")
        if isinstance(name, tuple):
            readings.setdefault(str(name[0]), {})[str(name[1])] = column
        else:
            readings[str(name)] = column
    return readings, time


def _times(index: "pd.Index") -> "pd.Index | None":
    """What it holds as dates or durations, however pandas stores them; None if it holds no times."""
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        if any(_times(level) is not None for level in index.levels):
            raise BatchError("readings: the index has times among other levels; unstack() those, or pass the times")
        return None
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "iufb" or index.empty:
        return None
    cells = index.astype(object)
    dated = cells.inferred_type in ("datetime", "date", "timedelta")
    return cells if dated or (isinstance(cells[0], str) and _ISO_DATE.match(cells[0])) else None


def _is_default(index: "pd.Index") -> bool:
    return index.dtype.kind == "i" and bool(np.array_equal(index, np.arange(len(index))))


def _union(indexes: "list[pd.Index]", own: "list[pd.Index]") -> "pd.Index":
    """`own` are the indexes that were given on purpose, which must all be of one kind."""
    kinds = {(_times(index) is None, _is_zoned(index), index.dtype.kind == "m") for index in own if len(index)}
    if len(kinds) > 1:
        raise BatchError(
            f"readings: the series have unlike indexes, such as times with and without a zone; make them alike, "
            f"{_BY_POSITION}"
        )
    if all(index.equals(indexes[0]) for index in indexes):
        return indexes[0]
    if not all(index.is_unique for index in indexes):
        raise BatchError(f"readings: the series' indexes differ, and one has a label twice; drop that, {_BY_POSITION}")
    return reduce(lambda rows, index: rows.union(index), indexes)


def _is_zoned(index: "pd.Index") -> bool:
    return getattr(index[0], "tzinfo", None) is not None


def _aligned(cells: Any, rows: "pd.Index", in_step: bool) -> Any:
    """With `in_step`, all series have the rows' own index, so that a list can follow them by position."""
    import pandas as pd

    if isinstance(cells, pd.Series) and not (_is_default(cells.index) and _times(rows) is not None):
        return cells if cells.index.equals(rows) else cells.reindex(rows)
    if not in_step and np.ndim(cells):
        raise BatchError(
            "readings: the series' indexes differ, so a list beside them fits no rows; give it an index too, "
            f"{_BY_POSITION}"
        )
    return cells


def _cells(cells: Any) -> Any:
    import pandas as pd

    if not isinstance(cells, pd.Series):
        return cells
    plain = isinstance(cells.dtype, np.dtype) and cells.dtype.kind != "O"
    return cells.to_numpy() if plain else cells.to_numpy(object, na_value=None)


def _series_in(part: Any) -> "Iterator[pd.Series]":
    import pandas as pd

    if isinstance(part, Mapping):
        for entry in part.values():
            yield from _series_in(entry)
    elif isinstance(part, pd.Series):
        yield part


def _mapped(part: Any, change: Callable[[Any], Any]) -> Any:
    return {name: _mapped(entry, change) for name, entry in part.items()} if isinstance(part, Mapping) else change(part)
