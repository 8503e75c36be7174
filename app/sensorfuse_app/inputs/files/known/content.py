"""A file as a recogniser may look at it: as lines, as rows of cells, or as the general reader's table."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from sensorfuse_app.inputs.files.decoding import Text, without_padding
from sensorfuse_app.inputs.files.delimited import Delimited
from sensorfuse_app.inputs.files.header import find_header
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.source import HEAD_ROWS, Source
from sensorfuse_app.inputs.files.table import Table

_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # as a board prints them for a terminal


class Line(NamedTuple):
    number: int
    text: str
    ended: bool  # the last line of a file may not be, and may then have been cut short


class Content:
    def __init__(self, file: Text | Source, options: Options) -> None:
        self._file, self.options = file, options

    def lines(self) -> Iterator[Line]:
        """Those that are not blank; none if the file is not plain text."""
        if isinstance(self._file, Text):
            with self._file.open() as stream:
                for number, text in enumerate(without_padding(stream), 1):
                    if (plain := _COLOUR.sub("", text)).strip():
                        yield Line(number, plain.removesuffix("\n"), text.endswith("\n"))

    @cached_property
    def start(self) -> list[str]:
        """The first lines."""
        return [line.text for line in islice(self.lines(), HEAD_ROWS)]

    @cached_property
    def source(self) -> Source:
        return Delimited(self._file, self.options.first_line) if isinstance(self._file, Text) else self._file

    @cached_property
    def table(self) -> Table:
        return Table.of_source(self.source, find_header(self.source, self.options))
