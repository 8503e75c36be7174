"""A serial monitor's capture, with the monitor's time before each line: `10:00:00.125 -> 20.1,20.6`."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.labels import Label, labels_of
from sensorfuse_app.inputs.files.names import fold, tidy
from sensorfuse_app.inputs.files.source import Row
from sensorfuse_app.inputs.files.table import Remark, Table

_TIME = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ])?\d\d?:\d\d:\d\d(?:\.\d+)?"
# The Arduino IDE's arrow, PlatformIO's angle, and the brackets of minicom and Tera Term.
_STAMPED = re.compile(rf"\s*(?:({_TIME}) -?>|\[({_TIME})\])(.*)")


def recognise(content: Content) -> Table | None:
    printed = [match[3].strip() for match in map(_STAMPED.match, content.start) if match]
    if 2 * len(printed) <= len(content.start):
        return None
    # A board prints decimal points, so a comma parts two readings.
    separators = "\t;|" if content.options.decimal == "comma" else "\t;|,"
    later = printed[len(printed) // 2 :]
    separator = next((mark for mark in separators if 2 * sum(mark in text for text in later) > len(later)), None)
    rows = [_cells(text, separator) for text in printed]
    widths = Counter(len(cells) for cells in rows if _has_number(cells))
    if not widths:
        raise BatchError("is a serial monitor's capture without readings; print them as 20.1,20.6 or a:20.1,b:20.6")
    width = max(widths, key=lambda count: (widths[count], count))
    first = next(place for place, cells in enumerate(rows) if len(cells) == width and _has_number(cells))
    before = rows[first - 1] if first else []
    named = separator and len(before) == width and all(kind_of(cell) is Kind.TEXT for cell in before)
    names = list(map(tidy, before)) if named else [f"column{place + 1}" for place in range(width)]

    def table_rows() -> Iterator[Row | Remark]:
        for number, text, _ in content.lines():
            match = _STAMPED.match(text)
            cells = _cells(match[3], separator) if match else []
            # A capture starts and ends in the middle of a line, and what is left of it may be in any column.
            if match and len(cells) == width and _has_number(cells):
                yield Row(number, [match[1] or match[2], *cells])
            elif cells != names:
                yield Remark(number, text)

    labels = [Label("received" if "time" in map(fold, names) else "time"), *labels_of(names)]
    return replace(Table.of_rows("a serial monitor's capture", labels, table_rows), time=(0,))


def _cells(text: str, separator: str | None) -> list[str]:
    if separator is None and kind_of(text.strip()) is Kind.NUMBER and text.strip()[-1].isalpha():
        return [text.strip()]  # one number and its unit
    return [cell.strip() for cell in text.strip().removesuffix(separator or "").split(separator)]


def _has_number(cells: list[str]) -> bool:
    return Kind.NUMBER in map(kind_of, cells)
