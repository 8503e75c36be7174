"""The result as an xlsx workbook. Cells keep all their digits, and show those that the error band bears out."""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import IO, Any

import numpy as np

from sensorfuse import SensorfuseError
from sensorfuse_app.offline.text import printable
from sensorfuse_app.offline.times import Calendar

MOST_ROWS = 2**20 - 1  # of an Excel sheet, under the header
_MOST_COLUMNS = 2**14
_FIRST_DATE = datetime(1900, 3, 1)  # spreadsheets have no earlier dates, or disagree about them
_MOST_DECIMALS = 9
_NARROWEST, _TIME_WIDTH = 12, 26  # characters


def write_workbook(
    blocks: Iterable[dict[str, Any]], stream: IO[bytes], calendar: Calendar | None, *, as_text: bool
) -> None:
    """`blocks` are columns by name. `as_text` writes the calendar's times in ISO 8601 rather than as dates."""
    import openpyxl  # slow to import, and seldom needed

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("fused")
    formats: list[str] = []
    rows = 0
    try:
        for block in blocks:
            if not len(block["time"]):
                continue
            if (rows := rows + len(block["time"])) > MOST_ROWS or len(block) > _MOST_COLUMNS:
                raise SensorfuseError(f"a sheet holds {MOST_ROWS:,} rows, too few for this; give --out a .csv name")
            if not formats:
                formats = [_format(name, block, calendar) for name in block]
                time = f"time ({calendar.zone})" if calendar and not as_text else "time"
                _start(sheet, [time, *list(block)[1:]])
            columns = [column if isinstance(column, list) else column.tolist() for column in block.values()]
            if calendar:
                columns[0] = [_time(moment, calendar, as_text) for moment in calendar.moments(block["time"])]
            for row in zip(*columns, strict=True):
                sheet.append([_cell(sheet, value, shown) for value, shown in zip(row, formats, strict=True)])
    except BaseException:
        sheet.close()
        raise
    book.save(stream)


def _start(sheet: Any, names: list[str]) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "B2"
    cells = [_cell(sheet, name, "General") for name in names]
    for place, (name, cell) in enumerate(zip(names, cells, strict=True), 1):
        sheet.column_dimensions[get_column_letter(place)].width = max(
            len(name) + 2, _NARROWEST if place > 1 else _TIME_WIDTH
        )
        cell.font = Font(bold=True)
    sheet.append(cells)


def _cell(sheet: Any, value: Any, shown: str) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, printable(value))
        cell.data_type = "s"  # never a formula
        return cell
    if isinstance(value, float) and not math.isfinite(value):
        return None
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = shown
    return cell


def _time(moment: datetime, calendar: Calendar, as_text: bool) -> datetime | str:
    shown = moment.replace(tzinfo=None)
    return calendar.text(moment) if as_text or shown < _FIRST_DATE else shown


def _format(name: str, block: dict[str, Any], calendar: Calendar | None) -> str:
    """An estimate is shown to the second digit of its usual standard deviation."""
    if name == "time":
        return "yyyy-mm-dd hh:mm:ss" + ".000" * (calendar.precision != "seconds") if calendar else "General"
    if "weight" in name.split(".")[:2]:
        return "0.000"
    std = block.get(name.replace("estimate", "std", 1))
    if not isinstance(std, np.ndarray) or not len(std := std[np.isfinite(std) & (std > 0)]):
        return "General"
    decimals = max(0, 1 - math.floor(math.log10(np.median(std))))
    return "0.000E+00" if decimals > _MOST_DECIMALS else ("0." + "0" * decimals).rstrip(".")
