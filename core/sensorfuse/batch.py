"""A batch: readings as callers send them, checked and laid out as one table."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from numbers import Number
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse import snapshot
from sensorfuse.arrays import Matrix, Vector
from sensorfuse.engine import Column, Extra, leaders, named
from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import DEFAULT_CHANNEL, LARGEST_NUMBER, LONGEST_NAME
from sensorfuse.times import parse_times

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_STARTS_AS_NUMBER = re.compile(r"[+\-−]?[.,]?\d")
_MAPPINGS = (dict, Mapping)  # the abstract class alone is slow to test for
_PLAIN_CELLS = {float, int, type(None)}
_BOUNDS = ("clock", "until", "since")
_STORED = np.dtype("<f8")
_MOST_KEPT_COLUMNS = 32
FIELDS = {"control": "control", "std": "std", "covariate": "covariates"}
_CONTROLS, _COVARIATES = '{"u0": [0.5, 0.6]}', '{"rh": [81, 83]}'


class Batch(NamedTuple):
    """Rows in any order. It holds all that the outcome depends on, so a log of batches replays exactly."""

    columns: tuple[Column, ...]
    values: Matrix  # rows × (columns, then extras); NaN is missing
    time: Vector | None = None  # Unix seconds
    extras: tuple[Extra, ...] = ()
    clock: float | None = None  # rows more than the spec's `lateness` ahead of this are skipped
    until: float | None = None  # as are rows after this
    since: float | None = None  # rows from this time on are backfilled: taken although older than `lateness`

    def to_bytes(self) -> bytes:
        columns, values, time, extras, *bounds = self
        data = values.astype(_STORED, copy=False).tobytes()
        if time is not None:
            data += time.astype(_STORED, copy=False).tobytes()
        header = _kept_header if len(columns) + len(extras) <= _MOST_KEPT_COLUMNS else _header
        return header(columns, extras, len(values), time is not None, *bounds).before(data)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields, arrays = snapshot.unpack("batch", data)
        columns = tuple((sensor, channel) for sensor, channel in fields["columns"])
        listed = fields.get("extras") or [("control", name) for name in fields.get("controls", ())]
        extras = tuple(Extra(*extra) for extra in listed)
        return cls(columns, arrays["values"], arrays.get("time"), extras, *map(fields.get, _BOUNDS))


def _header(
    columns: tuple[Column, ...], extras: tuple[Extra, ...], rows: int, timed: bool, *bounds: float | None
) -> snapshot.Header:
    index: snapshot.Index = [("values", _STORED.str, (rows, len(columns) + len(extras)))]
    index += [("time", _STORED.str, (rows,))] * timed
    controls, (clock, until, since) = named(extras, "control"), bounds
    if until is None and since is None and len(controls) == len(extras):
        return snapshot.Header("batch", {"columns": columns, "controls": controls, "clock": clock}, index, version=1)
    fields = {"columns": columns, "extras": extras} | dict(zip(_BOUNDS, bounds, strict=True))
    return snapshot.Header("batch", fields, index)


_kept_header = lru_cache(1024)(_header)  # a stream's batches mostly have the same


def parse_batch(
    readings: Any,
    time: Any = None,
    control: Any = None,
    *,
    std: Any = None,
    covariates: Any = None,
    timezone: str = "UTC",
    now: float | None = None,
) -> Batch:
    """Check a batch in its JSON form, in which arrays may stand for lists; or raise `BatchError`.

    `now` is what the time "now" stands for.
    """
    columns, cells = _flatten(readings)
    extras: tuple[Extra, ...] = ()
    if control is not None or std is not None or covariates is not None:
        beside = _beside(columns, control, std, covariates)
        extras = tuple(beside)
        cells += beside.values()
    times = None if time is None else parse_times(time, timezone, now)
    if (times is None or len(times) == 1) and _are_plain(cells):  # a single plain row, by far the commonest call
        values = np.array(cells, np.float64, ndmin=2)
    else:
        values = _table(cells, columns, extras, times)
    batch = Batch(columns, values, times, extras)
    return batch if std is None else with_sound_stds(batch)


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


def check_name(name: Any, field: str = "readings") -> None:
    """Refuse what cannot name a sensor, a channel or a covariate."""
    if not isinstance(name, str) or not 0 < len(name) <= LONGEST_NAME or re.search("[\ud800-\udfff]", name):
        raise BatchError(f"{field}: {name!r:.60} is not a name; use a text of 1 to {LONGEST_NAME} characters")


def _flatten(readings: Any) -> tuple[tuple[Column, ...], list[Any]]:
    if not isinstance(readings, _MAPPINGS):
        raise BatchError('readings: must be an object from sensor name to values, such as {"a": 20.1, "b": 20.6}')
    columns: list[Column] = []
    cells: list[Any] = []
    for sensor, entry in readings.items():
        if type(entry) is not float and (type(entry) is dict or isinstance(entry, Mapping)):
            for channel in entry:
                columns.append((sensor, channel))
                cells.append(entry[channel])
        else:
            columns.append((sensor, DEFAULT_CHANNEL))
            cells.append(entry)
    return tuple(columns), cells


def _are_plain(cells: list[Any]) -> bool:
    for cell in cells:  # a plain loop takes half the time of `all`
        if (type(cell) is not float and type(cell) is not int) or not abs(cell) <= LARGEST_NUMBER:
            return False
    return True


def _beside(columns: tuple[Column, ...], control: Any, std: Any, covariates: Any) -> dict[Extra, Any]:
    """The cells that are no readings."""
    extras: dict[Extra, Any] = {}
    if control is not None:
        extras |= {Extra("control", name): it for name, it in _by_name(control, "control", _CONTROLS).items()}
    if std is not None:
        extras |= _stated(std, columns)
    if covariates is not None:
        extras |= {Extra("covariate", name): it for name, it in _by_name(covariates, "covariates", _COVARIATES).items()}
    return extras


def _by_name(given: Any, field: str, example: str) -> Mapping[str, Any]:
    if not isinstance(given, _MAPPINGS):
        raise BatchError(f"{field}: must be an object from name to values, such as {example}")
    return given


def _stated(std: Any, columns: tuple[Column, ...]) -> dict[Extra, Any]:
    channels: dict[str, list[str]] = {}
    for sensor, channel in columns:
        channels.setdefault(sensor, []).append(channel)
    stated = {}
    for sensor, entry in _by_name(std, "std", '{"phone": [5, 60]}').items():
        if sensor not in channels:
            fix = suggest(str(sensor), channels) if channels else "send it together with its reading"
            raise BatchError(f"std: the batch's readings have no {sensor!r:.60}; {fix}")
        for channel, cells in (entry if isinstance(entry, Mapping) else dict.fromkeys(channels[sensor], entry)).items():
            if channel not in channels[sensor]:
                fix = suggest(str(channel), channels[sensor])
                raise BatchError(f"std.{sensor}: its readings have no channel {channel!r:.60}; {fix}")
            stated[Extra("std", sensor, channel)] = cells
    return stated


def with_sound_stds(batch: Batch) -> Batch:
    """The batch in which a std of 0, or one without its reading, is missing; or `BatchError` if one is negative."""
    values = batch.values
    for place, leader in enumerate(leaders(batch.columns, batch.extras)):
        if leader != place:
            if (stated := values[:, place]).size and np.fmin.reduce(stated) < 0:
                raise BatchError(
                    f"{_place(batch.columns[leader], 'std')}: a standard deviation cannot be negative; "
                    "send null where the sensor states none"
                )
            stated[(stated == 0) | np.isnan(values[:, leader])] = np.nan
    return batch


def _place(column: Column, field: str = "readings") -> str:
    sensor, channel = column
    return f"{field}.{sensor}" if channel in (DEFAULT_CHANNEL, "") else f"{field}.{sensor}.{channel}"


def _table(cells: list[Any], columns: tuple[Column, ...], extras: tuple[Extra, ...], times: Vector | None) -> Matrix:
    """For a std or a covariate, a bare number stands for every row."""
    places = [*map(_place, columns), *(_place(extra[1:], FIELDS[extra.kind]) for extra in extras)]
    repeatable = len(columns) + len(named(extras, "control"))
    parsed = [_column(entry, place) for entry, place in zip(cells, places, strict=True)]
    rows, first = (len(times), "time") if times is not None else (len(parsed[0]), places[0])
    table = np.empty((rows, len(parsed)))
    for index, (column, place) in enumerate(zip(parsed, places, strict=True)):
        if len(column) != rows and not (index >= repeatable and np.ndim(cells[index]) == 0):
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
