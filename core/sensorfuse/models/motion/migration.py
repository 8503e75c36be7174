"""The state of format 2, whose filter had other records. The track and all that was learned of the sensors go on."""

import math
from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Arrays
from sensorfuse.models.extended import joining
from sensorfuse.models.extended.memory import Memory, wake
from sensorfuse.models.extended.state import NONE, RING, Channel
from sensorfuse.models.motion.dynamics import push_of
from sensorfuse.models.motion.kinds import LEVELS, TIME_CONSTANT
from sensorfuse.models.motion.start import Starter
from sensorfuse.records import fields

_BLEND = 5  # among its means and covariances
_WANDER = 4  # the kind of a parameter that is a slow error's variance
_VALUES = {
    "last": "last",
    "run": "run",
    "frozen": "stuck",
    "changes": "changes",
    "step": "step",
    "sightings": "sightings",
    "usual_run": "habit",
}


def load(memory: Memory, limits: Sequence[tuple[float, float]], arrays: Arrays) -> None:
    core, axes, records = memory.core, len(limits), memory.records["channels"]
    core.rows, core.time, core.pace = (arrays[f"track.clock.{name}"][0] for name in ("rows", "time", "pace"))
    core.body.frame.lat, core.body.frame.lon = arrays["track.frame.lat"][0], arrays["track.frame.lon"][0]
    core.started_at = core.time if not arrays["track.depth"].any() else -np.finfo(float).max
    for name, view in fields(records["rhythm"], "channels.rhythm").items():
        view[...] = arrays[name]
    for name, old in _VALUES.items():
        records["values"][name] = arrays[f"channels.repeats.{old}"]
    records["values"]["count"] = records["rhythm"]["readings"] * arrays["channels.repeats.seen"]
    records["values"]["evidence"], records["unit"], records["fault"]["rate"] = (
        0.0,
        1.0,
        arrays["channels.faults.trouble"],
    )
    for name, old in (
        ("live", "live"),
        ("partner", "partner"),
        ("std", "std"),
        ("noisy", "faults.noisy"),
        ("outlying", "faults.outlying"),
        ("judged", "recent.judged"),
    ):
        records[name] = arrays[f"channels.{old}"]
    values, parameters, placed = arrays["parameters.value"], memory.parameters, arrays["track.depth"][0, :axes]
    for index, channel in enumerate(memory.channels):
        _load_noise(channel, arrays, index)
    if not (placed > 0).any():
        return
    wake(parameters[TIME_CONSTANT], values[0])
    for axis in np.flatnonzero(placed).tolist():
        wake(own := parameters[push_of(core.rules, axis)], 2 * values[1 + axis] / values[0])
        own.age, own.variance.information = core.rows, 1.0
    known = [
        level * axes + axis for level in range(LEVELS) for axis in range(axes) if placed[axis] >= (LEVELS, 2, 2)[level]
    ]
    memory.mean[known] = arrays["means"][_BLEND, known]
    memory.covariance[np.ix_(known, known)] = arrays["covariances"][_BLEND][np.ix_(known, known)]
    memory.records["estimates"]["hidden"][known], core.running, core.rounds = (
        math.inf,
        bool(known),
        arrays["track.rounds"][0],
    )
    if known:
        _join(memory, limits, arrays, known)


def _load_noise(channel: Channel, arrays: Arrays, index: int) -> None:
    for variance, name in ((channel.white, "noise"), (channel.scale, "scale")):
        if place := arrays[f"channels.places.{name}"][index]:
            variance.value, variance.information = arrays["parameters.value"][place], channel.judged / 10
            channel.usual = math.log(arrays["channels.habit.usual"][index] or variance.value)
    channel.scale.value, channel.tightest = channel.scale.value or 1.0, np.nan_to_num(channel.std)
    if channel.white.value:
        channel.count, channel.bends[:] = RING, channel.white.value
        channel.roughness = channel.smoothest = channel.white.value


def _join(memory: Memory, limits: Sequence[tuple[float, float]], arrays: Arrays, known: list[int]) -> None:
    """As any sensors join; and then their offsets and slow errors take the place of the priors."""
    Starter(memory, limits, memory.core.time + memory.core.pace).attend(None)
    joining.close(memory)
    olds, news = list(known), list(known)
    for index, channel in enumerate(memory.channels):
        error, drift = (int(arrays[f"channels.places.{name}"][index]) for name in ("error", "drift"))
        wanders = arrays["parameters.kind"][drift] == _WANDER
        state = channel.known.slow_state if wanders else channel.known.offset_state
        if error and channel.joined and state != NONE and not channel.relative:
            olds, news = [*olds, error], [*news, state]
            if wanders:
                slow, time = memory.parameters[channel.known.slow_variance], memory.parameters[channel.known.slow_time]
                slow.variance.value = slow.usual = arrays["parameters.value"][drift]
                time.variance.value = time.usual = arrays["parameters.lasts"][drift]
    memory.mean[news] = arrays["means"][_BLEND, olds]
    memory.covariance[np.ix_(news, news)] = arrays["covariances"][_BLEND][np.ix_(olds, olds)]
