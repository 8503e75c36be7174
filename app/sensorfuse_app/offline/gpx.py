"""The result as a GPX 1.1 track."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sensorfuse import __version__
from sensorfuse.spec import MotionModel
from sensorfuse_app.offline.plane import metres_in_a_degree
from sensorfuse_app.offline.times import Calendar

_START = f"""\
<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" creator="sensorfuse {__version__}" xmlns="http://www.topografix.com/GPX/1/1" \
xmlns:sensorfuse="urn:sensorfuse:gpx:1">
<trk>
<name>fused</name>
<trkseg>
"""
_BREAK, _END = "</trkseg>\n<trkseg>\n", "</trkseg>\n</trk>\n</gpx>\n"
_DECIMALS = 8  # of a degree: a millimetre
# Reception counts as lost, and a new segment begins, after this many times the wait that nine in ten stay under.
_LOST, _USUAL = 10.0, 0.9


def gpx_lines(blocks: Iterable[dict[str, Any]], model: MotionModel, calendar: Calendar) -> Iterator[bytes]:
    """`blocks` are columns by name. Rows without a place are left out."""
    yield _START.encode()
    last, longest = np.nan, np.inf
    for block in blocks:
        placed = np.isfinite(block["estimate.lat"] + block["estimate.lon"])
        if placed.any():
            columns = {name: column[placed] for name, column in block.items() if isinstance(column, np.ndarray)}
            waits, last = np.diff(columns["time"], prepend=last), columns["time"][-1]
            longest = _LOST * float(np.quantile(waits[1:], _USUAL)) if len(waits) > _LOST else longest
            points = zip(waits > longest, _points(columns, model, calendar), strict=True)
            yield "".join(_BREAK * bool(lost) + point for lost, point in points).encode()
    yield _END.encode()


def _points(columns: dict[str, Any], model: MotionModel, calendar: Calendar) -> Iterator[str]:
    lat, lon = columns["estimate.lat"], (columns["estimate.lon"].round(_DECIMALS) + 180) % 360 - 180
    heights = next((columns[f"estimate.{axis}"] for axis in model.axis_names[2:]), np.full(len(lat), np.nan))
    stds = (np.array([columns["std.lat"], columns["std.lon"]]) * metres_in_a_degree(lat)).T
    for row, time in enumerate(calendar.iso(columns["time"])):
        height = f"<ele>{heights[row]:.3f}</ele>" * bool(np.isfinite(heights[row]))
        doubt = '<extensions><sensorfuse:std north="{:.3f}" east="{:.3f}"/></extensions>'.format(*stds[row])
        yield (
            f'<trkpt lat="{lat[row]:.{_DECIMALS}f}" lon="{lon[row]:.{_DECIMALS}f}">{height}<time>{time}</time>'
            f"{doubt * bool(np.isfinite(stds[row]).all())}</trkpt>\n"
        )
