"""A file as rows of text, whatever its format."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

HEAD_ROWS = 1000  # the layout is worked out from this many rows
CHUNK_CELLS = 2**17
MOST_COLUMNS = 1000
TITLE_ROWS = 200  # how many are looked at above a line that the user names


class Row(NamedTuple):
    line: int  # counted from 1, as an editor or a spreadsheet shows it
    cells: Sequence[str]


class Chunk(NamedTuple):
    """Consecutive rows, as columns. Short rows are filled up with empty cells."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]
    surplus: Sequence[Row] = ()  # of the rows that are too long, the cells past the last column
    cut: Row | None = None  # the cell in which the file breaks off; it is left out of `columns`
    remarks: Sequence[Row] = ()  # lines among these that a known format says are no rows of readings

    def row(self, index: int) -> list[str]:
        return [column[index].strip() for column in self.columns]


class Source(Protocol):
    @property
    def form(self) -> str:
        """For the summary, such as "JSON"."""

    @property
    def head(self) -> list[Row]:
        """The first rows that are not empty."""

    @property
    def names(self) -> list[str] | None:
        """The columns' names, in a format that gives them apart from the rows."""

    @property
    def separator(self) -> str:
        """What stands between the cells, in a format that has such a thing."""

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        """The rows from a line on. Each call starts anew."""


def head_of(rows: Iterable[Row]) -> list[Row]:
    stripped = (Row(line, [cell.strip() for cell in cells]) for line, cells in rows)
    return list(islice((row for row in stripped if any(row.cells)), HEAD_ROWS))


def to_chunks(rows: Iterable[Row], first_line: int, width: int) -> Iterator[Chunk]:
    wanted = (row for row in rows if row.line >= first_line)
    while group := list(islice(wanted, max(1, CHUNK_CELLS // width))):
        yield to_chunk(group, width)


def to_chunk(rows: Sequence[Row], width: int) -> Chunk:
    filler = [""] * width
    even = [cells if len(cells) == width else [*cells, *filler][:width] for _, cells in rows]
    surplus = [Row(line, cells[width:]) for line, cells in rows if len(cells) > width]
    return Chunk([row.line for row in rows], list(zip(*even, strict=True)), surplus)
