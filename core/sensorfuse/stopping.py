"""Ending a long computation from another thread. Compiled code cannot be interrupted, so it runs in short pieces."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
OPERATIONS_A_PIECE = 2**27  # a few tenths of a second
_wanted: ContextVar[Callable[[], bool] | None] = ContextVar("stop_wanted", default=None)


class StoppedError(Exception):
    """Unlike a `SensorfuseError`, it leaves the work half done: whatever was being changed must be thrown away."""


def run_until(wanted: Callable[[], bool], work: Callable[[], T]) -> T:
    """The work's result; or `StoppedError` soon after `wanted` turns true."""
    token = _wanted.set(wanted)
    try:
        return work()
    finally:
        _wanted.reset(token)


def stop_if_wanted() -> None:
    if (wanted := _wanted.get()) and wanted():
        raise StoppedError


def piece_length(operations_a_row: int) -> int:
    return max(1, OPERATIONS_A_PIECE // max(1, operations_a_row))


def pieces(rows: int, length: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each piece, with a chance to stop before it."""
    for start in range(0, rows, length):
        stop_if_wanted()
        yield start, min(start + length, rows)
