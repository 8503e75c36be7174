"""What separates the cells of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.numbers import unit_in

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # on a tie the earlier wins: the later ones also occur inside cells
COMMENT = re.compile(r"\s*(?:#+(?!\d)|[*%!]+|//)")
_SINGLE = ""
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_WORD = re.compile(
    r"""
    "([^"]*)"
    | ( \d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} [ ] \d{1,2} (?: :\d\d\S* (?:[ ][AP]M\b)? | \.\d\d\S*[ ][AP]M\b )  # a time
      | \S+ (?:[ ][(\[][^\s()\[\]]+[)\]])? )  # a name and its unit
    """,
    re.VERBOSE,
)
_COMMA_NUMBER = re.compile(r"\s*[-+]?\d+(,\d+)?\s*")


def split_words(line: str) -> list[str]:
    """The cells of a line in a table that is aligned with spaces."""
    return [quoted or bare for quoted, bare in _WORD.findall(line)]


def detect_separator(lines: Sequence[str]) -> str:
    """The separator that does best, in most lines, at turning text into numbers and times."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1] != '"':
        return declared[1]
    lines = [line[:2000] for line in lines if line.strip()]
    if len(lines) > 1 and _is_one_name(lines[0]) and all(map(_COMMA_NUMBER.fullmatch, lines[1:])):
        return ";"  # a single column with decimal commas
    votes = Counter(map(_vote, ([line for line in lines if not COMMENT.match(line)] or lines)[-100:]))
    best = max(_SEPARATORS, key=votes.__getitem__)
    # A single column has no votes but its titles'.
    return best if 4 * votes[best] > votes[_SINGLE] else ","


def _vote(line: str) -> str | None:
    if kind_of(line.strip()) in (Kind.NUMBER, Kind.TIME) and not set(line.strip()) & set(", \t"):
        return _SINGLE
    if not set(line) & set(",\t") and unit_in([line]):  # 20.5 °C
        return _SINGLE
    scores = {separator: _score(line, separator) for separator in _SEPARATORS}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _is_one_name(line: str) -> bool:
    return "," not in line and kind_of(line.strip()) is Kind.TEXT


def _score(line: str, separator: str) -> int:
    if separator not in line:
        return 0
    cells = split_words(line) if separator == SPACES else next(csv.reader([line], delimiter=separator))
    cells = [cell.strip().strip('"') for cell in cells]
    typed = "".join(cell for cell in cells if kind_of(cell) in (Kind.NUMBER, Kind.TIME))
    # A row of one value is no evidence for any separator; digits are counted so that all compete for the same total.
    return sum(map(str.isdigit, typed)) if len(cells) > 1 else 0
