"""Rows as named lines of numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse_app.sessions.frames import Path

TIME, SEQ, STATUS, RECEIVED = ("time",), ("seq",), ("status",), ("received",)
STATED = "stated_std"
SENT = ("readings", STATED, "covariates", "control")  # the fields that hold what a row was fused from
ABSENT = math.inf  # the row had no such column. NaN is a null in one that it had, and JSON has no infinity


class Table(NamedTuple):
    paths: tuple[Path, ...]
    cells: Matrix  # paths × rows

    @classmethod
    def of(cls, lines: Mapping[Path, Any]) -> "Table":
        return cls(tuple(lines), np.array(list(lines.values()), np.float64))

    @property
    def rows(self) -> int:
        return int(self.cells.shape[1])

    def line(self, path: Path) -> Vector:
        line: Vector = self.cells[self.paths.index(path)]
        return line

    def lines(self) -> dict[Path, Vector]:
        return dict(zip(self.paths, self.cells, strict=True))

    def take(self, rows: Any) -> "Table":
        return Table(self.paths, self.cells[:, rows])

    def between(self, start: float, end: float) -> "Table":
        return self.take(slice(*self.line(TIME).searchsorted([start, end])))

    def pruned(self) -> "Table":
        """Without the columns that none of the rows had."""
        present = (self.cells != ABSENT).any(axis=1)
        if present.all() or not self.rows:
            return self
        return Table(tuple(path for path, had in zip(self.paths, present, strict=True) if had), self.cells[present])


EMPTY = Table((TIME, SEQ, STATUS), np.empty((3, 0)))


def join(tables: Sequence[Table]) -> Table:
    """One after the other."""
    tables = [table for table in tables if table.rows] or tables[:1] or [EMPTY]
    if len(tables) == 1:
        return tables[0]
    paths = tuple(dict.fromkeys(path for layout in dict.fromkeys(table.paths for table in tables) for path in layout))
    places = {path: place for place, path in enumerate(paths)}
    cells, start = np.empty((len(paths), sum(table.rows for table in tables))), 0
    for table in tables:
        rows = slice(start, start := start + table.rows)
        if table.paths == paths:
            cells[:, rows] = table.cells
        else:
            cells[:, rows] = ABSENT
            cells[[places[path] for path in table.paths], rows] = table.cells
    return Table(paths, cells)
