"""The buoy files of NOAA's National Data Buoy Center: `#YY  MM DD hh mm WDIR WSPD ...`, in UTC."""

from dataclasses import replace

from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.labels import labels_of
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.zones import UNIVERSAL

# The yearly files write nines where the recent ones write MM. A direction may be 99, and a pressure 999.
_NINES = {
    name: nines
    for nines, names in {
        "99": "WSPD GST WVHT DPD APD VIS TIDE PTDY",
        "999": "WDIR WD MWD GDR ATMP WTMP DEWP",
        "9999": "PRES BAR GTIME",
    }.items()
    for name in names.split()
}
_EARLIER_NAMES = {"WD": "WDIR", "BAR": "PRES"}
_REACH = 10  # rows


def recognise(content: Content) -> Table | None:
    head = content.source.head
    for place, (_, cells) in enumerate(head[:_REACH]):
        names = [cells[0].removeprefix("#"), *cells[1:]]
        dated = names[0] in ("YY", "YYYY") and names[1:4] == ["MM", "DD", "hh"]
        if dated and (cells[0] == "#YY" or not _NINES.keys().isdisjoint(names)):
            return _table(content, names, place)
    return None


def _table(content: Content, names: list[str], place: int) -> Table:
    written, *rest = content.source.head[place:]
    units = rest.pop(0).cells if rest and rest[0].cells[0].removeprefix("#") == "yr" else []
    labels = [
        label._replace(quantity=_EARLIER_NAMES.get(label.name, label.name), optional=label.name == "GTIME")
        for label in labels_of(names, units)
    ]
    nines = [_NINES.get(name) for name in names]

    def edit(cells: list[str]) -> list[str]:
        year = f"19{cells[0]}" if len(cells[0]) == 2 and cells[0].isdecimal() else cells[0]  # files up to 1998
        return [year, *map(_reading, cells[1:], nines[1:])]

    header = Header.of(labels, rest).under([written.cells, units])
    time = tuple(range(5 if names[4:5] == ["mm"] else 4))
    table = Table.of_source(content.source, header).edited(edit)
    return replace(table, form="a NOAA NDBC file", time=time, zone=UNIVERSAL)


def _reading(cell: str, nines: str | None) -> str:
    whole, _, fraction = cell.replace(",", ".").partition(".")
    return "MM" if whole == nines and not fraction.strip("0") else cell
