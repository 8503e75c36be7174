"""The table in an xlsx workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import IO, Any, cast

from sensorfuse.errors import BatchError, suggest
from sensorfuse.stopping import StoppedError, stop_if_wanted
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.numbers import UNCALCULATED
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, TITLE_ROWS, Chunk, Row, head_of, to_chunks

_LAST_ROW = 2**20  # of an Excel sheet


class Workbook:
    names = None
    separator = ""

    def __init__(self, file: IO[bytes], options: Options, most_bytes: float) -> None:
        import openpyxl  # slow to import, and seldom needed

        file = cast(IO[bytes], _Stoppable(file))
        with _reading():
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
                if size > most_bytes:
                    raise BatchError(f"the workbook unpacks to {size:,} bytes, which is too large; send it in parts")
                doubtful = _awaits_calculation(archive)
            load = partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
            self._books = [load(data_only=True), *([load()] if doubtful else [])]  # the results, and the formulas
        wanted = options.first_line - TITLE_ROWS
        titles = [sheet.title for sheet in self._books[0].worksheets]
        heads = {title: head_of(row for row in self._rows(title) if row.line >= wanted) for title in titles}
        self._title = _choose_sheet(heads, options)
        self.head, self.form = heads[self._title], f"the sheet {self._title!r} of a workbook"

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        return to_chunks(self._rows(self._title), first_line, width)

    def _rows(self, title: str) -> Iterator[Row]:
        numbered = enumerate(zip(*(_values(book[title]) for book in self._books), strict=True), 1)
        while True:
            with _reading():
                rows = [Row(line, list(map(_cell, *cells))) for line, cells in islice(numbered, 500)]
            if not rows:
                return
            yield from (row for row in rows if any(row.cells))


class _Stoppable:
    """A file. openpyxl can read for a minute in one call, so that is where it is stopped."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int = -1) -> bytes:
        stop_if_wanted()
        return self._file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """A program that cannot calculate formulas stores 0 or nothing, and asks the spreadsheet to do it on opening."""

    def any_holds(folder: str, pattern: bytes) -> bool:
        for name in (name for name in archive.namelist() if name.startswith(folder)):
            with archive.open(name) as part:
                text = b""
                while piece := part.read(2**20):
                    if re.search(pattern, text := text[-40:] + piece):
                        return True
        return False

    return any_holds("xl/workbook", rb"fullCalcOnLoad=.(1|true)") and any_holds("xl/worksheets/", rb"[<:]f[ >]")


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other parts that are not read
            yield
    except (BatchError, StoppedError):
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
        raise BatchError("no sheet has numbers; if they come from formulas, open the workbook and save it first")
    # A sheet of notes has a stray number or two.
    tables = [title for title, size in sizes.items() if size >= min(5, max(sizes.values()))]
    if len(tables) > 1:
        listed = ", ".join(map(repr, tables))
        raise BatchError(f"the sheets {listed} all hold numbers; choose one, as in {options.spell('sheet', tables[0])}")
    return tables[0]


def _values(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    return (cells[: MOST_COLUMNS + 1] for cells in islice(sheet.iter_rows(values_only=True), _LAST_ROW))


def _cell(value: Any, formula: Any = None) -> str:
    """`formula` is the same as `value` in a cell that has none."""
    if formula is not None and formula != value and value in (None, 0, time()):
        return UNCALCULATED
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()  # so that a column with the time of day can follow
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
