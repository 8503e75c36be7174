"""What a table's rows of data look like, and so which rows above them could name the columns."""

from collections import Counter
from collections.abc import Sequence

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.comments import is_comment
from sensorfuse_app.inputs.files.names import is_time_name
from sensorfuse_app.inputs.files.sections import Section
from sensorfuse_app.inputs.files.source import Row
from sensorfuse_app.inputs.files.units import as_unit

_TITLE_REACH = 40  # a title line that looks like data is followed by the header within this many rows
NO_TABLE = "has no rows of numbers; a table needs a column for each sensor and a row for each time"


class Body:
    """What the data look like, judged by the later of the table's first rows, which are past any title."""

    def __init__(self, head: list[Row], section: Section) -> None:
        self._head, self.top, self.first_line = head, section.top, section.rows[0].line
        head = section.rows
        numeric = [row.cells for row in head if Kind.NUMBER in map(kind_of, row.cells)]
        if len(numeric) < 10:  # a sensor may start with a long run of ERROR, or be a switch that is on and off
            timed = [row.cells for row in head if Kind.TIME in map(kind_of, row.cells)]
            numeric = timed if len(timed) > 2 * len(numeric) else numeric
        if not numeric:
            raise BatchError(NO_TABLE)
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
            if row.line < self.top or (row.line < self.first_line and is_comment(row.cells)):
                continue
            if not self._is_data(row.cells):
                named = named or self._names_all(row.cells)
            elif named or not self._is_title(index):
                return index
        raise BatchError(NO_TABLE)

    def is_whole(self, cells: Sequence[str]) -> bool:
        return self._dated is not None or len(cells) > self._used[-1]

    def may_name(self, cells: Sequence[str]) -> bool:
        filled = self._filled(cells)
        return (
            (filled >= len(self._used) - 1 > 0 and filled > 1) or 2 * filled > len(self._used) or self._names_all(cells)
        )

    def fitness(self, cells: Sequence[str]) -> tuple[int, ...]:
        """How well a row would do as the names."""
        used = [cells[column] for column in self._used if column < len(cells) and cells[column]]
        wordy = Kind.NUMBER not in map(kind_of, used)
        return self._names_all(cells), any(map(is_time_name, used)), wordy, not are_units(used), len(used)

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


def are_units(cells: Sequence[str]) -> bool:
    return 2 * sum(_is_unit(cell) for cell in cells if cell) >= max(1, sum(map(bool, cells)))


def _is_unit(cell: str) -> bool:
    # Sensors are called a, b and c more often than amperes and Celsius are.
    return cell.startswith(("(", "[")) or (as_unit(cell) is not None and not (len(cell) == 1 and cell.isalpha()))
