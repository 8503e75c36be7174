"""The table in an xlsx workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from sensorfuse.errors import BatchError, suggest
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, Chunk, Row, head_of, to_chunks

_LAST_ROW = 2**20  # of an Excel sheet


class Workbook:
    names = None
    separator = ""

    def __init__(self, file: IO[bytes], options: Options, most_bytes: float) -> None:
        import openpyxl  # slow to import, and seldom needed

        with _reading():
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
            if size > most_bytes:
                raise BatchError(f"the workbook unpacks to {size:,} bytes, which is too large; send it in parts")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        heads = {sheet.title: head_of(_rows(sheet)) for sheet in book.worksheets}
        title = _choose_sheet(heads, options)
        self._sheet, self.head = book[title], heads[title]
        self.form = f"the sheet {title!r} of a workbook"

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        return to_chunks(_rows(self._sheet), first_line, width)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other parts that are not read
            yield
    except BatchError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise BatchError("is a damaged workbook or another kind of zip file; save it as xlsx or CSV") from error


def _choose_sheet(heads: dict[str, list[Row]], options: Options) -> str:
    if options.sheet:
        for title in heads:
            if title.strip().casefold() == options.sheet.casefold():
                return title
        raise BatchError(f"{options.spell('sheet')}: no sheet {options.sheet!r:.60}; {suggest(options.sheet, heads)}")
    sizes = {title: sum(Kind.NUMBER in map(kind_of, row.cells) for row in head) for title, head in heads.items()}
    if not any(sizes.values()):
        raise BatchError("no sheet has numbers; if they come from formulas, open the workbook and save it again")
    # A sheet of notes has a stray number or two.
    tables = [title for title, size in sizes.items() if size >= min(5, max(sizes.values()))]
    if len(tables) > 1:
        listed = ", ".join(map(repr, tables))
        raise BatchError(f"the sheets {listed} all hold numbers; choose one, as in {options.spell('sheet', tables[0])}")
    return tables[0]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    numbered = enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1)
    while True:
        with _reading():
            rows = [Row(line, list(map(_cell, cells[: MOST_COLUMNS + 1]))) for line, cells in islice(numbered, 500)]
        if not rows:
            return
        yield from (row for row in rows if any(row.cells))


def _cell(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()  # so that a column with the time of day can follow
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
