"""A batch: readings as callers send them, checked and laid out as one table."""

import math
import re
from collections.abc import Mapping
from numbers import Number
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse import snapshot
from sensorfuse.arrays import Matrix, Vector
from sensorfuse.engine import Column
from sensorfuse.errors import BatchError
from sensorfuse.spec import DEFAULT_CHANNEL, LARGEST_NUMBER, LONGEST_NAME
from sensorfuse.times import parse_times

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_STARTS_AS_NUMBER = re.compile(r"[+\-−]?[.,]?\d")
_MAPPINGS = (dict, Mapping)  # the abstract class alone is slow to test for
_PLAIN_CELLS = {float, int, type(None)}
_BOUNDS = ("clock", "until", "since")


class Batch(NamedTuple):
    """Rows in any order. It holds all that the outcome depends on, so a log of batches replays exactly."""

    columns: tuple[Column, ...]
    values: Matrix  # rows × (columns, then controls); NaN is missing
    time: Vector | None = None  # Unix seconds
    controls: tuple[str, ...] = ()
    clock: float | None = None  # rows more than the spec's `lateness` ahead of this are skipped
    until: float | None = None  # as are rows after this
    since: float | None = None  # rows from this time on are backfilled: taken although older than `lateness`

    def to_bytes(self) -> bytes:
        arrays = {"values": self.values} if self.time is None else {"values": self.values, "time": self.time}
        fields: dict[str, Any] = {"columns": self.columns, "controls": self.controls, "clock": self.clock}
        if self.until is None and self.since is None:
            return snapshot.pack("batch", fields, arrays, version=1)
        return snapshot.pack("batch", fields | {"until": self.until, "since": self.since}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields, arrays = snapshot.unpack("batch", data)
        columns = tuple((sensor, channel) for sensor, channel in fields["columns"])
        return cls(columns, arrays["values"], arrays.get("time"), tuple(fields["controls"]), *map(fields.get, _BOUNDS))


def parse_batch(
    readings: Any, time: Any = None, control: Any = None, *, timezone: str = "UTC", now: float | None = None
) -> Batch:
    """Check a batch in its JSON form, in which arrays may stand for lists; or raise `BatchError`.

    `now` is what the time "now" stands for.
    """
    columns, cells = _flatten(readings)
    controls: tuple[str, ...] = ()
    if control is not None:
        if not isinstance(control, Mapping):
            raise BatchError('control: must be an object from name to values, such as {"u0": [0.5, 0.6]}')
        controls = tuple(control)
        cells.extend(control.values())
    times = None if time is None else parse_times(time, timezone, now)
    if (times is None or len(times) == 1) and _are_plain(cells):
        return Batch(
            columns, np.array([cells], np.float64), times, controls
        )  # a single plain row, by far the commonest call
    places = [_place(column) for column in columns] + [f"control.{name}" for name in controls]
    return Batch(columns, _table(cells, places, times), times, controls)


def parse_cell(cell: Any) -> float:
    """A reading as a number, NaN when it is missing; `ValueError` says why it is neither."""
    if cell is None:
        return math.nan
    if isinstance(cell, str):
        text = cell.strip()
        if _NUMBER.fullmatch(text):
            return float(text)
        # Words mean "no reading". Dropping "20,5" or "20 °C" in the same way would lose a real one in silence.
        if _STARTS_AS_NUMBER.match(text):
            raise ValueError(f"{cell!r:.60} is not a number; write it like 20.5, without a unit or separators")
        return math.nan
    if isinstance(cell, bool | np.bool_):
        raise ValueError("true and false are not readings; send 1 and 0 if you mean numbers")
    if not isinstance(cell, Number) or isinstance(cell, complex):
        raise ValueError(f"{cell!r:.60} is not a reading; send a number, or null when it is missing")
    try:
        return float(cell)  # type: ignore[arg-type]
    except OverflowError:
        return math.nan


def check_name(name: Any) -> None:
    """Refuse what cannot name a sensor or a channel."""
    if not isinstance(name, str) or not 0 < len(name) <= LONGEST_NAME or re.search("[\ud800-\udfff]", name):
        raise BatchError(f"readings: {name!r:.60} is not a name; use a text of 1 to {LONGEST_NAME} characters")


def _flatten(readings: Any) -> tuple[tuple[Column, ...], list[Any]]:
    if not isinstance(readings, _MAPPINGS):
        raise BatchError('readings: must be an object from sensor name to values, such as {"a": 20.1, "b": 20.6}')
    columns: list[Column] = []
    cells: list[Any] = []
    for sensor, entry in readings.items():
        if type(entry) is not float and isinstance(entry, Mapping):
            columns.extend([(sensor, channel) for channel in entry])
            cells.extend(entry.values())
        else:
            columns.append((sensor, DEFAULT_CHANNEL))
            cells.append(entry)
    return tuple(columns), cells


def _are_plain(cells: list[Any]) -> bool:
    return not [cell for cell in cells if type(cell) not in (float, int) or not abs(cell) <= LARGEST_NUMBER]


def _place(column: Column) -> str:
    sensor, channel = column
    return f"readings.{sensor}" if channel == DEFAULT_CHANNEL else f"readings.{sensor}.{channel}"


def _table(cells: list[Any], places: list[str], times: Vector | None) -> Matrix:
    parsed = [_column(entry, place) for entry, place in zip(cells, places, strict=True)]
    rows, first = (len(times), "time") if times is not None else (len(parsed[0]), places[0])
    table = np.empty((rows, len(parsed)))
    for index, (column, place) in enumerate(zip(parsed, places, strict=True)):
        if len(column) != rows:
            raise BatchError(
                f"{place}: has {len(column)} values but {first} has {rows}; "
                "make the lists equally long, with null for a missing reading"
            )
        table[:, index] = column
    if not np.vdot(table, table) < LARGEST_NUMBER**2:  # one quick pass shows that nothing is too large
        table[~(np.abs(table) <= LARGEST_NUMBER)] = np.nan
    return table


def _column(entry: Any, place: str) -> Vector:
    if type(entry) is np.ndarray and entry.ndim == 1 and entry.dtype.char == "d":
        return entry
    if hasattr(entry, "__array__"):
        array = np.atleast_1d(entry)
        if array.ndim > 1:
            raise BatchError(f'{place}: must be flat; name each channel, as in {{"x": [...], "y": [...]}}')
        if array.dtype.kind in "iuf":
            return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
        entry = array.tolist()
    cells = entry if isinstance(entry, list | tuple | range) else [entry]
    if set(map(type, cells)) <= _PLAIN_CELLS:
        try:
            return np.array(cells, dtype=np.float64)
        except OverflowError:
            pass
    column = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            column[row] = parse_cell(cell)
        except ValueError as error:
            raise BatchError(f"{place}[{row}]: {error}" if cells is entry else f"{place}: {error}") from None
    return column
