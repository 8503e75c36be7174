"""The U.S. Geological Survey's RDB files: comments, then for each site names, column formats and rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.known.content import Content, Line
from sensorfuse_app.inputs.files.labels import Label
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, Row
from sensorfuse_app.inputs.files.table import Remark, Table
from sensorfuse_app.inputs.files.zones import ZONE_HOURS

_FORMATS = re.compile(r"\d*[sdn](\t\d*[sdn])+")
_SERIES = re.compile(r"\d+_\d{5}(_\d{5})?")  # a series' number, its parameter and, by the day, its statistic
_HOURS = ZONE_HOURS | {"cst": -6, "ast": -4, "hdt": -9, "gst": 10, "chst": 10, "sst": -11}  # as the USGS means them
_PARAMETERS = {
    "00010": ("water temperature", "°C"),
    "00011": ("water temperature", "°F"),
    "00020": ("air temperature", "°C"),
    "00021": ("air temperature", "°F"),
    "00045": ("precipitation", "inch"),
    "00060": ("discharge", "cfs"),
    "00065": ("gage height", "ft"),
    "00095": ("specific conductance", "µS/cm"),
    "00300": ("dissolved oxygen", "mg/L"),
    "00400": ("pH", None),
    "63680": ("turbidity", "FNU"),
    "72019": ("depth to water", "ft"),
}
_STATISTICS = {None: "", "00001": " max", "00002": " min", "00003": ""}


class _Record(NamedTuple):
    line: Line
    cells: dict[str, str]
    whole: bool


def recognise(content: Content) -> Table | None:
    lines = [text.rstrip() for text in content.start if not text.startswith("#")]
    if len(lines) < 2 or not _FORMATS.fullmatch(lines[1]) or not {"site_no", "datetime"} <= set(lines[0].split("\t")):
        return None
    # Each site has columns of its own, so the names take a pass of their own.
    found: dict[tuple[str, str], None] = {}
    for record in _records(content):
        if record.whole:
            found |= {(record.cells["site_no"], name): None for name in record.cells if _SERIES.fullmatch(name)}
        if len(found) > MOST_COLUMNS:
            break
    several = len({site for site, _ in found}) > 1
    labels = [Label("datetime"), *(_label(f"{site} " * several, name) for site, name in found)]

    def rows() -> Iterator[Row | Remark]:
        for line, cells, whole in _records(content):
            if whole:
                readings = (cells.get(name, "") if site == cells["site_no"] else "" for site, name in found)
                yield Row(line.number, [_time(line, cells), *readings])
            else:
                yield Remark(line.number, line.text)

    return replace(Table.of_rows("a USGS RDB file", labels, rows), time=(0,))


def _records(content: Content) -> Iterator[_Record]:
    names: list[str] = []
    for line in content.lines():
        cells = [cell.strip() for cell in line.text.split("\t")]
        if "site_no" in cells and "datetime" in cells:
            names = cells
        elif not line.text.startswith("#") and not _FORMATS.fullmatch(line.text.rstrip()):
            named = dict(zip(names, cells, strict=False))
            whole = {"site_no", "datetime"} <= named.keys() and (line.ended or len(cells) >= len(names))
            yield _Record(line, named, whole)


def _label(site: str, name: str) -> Label:
    parameter, statistic = name.split("_")[1], next(iter(name.split("_")[2:]), None)
    quantity, unit = _PARAMETERS.get(parameter, (f"parameter {parameter}", None))
    return Label(site + name, unit, quantity=quantity + _STATISTICS.get(statistic, f" {statistic}"), alias=name)


def _time(line: Line, cells: dict[str, str]) -> str:
    if not (zone := cells.get("tz_cd", "")):
        return cells["datetime"]
    if zone.lower() not in _HOURS:
        raise BatchError(f"line {line.number}: the time zone {zone!r:.20} is not known; ask the USGS for times in UTC")
    return f"{cells['datetime']}{_HOURS[zone.lower()]:+03}:00"
