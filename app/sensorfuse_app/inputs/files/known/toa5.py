"""Campbell Scientific's TOA5: a line about the logger, then names, units and how each column was processed."""

from dataclasses import replace

from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.labels import Label, labels_of
from sensorfuse_app.inputs.files.names import statistic_of, tidy
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.units import as_unit


def recognise(content: Content) -> Table | None:
    head = content.source.head
    if len(head) < 3 or head[0].cells[0] != "TOA5":
        return None
    # A row of units or of processing may be all empty, and is then not among these.
    above = [row.cells for row in head[:4] if row.line < head[0].line + 4 and not row.cells[0][:1].isdigit()]
    if len(above) < 2:
        return None
    names = list(map(tidy, above[1]))
    units, processing = ([*cells, *[""] * len(names)] for cells in [*above, [], []][2:4])
    labels = list(map(_label, labels_of(names, units), units, processing))
    header = Header.of(labels, head[len(above) :]).under(above)
    time = (0,) if names[0].upper() in ("TIMESTAMP", "TMSTAMP") else None
    return replace(Table.of_source(content.source, header), form="a Campbell TOA5 file", time=time)


def _label(label: Label, unit: str, processing: str) -> Label:
    """Whoever programs the logger types the units, so an unknown one still tells columns apart."""
    label = label._replace(unit=as_unit(unit) or label.unit or unit or None)
    unnamed_statistic = statistic_of(processing) and not statistic_of(label.name)
    return label._replace(quantity=f"{label.name} {processing}") if unnamed_statistic else label
