"""Where the table starts among title lines, and what its columns are called."""

import math
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.body import NO_TABLE, Body, are_units
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.comments import is_comment, listed_names, numbered_labels
from sensorfuse_app.inputs.files.dialect import SPACES
from sensorfuse_app.inputs.files.labels import Label, labels_of
from sensorfuse_app.inputs.files.names import is_time_name, tidy
from sensorfuse_app.inputs.files.options import NONE, Options
from sensorfuse_app.inputs.files.sections import main_section
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, Row, Source

_PREAMBLE_REACH = 4  # bare numbers above a table without a header are looked for in this many rows
_FAR = 1e4  # times the largest reading
_PLAIN = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?", re.ASCII)
_TOO_WIDE = f"has over {MOST_COLUMNS} columns; give each sensor a column and each time a row"


@dataclass(frozen=True)
class Header:
    labels: list[Label]
    first_line: int  # of the data
    rows: list[list[str]]  # the first rows of data, each as wide as `labels`
    titles: str = ""
    below: Sequence[str] = ()  # the row under the names, which may hold units
    above_data: Sequence[Sequence[str]] = ()  # every row before the data, as it is written
    line: int = 0  # of the names, if they stand in one

    @classmethod
    def of(cls, labels: list[Label], data: Sequence[Row]) -> "Header":
        if not data:
            raise BatchError(NO_TABLE)
        if len(labels) > MOST_COLUMNS:
            raise BatchError(_TOO_WIDE)
        return cls(labels, data[0].line, [[*row.cells, *[""] * len(labels)][: len(labels)] for row in data])

    def under(self, above_data: Sequence[Sequence[str]]) -> "Header":
        """Where files were joined these rows come again, and then say nothing about the data."""
        width = len(self.labels)
        again = {(*cells, *[""] * width)[:width] for cells in above_data}
        rows = [row for row in self.rows if tuple(row) not in again]
        return replace(self, rows=rows or self.rows, above_data=above_data)

    @cached_property
    def names(self) -> list[str]:
        return [label.name for label in self.labels]

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def shown(self, column: int) -> str:
        return self.names[column] or f"column{column + 1}"

    def said_of(self, column: int) -> str:
        """The column's name with what stands below it."""
        below = self.below[column] if column < len(self.below) else ""
        return f"{self.names[column]} ({below})" if below else self.names[column]


def find_header(source: Source, options: Options) -> Header:
    head = source.head
    if not head:
        raise BatchError("is empty; a table needs a column for each sensor and a row for each time")
    if max(len(row.cells) for row in head) > MOST_COLUMNS:
        raise BatchError(_TOO_WIDE)
    if source.names is not None:
        return _header(labels_of(list(map(tidy, source.names))), [], head)
    if not (section := main_section(head, options)):
        raise BatchError(f"from line {options.first_line} on, it " * bool(options.first_line) + NO_TABLE)
    head = [row for row in head if row.line <= section.rows[-1].line] if section.ends else head
    body = Body(head, section)
    lines = [row.line for row in head]
    start = bisect_left(lines, int(options.data_line)) if options.data_line else body.start()
    words = list(map(kind_of, head[-1].cells)).count(Kind.TEXT)
    if source.separator == SPACES and start == len(head) - 1 and words > max(2, body.width / 2):
        raise BatchError(NO_TABLE)  # a sentence with a number in it, such as a header without its rows
    if options.header_line.isdecimal():
        if options.first_line not in lines:
            raise BatchError(f"{options.spell('header_line')}: line {options.first_line} is empty; count from 1")
        chosen: int | None = lines.index(options.first_line)
    else:
        chosen = None if options.header_line else _choose(head[:start], body, source.separator)
    above = [row.cells for row in head[:start]]
    in_doubt = not options.header_line and (chosen is None or not _is_plainly_header(above[chosen], body))
    if in_doubt and (labels := numbered_labels(above, body.width, source.separator)):
        return _header(labels, above, head[start:])
    if chosen is None:
        return _unnamed(head, start, body, options)
    return _named(head, chosen, max(start, chosen + 1), body, source.separator, options)


def _choose(above: Sequence[Row], body: Body, separator: str) -> int | None:
    """The place of the row that does best as the names."""
    candidates = {}
    for index, (line, cells) in enumerate(above):
        names = _spelled(cells, body, separator)
        if names and body.may_name(names) and not _has_readings(names):
            all_named, *fitness = body.fitness(names)
            own = all_named and line >= body.top and not are_units(names)  # or else it may be another table's
            candidates[index] = (own, all_named, *fitness, not is_comment(cells), index)
    return max(candidates, key=candidates.__getitem__, default=None)


def _is_plainly_header(cells: Sequence[str], body: Body) -> bool:
    return len(cells) == body.width and not is_comment(cells) and Kind.NUMBER not in map(kind_of, cells)


def _spelled(cells: Sequence[str], body: Body, separator: str) -> Sequence[str] | None:
    """A row's cells as names. A comment has some only if it has one for each column."""
    if not is_comment(cells):
        return cells if Kind.TEXT in map(kind_of, cells) else None
    like_rows = separator != SPACES and len(cells) >= body.width > 1 and ":" not in cells[0]
    if like_rows and Kind.NUMBER not in map(kind_of, cells):
        return cells
    return listed_names(cells, body.width, separator)


def _named(head: list[Row], chosen: int, start: int, body: Body, separator: str, options: Options) -> Header:
    cells = _spelled(head[chosen].cells, body, separator) or head[chosen].cells
    names = _names(cells, head[chosen - 1].cells if chosen else [], body, separator)
    if separator == SPACES and len(names) > body.width:
        without = f"{options.spell('header_line', NONE)} and {options.spell('data_line', str(body.first_line))}"
        raise BatchError(
            f"line {head[chosen].line}: the header has {len(names)} words for {body.width} columns; put names with "
            f"spaces in double quotes, pass the right line as {options.spell('header_line')}, or pass {without}"
        )
    if not options.data_line:
        # What has numbers in it is data, however odd: it must not vanish among the rows of units.
        between = (at for at in range(chosen + 1, start) if head[at].line >= body.first_line)
        start = next((at for at in between if Kind.NUMBER in map(kind_of, head[at].cells)), start)
        if start == chosen + 1 < len(head) - 1 and set(head[start].cells) <= {"-", ""}:  # units that are all "none"
            start += 1
    above = [row.cells for row in head[:start]]
    below = [_spelled(cells, body, separator) or () for cells in above[chosen + 1 :]]
    units = next(filter(are_units, below), below[0] if below else ())
    header = _header(labels_of(list(map(tidy, names)), units), above[:chosen], head[start:])
    return replace(header, below=units, line=head[chosen].line).under(above)


def _unnamed(head: list[Row], start: int, body: Body, options: Options) -> Header:
    """With no header to mark where the table starts, its first rows must be like the rest."""
    if not options.data_line:
        start = next((at for at in range(start, len(head)) if body.is_whole(head[at].cells)), start)
        if far := _far_off(head[start:]):
            raise BatchError(
                f"line {far.line}: {far.cells[0]!r:.40} is unlike the numbers below it, and may be a start time or a "
                f"serial number; pass the first line of readings as {options.spell('data_line')}"
            )
    return _header([Label("")] * body.width, [row.cells for row in head[:start]], head[start:])


def _far_off(rows: Sequence[Row]) -> Row | None:
    """One of the first rows, if it starts with a number that dwarfs all that follow those."""
    sizes = [abs(float(row.cells[0].replace(",", "."))) if _PLAIN.fullmatch(row.cells[0]) else None for row in rows]
    lead = min(_PREAMBLE_REACH, len(rows) // 2)
    largest = max((size for size in sizes[lead:] if size is not None), default=math.inf)
    far = (row for row, size in zip(rows[:lead], sizes, strict=False) if size and size > _FAR * max(1, largest))
    return next(far, None)


def _has_readings(cells: Sequence[str]) -> bool:
    """Sensors may be numbered, but a row with 20.5 in it is a header only if it also names the time."""
    fractions = any(kind_of(cell) is Kind.NUMBER and not cell.isdigit() for cell in cells)
    return fractions and not any(map(is_time_name, cells))


def _names(cells: Sequence[str], row_above: Sequence[str], body: Body, separator: str) -> list[str]:
    names = [" ".join(cell.split()) for cell in cells]
    if separator == SPACES:
        names = names[names[0] == "#" and len(names) > 1 :]
        if len(names) == body.width + 1 and all(map(is_time_name, names[:2])):
            names[:2] = [" ".join(names[:2])]
    if len(names[0]) > 1:
        names[0] = re.sub(r"^(#|% |//)", "", names[0]).lstrip()
    counts = Counter(filter(None, names))
    group = ""
    for column, name in enumerate(names):  # a group's name stands once, over the first of its columns
        group = (row_above[column] if column < len(row_above) else "") or group
        if counts[name] > 1 and sum(map(bool, row_above)) > 1:
            names[column] = f"{group} {name}".strip()
    return names


def _header(labels: list[Label], titles: Sequence[Sequence[str]], data: Sequence[Row]) -> Header:
    return replace(Header.of(labels, data), titles="\n".join(map(" ".join, titles)))
