"""Times in every accepted form, as Unix seconds."""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from sensorfuse.arrays import Vector, single
from sensorfuse.errors import BatchError

# Seconds reach this in the year 5138 and milliseconds passed it in 1973, so size tells the units apart.
_MOST_SECONDS = 1e11
_FORMS = 'use Unix seconds, ISO 8601 such as "2026-01-05T10:00:00Z", or "now"'


def parse_times(given: Any, timezone: str, now: float | None) -> Vector:
    """One time or a sequence of them. `now` is what "now" stands for."""
    if (type(given) is float or type(given) is int) and -_MOST_SECONDS < given < _MOST_SECONDS:
        return single(given)
    if hasattr(given, "__array__") and not isinstance(given, datetime):
        given = _from_array(given)
    if isinstance(given, np.ndarray):
        numbers = given
    else:
        cells = given if isinstance(given, list | tuple | range) else [given]
        numbers = _from_cells(cells, timezone, now)
    if len(numbers) and not np.abs(numbers).max() < _MOST_SECONDS:
        return _in_seconds(numbers)
    return numbers


def _from_array(given: Any) -> Vector | list[Any]:
    array = np.atleast_1d(given)
    if array.ndim > 1:
        raise BatchError("time: must be one time or a flat list of them")
    if array.dtype.kind == "M":  # wall-clock times without a zone
        array = array.astype("datetime64[us]")
    elif array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    return array.astype(np.float64) if array.dtype.kind in "iuf" else list(array.tolist())


def _from_cells(cells: Sequence[Any], timezone: str, now: float | None) -> Vector:
    try:
        if set(map(type, cells)) <= {int, float}:
            return np.array(cells, dtype=np.float64)
        zone, times, previous = ZoneInfo(timezone), np.empty(len(cells)), -math.inf
        for row, cell in enumerate(cells):
            times[row] = previous = _from_cell(cell, row, zone, now, previous)
    except OverflowError:
        raise BatchError(f"time: a time is out of range; {_FORMS}") from None
    return times


def _from_cell(cell: Any, row: int, zone: ZoneInfo, now: float | None, previous: float) -> float:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    try:
        if isinstance(cell, str):
            cell = _from_text(cell.strip(), now)
        if isinstance(cell, date):
            return _from_date(cell, zone, previous)
        if isinstance(cell, timedelta | np.timedelta64):
            return float(np.timedelta64(cell) / np.timedelta64(1, "s"))
        if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
            return float(cell)
    except (ValueError, TypeError):
        pass
    raise BatchError(f"time[{row}]: {cell!r:.60} is not a time; {_FORMS}")


def _from_text(text: str, now: float | None) -> float | datetime | None:
    if text.lower() == "now":
        return now
    try:
        return float(text)
    except ValueError:
        return datetime.fromisoformat(text.upper())


def _from_date(moment: date, zone: ZoneInfo, previous: float) -> float:
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.tzinfo is not None:
        return moment.timestamp()
    # When the clocks go back an hour comes twice. Take its second pass if that keeps the times rising.
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return second if first <= previous < second else first


def _in_seconds(numbers: Vector) -> Vector:
    size = np.abs(numbers)
    if len(wrong := np.flatnonzero(~(size < _MOST_SECONDS * 1e9))):
        raise BatchError(f"time[{wrong[0]}]: {numbers[wrong[0]]} is not a time; {_FORMS}")
    # Nanoseconds go through whole microseconds, so that one instant is one double in every unit.
    return np.select(
        [size < _MOST_SECONDS, size < _MOST_SECONDS * 1e3, size < _MOST_SECONDS * 1e6],
        [numbers, numbers / 1e3, numbers / 1e6],
        np.rint(numbers / 1e3) / 1e6,
    )
