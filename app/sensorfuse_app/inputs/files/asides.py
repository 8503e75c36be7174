"""Columns of numbers that are no readings: counters, identifiers and coordinates."""

from collections.abc import Sequence

from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.names import SENSOR_COLUMNS, is_coordinate, is_identifier, is_version, squeezed

_MOST_TURNS = 16


def describes_logger(name: str, cells: Sequence[str], names: Sequence[str]) -> bool:
    """Whether the column tells which logger it is, or where. `names` are all the table's."""
    longitude = squeezed(name) == "long" and any(map(is_coordinate, names))
    return longitude or is_coordinate(split_unit(name)[0]) or is_version(name) or _identifies(name, cells)


def may_name_sensors(name: str, cells: Sequence[str]) -> bool:
    """Whether the rows seem to be from several numbered sensors, which must not be taken for one."""
    numbers = _numbers(cells)
    distinct = len(set(numbers))
    if not 1 < distinct <= len(numbers) / 2:
        return False
    takes_turns = distinct <= min(_MOST_TURNS, len(numbers) / 3) and numbers[distinct:] == numbers[:-distinct]
    return _identifies(name, cells) or (squeezed(name) in SENSOR_COLUMNS and takes_turns)


def counts(cells: Sequence[str]) -> bool:
    """Whether the column's whole numbers only ever rise, or only ever fall."""
    cells = _numbers(cells)
    if not cells or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    numbers = list(map(int, cells))
    return sorted(set(numbers)) in (numbers, numbers[::-1])


def _identifies(name: str, cells: Sequence[str]) -> bool:
    return is_identifier(name) and (all(map(str.isdecimal, _numbers(cells))) or len(set(_numbers(cells))) == 1)


def _numbers(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if kind_of(cell) is Kind.NUMBER]
