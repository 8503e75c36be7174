"""What the spec and a result's layout tell the scan."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sensorfuse.engine import Column, OutputPath
from sensorfuse.errors import SpecError, suggest
from sensorfuse.health import scan
from sensorfuse.health.scan import NOWHERE
from sensorfuse.records import blank, each
from sensorfuse.spec import Sensor, Spec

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
    names = list(spec.channels) if spec.model.kind == "auto" else layout.estimates
    for name, alarm in spec.alarms.items():
        if alarm.channel is None and len(names) > 1:
            raise SpecError(f"alarms.{name}.channel: is required, since there are several; {suggest('', names)}")
        # The channels that other models' sensors send need not be among the estimates.
        known = alarm.of == "estimate" or spec.model.kind == "auto"
        if alarm.channel is not None and names and known and alarm.channel not in names:
            fix = suggest(alarm.channel, names) + (" Or add it to `channels`" if spec.model.kind == "auto" else "")
            raise SpecError(f"alarms.{name}.channel: there is no {alarm.channel!r:.60}; {fix}")


def flagged(spec: Spec, layout: Layout) -> list[Column]:
    """The inputs in the order of their flags, which is by sensor."""
    places = {sensor: place for place, sensor in enumerate(layout.sensors)}
    return sorted(layout.inputs, key=lambda column: places[column[0]]) if spec.outputs.flags else []


def is_expected(spec: Spec, name: str) -> bool:
    """Whether the sensor's silence is a trouble. A reference may come and go."""
    sensor = spec.sensors.get(name, _PLAIN)
    return not sensor.exclude and (not sensor.reference or sensor.timeout is not None)


def is_comparable(spec: Spec, name: str) -> bool:
    """Whether the sensor reads the very quantity that is estimated under its channel's name."""
    sensor = spec.sensors.get(name, _PLAIN)
    return sensor.measures in (None, "position") and sensor.observation is None


def wrap_of(spec: Spec, channel: str) -> float:
    return (spec.channels[channel].wrap or 0.0) if channel in spec.channels else 0.0


def blank_inputs(spec: Spec, layout: Layout) -> Any:
    lines, channels = {path: line for line, path in enumerate(layout.outputs)}, _channels(layout)
    flags = {column: line for line, column in enumerate(flagged(spec, layout), len(lines))}
    owners = {sensor: place for place, sensor in enumerate(layout.sensors)}
    shares: dict[str, list[int]] = {sensor: [] for sensor in layout.sensors}
    for path, line in lines.items():
        if path[0] == "weights":
            shares[path[1]].append(line)
    records = blank(scan.Input, len(layout.inputs))
    for place, (sensor, channel) in enumerate(layout.inputs):
        # A model with states weighs a sensor by state, and not by channel.
        weights = _span([lines[path]] if (path := ("weights", sensor, channel)) in lines else shares[sensor])
        estimate = lines.get(("estimate", channel), NOWHERE) if is_comparable(spec, sensor) else NOWHERE
        flag = flags.get((sensor, channel), NOWHERE)
        records["rules"][place] = owners[sensor], channels[channel], *weights, estimate, flag, wrap_of(spec, channel)
    return records


def blank_sensors(spec: Spec, layout: Layout) -> Any:
    records = blank(scan.Sensor, len(layout.sensors))
    records["fault"]["place"] = NOWHERE
    guarded = spec.model.kind not in ("arma", "state_space") if spec.guard is None else spec.guard
    for place, name in enumerate(layout.sensors):
        sensor = spec.sensors.get(name, _PLAIN)
        regular = sensor.reports != "on_change"
        records["rules"][place] = sensor.exclude, guarded, is_expected(spec, name), regular, sensor.timeout or 0.0
    return records


def blank_alarms(spec: Spec, layout: Layout) -> Any:
    """By name."""
    records, channels = blank(scan.Alarm, len(spec.alarms)), _channels(layout)
    for record, (_, alarm) in zip(each(scan.Alarm, records), sorted(spec.alarms.items()), strict=True):
        rules = record.rules
        rules.above = math.inf if alarm.above is None else alarm.above
        rules.below = -math.inf if alarm.below is None else alarm.below
        rules.hold, rules.of_any = alarm.hold, alarm.of == "any"
        rules.hysteresis = math.nan if alarm.hysteresis is None else alarm.hysteresis
        rules.channel = NOWHERE if alarm.channel is None else channels.get(alarm.channel, len(channels))
        watched = [("estimate", name) for name in layout.estimates if alarm.channel in (None, name)]
        rules.estimates, rules.estimates_end = _span([layout.outputs.index(path) for path in watched])
        first = layout.estimates[0]
        rules.stds = layout.outputs.index(("std", first)) - layout.outputs.index(("estimate", first))
    return records


def _channels(layout: Layout) -> dict[str, int]:
    return {name: place for place, name in enumerate(sorted({channel for _, channel in layout.inputs}))}


def _span(lines: Sequence[int]) -> tuple[int, int]:
    """Engines keep the lines of one section, and of one sensor in it, together."""
    return (lines[0], lines[-1] + 1) if lines else (0, 0)
