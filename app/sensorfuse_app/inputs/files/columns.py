"""A table's columns, as far as the header and the first rows tell."""

import operator
import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise

from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import Spec
from sensorfuse_app.inputs.files import names as vocabulary
from sensorfuse_app.inputs.files.asides import counts
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.covariates import wanted_covariates
from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.names import fold, is_time_name, squeezed
from sensorfuse_app.inputs.files.options import NONE, Options, split_list

PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d+)?")


class Columns:
    def __init__(self, header: Header, options: Options, spec: Spec) -> None:
        declared = set(map(fold, spec.sensors))  # these are never anything else
        self.header, self.options, self.spec = header, options, spec
        self.all = range(len(header.names))
        self.cells = [header.sample(column) for column in self.all]
        self.kinds = [_kind(cells) for cells in self.cells]
        self.free = [column for column in self.all if fold(header.names[column]) not in declared]
        self.covariates = {fold(column) for _, column in wanted_covariates(options, spec)}
        asked = {*declared, *self.covariates, *map(fold, split_list(f"{options.columns},{options.reference}"))}
        channels = [*spec.channels, *(name for sensor in spec.sensors.values() for name in sensor.channels or ())]
        self.wanted = asked | set(map(fold, channels))
        self.numeric = [
            column
            for column, kind in enumerate(self.kinds)
            if kind in (Kind.NUMBER, Kind.MISSING)
            or fold(header.names[column]) in asked
            or squeezed(header.names[column]) in vocabulary.VALUE_COLUMNS
        ]

    def is_time(self, column: int) -> bool:
        name = self.name(column)
        if column not in self.free or not is_time_name(name):
            return False
        return name not in "tT" or self.kinds[column] is not Kind.NUMBER or self._runs_like_time(column)

    def _runs_like_time(self, column: int) -> bool:
        """A column called t is a temperature as often as not."""
        numbers = [float(cell.replace(",", ".")) for cell in self.cells[column] if PLAIN_NUMBER.fullmatch(cell)]
        if any(self.kinds[other] is Kind.TIME or fold(self.name(other)) == "time" for other in self.all):
            return False
        if 0 in numbers[:1] or (len(set(numbers)) == len(numbers) and self.name(column) == "t"):
            return True
        rises, falls = (sum(order(*pair) for pair in pairwise(numbers)) for order in (operator.lt, operator.gt))
        return max(rises, falls) > 3 * min(rises, falls) and 20 * (rises + falls) > len(numbers) > 2

    def is_counter(self, column: int) -> bool:
        name = squeezed(self.name(column))
        if name in ("step", "index", "record"):
            return column in self.free
        unnamed = not name and any(self.header.names)
        return (name in vocabulary.COUNTERS or unnamed) and column in self.free and counts(self.cells[column])

    def name(self, column: int) -> str:
        return self.header.names[column]

    def bare_name(self, column: int) -> str:
        """Without its unit, as names are compared."""
        return fold(split_unit(self.name(column))[0])

    def named(self, names: Collection[str]) -> list[int]:
        found = [column for column in self.free if squeezed(self.name(column)) in names]
        # A place is a sensor's name only if nothing closer to one is there.
        return sorted(found, key=lambda column: squeezed(self.name(column)) in ("location", "site", "room", "id"))

    def chosen(self, option: str, text: str, most: int) -> tuple[int, ...]:
        labels = [self.header.shown(column) for column in self.all]
        places = {f"column{column + 1}": column for column in self.all}
        for column in reversed(self.all):
            places |= {fold(split_unit(labels[column])[0]): column, fold(labels[column]): column}
        names = [text] if fold(text) in places else split_list(text)
        if fold(text) == NONE:
            return ()
        for name in names:
            if fold(name) not in places:
                raise BatchError(f"{self.options.spell(option)}: no column {name!r:.60}; {suggest(name, labels)}")
        if len(names) > most:
            raise BatchError(f"{self.options.spell(option)} names {len(names)} columns; give at most {most}")
        return tuple(labels.index(name) if name in labels else places[fold(name)] for name in names)  # MM is not mm


def _kind(cells: list[str]) -> Kind:
    counts = Counter(map(kind_of, cells[:: 1 + len(cells) // 200]))
    kind = max((Kind.TIME, Kind.NUMBER), key=counts.__getitem__)
    # Loggers have endless words for a failed reading, but use few of them at a time.
    if counts[kind] and (counts[kind] >= counts[Kind.TEXT] or len(_distinct_words(cells)) <= 3):
        return kind
    return Kind.TEXT if counts[Kind.TEXT] else Kind.MISSING


def _distinct_words(cells: list[str]) -> set[str]:
    return {cell for cell in set(cells) if kind_of(cell) is Kind.TEXT}
