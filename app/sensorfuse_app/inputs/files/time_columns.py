"""Which columns tell when."""

import re

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files import names as vocabulary
from sensorfuse_app.inputs.files.cells import Kind
from sensorfuse_app.inputs.files.columns import Columns
from sensorfuse_app.inputs.files.dates import fields_of
from sensorfuse_app.inputs.files.names import squeezed, words
from sensorfuse_app.inputs.files.options import join_list

_DATE = re.compile(r"(\d\d?[-/.]\d\d?[-/.](19|20)\d\d|(19|20)\d\d[-/.]\d\d?[-/.]\d\d?)(?!\d)")
_SHORT_CALENDAR = re.compile(
    r"\b(yy|yyyy|yr|year) (mm|mo|mon|month) (dd|dy|day)( (hh|hr|hour)( (mm|mn|mi|min(?! max)|minute)( (ss|sec))?)?)?\b"
)


def find_time(columns: Columns) -> tuple[int, ...]:
    if columns.options.time_column:
        return columns.chosen("time_column", columns.options.time_column, most=6)
    spelled = sorted((c for c in columns.free if columns.kinds[c] is Kind.TIME), key=lambda c: not columns.is_time(c))
    named = [c for c in columns.free if columns.is_time(c) and columns.kinds[c] is not Kind.MISSING]
    dates = [c for c in spelled if _has(columns, c, "year", "first")]
    if full := [c for c in dates if _has(columns, c, "hour")]:
        return (_only(columns, full),)
    clocks = [c for c in spelled if c not in dates]
    dates = dates or [c for c in named if c not in spelled and squeezed(columns.name(c)) in vocabulary.DATE_WORDS]
    if dates and clocks:
        return dates[0], clocks[0]
    calendar = _calendar(columns)
    if len(calendar) == 3 and clocks:
        return *calendar, clocks[0]
    if not spelled and not named:
        _refuse_short_calendar(columns, calendar)
    if len(calendar) > 1 and not spelled:
        return calendar
    if dates and (others := [c for c in named if c != dates[0]]):
        return _finest(columns, dates[0], others[0])
    return tuple((dates or named or clocks or calendar)[:1]) or _unnamed_epoch(columns) or _like_dates(columns)


def _has(columns: Columns, column: int, *fields: str) -> bool:
    return any(field in fields_of(cell) for cell in columns.cells[column][:50] for field in fields)


def _only(columns: Columns, candidates: list[int]) -> int:
    """The column of full times, if the others agree with it or it is plainly the one."""
    first, *others = candidates
    if others and not columns.is_time(first) and columns.cells[first] != columns.cells[others[0]]:
        listed = " and ".join(repr(columns.header.shown(column)) for column in candidates)
        example = columns.options.spell("time_column", columns.header.shown(first))
        raise BatchError(f"the columns {listed} all hold times; choose one, as in {example}")
    if twins := [c for c in others if _unnumbered(columns.name(c)) == _unnumbered(columns.name(first))]:
        raise BatchError(
            f"has times in column {first + 1} and again in column {twins[0] + 1}; save each sensor's table as a "
            f"file of its own, or choose with {columns.options.spell('time_column', f'column{first + 1}')}"
        )
    return first


def _finest(columns: Columns, date: int, other: int) -> tuple[int, ...]:
    """Beside a bare date, a column of numbers called time is either complete in itself or beyond us."""
    if all(len(cell) >= 10 for cell in columns.cells[other][:3]):
        return (other,)
    example = columns.options.spell("time_column", columns.header.shown(date))
    raise BatchError(
        f"the column {columns.name(other)!r} beside the dates is no time of day; write it as hh:mm:ss, "
        f"or choose one column, as in {example}"
    )


def _calendar(columns: Columns) -> tuple[int, ...]:
    parts: list[int] = []
    for names in vocabulary.CALENDAR_PARTS:
        if not (found := columns.named(names)):
            break
        parts.append(found[0])
    return tuple(parts)


def _refuse_short_calendar(columns: Columns, calendar: tuple[int, ...]) -> None:
    """`mm` may be the month, the minute or the rain, so the user must say; but a date is no set of sensors."""
    names = " ".join(squeezed(name) or "?" for name in columns.header.names)
    if (found := _SHORT_CALENDAR.search(names)) and len(found[0].split()) > len(calendar):
        first = names[: found.start()].count(" ")
        parts = columns.header.names[first : first + len(found[0].split())]
        yes, no = (columns.options.spell("time_column", value) for value in (join_list(parts), "none"))
        raise BatchError(f"the columns {', '.join(parts)} seem to make a date; pass {yes} or {no}")


def _unnamed_epoch(columns: Columns) -> tuple[int, ...]:
    """In a table without a header, a first column of rising numbers the size of this century's Unix times."""
    wholes = [cell.partition(".")[0] for cell in columns.cells[0]]
    looks = all(whole.isdecimal() and len(whole) in (10, 13, 16, 19) and whole[0] in "12" for whole in wholes)
    ordered = sorted(wholes) in (wholes, wholes[::-1])
    return (0,) if looks and ordered and not columns.name(0) and len(columns.all) > 1 else ()


def _like_dates(columns: Columns) -> tuple[int, ...]:
    """Dates in a spelling that is not known. They are refused by name, since steps in their place would mislead."""
    for column in columns.free:
        cells = columns.cells[column]
        if columns.kinds[column] is Kind.TEXT and len(set(cells)) > 1 and all(map(_DATE.match, cells[:50])):
            return (column,)
    return ()


def _unnumbered(name: str) -> list[str]:
    return [word for word in words(name) if len(word) > 1 and not word.isdigit()]
