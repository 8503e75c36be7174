"""Numbers with either decimal mark, grouped digits, any minus sign, or their unit."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Vector
from sensorfuse.batch import parse_cell
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.units import factor, unit_after_number

POINT, COMMA = ".", ","
UNCALCULATED = "=?"  # stands for a workbook's formula that has no result
NEVER_CALCULATED = "holds a formula that was never calculated; open the workbook in a spreadsheet and save it first"
_LONGEST = 400  # a double printed in full
_PARTS = re.compile(r"([+-]?)([.,]?\d(?:[\d.,' ]*\d)?[.,]?)([eE][+-]?\d+)?(-?) ?(\D.*)?", re.ASCII)
_DIGITS = {
    POINT: re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    COMMA: re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}
_THOUSANDS = "K"  # kelvins, unless some cells lack it: dashboards write 950 and then 1.2 K
_TYPOGRAPHY = str.maketrans("−–’", "--'")


class _Spelled(NamedTuple):
    values: dict[str, float]  # by the decimal marks under which the text is a number
    unit: str | None


def _spelled(cell: str) -> _Spelled | None:
    text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip() if len(cell) <= _LONGEST else ""
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative number
        text = "-" + text[1:-1]
    if not (match := _PARTS.fullmatch(text)):
        return None
    sign, digits, exponent, minus, suffix = match.groups("")
    unit = unit_after_number(suffix) if suffix else None
    if (suffix and not unit) or (sign and minus):
        return None
    values = {
        mark: float(sign + minus + re.sub(rf"[^\d{mark}]", "", digits).replace(mark, POINT) + exponent)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    return _Spelled(values, unit) if values else None


def is_number(cell: str) -> bool:
    return cell.replace(POINT, "", 1).isdecimal() or cell == UNCALCULATED or _spelled(cell) is not None


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves: `12,5` and `1.234,5` prove the comma, `1,234` proves nothing."""
    spelled = filter(None, map(_spelled, set(cells)))
    return {mark for values, _ in spelled if len(values) == 1 for mark in values}


def unit_in(cells: Iterable[str]) -> str | None:
    """The unit that most of the numbers carry, if they do."""
    units = Counter(spelled.unit for spelled in map(_spelled, cells) if spelled)
    return units.most_common(1)[0][0] if units else None


class Parsed(NamedTuple):
    values: Vector
    words: set[str]  # the cells that stand for no reading
    problems: dict[str, str]  # the cells that cannot be read, and why


class NumberStyle(NamedTuple):
    """How one column writes its numbers."""

    mark: str | None  # None if nothing in the file tells
    unit: str | None
    foreign: bool  # other columns have decimal commas, so 1.234 is open to doubt here too
    options: Options

    def parse(self, cells: Sequence[str]) -> Parsed:
        plain = None if self.unit == _THOUSANDS else self._with_points(cells)
        if plain is not None:
            with suppress(ValueError):
                return Parsed(np.array([cell or "nan" for cell in plain] if "" in plain else plain, float), set(), {})
        values, problems = {}, {}
        for cell in set(cells):
            try:
                values[cell] = self._parse_one(cell)
            except ValueError as error:
                values[cell], problems[cell] = math.nan, str(error)
        if self.options.skips:
            problems = {cell: cause for cell, cause in problems.items() if cell == UNCALCULATED}
        words = {cell for cell, value in values.items() if value != value and cell not in problems}
        return Parsed(np.array(list(map(values.__getitem__, cells)), float), words, problems)

    def _with_points(self, cells: Sequence[str]) -> Sequence[str] | None:
        """The cells as `float` may read them, if that is safe."""
        if self.mark != COMMA and not self.foreign:
            return cells
        text = "\n".join(cells)
        if POINT in text or text.count("\n") >= len(cells) or (self.mark != COMMA and COMMA in text):
            return None
        return text.replace(COMMA, POINT).split("\n")

    def _parse_one(self, cell: str) -> float:
        if self.unit != _THOUSANDS and (POINT not in cell or (self.mark != COMMA and not self.foreign)):
            try:
                return float(cell)
            except ValueError:
                pass
        if cell == UNCALCULATED:
            raise ValueError(NEVER_CALCULATED)
        if not (spelled := _spelled(cell)):
            return parse_cell(cell)
        return self._number(cell, spelled) * self._scale(cell, spelled.unit)

    def _scale(self, cell: str, unit: str | None) -> float:
        if unit == self.unit or (unit is None and self.unit != _THOUSANDS):
            return 1.0
        if scale := factor(unit, self.unit):
            return scale
        cause = "has a unit that the other cells lack" if unit else "lacks the unit that the other cells have"
        raise ValueError(f"{cell.strip()!r} {cause}; convert it, or export the numbers without formatting")

    def _number(self, cell: str, spelled: _Spelled) -> float:
        if len(choices := set(spelled.values.values())) == 1:
            return choices.pop()
        if self.mark or (COMMA not in cell and not self.foreign):
            return spelled.values[self.mark or POINT]
        point, comma = (f"{spelled.values[mark]:g}" for mark in (POINT, COMMA))
        raise ValueError(
            f"{cell.strip()!r} may be {point} or {comma}; pass {self.options.spell('decimal', 'point')} "
            f"for the first, or {self.options.spell('decimal', 'comma')}"
        )


def number_styles(samples: Sequence[Sequence[str]], separator: str, options: Options) -> list[NumberStyle]:
    """A style for each column: from its own first cells, or else from those of the others."""
    samples = [cells[:: 1 + len(cells) // 250] for cells in samples]
    proven = [marks_in(cells) for cells in samples]
    anywhere = set().union(*proven)
    units = _column_units([cells[:50] for cells in samples])
    styles = []
    for cells, marks, unit in zip(samples, proven, units, strict=True):
        if options.decimal:
            marks = {POINT if options.decimal == "point" else COMMA}
        elif not marks:
            text = "".join(cells)
            # Spreadsheets separate with semicolons just where the comma is taken as the decimal mark.
            marks = anywhere or ({COMMA} if separator == ";" and COMMA in text and POINT not in text else set())
            if marks == {COMMA} and POINT in text:
                marks = set()
        mark = next(iter(marks)) if len(marks) == 1 else None
        styles.append(NumberStyle(mark, unit, mark is None and COMMA in anywhere, options))
    return styles


def _column_units(samples: Sequence[Sequence[str]]) -> list[str | None]:
    """A dashboard picks the prefix cell by cell, so MiB in one column and GiB in the next are one unit."""
    units = list(map(unit_in, samples))
    distinct = list(dict.fromkeys(units))
    for column, cells in enumerate(samples):
        # A bare number is in its own column's unit, which must then stay.
        if units[column] and all(spelled.unit for spelled in map(_spelled, cells) if spelled):
            units[column] = next((other for other in distinct if factor(units[column], other)), units[column])
    return units
