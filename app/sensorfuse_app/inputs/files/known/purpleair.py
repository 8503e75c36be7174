"""PurpleAir's memory cards and downloads. A monitor has two counters, whose columns differ in a final `_a` or `_b`."""

import re

from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.labels import Label, split_unit
from sensorfuse_app.inputs.files.table import Table

_TIMES = ("UTCDateTime", "created_at", "time_stamp")
_MASS = re.compile(r"pm\d+(?:[._]\d)?_(?:atm|cf_?1|alt)", re.IGNORECASE)
_COUNTER = re.compile(r"[_ ][ab]$", re.IGNORECASE)
_HOUSEKEEPING = {"hardware", "adc", "mem", "memory", "rssi", "uptime", "uptimeminutes", "pa_latency", "sensor_index"}


def recognise(content: Content) -> Table | None:
    table = content.table
    if table.header.names[0] not in _TIMES or not any(map(_MASS.match, table.header.names)):
        return None
    return table.labelled("a PurpleAir file", map(_label, table.header.labels))


def _label(label: Label) -> Label:
    """Each size, and each way to turn counts into mass, is a quantity of its own."""
    name = _COUNTER.sub("", label.name)
    unit = "µg/m³" if _MASS.match(name) else None if "um" in name.split("_") else label.unit
    quantity = split_unit(name)[0] if unit else name
    return label._replace(unit=unit, quantity=quantity, optional=quantity.lower() in _HOUSEKEEPING)
