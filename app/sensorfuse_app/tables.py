"""Writing CSV that is exact, and safe to open in a spreadsheet."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import orjson

from sensorfuse import Episode

# A spreadsheet set to another list separator starts a new cell after a semicolon or a tab, quotes or not.
_FORMULA_START = re.compile(r"""^(?=[\t\r\n]|\s*[=+\-@＝＋－＠])|(?<=[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_TIMES = ("start", "detected", "end")


def safe_text(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet would start a formula. It still needs CSV's quoting."""
    return _FORMULA_START.sub("'", text)


def header_line(names: Iterable[str]) -> bytes:
    return b",".join(map(_text_cell, names)) + b"\n"


def data_lines(columns: Sequence[Any]) -> bytes:
    """Rows from equally long columns, each an array of numbers or a list of texts. NaN is an empty cell."""
    if not len(columns[0]):
        return b""
    parts: list[Iterable[bytes]] = []
    for numeric, neighbours in groupby(columns, key=lambda column: isinstance(column, np.ndarray)):
        if numeric:
            parts.append(_number_cells(list(neighbours)))
        else:
            parts.extend(map(_text_cells, neighbours))
    return b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n"


def episode_lines(episodes: Sequence[Episode], as_text: Callable[[float], str] | None = None) -> bytes:
    """With their header. `as_text` writes the times, which are otherwise numbers."""
    columns: list[Any] = []
    for field in Episode.__annotations__:
        cells: list[Any] = [one.get(field) for one in episodes]
        if as_text and field in _TIMES:
            columns.append(["" if cell is None else as_text(cell) for cell in cells])
        else:
            columns.append(np.array(cells, float) if field in (*_TIMES, "peak") else [cell or "" for cell in cells])
    return header_line(Episode.__annotations__) + data_lines(columns)


def _number_cells(columns: list[Any]) -> list[bytes]:
    # orjson prints the shortest digits that read back as the same double, many times faster than `repr`.
    table = np.ascontiguousarray(np.column_stack(columns), np.float64)
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)
    whole = table == np.rint(table)
    for needed, old, new in (
        (~np.isfinite(table), b"null", b""),
        (whole[:, :-1], b".0,", b","),
        (whole[:, -1], b".0]", b"]"),
    ):
        if needed.any():  # looking at the numbers is much faster than searching the text
            text = text.replace(old, new)
    return text[2:-2].split(b"],[")


def _text_cells(column: Sequence[str]) -> Iterable[bytes]:
    return map({text: _text_cell(text) for text in set(column)}.__getitem__, column)


def _text_cell(text: str) -> bytes:
    text = safe_text(text)
    return ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text).encode()
