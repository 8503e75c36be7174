"""Which rows are data, rather than blank lines, remarks, totals or the header again."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from sensorfuse.arrays import Mask, Matrix
from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.layout import Layout
from sensorfuse_app.inputs.files.names import is_time_name, tidy
from sensorfuse_app.inputs.files.series import Tally
from sensorfuse_app.inputs.files.source import Chunk
from sensorfuse_app.inputs.files.timing import before_clock_was_set

_SUMMARY_ROW = re.compile(
    r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min(imum)?|max(imum)?|count|rows)\b",
    re.IGNORECASE,
)


class Sieve:
    """It takes a table's chunks in order, counts what is left out, and refuses to leave out readings."""

    def __init__(self, header: Header, layout: Layout) -> None:
        self._header, self._layout = header, layout
        self._seen = [_filled(row[: len(header.names)]) for row in (header.names, *header.above_data)]
        self._begun = False  # whether some row has had a time
        self._stray: str | None = None  # about a row that is fine only in a footer
        self.first_complaint: str | None = None  # about a row that is fine only if others have a time
        self.skipped = Tally()
        self.unset = Tally()  # rows from before the logger's clock was set

    def count_remarks(self, chunk: Chunk) -> None:
        for line, cells in chunk.remarks:
            self._skip(line, cells)

    def count_cut(self, chunk: Chunk) -> None:
        if chunk.cut:
            self.skipped.add(f"line {chunk.cut.line} breaks off in {chunk.cut.cells[0]!r:.30}")

    def check_timed(
        self, chunk: Chunk, values: Matrix, kept: Mask, cells: Sequence[str], complain: Callable[[str], str]
    ) -> None:
        """`kept` are the rows whose cell is a time. `complain` says what is wrong with another."""
        has_readings = _has_readings(values)
        first = int(kept.argmax()) if kept.any() else len(kept)
        last = int(np.flatnonzero(kept).max(initial=-1))
        if self._stray and last >= 0:
            raise BatchError(self._stray)
        for index in np.flatnonzero(~kept).tolist():
            line, row, cell = chunk.lines[index], chunk.row(index), cells[index].strip()
            if has_readings[index] and not self._is_aside(row):
                complaint = f"line {line}: {complain(cell)}"
                if before_clock_was_set(cell, leading=not self._begun and index < first):
                    self.first_complaint = self.first_complaint or complaint
                    self.unset.add(f"line {line} ({cell[:40]!r})")
                    continue
                self._stray = self._stray or complaint
                if index < last or cell[:1].isdigit():
                    raise BatchError(self._stray)
            elif self._is_other_header(row):
                self._stray = self._stray or f"line {line}: another table begins; save each as a file of its own"
                if index < last:
                    raise BatchError(self._stray)
            self._skip(line, row)
        self._begun |= last >= 0
        if self._stray and not self._begun:
            raise BatchError(self._stray)

    def untimed(self, chunk: Chunk, values: Matrix) -> Mask:
        """Which rows are data."""
        has_readings = _has_readings(values)
        doubtful = np.isnan(values).any(axis=1)
        if 0 not in self._layout.values:
            totals = {cell for cell in set(chunk.columns[0]) if _SUMMARY_ROW.fullmatch(cell.strip(" :"))}
            doubtful |= np.array([cell in totals for cell in chunk.columns[0]])
        kept = np.ones(len(values), bool)
        for index in np.flatnonzero(doubtful).tolist():
            row = chunk.row(index)
            # A row of ERROR or NA is a step at which nothing was read; a lone remark is not.
            remark = not has_readings[index] and not all(row) and Kind.TEXT in map(kind_of, row[:1])
            if not any(row) or remark or self._is_aside(row):
                kept[index] = False
                self._skip(chunk.lines[index], row)
        return kept

    def _is_aside(self, row: list[str]) -> bool:
        first = next(filter(None, row), "")
        comment = first.startswith(("#", "```")) and kind_of(first) is Kind.TEXT and self._layout.sensor != 0
        total = _SUMMARY_ROW.fullmatch(first.strip(" :")) is not None
        total = total and (self._layout.sensor != 0 or "total" in first.lower())  # a sensor may be called Max
        return comment or total or (any(row) and _filled(row) in self._seen)

    def _is_other_header(self, row: list[str]) -> bool:
        """The rows after it would be filed under the first header's names and units."""
        written = _filled(row)
        if not any(self._header.names) or not is_time_name(row[self._layout.time[0]]) or len(written) < 2:
            return False
        return all(kind_of(cell) is Kind.TEXT for cell in written) and written not in self._seen

    def _skip(self, line: int, row: Sequence[str]) -> None:
        if any(row):
            self.skipped.add(f"line {line} ({next(filter(None, row))[:30]!r})")

    def check_surplus(self, chunk: Chunk, kept: Mask) -> None:
        """More numbers than columns: the cells may have slipped, unless a time in the last column vouches for them."""
        width = len(self._header.names)
        if not chunk.surplus or width - 1 in self._layout.time:
            return
        data = set(np.asarray(chunk.lines)[kept].tolist())
        for line, cells in chunk.surplus:
            if line in data and any(kind_of(cell.strip()) is Kind.NUMBER for cell in cells):
                raise BatchError(
                    f"line {line}: has {width + len(cells)} cells, but the table has {width} columns; name every "
                    "column, and put numbers with a decimal comma in quotes or separate them with semicolons"
                )


def _has_readings(values: Matrix) -> Mask:
    return np.asarray(~np.isnan(values).all(axis=1))


def _filled(cells: Sequence[str]) -> list[str]:
    return [" ".join(tidy(cell).split()) for cell in cells if cell]
