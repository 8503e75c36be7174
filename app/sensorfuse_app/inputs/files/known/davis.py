"""Davis WeatherLink's text export, in which each name is split over two lines."""

from dataclasses import replace
from itertools import pairwise, zip_longest

from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.labels import Label
from sensorfuse_app.inputs.files.table import Table

_TELLING = {"Temp Out", "Out Hum", "Dew Pt.", "Arc. Int."}
_HOUSEKEEPING = {"Wind Samp", "Wind Tx", "ISS Recept", "Arc. Int."}
_REACH = 10  # rows


def recognise(content: Content) -> Table | None:
    head = content.source.head
    for place, (upper, lower) in enumerate(pairwise(row.cells for row in head[:_REACH])):
        names = [f"{first} {second}".strip() for first, second in zip_longest(upper, lower, fillvalue="")]
        if names[:2] == ["Date", "Time"] and not _TELLING.isdisjoint(set(names) - set(lower)):
            # A station has one sensor of each thing, so every column is a quantity of its own.
            labels = [
                Label(name, optional=name in _HOUSEKEEPING, quantity=name, alias=word * (lower.count(word) == 1))
                for name, word in zip_longest(names, lower, fillvalue="")
            ]
            header = Header.of(labels, head[place + 2 :]).under([upper, lower])
            return replace(Table.of_source(content.source, header), form="a Davis WeatherLink export", time=(0, 1))
    return None
