"""Records that compiled code reads and writes in place, declared as annotated classes so that mypy checks their fields.

    class Lane(Record):
        span: float
        state: Annotated[Vector, 3]
        kind: Annotated[int, np.int8]

Such a class is never instantiated. `blank` makes a NumPy array with its fields, whose elements Numba treats as the
class describes. Every field starts at zero.
"""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Protocol, TypeVar, cast, get_args, get_origin, get_type_hints, overload

import numpy as np

from sensorfuse.arrays import Arrays


class Record:
    pass


Kind = TypeVar("Kind", bound=Record)
Element = TypeVar("Element", covariant=True)


class Records(Protocol[Element]):
    """An array of records, or of such arrays."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Element]: ...

    def __setitem__(self, index: int, record: Any, /) -> None: ...

    @overload
    def __getitem__(self, index: int, /) -> Element: ...

    @overload
    def __getitem__(self, index: slice, /) -> "Records[Element]": ...


def blank(kind: type, *shape: int) -> Any:
    return np.zeros(shape, _dtype(kind))


def duplicate(records: Any) -> Any:
    """NumPy copies records field by field; bytes are far quicker."""
    return records.view(np.uint8).copy().view(records.dtype)


def fields(records: Any, prefix: str) -> Arrays:
    """A writable view of each field, under its dotted name."""
    if records.dtype.names is None:
        return {prefix: records}
    return {
        path: view for name in records.dtype.names for path, view in fields(records[name], f"{prefix}.{name}").items()
    }


def each(kind: type[Kind], records: Any) -> list[Kind]:
    """The records for Python to read and write by attribute, as compiled code does."""
    return [cast(Kind, _View(record)) for record in records]


class _View:
    _record: Any

    def __init__(self, record: np.void) -> None:
        vars(self)["_record"] = record

    def __getattr__(self, name: str) -> Any:
        value = self._record[name]
        return _View(value) if isinstance(value, np.void) else value.item() if isinstance(value, np.generic) else value

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value


@cache
def _dtype(kind: type) -> np.dtype[Any]:
    hints = get_type_hints(kind, include_extras=True)
    return np.dtype([(name, _field(hint)) for name, hint in hints.items()], align=True)


def _field(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        kind, *details = get_args(hint)
        return details[0] if kind is int else (float, tuple(details))
    return _dtype(hint) if issubclass(hint, Record) else hint
