"""Order, lateness and repeats: whatever order readings come in, the engine sees them by rising time.

The timeline keeps the rows that a late reading could still revise, and a copy of the engine at every
`STRIDE`-th of them. A late reading rewinds to the copy before it and runs on from there. Where many sensors take
turns, a copy would outweigh the readings between two, so fewer are kept. Where they lie follows from the rows,
so the state is a function of the readings alone, not of how they were batched.
"""

import math
from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.engine import Column, Extra, Output, Rows, leaders
from sensorfuse.health.monitored import Monitored

STRIDE = 128
_ROUND_A_STRIDE = 16  # where each sensor has a reading in one of n times this many rows, copies lie n strides apart
# Whatever `lateness` says, the window keeps at most this much, so that memory stays bounded.
MOST_ROWS = 2**17
MOST_CELLS = 2**22


class Timeline:
    def __init__(self, engine: Monitored, lateness: float, settled: int = 0, settled_until: float = -math.inf) -> None:
        self.engine = engine
        self._lateness = lateness
        self._checkpoints = {settled: engine.copy()}  # by the rows that each has run
        self._time = np.empty(0)  # the window is the first `_size` rows of these two buffers
        self._values = np.empty((0, len(engine.inputs) + len(engine.extras)))
        self._size = 0
        self._most_rows = _most_rows(self._values.shape[1])
        self.settled = settled  # rows that have left the window
        self.settled_until = settled_until  # the time of the last of them
        self.newest = settled_until  # the time of the last row of all

    @property
    def window(self) -> Rows:
        return Rows(self._time[: self._size], self._values[: self._size])

    @property
    def origin(self) -> Monitored:
        """The engine as it was before the window's first row."""
        return self._checkpoints[self.settled]

    @property
    def steps(self) -> int:
        return self.settled + self._size

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra]) -> None:
        """Make room for new columns, as if they had always been missing."""
        engine = self.engine.admit(columns, extras)
        places = {column: place for place, column in enumerate((*engine.inputs, *engine.extras))}
        values = np.full((len(self._values), len(places)), np.nan)
        values[:, [places[column] for column in (*self.engine.inputs, *self.engine.extras)]] = self._values
        self._checkpoints = {steps: it.admit(columns, extras) for steps, it in self._checkpoints.items()}
        self.engine, self._values, self._most_rows = engine, values, _most_rows(len(places))

    def insert(self, time: Vector, values: Matrix) -> tuple[Vector, Output]:
        """Fuse one or more rows, all after `settled_until`. Returns every row from the first of them on."""
        if len(time) > 1:
            time, values = merge(time, values, self.engine.inputs, self.engine.extras)
        if time.item(0) > self.newest:
            return time, self._append(time, values)
        first = int(np.searchsorted(self._time[: self._size], time[0]))
        replayed = first - self._checkpoint_before(first)
        taken_back = self._rewind(first - replayed)
        time, values = np.concatenate([taken_back.time, time]), np.vstack([taken_back.values, values])
        time, values = merge(time, values, self.engine.inputs, self.engine.extras)
        table, status = self._append(time, values)
        return time[replayed:], Output(table[:, replayed:], status[:, replayed:])

    def _rewind(self, start: int) -> Rows:
        """Go back to the checkpoint before this row. Returns the rows from there on, until the next are appended."""
        rows = Rows(self._time[start : self._size], self._values[start : self._size])
        self._checkpoints = {steps: it for steps, it in self._checkpoints.items() if steps <= self.settled + start}
        self.engine, self._size = self._checkpoints[self.settled + start].copy(), start
        return rows

    def _checkpoint_before(self, row: int) -> int:
        """The last row of the window up to this one before which the engine is copied."""
        row -= row % STRIDE
        while row and not self._is_checkpoint(row):
            row -= STRIDE
        return row

    def _is_checkpoint(self, row: int) -> bool:
        """For a multiple of `STRIDE`. The spacing is a power of two, so any gap ends whatever the rows hold."""
        if self._values.shape[1] < 2 * _ROUND_A_STRIDE:
            return True
        readings = np.count_nonzero(~np.isnan(self._values[row - STRIDE : row]), axis=0)
        round_rows = STRIDE * int(np.count_nonzero(readings)) // max(1, int(readings.sum()))
        spacing = 1 << max(0, (round_rows // _ROUND_A_STRIDE).bit_length() - 1)
        return (self.settled + row) // STRIDE % spacing == 0

    def _append(self, time: Vector, values: Matrix) -> Output:
        """Keep and run rows that follow the window's, take the checkpoints still needed, and let settled rows go."""
        start = self._size
        size = start + len(time)
        if size > len(self._time):
            self._reallocate(0, start, size + min(size, STRIDE) + start // 2)
        own_time, own_values = self._time[start:size], self._values[start:size]
        own_time[...], own_values[...] = time, values
        self._size, self.newest = size, time.item(-1)
        if keep := self._first_needed():
            self._checkpoints = {steps: it for steps, it in self._checkpoints.items() if steps >= self.settled + keep}
        if start // STRIDE == size // STRIDE:
            output = self.engine.run(Rows(own_time, own_values), True)
        else:
            output = self._run_past_checkpoints(start, keep)
        if keep:
            self._settle(keep)
        return output

    def _reallocate(self, begin: int, end: int, capacity: int) -> None:
        time, values = np.empty(capacity), np.empty((capacity, self._values.shape[1]))
        time[: end - begin], values[: end - begin] = self._time[begin:end], self._values[begin:end]
        self._time, self._values = time, values

    def _run_past_checkpoints(self, start: int, keep: int) -> Output:
        """Run the window's rows from `start` on, and copy the engine at each checkpoint from the row `keep` on."""
        parts = []
        for stop in range(max(keep, start - start % STRIDE + STRIDE), self._size + 1, STRIDE):
            parts.append(self.engine.run(Rows(self._time[start:stop], self._values[start:stop]), True))
            if self._is_checkpoint(stop):
                self._checkpoints[self.settled + stop] = self.engine.copy()
            start = stop
        if start < self._size:
            parts.append(self.engine.run(Rows(self._time[start : self._size], self._values[start : self._size]), True))
        if len(parts) == 1:
            return parts[0]
        return Output(np.hstack([part.table for part in parts]), np.hstack([part.status for part in parts]))

    def _first_needed(self) -> int:
        if self._size <= STRIDE:
            return 0
        oldest = self.newest - self._lateness
        if self._time.item(STRIDE - 1) >= oldest and self._size <= self._most_rows:  # quicker than a search
            return 0
        revisable = int(np.searchsorted(self._time[: self._size], oldest))
        return self._checkpoint_before(max(revisable, self._size - self._most_rows))

    def _settle(self, count: int) -> None:
        self.settled += count
        self.settled_until = float(self._time[count - 1])
        remaining = self._size - count
        if count > remaining:  # a view would pin a long batch's buffer
            self._reallocate(count, self._size, remaining + STRIDE)
        else:
            self._time, self._values = self._time[count:], self._values[count:]
        self._size = remaining


def _most_rows(width: int) -> int:
    return min(MOST_ROWS, max(1, MOST_CELLS // max(1, width)))


def replaced(time: Vector, values: Matrix) -> list[int]:
    """By column, how many values `merge` would drop for a different one."""
    order = np.argsort(time, kind="stable")
    time, counts = time[order], []
    for column in values[order].T:
        present = ~np.isnan(column)
        counts.append(int(np.count_nonzero((np.diff(time[present]) == 0) & (np.diff(column[present]) != 0))))
    return counts


def merge(time: Vector, values: Matrix, columns: Sequence[Column] = (), extras: Sequence[Extra] = ()) -> Rows:
    """One row for each distinct time, rising. Of two readings for one cell, the later in the input stands."""
    if len(time) == 1 or (time[1:] > time[:-1]).all():
        return Rows(time, values)
    order = np.argsort(time, kind="stable")
    time, values = time[order], values[order]
    starts = np.flatnonzero(np.concatenate([[True], time[1:] != time[:-1]]))
    # A cell that no row fills points at the first row of its time, which is missing too.
    missing = np.isnan(values)[:, leaders(columns, extras)] if extras else np.isnan(values)
    filled_by = np.where(missing, 0, np.arange(len(time))[:, None])
    source = np.maximum(np.maximum.reduceat(filled_by, starts, axis=0), starts[:, None])
    return Rows(time[starts], np.take_along_axis(values, source, axis=0))
