"""What the filter has found, as a spec."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensorfuse.models.extended.memory import Memory
from sensorfuse.models.extended.model import Model
from sensorfuse.models.extended.state import NONE, Channel
from sensorfuse.spec import LARGEST_NUMBER


def describe(model: Model, sensors: Sequence[str], memory: Memory) -> dict[str, Any]:
    given, described = model.spec.to_dict().get("sensors", {}), {}
    heard: dict[str, dict[str, Channel]] = {name: {} for name in sensors}
    for (sensor, name), channel in zip(memory.inputs, memory.channels, strict=True):
        if channel.joined:
            heard[sensor][name] = channel
    for name in sensors:
        own = given.get(name, {})
        lists = any(isinstance(own.get(key), list) for key in ("noise", "offset", "gain"))
        names = own.get("channels") or (model.channels_of(name) if lists else list(heard[name]))
        whole = heard[name] and set(names) == set(heard[name])
        described[name] = own | (_sensor(memory, {key: heard[name][key] for key in names}) if whole else {})
    found = model.describe(memory)
    return found | {"sensors": {name: own | found.get("sensors", {}).get(name, {}) for name, own in described.items()}}


def _sensor(memory: Memory, channels: dict[str, Channel]) -> dict[str, Any]:
    """A noise that is learned is white and slow parts together."""
    found: dict[str, Any] = {"channels": list(channels)}
    own, mean, parameters = channels.values(), memory.mean, memory.parameters
    if not any(it.relative for it in own) and all(it.white.value for it in own):
        counted = [it.known.slow_state != NONE and math.isnan(it.known.noise) for it in own]
        slow = [
            parameters[it.known.slow_variance].variance.value
            if counts and parameters[it.known.slow_variance].learned
            else 0.0
            for it, counts in zip(own, counted, strict=True)
        ]
        found["noise"] = np.diag(
            [within_spec(it.white.value + part) for it, part in zip(own, slow, strict=True)]
        ).tolist()
    if scales := [math.log(it.scale.value) for it in own if it.known.stated != NONE]:
        found["std_scale"] = math.exp(sum(scales) / len(scales) / 2)
    if all(_is_open(memory, it.known.offset_state) for it in own):
        found["offset"] = _shortened([it.known.offset + mean[it.known.offset_state] for it in own])
    if all(
        _is_open(memory, it.known.gain_state) and it.known.scaled and not it.values.last > it.reach > 0 for it in own
    ):
        found["gain"] = _shortened([it.known.gain * (1 + mean[it.known.gain_state]) for it in own])
    return found


def _is_open(memory: Memory, state: int) -> bool:
    return state != NONE and bool(memory.covariance[state, state])


def _shortened(values: list[float]) -> float | list[float]:
    return [within_spec(it) for it in values] if len(values) > 1 else within_spec(values[0])


def within_spec(value: float) -> float:
    return min(max(float(value), -LARGEST_NUMBER), LARGEST_NUMBER) if not math.isnan(value) else LARGEST_NUMBER
