"""The archive of sensor.community: `sensor_id;sensor_type;location;lat;lon;timestamp;P1;...`, in UTC."""

from dataclasses import replace

from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.zones import UNIVERSAL

_START = ["sensor_id", "sensor_type", "location", "lat", "lon", "timestamp"]
_SIZES = {"P0": "PM1", "P1": "PM10", "P2": "PM2.5", "P4": "PM4"}
_UNITS = dict.fromkeys(_SIZES, "µg/m³") | {"temperature": "°C", "humidity": "%", "pressure": "Pa"}


def recognise(content: Content) -> Table | None:
    table = content.table
    if table.header.names[: len(_START)] != _START:
        return None
    labels = [
        label._replace(
            unit=_UNITS.get(label.name),
            optional=label.name in (*_START, "altitude"),
            quantity=_SIZES.get(label.name, label.name),
        )
        for label in table.header.labels
    ]
    return replace(table.labelled("a sensor.community archive", labels), zone=UNIVERSAL)
