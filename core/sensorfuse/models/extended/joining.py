"""How channels join the filter, and how it lets go of a state that is lost. Models call these as they attend."""

import math

import numpy as np

from sensorfuse.models.extended import hear
from sensorfuse.models.extended.judge import LOST
from sensorfuse.models.extended.memory import Memory, wake
from sensorfuse.models.extended.state import NONE, RING, Channel
from sensorfuse.records import fields
from sensorfuse.sensors import chain

_SLOW_TIME, _SLOW_TIMES = 50.0, (3.0, 30000.0)  # of its usual intervals: at first, and at the least and the most
_DRIFT_TIME = 2000.0  # the first, for a sensor that tells how the state moves
_ABSURD = 1e8  # times a later guess of a prior variance
_FRESH = 5.0  # such intervals, within which a reading can start the state
_LONGEST_WAIT = 64  # rows between two attempts to start


def look_over(memory: Memory) -> None:
    """Before the model attends."""
    core, channels = memory.core, memory.channels
    learned = (memory.records["parameters"]["variance"]["value"], memory.records["channels"]["white"]["value"])
    # What was learned from absurd readings may be further off than learning could ever mend.
    spoiled = any(_was_flat(it) for it in channels) or not np.isfinite(np.hstack(learned)).all()
    if spoiled:
        given = ~memory.records["parameters"]["learned"]
        for view in fields(memory.records["parameters"], "").values():
            view[~given] = 0 if view.dtype != bool else view[~given]
        for name in ("white", "scale"):
            for view in fields(memory.records["channels"][name], "").values():
                view[...] = 0
    if spoiled or core.lost:
        let_go(memory, core.time if core.running else core.started_at)
    for channel in channels:
        if channel.values.count or is_told(channel):
            _guess(channel)


def is_told(channel: Channel) -> bool:
    """Whether the spec says all of it, so that it can join before its first reading."""
    known = channel.known
    return max(known.offset_state, known.gain_state, known.slow_state) == NONE and not (
        math.isnan(known.noise) or known.excluded
    )


def _was_flat(channel: Channel) -> bool:
    return channel.flat and channel.values.changes > 0


def _guess(channel: Channel) -> None:
    known = channel.known
    channel.scale.value = channel.scale.value or (1.0 if math.isnan(known.std_scale) else known.std_scale**2)
    if not math.isnan(known.noise):
        channel.white.value = known.noise
    elif channel.white.value and not channel.joined and channel.count >= RING and channel.smoothest:
        channel.white.value = min(channel.white.value, 10 * channel.smoothest)
    elif not channel.white.value and channel.count >= hear.ENOUGH:
        channel.white.value = max(channel.roughness, hear.finest(channel))
        channel.flat = not channel.values.changes and math.isnan(channel.std) and known.locates and not known.drives


def let_go(memory: Memory, since: float) -> None:
    """Forget the state, from this time on, and keep what was learned of the noises."""
    core, records = memory.core, memory.records
    memory.gaussians[1:] = memory.covariance[...] = memory.mean[core.rules.own :] = 0.0
    memory.mean[...] = np.nan_to_num(memory.mean, posinf=0.0, neginf=0.0)  # a model may start again from there
    memory.caused[...] = records["estimates"]["hidden"] = records["estimates"]["limit"] = 0.0
    core.running, core.lost, core.started_at, core.rounds, core.tries = False, False, since, 0.0, 0
    core.contested, core.chance, core.next_try = False, 0.0, 0
    for channel in memory.channels:
        channel.joined, channel.bloated, channel.flat = False, 0, channel.flat and not _was_flat(channel)
        chain.end(channel.fault)
    for parameter in memory.parameters:
        parameter.variance.value = parameter.usual


def interval(channel: Channel, time: float) -> float:
    """Its usual one; or the wait so far, if it has reported only once."""
    return channel.rhythm.interval or time - channel.rhythm.heard_at


def is_fresh(memory: Memory, channel: Channel, time: float) -> bool:
    """Whether its noise has a guess, and its latest reading can start the state."""
    heard, known = channel.rhythm.heard_at, channel.known
    recent = heard >= memory.core.started_at and memory.core.time - heard <= _FRESH * interval(channel, time)
    return channel.live and hear.is_ready(channel) and recent and known.floor < channel.values.last < known.ceiling


def join(memory: Memory, channel: Channel, time: float) -> None:
    """Its offset and gain are for the model to open."""
    known, parameters = channel.known, memory.parameters
    if channel.values.count:
        channel.relative = not math.isnan(channel.std) and parameters[known.slow_variance].learned
    channel.joined, channel.loading = True, 1.0
    if known.slow_state != NONE:
        slow, usual = known.slow_variance + channel.relative, interval(channel, time)
        wake(
            parameters[known.slow_time],
            (_SLOW_TIME if known.locates else _DRIFT_TIME) * usual,
            _SLOW_TIMES[0] * usual,
            _SLOW_TIMES[1] * usual,
        )
        wake(parameters[slow], known.slow_share * (channel.scale.value if channel.relative else hear.white(channel)))
        memory.set_state(known.slow_state, 0.0, parameters[slow].variance.value, slow)


def calibrate(memory: Memory, channel: Channel, offset: float, offset_std: float, gain_std: float) -> None:
    """Open its offset and its gain with this prior, unless a sensor that shares them has."""
    if not 0 < channel.prior[1::2].sum() < _ABSURD * (offset_std**2 + gain_std**2):
        channel.prior[:] = offset, offset_std**2, 0.0, gain_std**2
    reopen(memory, channel)


def reopen(memory: Memory, channel: Channel) -> None:
    for state, (mean, variance) in zip(
        (channel.known.offset_state, channel.known.gain_state), channel.prior.reshape(2, 2), strict=True
    ):
        if state != NONE and variance and not memory.covariance[state, state]:
            memory.set_state(state, mean, variance)


def is_astray(channel: Channel) -> bool:
    return channel.joined and channel.live and channel.fault.spell >= LOST


def recalibrate(memory: Memory, channel: Channel) -> None:
    """Take a shift for a new offset of its own."""
    state, fault = channel.known.offset_state, channel.fault
    memory.set_state(state, memory.mean[state] + fault.mean, fault.mean**2)
    chain.end(fault)


def close(memory: Memory) -> None:
    """After the model has attended. Channels that still wait ask again, less and less often."""
    core = memory.core
    waiting = any(not it.joined and it.live and hear.is_ready(it) for it in memory.channels)
    core.tries = core.tries + 1 if waiting else 0
    core.next_try = core.rows + min(1 + core.tries**2 // 16, _LONGEST_WAIT) * waiting
    core.attention, core.attended = False, True
