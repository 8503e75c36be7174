"""What the `motion` model has found, as a spec."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensorfuse.engine import Column
from sensorfuse.motion import fix
from sensorfuse.motion.bank import BLEND
from sensorfuse.motion.hearing import Channel
from sensorfuse.motion.memory import Memory
from sensorfuse.motion.settings import LEVELS, listed_channels, model_of
from sensorfuse.motion.tuning import WANDER
from sensorfuse.spec import LARGEST_NUMBER, Spec

_SHORTEST, _LONGEST = 1e-12, 1e12  # time constants that a spec takes
_MIRRORED = (
    "the ranges fit two places that mirror each other; add a sensor off the line or plane of the others, "
    "or rule one place out with an axis's `range` under `channels`"
)
_WHY = {
    fix.TOO_FEW: "too few sensors tell the place, or they all see it along one line; add a position, range or bearing",
    fix.MIRRORED: _MIRRORED,
    fix.AMBIGUOUS: _MIRRORED.replace("ranges", "readings").replace(" that mirror each other", ""),
}


def describe(spec: Spec, sensors: Sequence[str], inputs: Sequence[Column], memory: Memory) -> dict[str, Any]:
    given, axes = spec.to_dict(), model_of(spec).axis_names
    heard: dict[str, dict[str, Channel]] = {name: {} for name in sensors}
    for (sensor, name), channel in zip(inputs, memory.channels, strict=True):
        if channel.places.noise or channel.places.scale:
            heard[sensor][name] = channel
    described = {}
    for name in sensors:
        own = given.get("sensors", {}).get(name, {})
        lists = any(isinstance(own.get(key), list) for key in ("noise", "offset", "gain"))
        names = listed_channels(spec, name) if lists or "channels" in own else list(heard[name])
        whole = heard[name] and set(names) == set(heard[name])
        described[name] = own | (_sensor(memory, {key: heard[name][key] for key in names}) if whole else {})
    return {
        "channels": {name: given.get("channels", {}).get(name, {}) for name in axes},
        "model": given["model"] | _motion(memory, len(axes)),
        "sensors": described,
        "diagnostics": _diagnostics(memory, axes),
    }


def _motion(memory: Memory, axes: int) -> dict[str, Any]:
    lasts, *variances = memory.parameter_records["value"][: 1 + axes].tolist()
    found = {"time_constant": min(max(lasts, _SHORTEST), _LONGEST)} if lasts else {}
    return found | ({"noise": [_within_spec(it) for it in variances]} if all(variances) else {})


def _sensor(memory: Memory, channels: dict[str, Channel]) -> dict[str, Any]:
    """A noise is white and slow parts together."""
    found: dict[str, Any] = {"channels": list(channels)}
    places = [channel.places for channel in channels.values()]
    if all(it.noise for it in places):
        slow = [memory.parameter(it.drift).value * (memory.parameter(it.drift).kind == WANDER) for it in places]
        found["noise"] = np.diag(
            [_within_spec(memory.parameter(it.noise).value + part) for it, part in zip(places, slow, strict=True)]
        ).tolist()
    if scales := [math.log(memory.parameter(it.scale).value) for it in places if it.scale]:
        found["std_scale"] = math.exp(sum(scales) / len(scales) / 2)
    if all(channel.known.biased and channel.bounded for channel in channels.values()):
        offsets = [_within_spec(memory.means[BLEND, it.error]) for it in places]
        found["offset"] = offsets if len(offsets) > 1 else offsets[0]
    return found


def _diagnostics(memory: Memory, axes: Sequence[str]) -> dict[str, Any]:
    track = memory.track
    verdict = track.survey.verdict if track.survey.verdict != fix.FOUND else track.verdict
    unknown = [name for axis, name in enumerate(axes) if track.survey.open[axis] or track.depth[axis] < LEVELS]
    if not unknown:
        return {"undetermined": []}
    why = (
        _WHY[verdict]
        if verdict != fix.FOUND and (track.survey.verdict or track.tries > 3)
        else "the first few readings are still awaited"
    )
    return {"undetermined": unknown, "reason": why}


def _within_spec(value: float) -> float:
    return min(max(float(value), -LARGEST_NUMBER), LARGEST_NUMBER)
