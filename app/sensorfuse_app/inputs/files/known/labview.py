"""LabVIEW's `.lvm`: a header, then segments that may each have a header of their own. Times count from the start."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.known.content import Content, Line
from sensorfuse_app.inputs.files.labels import Label, labels_of
from sensorfuse_app.inputs.files.source import Row
from sensorfuse_app.inputs.files.table import Remark, Table
from sensorfuse_app.inputs.files.units import as_unit

_X = "X_Value"
_ROUNDING = 2e-6  # seconds: LabVIEW writes six decimals


@dataclass
class _Channel:
    name: str
    column: int
    x_column: int
    fields: dict[str, str]  # its part of the segment's header

    def number(self, key: str, line: Line) -> float:
        return _number(self.fields.get(key, ""), key, line)

    def started(self) -> datetime | None:
        try:
            hours, minutes, seconds = map(float, self.fields["Time"].replace(",", ".").split(":"))
            day = datetime.strptime(self.fields["Date"], "%Y/%m/%d")
            return day + timedelta(hours=hours, minutes=minutes, seconds=seconds)
        except (KeyError, ValueError, OverflowError):
            return None


def recognise(content: Content) -> Table | None:
    if not content.start or not content.start[0].startswith("LabVIEW Measurement"):
        return None
    separator = "," if any(text.startswith("Separator,") for text in content.start[:10]) else "\t"
    _, first, _ = next(_data(content, separator), (None, [], None))
    if not first:
        raise BatchError(f"is a LabVIEW file without readings under a line of names that starts with {_X}")
    labels = [Label(_X, "s")]
    for label, channel in zip(labels_of([channel.name for channel in first]), first, strict=True):
        if (dimension := channel.fields.get("X_Dimension") or "Time") != "Time":
            raise BatchError(f"the channel {channel.name!r:.60} runs over {dimension!r:.30}; only time can be fused")
        unit = channel.fields.get("Y_Unit_Label", "")
        labels.append(label._replace(unit=as_unit(unit) or unit or label.unit))
    table = Table.of_rows("a LabVIEW measurement file", labels, lambda: _rows(content, separator, first))
    return replace(table, time=(0,))


def _data(content: Content, separator: str) -> Iterator[tuple[Line, list[_Channel], list[str]]]:
    """Each line of data, with its segment's channels and its cells."""
    fields: dict[str, list[str]] = {}
    names: list[str] = []
    channels: list[_Channel] | None = None
    special = False
    for line in content.lines():
        cells = [cell.strip() for cell in line.text.split(separator)]
        if special or cells[0] == "***Start_Special***":
            special = cells[0] != "***End_Special***"
        elif cells[0] == _X:
            names, channels = cells, None
        elif cells[0][:1].isalpha() or cells[0].startswith("***"):
            fields[cells[0]], channels = cells, None
        elif names and any(cells):
            channels = channels or _channels(names, fields)
            yield line, channels, [cell.replace(",", ".") for cell in cells]


def _channels(names: list[str], fields: dict[str, list[str]]) -> list[_Channel]:
    """The header has a channel's fields above its readings."""
    channels, x_column = [], 0
    for column, name in enumerate(names):
        if name == _X:
            x_column = column
        elif name and name != "Comment":
            own = {key: cells[column] for key, cells in fields.items() if column < len(cells)}
            channels.append(_Channel(name, column, x_column, own))
    return channels


def _rows(content: Content, separator: str, first: list[_Channel]) -> Iterator[Row | Remark]:
    clocks = [_Clock(channel) for channel in first]
    segment, width = first, 0
    for line, channels, cells in _data(content, separator):
        if channels is not segment and [one.name for one in channels] != [one.name for one in first]:
            raise BatchError(f"line {line.number}: the channels change; save each segment as a file of its own")
        if not line.ended and len(cells) < min(width, channels[-1].column + 1):
            yield Remark(line.number, line.text)
            return
        segment, width = channels, len(cells)
        by_time: dict[float, list[str]] = {}
        present = [(place, one) for place, one in enumerate(channels) if one.column < width and cells[one.column]]
        for place, channel in present:
            lead = next(other for _, other in present if other.x_column == channel.x_column)
            time = clocks[place].time(channel, lead, cells[channel.x_column], line)
            by_time.setdefault(time, [""] * len(first))[place] = cells[channel.column]
        yield from (Row(line.number, [repr(time), *readings]) for time, readings in by_time.items())


class _Clock:
    """One channel's seconds since the start of the first segment."""

    def __init__(self, first: _Channel) -> None:
        self._began = first.started()
        self._segment: _Channel | None = None
        self._count, self._shift, self._first, self._last = 0, 0.0, 0.0, -math.inf

    def time(self, channel: _Channel, lead: _Channel, written: str, line: Line) -> float:
        """`lead` is the channel whose times the X column holds; `written` is empty if the file has no such column."""
        opening = channel is not self._segment
        self._count = 0 if opening else self._count + 1
        if not written:
            x = channel.number("X0", line) + self._count * channel.number("Delta_X", line)
        elif channel.fields.get("Samples") != "1" and channel.fields.get("Delta_X") != lead.fields.get("Delta_X"):
            raise BatchError("the channels differ in rate, but share their times; save with an X column per channel")
        else:
            x = _number(written, _X, line)
        if self._segment is None:
            self._first = x
        elif opening:
            # With absolute times each segment counts from zero again, and its header tells when that was.
            started = channel.started()
            again = x <= self._last - self._shift or abs(x - self._first) < _ROUNDING
            if again and started and self._began:
                self._shift = (started - self._began).total_seconds() + self._first - x
        self._segment = channel
        if x + self._shift < self._last - _ROUNDING:
            raise BatchError(f"line {line.number}: the time starts again; save each run as a file of its own")
        self._last = x + self._shift
        return round(self._last, 12)


def _number(text: str, key: str, line: Line) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise BatchError(f"line {line.number}: has no time, as {key} is {text!r:.30}; mend or remove it") from None
