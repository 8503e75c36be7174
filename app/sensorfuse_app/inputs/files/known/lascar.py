"""Lascar EasyLog: `Fridge,Time,Celsius(°C),High Alarm,Serial Number`. The logger's name heads the row numbers."""

from dataclasses import replace

from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.names import quantity_of, words
from sensorfuse_app.inputs.files.table import Table


def recognise(content: Content) -> Table | None:
    table = content.table
    names, counts = table.header.names, table.header.sample(0)[:3]
    if names[1:2] != ["Time"] or "Serial Number" not in names or counts != ["1", "2", "3"][: len(counts)]:
        return None
    labels = []
    for column, label in enumerate(table.header.labels):
        setting = not column or not {"alarm", "serial"}.isdisjoint(words(label.name))
        labels.append(label._replace(optional=setting, quantity=quantity_of(label.name) or split_unit(label.name)[0]))
    return replace(table.labelled("a Lascar EasyLog export", labels), time=(1,))
