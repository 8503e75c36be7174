"""What the `auto` model has found, as a spec."""

import math
from typing import Any

import numpy as np

from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level.join import first_noise
from sensorfuse.models.level.memory import Memory
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.state import (
    DAMPING,
    FIRST_CHANGES,
    LEADER,
    LEVEL,
    PUSH,
    SLOW_VARIANCE,
    STIFFNESS,
    VARIANCES,
    WALK,
    Channel,
    Sensor,
)
from sensorfuse.robust import TINY
from sensorfuse.spec import LARGEST_NUMBER
from sensorfuse.status import DRIFTING

_DAMPED = 0.5  # damping / frequency, above which an oscillation dies before it shows
_LONGEST_LAG = 1e12


def describe(channel: Channel, sensors: list[Sensor], memory: Memory) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A channel's signal, and each of its sensors: reading = gain × estimate + offset + error."""
    if not channel.seats:
        return {"shape": "unknown"}, [_in_own_unit(channel, sensor, _guessed(channel, sensor)) for sensor in sensors]
    gaussian, level, slope = memory.gaussians[LEADER], float(memory.gaussians[LEADER, MEAN, LEVEL]), 1.0
    estimate, found = channel.pivot + level + channel.glide + channel.crept, []
    for sensor in sensors:
        if sensor.share:
            offset, gain, _, _ = errors(gaussian, memory.guests, sensor)
            estimate += sensor.share * (offset - sensor.settled + gain * level)
            slope += sensor.share * gain
    for sensor in sensors:
        own = _guessed(channel, sensor)
        if sensor.joined:
            offset, gain, _, _ = errors(gaussian, memory.guests, sensor)
            reads = channel.pivot + offset + (1 + gain) * level
            reads += memory.faults["mean"][LEADER, sensor.seat] * (sensor.status == DRIFTING)
            gain = (1 + gain) / slope if math.isnan(sensor.known.gain) else 1.0
            variances = memory.variances["value"][VARIANCES * sensor.seat : VARIANCES * (sensor.seat + 1)]
            slow = variances[SLOW_VARIANCE] * (channel.seats > 1 and not sensor.spot)  # or it is the others'
            own = {"noise": sensor.noise + slow, "gain": gain}
            own |= {"offset": reads - gain * estimate, "lag": sensor.lag}
        found.append(_in_own_unit(channel, sensor, own))
    return _shape(channel, memory) | {"std": within_spec(slope * math.sqrt(channel.variance))}, found


def _shape(channel: Channel, memory: Memory) -> dict[str, Any]:
    shape = memory.hypotheses["shape"][LEADER]
    damping, stiffness = math.exp(shape[DAMPING]), shape[STIFFNESS]
    frequency = 2 * math.atan(math.sqrt(stiffness) / 2)  # as the midpoint rule warps it
    # The push is what the level's moves are made of, if over the time for which a slope lasts it outweighs the walk.
    pushed = shape[PUSH] - math.log(3 * damping**2 + TINY) > shape[WALK]
    if pushed and damping / 2 < _DAMPED * frequency and frequency * channel.steps > 4 * math.pi:
        return {"shape": "oscillation", "period": 2 * math.pi * channel.tick / frequency}
    return {"shape": "trend" if pushed else "walk"}


def _guessed(channel: Channel, sensor: Sensor) -> dict[str, float]:
    """From its first readings. So few that lie close by luck are no knowledge, so the estimate's variance is added."""
    noise = first_noise(sensor, np.zeros(FIRST_CHANGES)) + channel.error
    return {"noise": noise, "offset": sensor.value - channel.estimate, "gain": 1.0, "lag": 0.0}


def _in_own_unit(channel: Channel, sensor: Sensor, found: dict[str, float]) -> dict[str, Any]:
    """What the spec gives is repeated."""
    known, wrap = sensor.known, channel.rules.wrap
    offset = math.remainder(found["offset"], wrap) if wrap else found["offset"]
    found = found | {"noise": found["noise"] * known.scale**2, "offset": offset * known.scale + known.zero}
    found |= {"gain": found["gain"] * known.scale, "lag": min(_LONGEST_LAG, found["lag"])}
    given = {"noise": known.noise, "offset": known.offset, "gain": known.gain, "lag": known.lag}
    return {
        name: within_spec(value if math.isnan(given.get(name, math.nan)) else given[name])
        for name, value in found.items()
    }


def describe_habits(parts: list[tuple[Sensor, Memory]]) -> dict[str, Any]:
    """How a sensor reports, and the ends of its range, as far as they have shown; from its channels' records."""
    found: dict[str, Any] = {}
    sensors = [sensor for sensor, _ in parts]
    scales = [
        math.sqrt(memory.variances["value"][VARIANCES * it.seat :][:SLOW_VARIANCE].mean() / it.usual_stated)
        for it, memory in parts
        if it.joined and it.usual_stated
    ]
    if scales:
        found["std_scale"] = within_spec(float(np.mean(scales)) + TINY)
    if all(sensor.joined for sensor in sensors):
        found["reports"] = "on_change" if any(sensor.rhythm.on_change for sensor in sensors) else "regular"
    values = sensors[0].values
    if len(sensors) == 1 and (values.has_floor or values.has_ceiling):
        low, high = values.lowest, values.highest
        found["range"] = [low if values.has_floor else -LARGEST_NUMBER, high if values.has_ceiling else LARGEST_NUMBER]
    return found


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


def within_spec(value: float) -> float:
    return min(max(float(value), -LARGEST_NUMBER), LARGEST_NUMBER) if not math.isnan(value) else LARGEST_NUMBER
