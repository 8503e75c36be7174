"""The time columns of a table as seconds."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Mask, Vector
from sensorfuse.errors import BatchError
from sensorfuse.times import parse_times
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.date_order import MEANINGS, ambiguous, settle_order
from sensorfuse_app.inputs.files.dates import DAY, MICROS, fields_of, parse_moments
from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.names import CALENDAR_PARTS, DATE_WORDS, squeezed, time_unit, words
from sensorfuse_app.inputs.files.numbers import NEVER_CALCULATED, UNCALCULATED, NumberStyle
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.source import Chunk
from sensorfuse_app.inputs.files.units import SECONDS_IN

_SERIAL_OF_1970 = 25569  # spreadsheets count days from 30 December 1899
_PLAUSIBLE_SERIALS = (32874, 54789)  # 1990 to 2050
_PACKED_DATE = re.compile(r"(18|19|20)\d\d(0\d|1[012])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")
_UNSET = re.compile(
    r"\b(not (yet )?(set|synced|synchroni[sz]ed)|unset|no (time|clock|rtc|ntp)|(after|since) (start ?up|boot))\b"
    r"|^0+[-/.]0+[-/.]0+\b",
    re.IGNORECASE,
)
_LIKE_TIME = re.compile(r"\d[-/.:]\d+[-/.:]\d|\d:\d\d|\d{4}")
_CALENDAR_JOINTS = ("", "-", "-", " ", ":", ":")
_LARGEST = 1e20  # in nanoseconds; the contract's limit


class Times(NamedTuple):
    seconds: Vector  # NaN where the cell is no time
    local: Mask  # as a wall clock shows it, in a zone that is yet to be applied


class TimeReader:
    def __init__(
        self, header: Header, columns: tuple[int, ...], style: NumberStyle, chunks: Iterable[Chunk], notes: list[str]
    ) -> None:
        """`chunks` is the whole table, which is read only as far as it takes to tell days from months."""
        self._columns, self._style, self._options = columns, style, style.options
        self._name = name = header.shown(columns[0])
        self._in_parts = len(columns) > 2 or squeezed(name) in CALENDAR_PARTS[0]
        sample = self.cells(Chunk((), list(zip(*header.rows, strict=True))))
        numbers = [cell for cell in sample if kind_of(cell) is Kind.NUMBER]
        stated = header.labels[columns[0]].unit
        self._unit = stated if stated in SECONDS_IN else time_unit(name)
        spelled = self._in_parts or all(map(_PACKED_DATE.fullmatch, numbers))
        self._numeric = 2 * len(numbers) >= len(sample) and (not spelled or self._options.dates == "seconds")
        self._serial = self._numeric and _are_serials(style.parse(numbers).values, name, self._unit, self._options)
        said = header.said_of(columns[0])
        self._order = settle_order(sample, map(self.cells, chunks), said, header.titles, self._options, notes)
        fields = {field for cell in sample[:50] if not self._numeric for field in fields_of(cell)}
        self.clock_only = "minute" in fields and not fields & {"year", "first"}
        self.least_offset: int | None = None
        """Of the cells read so far that have one, in seconds east of UTC. Summer time has a greater one."""

    @property
    def account(self) -> str:
        """How the cells are read, for the summary; empty if there is just one way."""
        if self._numeric:
            return "as a spreadsheet's dates" if self._serial else f"in {self._unit}" if self._unit else "as numbers"
        return "as times of day" if self.clock_only else MEANINGS[self._order] if self._order else ""

    def cells(self, chunk: Chunk) -> Sequence[str]:
        """Each row's time as one text."""
        columns = [chunk.columns[column] for column in self._columns]
        if len(columns) == 1:
            return columns[0]
        rows = zip(*(map(str.strip, column) for column in columns), strict=True)
        if self._in_parts:
            return [_from_parts(row) for row in rows]
        return [f"{date} {clock}" if date and clock else (date and f"{date} ?") or clock for date, clock in rows]

    def read(self, cells: Sequence[str]) -> Times:
        if self._numeric:
            return self._from_numbers(self._style.parse(cells).values)
        moments = parse_moments(cells, self._order or "dmy")
        if self._order is None and moments.open.any():
            # A spreadsheet may have rewritten some of the dates, far into a file that begins with clear ones.
            raise ambiguous(cells[int(moments.open.argmax())], ("dmy", "mdy"), self._options)
        seconds = np.where(moments.valid & (moments.dated != self.clock_only), moments.micros / MICROS, np.nan)
        if len(offsets := moments.offset[moments.zoned & moments.valid]):
            self.least_offset = int(offsets.min(initial=DAY if self.least_offset is None else self.least_offset))
        return Times(seconds, ~moments.zoned & moments.dated)

    def complaint(self, cell: str) -> str:
        """Why a row with readings has no time, and what to do."""
        cause = f"{cell!r:.60} in column {self._name!r:.60} is not a time like the others"
        if not cell:
            cause = f"the row has readings, but column {self._name!r:.60} has no time"
        if cell == UNCALCULATED:
            return f"column {self._name!r:.60} {NEVER_CALCULATED}"
        skip, other = self._options.spell("unreadable", "skip"), self._options.spell("time_column")
        return (
            f"{cause}; write it like 2026-01-05 10:00:00, leave such rows out with {skip}, "
            f"or pass {other} with another column or none"
        )

    def _from_numbers(self, numbers: Vector) -> Times:
        usable = np.abs(numbers) < (1e6 if self._serial else _LARGEST)
        numbers = np.where(usable, numbers, 0.0)
        if self._serial:
            # A serial number has too few digits for more than milliseconds.
            seconds = np.rint((numbers - _SERIAL_OF_1970) * DAY * 1e3) / 1e3
        elif self._unit in (None, "s"):
            seconds = parse_times(numbers, "UTC", None)
        else:
            scale = SECONDS_IN[self._unit or "s"]
            seconds = numbers * scale if scale > 1 else numbers / round(1 / scale)
        return Times(np.where(usable, seconds, np.nan), np.full(len(numbers), self._serial))


def before_clock_was_set(cell: str, *, leading: bool) -> bool:
    """Whether a row's time says that the logger had none yet. Before the first time, anything unlike one does."""
    return _UNSET.search(cell) is not None or (leading and _LIKE_TIME.search(cell) is None)


def _from_parts(parts: Sequence[str]) -> str:
    text = "".join(joint + part for joint, part in zip(_CALENDAR_JOINTS, parts, strict=False))
    if not any(parts):
        return ""
    return text + ":00" if len(parts) == 4 and ":" not in text else text


def _are_serials(numbers: Vector, name: str, unit: str | None, options: Options) -> bool:
    if options.dates in ("serial", "seconds"):
        return options.dates == "serial"
    low, high = _PLAUSIBLE_SERIALS
    if unit or not ((numbers > low) & (numbers < high)).all():
        return False
    if DATE_WORDS.intersection(words(name)):
        return True
    raise BatchError(
        f"the times in column {name!r:.60}, such as {numbers[0]:.10g}, may be a spreadsheet's dates or seconds; "
        f"pass {options.spell('dates', 'serial')} or {options.spell('dates', 'seconds')}"
    )
