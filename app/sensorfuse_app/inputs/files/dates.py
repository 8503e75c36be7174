"""Dates and times of day in their many spellings.

Cells that differ only in their digits have the same shape. A pattern finds the fields once for each shape, and NumPy
then reads them from all such cells at once.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensorfuse.arrays import Mask
from sensorfuse_app.inputs.files.zones import ZONE_HOURS

Integers = NDArray[np.int64]
MICROS = 10**6
DAY = 86400
ORDERS = {"dmy": ("third", "second", "first"), "mdy": ("third", "first", "second"), "ymd": ("first", "second", "third")}

_MONTHS = (
    "january jan januar janvier janv enero ene",
    "february feb februar février févr febrero",
    "march mar märz mär mrz mars marzo",
    "april apr avril avr abril abr",
    "may mai mayo",
    "june jun juni juin junio",
    "july jul juli juillet juil julio",
    "august aug août agosto ago",
    "september sep sept septembre septiembre",
    "october oct oktober okt octobre octubre",
    "november nov novembre noviembre",
    "december dec dezember dez décembre déc diciembre dic",
)
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_ZONE_HOURS = ZONE_HOURS | {"z": 0}

_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_HALF = r"\s?(?P<half>[ap])(?:\.? ?m\.?)?"
_CLOCK = rf"(?P<hour>0{{1,4}}):(?P<minute>00?)(?::(?P<seconds>00?)(?:[.,](?P<fraction>0{{1,6}})0*)?)?(?:{_HALF})?"
# By itself 10.15 is a number, so it needs a date before it, or AM or PM.
_DOTTED_CLOCK = r"(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<seconds>00)(?:[.,](?P<fraction>0{1,6})0*)?)?"
_PACKED_CLOCK = r"(?P<hour>00)(?P<minute>00)(?:(?P<seconds>00)(?:[.,](?P<fraction>0{1,6})0*)?)?"
_ZONE = rf" ?(?P<zone>{'|'.join(_ZONE_HOURS)})?(?:(?P<sign>[+-])(?P<hours>00?)(?::?(?P<minutes>00))?)?(?: utc)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)[-/](?P<month>00?)",
    r"(?P<month>00?)/(?P<year>0000)",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<third>0000|00)",
    rf"{_DAY}[- /]?{_NAME}[- /,]*(?P<year>0000|00)",
    rf"{_NAME}[- /]+{_DAY}[- /,]+(?P<year>0000|00)",
    rf"(?P<year>0000)[- /]{_NAME}[- /](?P<day>00?)",
    rf"{_NAME}[- /](?P<year>0000)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_PATTERNS = (
    *(rf"{_WEEKDAY}{date}(?:(?:[t_]|,? +(?:at )?|,){_CLOCK})?{_ZONE}" for date in _DATES),
    *(rf"{date}[t_ -]?{_PACKED_CLOCK}{_ZONE}" for date in (_DATES[0], _DATES[-1])),
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
    *(rf"{_WEEKDAY}{date}(?:[t_]|,? +){_DOTTED_CLOCK}(?:{_HALF})?{_ZONE}" for date in _DATES),
    _CLOCK + _ZONE,
    rf"{_DOTTED_CLOCK}\s?(?P<half>[ap])\.?m\.?",
    r"(?P<minute>00?):(?P<seconds>00)[.,](?P<fraction>0{1,6})0*",
    r"(?P<year>0000)",
)
_ZEROED = str.maketrans("123456789\n\u202f\xa0", "000000000   ")
_JOINT = "\x1f"


class Moments(NamedTuple):
    micros: Integers  # since 1970, or without a date since midnight
    valid: Mask
    zoned: Mask  # the cell had an offset, which has been applied
    dated: Mask
    open: Mask  # what the cell means depends on the order of day and month
    offset: Integers  # the seconds east of UTC that were applied


@lru_cache(maxsize=1024)
def _match_shape(shape: str) -> re.Match[str] | None:
    matches = (re.fullmatch(rf"\s*{pattern}\s*", shape, re.IGNORECASE) for pattern in _PATTERNS)
    return next(filter(None, matches), None)


def _match(shape: str) -> re.Match[str] | None:
    return _match_shape(shape) if len(shape) <= 80 and "0" in shape else None


def fields_of(cell: str) -> dict[str, str]:
    """The cell's fields by name; none if it is not spelled like a time."""
    match = _match(cell.translate(_ZEROED))
    return {name: cell[slice(*match.span(name))] for name, text in match.groupdict().items() if text} if match else {}


def is_time(cell: str) -> bool:
    return _match(cell.translate(_ZEROED)) is not None


def parse_moments(cells: Sequence[str], order: str) -> Moments:
    """`order` says how to read a date such as 01/02/2024."""
    count = len(cells)
    (micros, offset), (valid, zoned, dated, undecided) = np.zeros((2, count), np.int64), np.zeros((4, count), bool)
    moments = Moments(micros, valid, zoned, dated, undecided, offset)
    shapes = _JOINT.join(cells).translate(_ZEROED).split(_JOINT)
    if len(shapes) != count:
        shapes = [cell.translate(_ZEROED) for cell in cells]
    for shape, rows in group_rows(shapes).items():
        if match := _match(shape):
            text = "".join(cells if len(rows) == count else [cells[row] for row in rows.tolist()])
            letters = np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(len(rows), -1)
            for whole, part in zip(moments, _read(_Fields(match, letters), order), strict=True):
                whole[rows] = part
    return moments


def group_rows(keys: Sequence[str]) -> dict[str, NDArray[np.intp]]:
    """The places of each distinct key, rising."""
    codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    if len(codes) <= 1:
        return {key: np.arange(len(keys)) for key in codes}
    coded = np.fromiter(map(codes.__getitem__, keys), np.intp, len(keys))
    return dict(zip(codes, np.split(np.argsort(coded, kind="stable"), np.cumsum(np.bincount(coded))[:-1]), strict=True))


class _Fields:
    """The fields of cells that share a shape."""

    def __init__(self, match: re.Match[str], letters: NDArray[np.uint8]) -> None:
        self._match, self._letters = match, letters
        self._texts = match.groupdict("")

    def text(self, name: str) -> str:
        return self._texts.get(name, "").lower()

    def number(self, name: str, default: int = 0) -> Integers:
        if not self.text(name):
            return np.full(len(self._letters), default, np.int64)
        value = np.zeros(len(self._letters), np.int64)
        for place in range(*self._match.span(name)):
            value = value * 10 + (self._letters[:, place] - ord("0"))
        return value


def _read(fields: _Fields, order: str) -> tuple[Integers | Mask | bool, ...]:
    """The parts of `Moments`; a part that is the same for all these cells is one value."""
    dated = bool(fields.text("year") or fields.text("first"))
    hour, minute, second = (fields.number(name) for name in ("hour", "minute", "seconds"))
    valid = (minute < 60) & (second <= 60)
    if half := fields.text("half"):
        valid &= hour <= 12
        hour = hour % 12 + 12 * (half == "p")
    seconds = hour * 3600 + minute * 60 + second
    if dated:
        days, exists = _days(fields, order)
        valid &= exists & (seconds <= DAY)  # loggers end a day at 24:00
        seconds += days * DAY
    offset = (fields.number("hours") * 3600 + fields.number("minutes") * 60) * (-1 if fields.text("sign") == "-" else 1)
    east = offset + 3600 * _ZONE_HOURS.get(fields.text("zone"), 0)
    seconds -= east
    micros = seconds * MICROS + fields.number("fraction") * 10 ** (6 - len(fields.text("fraction")))
    zoned = bool(fields.text("zone") or fields.text("sign"))
    return micros, valid & (np.abs(offset) < DAY), zoned, dated, bool(fields.text("first")), east


def _days(fields: _Fields, order: str) -> tuple[Integers, Mask]:
    """Days since 1970, and whether the calendar has that date."""
    year_field, month_field, day_field = ORDERS[order] if fields.text("first") else ("year", "month", "day")
    year, day = fields.number(year_field), fields.number(day_field, 1)
    month = fields.number(month_field, _MONTH_NUMBERS.get(fields.text("name"), 1))
    if len(fields.text(year_field)) <= 2:
        year += np.where(year < 69, 2000, 1900)  # as POSIX has it
    months = (year - 1970) * 12 + month - 1
    first, following = (
        (months + step).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for step in (0, 1)
    )
    exists = (year >= 1000) & (year < 5000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return first + day - 1, exists
