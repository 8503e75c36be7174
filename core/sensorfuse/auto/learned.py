"""What the `auto` model has found, as a spec."""

import math
from typing import Any

import numpy as np

from sensorfuse.auto.channel import Channel
from sensorfuse.auto.first_readings import CHANGES
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.tuning import CYCLE, DAMPING, FREQUENCY, SHAPES, TREND, Shape
from sensorfuse.robust import TINY
from sensorfuse.spec import LARGEST_NUMBER

_DAMPED = 0.5  # damping / frequency, above which an oscillation dies before it shows
_LONGEST_LAG = 1e12


def describe_signal(channel: Channel, shapes: list[Shape]) -> dict[str, Any]:
    signal = channel.signal
    if not signal.running:
        return {"shape": "unknown"}
    kind = int(signal.shares[:SHAPES].argmax())
    logs = shapes[kind].parameters
    found: dict[str, Any] = {"shape": "walk" if kind < TREND else "trend"}
    if kind == CYCLE and logs[DAMPING] - logs[FREQUENCY] < math.log(_DAMPED):
        found = {"shape": "oscillation", "period": 2 * math.pi * signal.unit / math.exp(logs[FREQUENCY])}
    return found | {"std": within_spec(channel.level.slope * math.sqrt(signal.spread))}


def describe_sensor(channel: Channel, sensor: Sensor) -> dict[str, Any]:
    """In the sensor's own units: reading = gain × estimate + offset + error. What the spec gives is repeated."""
    known = sensor.known
    noise, offset, gain = _fitted(channel, sensor) if sensor.calibration.ready else _guessed(channel, sensor)
    if channel.rules.wrap:
        offset = math.remainder(offset, channel.rules.wrap)
    found = {"noise": noise * known.scale**2, "offset": offset * known.scale + known.zero}
    found["gain"] = gain * known.scale
    given = {"noise": known.noise, "offset": known.offset, "gain": known.gain}
    described = {name: within_spec(found[name] if math.isnan(given[name]) else given[name]) for name in found}
    return described | {"lag": min(abs(sensor.trail.lag), _LONGEST_LAG) if math.isnan(known.lag) else known.lag}


def _fitted(channel: Channel, sensor: Sensor) -> tuple[float, float, float]:
    level, fitted, drift = channel.level, sensor.calibration, sensor.drift
    inner = level.at + drift.settled
    if drift.drifting:
        inner += drift.shift + drift.means[drift.chosen] - channel.blame.centre
    reads = inner + fitted.offset + (fitted.gain - 1) * (inner - fitted.pivot)
    gain = fitted.gain / level.slope if math.isnan(sensor.known.gain) else 1.0
    return sensor.noise.lately + drift.wander, reads - gain * (level.at + level.offset), gain


def _guessed(channel: Channel, sensor: Sensor) -> tuple[float, float, float]:
    """From its first readings. So few that lie close by luck are no knowledge, so the estimate's variance is added."""
    first = sensor.first
    offsets, squares = first.offsets[: min(first.compared, CHANGES)], first.squares[: min(first.changes, CHANGES)]
    offset = float(np.median(offsets)) - channel.level.offset if len(offsets) else 0.0
    return (float(np.median(squares)) if len(squares) else 0.0) + channel.answer.variance, offset, 1.0


def gather(parts: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """One sensor's entry, from its channels' descriptions."""
    columns = {name: [part[name] for part in parts.values()] for name in ("noise", "offset", "gain", "lag")}
    noise = [[value * (i == j) for j in range(len(parts))] for i, value in enumerate(columns.pop("noise"))]
    found = {"channels": list(parts), "noise": noise, **_shortened(columns)}
    effects = [part.get("effects", {}) for part in parts.values()]
    if shown := {name: values for name in effects[0] if any(values := [own[name] for own in effects])}:
        found["effects"] = _shortened(shown)
    return found


def _shortened(columns: dict[str, list[float]]) -> dict[str, Any]:
    return {name: values[0] if len(values) == 1 else values for name, values in columns.items()}


def describe_habits(sensors: list[Sensor]) -> dict[str, Any]:
    """How a sensor reports, and the ends of its range, as far as they have shown; from its channels' records."""
    found: dict[str, Any] = {}
    if all(sensor.calibration.ready for sensor in sensors):
        found["reports"] = "on_change" if any(sensor.rhythm.on_change for sensor in sensors) else "regular"
    if scales := [math.sqrt(it.noise.lately / it.noise.stated) for it in sensors if it.noise.statements]:
        found["std_scale"] = within_spec(float(np.mean(scales)) + TINY)
    values = sensors[0].repeats
    if len(sensors) == 1 and (values.has_floor or values.has_ceiling):
        low, high = values.lowest, values.highest
        found["range"] = [low if values.has_floor else -LARGEST_NUMBER, high if values.has_ceiling else LARGEST_NUMBER]
    return found


def within_spec(value: float) -> float:
    return min(max(float(value), -LARGEST_NUMBER), LARGEST_NUMBER) if not math.isnan(value) else LARGEST_NUMBER
