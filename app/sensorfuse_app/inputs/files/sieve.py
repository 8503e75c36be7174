"""Which rows are data, rather than blank lines, remarks, totals or the header again."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sensorfuse.arrays import Mask, Matrix
from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.layout import Layout
from sensorfuse_app.inputs.files.names import is_time_name, tidy
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.sections import another_table
from sensorfuse_app.inputs.files.series import Tally
from sensorfuse_app.inputs.files.source import Chunk
from sensorfuse_app.inputs.files.timing import before_clock_was_set

_SUMMARY_ROW = re.compile(
    r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min(imum)?|max(imum)?|count|rows)\b",
    re.IGNORECASE,
)


class Sieve:
    """It takes a table's chunks in order, counts what is left out, and refuses to leave out readings."""

    def __init__(self, header: Header, layout: Layout, options: Options) -> None:
        self._header, self._layout, self._options = header, layout, options
        self._seen = [_filled(row[: len(header.names)]) for row in (header.names, *header.above_data)]
        self._begun = False  # whether some row has had a time
        self._stray: str | None = None  # about a row that is fine only in a footer
        self.first_complaint: str | None = None  # about a row that is fine only if others have a time
        self.skipped = Tally()
        self.unset = Tally()  # rows from before the logger's clock was set
        self.unreadable = Tally()  # rows that are skipped at the user's wish
        self._other_table = 0  # the line on which one began

    def count_remarks(self, chunk: Chunk) -> None:
        for line, cells in chunk.remarks:
            self._skip(line, cells)

    def count_cut(self, chunk: Chunk) -> None:
        if chunk.cut:
            self.skipped.add(f"line {chunk.cut.line} breaks off in {chunk.cut.cells[0]!r:.30}")

    def timed(
        self, chunk: Chunk, values: Matrix, has_time: Mask, cells: Sequence[str], complain: Callable[[str], str]
    ) -> Mask:
        """Which rows are data. `cells` are their times, and `complain` says what is wrong with one that is none."""
        has_readings = _has_readings(values)
        headers = (at for at in np.flatnonzero(~has_time).tolist() if self._is_other_header(chunk.row(at)))
        end = self._end(chunk, headers, has_readings & has_time)
        kept = has_time & (np.arange(len(has_time)) < end)
        first = int(kept.argmax()) if kept.any() else len(kept)
        last = int(np.flatnonzero(kept).max(initial=-1))
        if self._stray and last >= 0:
            raise BatchError(self._stray)
        for index in np.flatnonzero(~kept[:end]).tolist():
            line, row, cell = chunk.lines[index], chunk.row(index), cells[index].strip()
            if has_readings[index] and not self._is_aside(row):
                complaint = f"line {line}: {complain(cell)}"
                self.first_complaint = self.first_complaint or complaint
                if before_clock_was_set(cell, leading=not self._begun and index < first):
                    self.unset.add(f"line {line} ({cell[:40]!r})")
                    continue
                if self._options.skips:
                    self.unreadable.add(f"line {line} ({cell[:40]!r})")
                    continue
                self._stray = self._stray or complaint
                if index < last or cell[:1].isdigit():
                    raise BatchError(self._stray)
            self._skip(line, row)
        self._begun |= last >= 0
        if self._stray and not self._begun:
            raise BatchError(self._stray)
        return kept

    def untimed(self, chunk: Chunk, values: Matrix) -> Mask:
        """Which rows are data."""
        has_readings = _has_readings(values)
        doubtful = np.asarray(np.isnan(values).any(axis=1))
        if 0 not in self._layout.values:
            totals = {cell for cell in set(chunk.columns[0]) if _SUMMARY_ROW.fullmatch(cell.strip(" :"))}
            doubtful |= np.array([cell in totals for cell in chunk.columns[0]])
        headers = (at for at in np.flatnonzero(~has_readings).tolist() if self._is_set_apart(chunk, at))
        end = self._end(chunk, headers, has_readings)
        kept = np.arange(len(values)) < end
        for index in np.flatnonzero(doubtful[:end]).tolist():
            row = chunk.row(index)
            # A row of ERROR or NA is a step at which nothing was read; a lone remark is not.
            remark = not has_readings[index] and not all(row) and Kind.TEXT in map(kind_of, row[:1])
            if not any(row) or remark or self._is_aside(row):
                kept[index] = False
                self._skip(chunk.lines[index], row)
        return kept

    def _end(self, chunk: Chunk, headers: Iterator[int], like_data: Mask) -> int:
        """How many of the rows come before another table. If that may hold readings too, the user must choose."""
        end = 0 if self._other_table else next(headers, len(chunk.lines))
        for index in range(end, len(chunk.lines)):
            line, row = chunk.lines[index], chunk.row(index)
            self._other_table = self._other_table or line
            if like_data[index] and not self._options.first_line and not self._is_aside(row):
                own = self._header.line or self._header.first_line
                raise BatchError(another_table(own, self._other_table, self._options))
            self._skip(line, row)
        return end

    def _is_set_apart(self, chunk: Chunk, index: int) -> bool:
        """Without times, words may be failed readings; but not words that all differ, after an empty line."""
        row = chunk.row(index)
        gap = index > 0 and (chunk.lines[index] > chunk.lines[index - 1] + 1 or not any(chunk.row(index - 1)))
        return gap and len(set(_filled(row))) > 1 and self._is_new_text(row) and not self._is_aside(row)

    def _is_aside(self, row: list[str]) -> bool:
        first = next(filter(None, row), "")
        comment = first.startswith(("#", "```")) and kind_of(first) is Kind.TEXT and self._layout.sensor != 0
        total = _SUMMARY_ROW.fullmatch(first.strip(" :")) is not None
        total = total and (self._layout.sensor != 0 or "total" in first.lower())  # a sensor may be called Max
        return comment or total or (any(row) and _filled(row) in self._seen)

    def _is_other_header(self, row: list[str]) -> bool:
        """The rows after it would be filed under the first header's names and units."""
        named = any(self._header.names) and len(_filled(row)) > 1
        return named and is_time_name(row[self._layout.time[0]]) and self._is_new_text(row)

    def _is_new_text(self, row: list[str]) -> bool:
        written = _filled(row)
        return all(kind_of(cell) is Kind.TEXT for cell in written) and written not in self._seen

    def _skip(self, line: int, row: Sequence[str]) -> None:
        if any(row):
            self.skipped.add(f"line {line} ({next(filter(None, row))[:30]!r})")

    def without_surplus(self, chunk: Chunk, kept: Mask) -> Mask:
        """More numbers than columns: the cells may have slipped, unless a time in the last column vouches for them."""
        width = len(self._header.names)
        if not chunk.surplus or width - 1 in self._layout.time:
            return kept
        data = set(np.asarray(chunk.lines)[kept].tolist())
        for line, cells in chunk.surplus:
            if line in data and any(kind_of(cell.strip()) is Kind.NUMBER for cell in cells):
                complaint = (
                    f"line {line}: has {width + len(cells)} cells, but the table has {width} columns; name every "
                    "column, and put numbers with a decimal comma in quotes or separate them with semicolons"
                )
                if not self._options.skips:
                    raise BatchError(f"{complaint}; {self._options.spell('unreadable', 'skip')} leaves such rows out")
                self.first_complaint = self.first_complaint or complaint
                self.unreadable.add(f"line {line} ({width + len(cells)} cells)")
                data.remove(line)
        return np.isin(chunk.lines, list(data))


def _has_readings(values: Matrix) -> Mask:
    return np.asarray(~np.isnan(values).all(axis=1))


def _filled(cells: Sequence[str]) -> list[str]:
    return [" ".join(tidy(cell).split()) for cell in cells if cell]
