"""CSV, TSV and tables aligned with spaces."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat
from typing import IO

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.decoding import Text, without_padding
from sensorfuse_app.inputs.files.dialect import SPACES, detect_separator, split_words
from sensorfuse_app.inputs.files.source import CHUNK_CELLS, HEAD_ROWS, TITLE_ROWS, Chunk, Row, head_of, to_chunk

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces"}
_CONTROL = re.compile(r"[\0-\b\x0e-\x1a]")


class Delimited:
    names = None

    def __init__(self, text: Text, first_line: int = 0) -> None:
        """The lines above `first_line` have no say in the separator, and may leave a quote open."""
        self._text = text
        skipped = max(0, first_line - 1)
        with text.open() as stream:
            lines = list(islice(without_padding(stream), skipped, skipped + HEAD_ROWS))
        if 100 * len(_CONTROL.findall(start := "".join(lines))) > len(start):
            raise BatchError("is not a text file; save it as CSV, TSV, JSON Lines or xlsx")
        self.separator = detect_separator(lines)
        self.form = f"a table separated by {_SEPARATOR_NAMES.get(self.separator, repr(self.separator))}"
        with text.open() as stream:
            rest = without_padding(stream)
            titles = deque(enumerate(islice(rest, skipped), 1), TITLE_ROWS)
            above = (next(self._rows([line.replace('"', "")[:2000]], number)) for number, line in titles)
            self.head = head_of(chain(above, self._rows(rest, skipped + 1)))

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        with self._text.open() as stream:
            for _ in range(first_line - 1):
                stream.readline()
            line = first_line
            while lines := _next_lines(stream, width):
                if (columns := self._plain_columns(lines, width)) is not None:
                    yield Chunk(range(line, line + len(lines)), columns)
                else:
                    yield self._irregular_chunk(lines, line, width, first_line)
                line += len(lines)

    def _plain_columns(self, lines: list[str], width: int) -> list[list[str]] | None:
        """The fast way, for lines that have no quotes and equally many cells."""
        separator, text = self.separator, "".join(lines)
        if separator == SPACES or '"' in text or "\0" in text:
            return None
        if set(map(str.count, lines, repeat(separator))) != {width - 1}:
            return None
        cells = text.removesuffix("\n").replace("\n", separator).split(separator)
        return [cells[column::width] for column in range(width)]

    def _irregular_chunk(self, lines: list[str], first_line: int, width: int, data_line: int) -> Chunk:
        rows = list(self._rows(without_padding(lines), first_line))
        line, cells = rows[-1]
        # A logger that lost power in the middle of "20.5" leaves "2", which must not pass for a reading.
        # The header and the first row may have a cell more than the rest, such as the logger's serial number.
        usual = max((len(row.cells) for row in self.head if data_line < row.line < line), default=width)
        if not lines[-1].endswith("\n") and 0 < len(cells) < min(usual, width) and cells[-1].strip():
            rows[-1] = Row(line, cells[:-1])
            return to_chunk(rows, width)._replace(cut=Row(line, cells[-1:]))
        return to_chunk(rows, width)

    def _rows(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        if self.separator == SPACES:
            yield from map(Row, range(first_line, 2**62), map(split_words, lines))
            return
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = first_line
        try:
            for cells in reader:
                following = first_line + reader.line_num
                if following > line + 1 and any(self._holds_rows(cell) for cell in cells):
                    raise csv.Error
                yield Row(line, cells)
                line = following
        except csv.Error:
            raise BatchError(f'line {line}: a cell opens a quote (") that is not closed; close or remove it') from None

    def _holds_rows(self, cell: str) -> bool:
        """Whether a cell of several lines has swallowed rows of data, rather than being a note."""
        return any(self.separator in line and _is_mostly_digits(line) for line in cell.split("\n")[1:])


def _is_mostly_digits(line: str) -> bool:
    return sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))


def _next_lines(stream: IO[str], width: int) -> list[str]:
    """About a chunk's worth, ending outside quotes."""
    lines = list(islice(stream, max(1, CHUNK_CELLS // width)))
    if "".join(lines).count('"') % 2:
        # An inch sign in a bare cell makes the count odd too, so look a bounded way ahead.
        for line in islice(stream, 100):
            lines.append(line)
            if line.count('"') % 2:
                break
    return lines
