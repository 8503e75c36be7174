"""The formats of particular loggers and programs.

Each module has a `recognise(content)`, which returns a plain table, or None if the file is not of its format. What is
known of a format belongs there, so that the general reader need not guess it.
"""

from sensorfuse_app.inputs.files.known import (
    community,
    davis,
    hobo,
    hwinfo,
    labview,
    lascar,
    line_protocol,
    ndbc,
    pairs,
    purpleair,
    rdb,
    serial,
    toa5,
)
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.table import Table

# Those that go by lines come first, then by rows, then by the header: each of these steps may refuse a file.
_BY_HEADER = (hobo, lascar, purpleair, community, hwinfo)
_FORMATS = (labview, rdb, line_protocol, pairs, serial, ndbc, toa5, davis, *_BY_HEADER)


def recognise(content: Content) -> Table:
    """The table of a known format, or else the one that the general reader finds."""
    formats = _BY_HEADER if content.options.header_line or content.options.data_line else _FORMATS
    return next(filter(None, (known.recognise(content) for known in formats)), None) or content.table
