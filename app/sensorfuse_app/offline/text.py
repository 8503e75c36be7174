"""Names, figures and tables as the summary and the picture show them."""

from collections.abc import Sequence
from typing import Any

_MOST_ENTRIES = 20  # that fit beside a panel


def printable(text: str) -> str:
    """Users' text without what would steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def with_unit(name: str, unit: str | None) -> str:
    return printable(f"{name} ({unit})" if unit else name)


def draw_legend(axes: Any, entries: Sequence[tuple[Any, str]], markerscale: float = 1) -> None:
    if shown := entries[-_MOST_ENTRIES:]:
        marks, names = [mark for mark, _ in shown], [printable(name)[:40] for _, name in shown]
        axes.legend(marks, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=markerscale)


def share(part: float) -> str:
    return "<1%" if 0 < part < 0.01 else ">99%" if 0.99 < part < 1 else f"{part:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def figure(value: Any, form: str) -> str:
    return format(value, form) if isinstance(value, int | float) else "-"


def three_digits(value: float | None) -> str:
    """1080 rather than 1.08e+03."""
    return "-" if value is None else f"{float(f'{value:.3g}'):g}"


def aligned(table: Sequence[Sequence[str]], names: int) -> list[str]:
    """Names and the last column to the left, figures to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = ["<"] * names + [">"] * (len(widths) - names - 1) + ["<"]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)).rstrip()
        for row in table
    ]
