"""Sensors that change exactly alike carry the same noise. They share one voice, or each would vouch for the other."""

from sensorfuse.compiled import inner
from sensorfuse.records import Record

_CHANGES = 3  # compared
_ROUNDING = 1e-15  # of a double


class Twin(Record):
    newest: float  # its latest changes that were not zero
    older: float
    oldest: float
    copies: int


@inner
def note(twin: Twin, change: float) -> None:
    if change:
        twin.newest, twin.older, twin.oldest = change, twin.newest, twin.older


@inner
def are_alike(one: Twin, other: Twin, size: float) -> bool:
    """`size` is that of their readings."""
    apart = abs(one.newest - other.newest) + abs(one.older - other.older) + abs(one.oldest - other.oldest)
    moved = abs(one.newest) + abs(one.older) + abs(one.oldest)
    return one.oldest != 0 and is_rounding(apart, size, moved)


@inner
def is_rounding(apart: float, size: float, moved: float) -> bool:
    """Whether changes differ by no more than arithmetic makes them, in readings of this size."""
    return abs(apart) <= _CHANGES * _ROUNDING * (abs(size) + abs(moved))


@inner
def count(twin: Twin, copies: int) -> None:
    twin.copies = copies
