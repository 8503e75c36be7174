"""Where the table starts among title lines, and what its columns are called."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.dialect import SPACES
from sensorfuse_app.inputs.files.labels import Label, labels_of
from sensorfuse_app.inputs.files.names import is_time_name, tidy
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, Row, Source
from sensorfuse_app.inputs.files.units import as_unit

_TITLE_REACH = 40  # a title line that looks like data is followed by the header within this many rows
_NO_TABLE = "has no rows of numbers; a table needs a column for each sensor and a row for each time"
_TOO_WIDE = f"has over {MOST_COLUMNS} columns; give each sensor a column and each time a row"


@dataclass(frozen=True)
class Header:
    labels: list[Label]
    first_line: int  # of the data
    rows: list[list[str]]  # the first rows of data, each as wide as `labels`
    titles: str = ""
    below: Sequence[str] = ()  # the row under the names, which may hold units
    above_data: Sequence[Sequence[str]] = ()  # every row before the data, as it is written

    @classmethod
    def of(cls, labels: list[Label], data: Sequence[Row]) -> "Header":
        if not data:
            raise BatchError(_NO_TABLE)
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


def find_header(source: Source) -> Header:
    head = source.head
    if not head:
        raise BatchError("is empty; a table needs a column for each sensor and a row for each time")
    if max(len(row.cells) for row in head) > MOST_COLUMNS:
        raise BatchError(_TOO_WIDE)
    if source.names is not None:
        return _header(source.names, [], [], head)
    body = _Body(head)
    start = body.start()
    words = list(map(kind_of, head[start].cells)).count(Kind.TEXT)
    if source.separator == SPACES and start == len(head) - 1 and words > max(2, body.width / 2):
        raise BatchError(_NO_TABLE)  # a sentence with a number in it, such as a header without its rows
    above = [row.cells for row in head[:start]]
    full = [index for index, cells in enumerate(above) if body.may_name(cells)]
    if not (candidates := [index for index in full if not _has_readings(above[index])]):
        start = min(full, default=start)
        return _header([""] * body.width, [], above[:start], head[start:])
    chosen = max(candidates, key=lambda index: (*body.fitness(above[index]), index))
    names = _names(above[chosen], above[chosen - 1] if chosen else [], body, source.separator)
    # What has numbers in it is data, however odd: it must not vanish among the rows of units.
    start = next((i for i in range(chosen + 1, start) if Kind.NUMBER in map(kind_of, head[i].cells)), start)
    if start == chosen + 1 < len(head) - 1 and set(head[start].cells) <= {"-", ""}:  # units that are all "none"
        start += 1
    header = _header(names, above[chosen + 1 : start], above[:chosen], head[start:])
    return header.under(above[:start])


class _Body:
    """What the data look like, judged by the later of the first rows, which are past any title."""

    def __init__(self, head: list[Row]) -> None:
        self._head = head
        numeric = [row.cells for row in head if Kind.NUMBER in map(kind_of, row.cells)]
        if len(numeric) < 10:  # a sensor may start with a long run of ERROR, or be a switch that is on and off
            timed = [row.cells for row in head if Kind.TIME in map(kind_of, row.cells)]
            numeric = timed if len(timed) > 2 * len(numeric) else numeric
        if not numeric:
            raise BatchError(_NO_TABLE)
        sample = numeric[len(numeric) // 2 :][-50:] if len(numeric) > 5 else numeric
        lengths = Counter(map(len, sample))
        self.width = max(lengths, key=lambda length: (lengths[length], length))
        self._used: list[int] = []
        self._kinds: dict[int, Kind] = {}
        for column in range(self.width):
            cells = [row[column] for row in sample if column < len(row) and row[column]]
            counts = Counter(map(kind_of, cells))
            kind = max((Kind.TIME, Kind.NUMBER), key=counts.__getitem__)
            if cells:
                self._used.append(column)
            if counts[kind] and counts[kind] >= counts[Kind.TEXT] / 2:
                self._kinds[column] = kind
        self._dated = next((column for column, kind in self._kinds.items() if kind is Kind.TIME), None)

    def start(self) -> int:
        """The place of the first row of data."""
        named = False
        for index, row in enumerate(self._head):
            if not self._is_data(row.cells):
                named = named or self._names_all(row.cells)
            elif named or not self._is_title(index):
                return index
        raise BatchError(_NO_TABLE)

    def may_name(self, cells: Sequence[str]) -> bool:
        filled = self._filled(cells)
        return (
            (filled >= len(self._used) - 1 > 0 and filled > 1) or 2 * filled > len(self._used) or self._names_all(cells)
        )

    def fitness(self, cells: Sequence[str]) -> tuple[int, ...]:
        """How well a row would do as the names."""
        used = [cells[column] for column in self._used if column < len(cells) and cells[column]]
        units = 2 * sum(_is_unit(cell) for cell in used) >= len(used)
        wordy = Kind.NUMBER not in map(kind_of, used)
        return self._names_all(cells), any(map(is_time_name, used)), wordy, not units, len(used)

    def _is_title(self, index: int) -> bool:
        """Whether a row that looks like data, such as `2026-01-05,Export`, has the header after it."""
        cells = self._head[index].cells
        if all(column < len(cells) and kind_of(cells[column]) is kind for column, kind in self._kinds.items()):
            return False
        for row in self._head[index + 1 : index + _TITLE_REACH]:
            if not self._is_data(row.cells):
                return self._names_all(row.cells) and Kind.NUMBER not in map(kind_of, row.cells)
        return False

    def _filled(self, cells: Sequence[str]) -> int:
        return sum(column < len(cells) and bool(cells[column]) for column in self._used)

    def _names_all(self, cells: Sequence[str]) -> bool:
        # A table saved with its index leaves the first name out.
        unnamed_index = len(self._used) > 1 and self._used[0] == 0 and not cells[0] and len(cells) >= self.width
        return self._filled(cells) + unnamed_index >= len(self._used) and not cells[0].startswith(("```", "sep="))

    def _is_data(self, cells: Sequence[str]) -> bool:
        kinds = {column: kind_of(cells[column]) for column in self._kinds if column < len(cells)}
        if self._dated is not None:
            return kinds.get(self._dated) is Kind.TIME
        found = set(kinds.values())
        return Kind.TEXT not in found and (Kind.NUMBER in found or (len(kinds) == len(self._kinds) and all(cells)))


def _has_readings(cells: Sequence[str]) -> bool:
    """Sensors may be numbered, but a row with 20.5 in it is a header only if it also names the time."""
    fractions = any(kind_of(cell) is Kind.NUMBER and not cell.isdigit() for cell in cells)
    return fractions and not any(map(is_time_name, cells))


def _is_unit(cell: str) -> bool:
    # Sensors are called a, b and c more often than amperes and Celsius are.
    return cell.startswith(("(", "[")) or (as_unit(cell) is not None and not (len(cell) == 1 and cell.isalpha()))


def _names(cells: Sequence[str], row_above: Sequence[str], body: _Body, separator: str) -> list[str]:
    names = [" ".join(cell.split()) for cell in cells]
    if separator == SPACES:
        names = names[names[0] == "#" :]
        if len(names) == body.width + 1 and all(map(is_time_name, names[:2])):
            names[:2] = [" ".join(names[:2])]
        if len(names) > body.width:
            raise BatchError(
                f"the header has {len(names)} words for {body.width} columns; put names with spaces in double quotes"
            )
    if len(names[0]) > 1:
        names[0] = names[0].removeprefix("#").lstrip()
    counts = Counter(filter(None, names))
    group = ""
    for column, name in enumerate(names):  # a group's name stands once, over the first of its columns
        group = (row_above[column] if column < len(row_above) else "") or group
        if counts[name] > 1 and sum(map(bool, row_above)) > 1:
            names[column] = f"{group} {name}".strip()
    return names


def _header(
    names: list[str], below: Sequence[Sequence[str]], titles: Sequence[Sequence[str]], data: Sequence[Row]
) -> Header:
    units = below[0] if below else []
    header = Header.of(labels_of(list(map(tidy, names)), units), data)
    return replace(header, titles="\n".join(map(" ".join, titles)), below=units)
