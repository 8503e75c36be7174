"""Readings put aside in any order, and taken back by rising time in bounded memory.

Each block is sorted and written once. Every `_STRIDE`-th of its times stays in memory, which is enough to cut the time
axis into windows of about equal size and to find each block's part of a window.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.engine import Column, Extra, Rows
from sensorfuse.errors import BatchError
from sensorfuse.timeline import merge

_STRIDE = 256
WINDOW_CELLS = 2**18

Places = Mapping[int, int] | Mapping[int, list[int]]
Layout = tuple[Sequence[Column], Sequence[Extra]]


class _Block(NamedTuple):
    series: tuple[int, ...]
    offset: int  # in the file, where the rows lie as (time, values...)
    rows: int
    marks: Vector
    last: float


class Window(NamedTuple):
    time: Vector
    values: Matrix
    replaced: int  # how many readings a different one for the same time has replaced


class Spool:
    def __init__(self, file: IO[bytes], most_bytes: float = math.inf) -> None:
        self._file, self._most_bytes = file, most_bytes
        self._blocks: list[_Block] = []
        self._end = 0
        self._shifts: dict[int, float] = {}

    def add(self, series: tuple[int, ...], time: Vector, values: Matrix) -> None:
        """`values` has a column for each of the series."""
        if not len(time):
            return
        table = np.column_stack([time, values])
        if (time[1:] < time[:-1]).any():
            table = table[np.argsort(time, kind="stable")]
        self._blocks.append(_Block(series, self._end, len(table), table[::_STRIDE, 0].copy(), table[-1, 0]))
        if self._end + table.nbytes > self._most_bytes:
            raise BatchError("has too many rows × columns; send it in parts")
        self._file.seek(self._end)
        self._end += self._file.write(table.tobytes())

    def shift(self, series: Sequence[int], seconds: float) -> None:
        """Move all times of series that were added together."""
        for one in series:
            self._shifts[one] = self._shifts.get(one, 0.0) + seconds

    def span(self, series: int) -> tuple[float, float]:
        blocks = [block for block in self._blocks if series in block.series]
        shift = self._shifts.get(series, 0.0)
        return min(block.marks[0] for block in blocks) + shift, max(block.last for block in blocks) + shift

    def windows(
        self, places: Places, width: int, most: int | None = None, layout: Layout = ((), ())
    ) -> Iterator[Window]:
        """One row for each distinct time, rising; `places` maps the wanted series to their columns.

        With `most`, only that many windows, spread over the whole. A `layout` keeps each std with its reading.
        """
        blocks = [block for block in self._blocks if not places.keys().isdisjoint(block.series)]
        shifts = np.array([self._shifts.get(block.series[0], 0.0) for block in blocks])
        firsts = np.array([block.marks[0] for block in blocks]) + shifts
        lasts = np.array([block.last for block in blocks]) + shifts
        bounds = list(pairwise(_cuts(blocks, shifts, max(_STRIDE, WINDOW_CELLS // (width + 1)))))
        for low, high in bounds[:: math.ceil(len(bounds) / most) if most else 1]:
            inside = np.flatnonzero((lasts >= low) & (firsts < high)).tolist()
            parts = [self._read(blocks[index], shifts[index], low, high, places, width) for index in inside]
            if parts := [part for part in parts if len(part.time)]:
                times, values = zip(*parts, strict=True)
                yield _merged(np.concatenate(times), np.vstack(values), layout)

    def _read(self, block: _Block, shift: float, low: float, high: float, places: Places, width: int) -> Rows:
        before, after = np.searchsorted(block.marks + shift, [low, high]).tolist()
        begin, end = max(0, before - 1) * _STRIDE, min(block.rows, after * _STRIDE)
        size = 1 + len(block.series)
        self._file.seek(block.offset + begin * size * 8)
        table = np.frombuffer(self._file.read((end - begin) * size * 8)).reshape(-1, size)
        time = table[:, 0] + shift
        kept = slice(*np.searchsorted(time, [low, high]).tolist())
        values = np.full((len(time[kept]), width), np.nan)
        for column, series in enumerate(block.series, 1):
            if series in places:
                values.T[places[series]] = table[kept, column]
        return Rows(time[kept], values)


def _cuts(blocks: list[_Block], shifts: Vector, rows: int) -> list[float]:
    """Times that part the rows into groups of about that many."""
    marks = np.concatenate([block.marks + shift for block, shift in zip(blocks, shifts, strict=True)])
    sizes = np.concatenate([np.diff(range(0, block.rows, _STRIDE), append=block.rows) for block in blocks])
    order = np.argsort(marks)
    groups = np.cumsum(sizes[order]) // rows
    return [-math.inf, *np.unique(marks[order][1:][np.diff(groups) > 0]).tolist(), math.inf]


def _merged(time: Vector, values: Matrix, layout: Layout) -> Window:
    rows = merge(time, values, *layout)
    if len(rows.time) == len(time):
        return Window(*rows, 0)
    standing = rows.values[np.searchsorted(rows.time, time)]
    return Window(*rows, int(((standing != values) & ~np.isnan(values))[:, : len(layout[0]) or None].sum()))
