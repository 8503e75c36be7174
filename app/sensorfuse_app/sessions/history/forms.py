"""A page of history as JSON and as CSV."""

import csv
import io
from typing import Any

import numpy as np

from sensorfuse.eras import is_weight
from sensorfuse.health.flags import fill_flags
from sensorfuse.result import flat_names
from sensorfuse.status import ROW_STATUSES
from sensorfuse_app.sessions import frames
from sensorfuse_app.sessions.history.table import ABSENT, RECEIVED, SEQ, STATUS, TIME, Table
from sensorfuse_app.tables import header_line

_FIRST_IN_CSV = ("time", "estimate", "min", "max", "std", "status", "count", "weights")
_CELLS_AT_ONCE = 2**14  # the CSV writer holds Python's lock, for some milliseconds with this many


def to_dict(rows: Table) -> dict[str, Any]:
    return {"time": [], "estimate": {}, "std": {}, "weights": {}} | frames.nest(_columns(rows))


def to_csv(rows: Table) -> bytes:
    columns = _columns(rows)
    paths = sorted(columns, key=_place_in_csv)
    text = io.StringIO()
    writer, count = csv.writer(text, lineterminator="\n"), max(1, _CELLS_AT_ONCE // len(paths))
    for start in range(0, rows.rows, count):
        writer.writerows(zip(*(_cells(columns[path][start : start + count]) for path in paths), strict=True))
    return header_line(flat_names(paths)) + text.getvalue().encode()


def _columns(rows: Table) -> dict[frames.Path, Any]:
    """A sensor that was not there had no weight; anything else that was not there is null."""
    columns: dict[frames.Path, Any] = {
        path: np.where(line == ABSENT, 0.0 if is_weight(path) else np.nan, line)
        for path, line in rows.lines().items()
        if path != SEQ
    }
    columns[STATUS] = [ROW_STATUSES[code] for code in columns[STATUS].astype(np.intp).tolist()]
    flags = [path for path in columns if path[0] == "flags"]
    fill_flags([columns[path] for path in flags])
    for path in [("count",), *flags, *[TIME] * (RECEIVED in columns)]:  # an untimed session counts steps
        if path in columns and not (columns[path] % 1).any():
            columns[path] = columns[path].astype(np.int64)
    return columns


def _place_in_csv(path: frames.Path) -> int:
    if path[0] in _FIRST_IN_CSV:
        return _FIRST_IN_CSV.index(path[0])
    return len(_FIRST_IN_CSV) + (path == RECEIVED)


def _cells(column: Any) -> list[Any]:
    return column if isinstance(column, list) else [None if cell != cell else cell for cell in column.tolist()]
