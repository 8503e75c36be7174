"""Onset HOBOware and HOBOconnect: `"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 1, SEN S/N: 1)"`."""

import re
from dataclasses import replace

from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.labels import Label, split_unit
from sensorfuse_app.inputs.files.names import quantity_of, statistic_of
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.units import as_unit

_SERIALS = re.compile(r"\s*[(（](LGR|SEN) S/N:.*")
_TIME = re.compile(r".*, GMT ?[-+]\d\d:\d\d|Date-Time \(.+\)")
_CHANNEL = re.compile(r"Ch: ?\d+ - ")
# HOBOware writes AM and PM in the computer's language.
_HALVES = {
    "dop.": "AM",
    "odp.": "PM",
    "vorm.": "AM",
    "nachm.": "PM",
    "上午": "AM",
    "下午": "PM",
    "午前": "AM",
    "午後": "PM",
}
_HALF = re.compile(rf"(?:({'|'.join(_HALVES)}) ?)?(\d\d?:[\d:.]+)(?: ?({'|'.join(map(re.escape, _HALVES))}))?$")


def recognise(content: Content) -> Table | None:
    table = content.table
    names = table.header.names
    clock = next((column for column, name in enumerate(names) if _TIME.fullmatch(name)), None)
    if clock is None or not ("#" in names or any(map(_SERIALS.search, names))):
        return None
    dated_apart = clock > 0 and kind_of(table.header.rows[0][clock - 1]) is Kind.TIME
    time = (clock - 1, clock) if dated_apart else (clock,)
    labels = [label._replace(optional=True) if label.name == "#" else _label(label) for label in table.header.labels]

    def edit(cells: list[str]) -> list[str] | None:
        cells = [*cells[:clock], _HALF.sub(_in_english, cells[clock]), *cells[clock + 1 :]]
        readings = (cell for cell, name in zip(cells, names, strict=True) if name != "#")
        return None if "Logged" in cells and Kind.NUMBER not in map(kind_of, readings) else cells

    return replace(table.labelled("an Onset HOBO export", labels).edited(edit), time=time)


def _label(label: Label) -> Label:
    measure = _CHANNEL.sub("", _SERIALS.sub("", label.name))
    what, comma, unit = (part.strip() for part in measure.rpartition(","))
    if not comma:
        what, unit = split_unit(measure)[0], label.unit or ""
    quantity = f"{quantity_of(what)} {statistic_of(what)}".strip() if quantity_of(what) else what
    return label._replace(unit=as_unit(unit) or unit or None, quantity=quantity, alias=what)


def _in_english(match: re.Match[str]) -> str:
    half = match[1] or match[3]
    return f"{match[2]} {_HALVES[half]}" if half in _HALVES else match[0]
