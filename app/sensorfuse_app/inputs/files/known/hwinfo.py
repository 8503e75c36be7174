"""HWiNFO's log: `Date,Time,"CPU Package [°C]","+12V [V]",...`."""

import re
from dataclasses import replace

from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.units import as_unit

_NAME = re.compile(r"(.*?) ?\[([^\[\]]*)\]")
_TELLING = re.compile(r"\b(?:CPU|GPU|Core|Virtual Memory|Physical Memory)\b")


def recognise(content: Content) -> Table | None:
    table = content.table
    names = table.header.names
    bracketed = all(map(_NAME.fullmatch, filter(None, names[2:])))
    if names[:2] != ["Date", "Time"] or not bracketed or not any(map(_TELLING.search, names)):
        return None
    # Each column is another part of the computer: `+5V` and `+12V` are not two sensors of one voltage.
    labels = [
        label._replace(unit=as_unit(match[2]) or match[2] or None, quantity=match[1], alias=match[1])
        if (match := _NAME.fullmatch(label.name))
        else label
        for label in table.header.labels
    ]
    return replace(table.labelled("an HWiNFO log", labels), time=(0, 1))
