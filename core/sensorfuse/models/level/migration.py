"""Snapshots of formats 1 and 2: what the `earlier` estimators learned becomes the filter's prior."""

import math
from typing import Any

import numpy as np

from sensorfuse.arrays import Arrays
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.learning import Variance
from sensorfuse.models.level import earlier, lags, priors
from sensorfuse.models.level.earlier import Signal, Source
from sensorfuse.models.level.estimator import Estimator
from sensorfuse.models.level.memory import Memory
from sensorfuse.models.level.state import (
    GAIN,
    LEADER,
    LEVEL,
    OFFSET,
    SEATS,
    SEEN,
    SENSOR_STATES,
    SIGNAL_STATES,
    SLOPE,
    SLOW,
    STIFFNESS,
    SWING,
    VARIANCES,
    Channel,
    Hypothesis,
    Sensor,
)
from sensorfuse.records import each
from sensorfuse.robust import TINY
from sensorfuse.sensors import chain
from sensorfuse.sensors.chain import Fault
from sensorfuse.status import DRIFTING, NOISY, OUTLYING, STUCK

_LEAST = 1e-3  # of the white noise, for a variance that was 0
_LEAST_DAMPING = 1e-4
_CENTRE = 1e-3  # of its variance, by which a cycle's running mean may miss its centre
_INFORMATION, _NOISE_INFORMATION = 0.3, 0.1  # of a reading, on the logarithms of the signal's and its variances
_PHASE_HISTORY = 20.0  # squares of the signal that a lag is taken to rest on
_TROUBLED = 0.3  # the share of faulty readings, of a sensor that was noisy or outlying


def load(estimator: Estimator, arrays: Arrays) -> None:
    """Fill a blank estimator with the same spec and inputs, from a snapshot of any format."""
    if "channels.seats" in arrays:
        estimator.load(arrays)
        return
    read_signal, read_source = (
        (earlier.signal_1, earlier.source_1) if is_version_1(arrays) else (earlier.signal_2, earlier.source_2)
    )
    for place in range(len(estimator.channels)):
        channel, signal, part = estimator.channel(place), read_signal(arrays, place), estimator.part(place)
        _assign(channel, signal.channel)
        members = []
        for index, sensor in enumerate(estimator.records(part), part.start):
            if source := read_source(arrays, place, index, sensor.known):
                _resume(channel, sensor, source)
                members += [(index, sensor, source)] * bool(source.ready and signal.running)
        if members:
            memory = Memory.blank(len(members))
            _start(channel, memory, signal, [source for *_, source in members])
            for index, sensor, source in members:
                _seat(channel, memory, sensor, source)
                if source.own and "own" in estimator.extra_records:
                    _resume_own(estimator.extra_records, index, channel, memory, source.own)
            estimator.memories[place] = memory.compact(channel)
        for age, past in enumerate(signal.pasts if "pasts" in estimator.extra_records else ()):
            estimator.extra_records["pasts"][place, age] = (*past, 0)


def _assign(record: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        setattr(record, name, value)


def _resume(channel: Channel, sensor: Sensor, source: Source) -> None:
    """A sensor that had yet to join is watched afresh."""
    _assign(sensor.rhythm, source.rhythm)
    _assign(sensor.values, source.values | {"count": sensor.rhythm.readings, "frozen": source.status == STUCK})
    sensor.value, sensor.status, sensor.stated, sensor.confirmed = source.value, source.status, 1.0, True
    sensor.first_residual = source.value - channel.estimate
    sensor.values.signature = source.value  # unlike any other's, unless it is a copy
    sensor.values.changes *= bool(source.ready)


def _start(channel: Channel, memory: Memory, signal: Signal, sources: list[Source]) -> None:
    gaussian, own, tick = memory.gaussians[LEADER], each(Hypothesis, memory.hypotheses)[LEADER], channel.tick
    channel.pivot, channel.steps, channel.due = channel.estimate, channel.rows, True
    channel.mean, channel.variance, channel.size = signal.mean - channel.pivot, signal.spread, SIGNAL_STATES
    channel.low, channel.high = (end - channel.pivot for end in signal.extremes)
    noise = channel.usual_white = float(np.median([source.noise for source in sources])) + TINY
    channel.usual_slow = max(float(np.median([source.slow for source in sources])), _LEAST * noise)
    walk, push = max(signal.walk * tick, _LEAST**2 * noise), max(signal.push * tick**3, _LEAST**3 * noise)
    channel.stride, channel.scatter = walk + (signal.slope * tick) ** 2, channel.besides
    gaussian[MEAN, SLOPE] = signal.slope * (signal.damping * tick <= 1)
    damping = max(signal.damping * tick, _LEAST_DAMPING) if signal.push else priors.DAMPING
    stiffness = (2 * math.tan(min(math.sqrt(signal.stiffness) * tick, 2.5) / 2)) ** 2  # as the midpoint rule warps it
    if damping > 1:  # a cycle that died within a tick was only noise
        push, damping, stiffness = _LEAST**3 * noise, priors.DAMPING, 0.0
    gaussian[LEVEL, LEVEL], gaussian[SLOPE, SLOPE] = (
        max(channel.error - channel.besides, _LEAST * noise),
        signal.slope_variance,
    )
    rows = min(channel.rows, channel.rules.memory)
    own.shape = np.array([*np.log([walk, push, damping]), stiffness])
    own.information = _INFORMATION * rows * np.diag([1.0, 1.0, 1.0, 1 / (own.shape[STIFFNESS] + _LEAST) ** 2])
    gaussian[MEAN, SWING], gaussian[SWING, SWING] = -channel.mean, _CENTRE * signal.spread
    own.head, own.agility, own.age, own.rows, own.jumps = -1, priors.AGILITY, int(rows), rows, signal.jump_rate * rows


def _seat(channel: Channel, memory: Memory, sensor: Sensor, source: Source) -> None:
    seat, known, gaussian = channel.seats, sensor.known, memory.gaussians[LEADER]
    channel.seats, own, base = seat + 1, memory.guests[seat], 0
    age, slow = max(min(source.age, channel.rules.memory), 1.0), max(source.slow, _LEAST * source.noise) + TINY
    if seat < SEATS:
        own, base, channel.size = gaussian, channel.size, channel.size + SENSOR_STATES
        gaussian[MEAN, base + SEEN], sensor.lag = source.behind, source.lag if math.isnan(known.lag) else known.lag
        sensor.lagging, channel.guide = sensor.lag > 0, base if not (channel.guide or sensor.lag) else channel.guide
        sensor.phase.value, sensor.phase.at = source.value - channel.pivot, channel.time
        lags.presume(
            sensor.phase,
            source.lag,
            _PHASE_HISTORY * channel.variance,
            _PHASE_HISTORY * channel.stride / channel.tick**2,
            age,
        )
    doubt, fixed = (source.noise + slow) / age, channel.rules.wrap or not math.isnan(known.gain)
    own[MEAN, base + OFFSET], own[MEAN, base + GAIN] = source.offset, source.gain - 1
    own[base + OFFSET, base + OFFSET], own[base + SLOW, base + SLOW] = doubt * math.isnan(known.offset), slow
    own[base + GAIN, base + GAIN] = 0.0 if fixed else min(doubt / (channel.variance + TINY), priors.GAIN_STD**2)
    variances = each(Variance, memory.variances[VARIANCES * seat : VARIANCES * (seat + 1)])
    for variance, value in zip(variances, (*source.white, slow, _LEAST**2 * priors.JITTER), strict=True):
        variance.value, variance.information = value + TINY, _NOISE_INFORMATION * age
    sensor.joined, sensor.seat, sensor.base, sensor.retired = True, seat, base, known.excluded
    sensor.age, sensor.proof, sensor.settled, sensor.usual_stated = int(age), int(age), source.settled, source.stated
    sensor.noise = sensor.first_noise = source.noise + TINY
    sensor.usual_noise, sensor.wander, sensor.usual_slow = (source.usual_noise + TINY) / channel.usual_white, slow, slow
    sensor.calibrations = np.tile([source.offset, source.gain - 1], (2, 1))
    sensor.low, sensor.high = channel.low, channel.high
    sensor.expected, sensor.past_weight = channel.estimate + source.offset, source.weight
    fault = each(Fault, memory.faults[LEADER])[seat]
    fault.sound, fault.rate = age, _TROUBLED * (source.status in (NOISY, OUTLYING, DRIFTING))
    if source.status == DRIFTING:
        chain.begin(fault, source.shift, chain.HISTORY)
        sensor.rejected = True


def _resume_own(
    records: dict[str, Any], index: int, channel: Channel, memory: Memory, own: tuple[float, float, float]
) -> None:
    gaussian, records["own"][index] = records["own_gaussians"][index], (True, channel.time)
    gaussian[MEAN, :SIGNAL_STATES] = own[0] - channel.pivot, own[1], own[0] - channel.pivot - channel.mean
    gaussian[SWING, SWING] = memory.gaussians[LEADER, SWING, SWING]
    gaussian[LEVEL, LEVEL], gaussian[SLOPE, SLOPE] = own[2], memory.gaussians[LEADER, SLOPE, SLOPE]


def is_version_1(arrays: Arrays) -> bool:
    return "models.parameters" in arrays
