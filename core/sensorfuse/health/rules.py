"""What the spec and a result's layout tell the scan."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sensorfuse.engine import Column, OutputPath
from sensorfuse.errors import SpecError, suggest
from sensorfuse.health import scan
from sensorfuse.health.scan import NOWHERE
from sensorfuse.offers import Offers, offers
from sensorfuse.records import blank, each
from sensorfuse.spec import DEFAULT_CHANNEL, Sensor, Spec

_PLAIN = Sensor()


class Layout(NamedTuple):
    """Of an engine's rows and results."""

    sensors: tuple[str, ...]
    inputs: tuple[Column, ...]
    outputs: tuple[OutputPath, ...]

    @property
    def estimates(self) -> list[str]:
        return [path[1] for path in self.outputs if path[0] == "estimate"]


def for_engine(spec: Spec) -> Spec:
    """Without what is none of an engine's business."""
    outputs = spec.outputs.model_copy(update={"flags": False})
    return spec.model_copy(update={"alarms": {}, "outputs": outputs, "live": True})


def check_alarms(spec: Spec, layout: Layout) -> None:
    """An alarm that watches nothing would never be raised, so a name that cannot be meant is a `SpecError`."""
    apart = offers(spec).apart
    names = list(spec.channels) if apart else layout.estimates
    for name, alarm in spec.alarms.items():
        if alarm.channel is None and len(names) > 1:
            raise SpecError(f"alarms.{name}.channel: is required, since there are several; {suggest('', names)}")
        # The channels that other models' sensors send need not be among the estimates.
        known = alarm.of == "estimate" or apart
        if alarm.channel is not None and names and known and alarm.channel not in names:
            fix = suggest(alarm.channel, names) + (" Or add it to `channels`" if apart else "")
            raise SpecError(f"alarms.{name}.channel: there is no {alarm.channel!r:.60}; {fix}")


def flagged(spec: Spec, layout: Layout) -> list[Column]:
    """The inputs in the order of their flags, which is by sensor."""
    places = {sensor: place for place, sensor in enumerate(layout.sensors)}
    return sorted(layout.inputs, key=lambda column: places[column[0]]) if spec.outputs.flags else []


def is_expected(spec: Spec, name: str) -> bool:
    """Whether the sensor's silence is a trouble. A reference may come and go."""
    sensor = spec.sensors.get(name, _PLAIN)
    return not sensor.exclude and (not sensor.reference or sensor.timeout is not None)


def compared_with(offered: Offers, column: Column) -> str | None:
    """The estimate that a column reads, unless that would be told under another estimate's name and unit.

    So it is with a velocity's channel `x`.
    """
    estimate = offered.reads(column)
    return estimate if column[1] in (estimate, DEFAULT_CHANNEL) else None


def watched_as(offered: Offers, column: Column) -> str:
    """The name under which alarms watch a column. A bare number that reads a state of `equations` has that state's."""
    return column[1] if offered.axes else compared_with(offered, column) or column[1]


def blank_inputs(spec: Spec, layout: Layout) -> Any:
    lines, channels = {path: line for line, path in enumerate(layout.outputs)}, _channels(spec, layout)
    flags = {column: line for line, column in enumerate(flagged(spec, layout), len(lines))}
    owners = {sensor: place for place, sensor in enumerate(layout.sensors)}
    shares: dict[str, list[int]] = {sensor: [] for sensor in layout.sensors}
    for path, line in lines.items():
        if path[0] == "weights":
            shares[path[1]].append(line)
    records, offered = blank(scan.Input, len(layout.inputs)), offers(spec)
    for place, (sensor, channel) in enumerate(layout.inputs):
        # A model with states weighs a sensor by state, and not by channel.
        weights = _span([lines[path]] if (path := ("weights", sensor, channel)) in lines else shares[sensor])
        read = compared_with(offered, (sensor, channel))
        estimate, (wrap, _) = (
            lines.get(("estimate", read), NOWHERE) if read else NOWHERE,
            offered.circle(read or channel),
        )
        flag = flags.get((sensor, channel), NOWHERE)
        watched = channels[watched_as(offered, (sensor, channel))]
        records["rules"][place] = owners[sensor], watched, *weights, estimate, flag, wrap
    return records


def blank_sensors(spec: Spec, layout: Layout) -> Any:
    records = blank(scan.Sensor, len(layout.sensors))
    records["fault"]["place"] = NOWHERE
    guarded = not offers(spec).stepped if spec.guard is None else spec.guard
    for place, name in enumerate(layout.sensors):
        sensor = spec.sensors.get(name, _PLAIN)
        regular = sensor.reports != "on_change"
        records["rules"][place] = sensor.exclude, guarded, is_expected(spec, name), regular, sensor.timeout or 0.0
    return records


def blank_alarms(spec: Spec, layout: Layout) -> Any:
    """By name."""
    records, channels = blank(scan.Alarm, len(spec.alarms)), _channels(spec, layout)
    for record, (_, alarm) in zip(each(scan.Alarm, records), sorted(spec.alarms.items()), strict=True):
        rules = record.rules
        rules.above = math.inf if alarm.above is None else alarm.above
        rules.below = -math.inf if alarm.below is None else alarm.below
        rules.hold, rules.of_any = alarm.hold, alarm.of == "any"
        rules.hysteresis = math.nan if alarm.hysteresis is None else alarm.hysteresis
        # With one state an alarm need not name it, but a formula's readings are still on another scale.
        channel = alarm.channel or next(iter(offers(spec).estimates), None)
        rules.channel = NOWHERE if channel is None else channels.get(channel, len(channels))
        watched = [("estimate", name) for name in layout.estimates if alarm.channel in (None, name)]
        rules.estimates, rules.estimates_end = _span([layout.outputs.index(path) for path in watched])
        first = layout.estimates[0]
        rules.stds = layout.outputs.index(("std", first)) - layout.outputs.index(("estimate", first))
    return records


def _channels(spec: Spec, layout: Layout) -> dict[str, int]:
    offered = offers(spec)
    return {name: place for place, name in enumerate(sorted({watched_as(offered, it) for it in layout.inputs}))}


def _span(lines: Sequence[int]) -> tuple[int, int]:
    """Engines keep the lines of one section, and of one sensor in it, together."""
    return (lines[0], lines[-1] + 1) if lines else (0, 0)
