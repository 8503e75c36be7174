"""InfluxDB's line protocol, which the server takes. Read as a table, its times would pass for readings."""

import re

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.known.content import Content

_LINE = re.compile(r"[A-Za-z_][^\s=,]*(?:,\S+)? [^\s=]+=\S+ \d{10,19}")


def recognise(content: Content) -> None:
    if 2 * sum(_LINE.fullmatch(text.strip()) is not None for text in content.start) > len(content.start):
        raise BatchError("is InfluxDB line protocol; post it to /write of `sensorfuse serve`, or export it as CSV")
