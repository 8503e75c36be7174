"""One channel over the span, as SVG: the sensors, the estimate with its range, the limits, and lanes of episodes."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from sensorfuse.arrays import Vector
from sensorfuse.health.rules import is_comparable
from sensorfuse_app.report.findings import Report
from sensorfuse_app.report.markup import Markup, tag
from sensorfuse_app.report.tally import BINS
from sensorfuse_app.sessions.history.buckets import Calendar, Unit

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM, _LANE = 900, 96, 880, 8, 208, 14
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31")  # Okabe and Ito's, but for the reds
_MOST_LANES, _MOST_TICKS, _LONGEST_LABEL = 12, 8, 14
_CLOCK_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600)
_DAY = 86400


class _Scale(NamedTuple):
    low: float
    high: float
    first: float  # pixels
    last: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / ((self.high - self.low) or 1.0)
        return round(self.first + min(max(share, 0.0), 1.0) * (self.last - self.first), 1)


def chart(report: Report, channel: str) -> Markup:
    tally, trace = report.tally, report.tally.estimates[channel]
    watching = [alarm for alarm in tally.spec.alarms.values() if alarm.channel in (None, channel)]
    limits = sorted({limit for alarm in watching for limit in (alarm.below, alarm.above) if limit is not None})
    sensors = [it for it in report.sensors if (it, channel) in tally.readings and is_comparable(tally.spec, it)]
    shown = dict(zip(sensors, _COLOURS, strict=False))
    x, y = _Scale(tally.start, tally.end, _LEFT, _RIGHT), _Scale(*_range(trace.low, trace.high, limits), _BOTTOM, _TOP)
    parts = [*_axes(report, x, y)]
    for sensor, colour in shown.items():
        parts.append(tag("path", d=_path(y, tally.readings[sensor, channel].mean), class_="sensor", stroke=colour))
    parts.append(tag("path", d=_path(y, trace.high, trace.low), class_="range"))
    parts.append(tag("path", d=_path(y, trace.mean), class_="estimate"))
    parts += [_line(_LEFT, y(it), _RIGHT, y(it), "limit") for it in limits if y.low <= it <= y.high]
    lanes = list(_lanes(report, channel, x))
    box = f"0 0 {_WIDTH} {_BOTTOM + 28 + _LANE * len(lanes)}"
    keys = [("estimate, with its range", "#111"), *shown.items(), *[("limit", "#c0261c")] * bool(limits)]
    legend = [tag("span", tag("i", style=f"background:{colour}"), name) for name, colour in keys]
    legend += [tag("span", f"{len(sensors) - len(shown)} more are not drawn")] * (len(sensors) > len(shown))
    title = tag("b", channel, *[f" ({unit})" for unit in [report.wording.units.get(channel)] if unit])
    picture = tag("svg", *parts, *lanes, viewBox=box, role="img", aria_label=f"{channel} over time")
    return tag("figure", tag("figcaption", title, *legend), picture)


def _range(lows: Vector, highs: Vector, limits: Sequence[float]) -> tuple[float, float]:
    """The estimate's, so that one wild probe flattens nothing; and the limits that are near."""
    low, high = float(np.nanmin(lows)), float(np.nanmax(highs))
    reach = max(high - low, 1e-9 * abs(high)) or 1.0
    near = [limit for limit in limits if low - 5 * reach < limit < high + 5 * reach]
    low, high = min([low, *near]), max([high, *near])
    return low - (margin := 0.12 * max(high - low, reach)), high + margin


def _path(y: _Scale, values: Vector, back: Vector | None = None) -> str:
    """A line, broken where readings stopped; or the area between two."""
    known = np.flatnonzero(np.isfinite(values))
    usual = np.median(np.diff(known)) if len(known) > 1 else 1.0
    x, pieces = _Scale(-0.5, BINS - 0.5, _LEFT, _RIGHT), []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 3 * usual) + 1) if len(known) else ():
        points = [f"{x(at):g},{y(values[at]):g}" for at in run.tolist()]
        points += [] if back is None else [f"{x(at):g},{y(back[at]):g}" for at in run[::-1].tolist()]
        pieces.append("M" + " ".join(points) + ("h0" if back is None else "z"))
    return "".join(pieces)


def _axes(report: Report, x: _Scale, y: _Scale) -> Iterator[Markup]:
    for value in _round_numbers(y.low, y.high, 5):
        yield _line(_LEFT, y(value), _RIGHT, y(value), "grid")
        yield tag("text", f"{value:,.10g}", x=_LEFT - 8, y=y(value) + 4, text_anchor="end")
    yield _line(_LEFT, _BOTTOM, _RIGHT, _BOTTOM, "axis")
    for time, label in _time_ticks(report):
        yield _line(x(time), _BOTTOM, x(time), _BOTTOM + 4, "axis")
        yield tag("text", label, x=x(time), y=_BOTTOM + 17, text_anchor="middle")


def _round_numbers(low: float, high: float, most: int) -> list[float]:
    if not (high - low) / most > 1e-300:
        return [low]
    size = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(size * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (size * factor) <= most)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _time_ticks(report: Report) -> list[tuple[float, str]]:
    start, end, date = report.tally.start, report.tally.end, report.wording.date
    if not (date(start) and date(end)):
        return [(time, f"{time:,.10g}") for time in _round_numbers(start, end, _MOST_TICKS)]
    unit: Unit = "month" if end - start > 90 * _DAY else "day"
    samples = np.linspace(start, end, 4 * BINS)
    times = np.unique(Calendar(unit, ZoneInfo(report.wording.zone)).floor(samples)).tolist()
    if step := next((step for step in _CLOCK_STEPS if (end - start) / step <= _MOST_TICKS), None):
        times = [day + at for day in times for at in range(0, _DAY - 3600 * (step > 3600), step)]
    times = [time for time in times if start <= time <= end]
    ticks = []
    for time in times[:: math.ceil(len(times) / (_MOST_TICKS + 1)) or 1]:
        if moment := date(time):
            clock = f"{moment:%H:%M:%S}".removesuffix(":00" if not step or step >= 60 else "")
            day = f"{moment:%b %Y}" if unit == "month" else f"{moment:%a} {moment.day} {moment:%b}"
            ticks.append((time, clock if step and clock != "00:00" else day))
    return ticks


def _lanes(report: Report, channel: str, x: _Scale) -> Iterator[Markup]:
    lanes: dict[tuple[bool, str], set[tuple[float, float, str]]] = {}
    for one in report.episodes:
        if one["kind"] != "change" and one["channel"] in (None, channel):
            left, right = (x(time) for time in report.within(one))
            is_alarm = one["kind"] == "alarm"
            bars = lanes.setdefault((is_alarm, one["name"] if is_alarm else one["sensor"] or ""), set())
            bars.add((round(left), max(2, round(right - left)), one["kind"]))
    for place, ((_, name), bars) in enumerate(sorted(lanes.items())[-_MOST_LANES:]):
        top, label = (
            _BOTTOM + 26 + _LANE * place,
            name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…",
        )
        marks = [tag("rect", x=left, y=top, width=width, height=9, class_=kind) for left, width, kind in sorted(bars)]
        text = tag("text", label, x=_LEFT - 8, y=top + 8, text_anchor="end")
        yield tag("g", _line(_LEFT, top + 4.5, _RIGHT, top + 4.5, "grid"), text, *marks)


def _line(x1: float, y1: float, x2: float, y2: float, kind: str) -> Markup:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2, class_=kind)
