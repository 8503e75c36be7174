"""A fault that lasts is how the sensor now is: soon if its calibration was unproven, and otherwise after `memory`."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import DECAY, LINK, UNLEARNED, write
from sensorfuse.models.level import priors
from sensorfuse.models.level.reading import errors, height
from sensorfuse.models.level.state import (
    FRESH,
    GAIN,
    GUEST_STATES,
    LEADER,
    LEVEL,
    OFFSET,
    SLOW_VARIANCE,
    VARIANCES,
    Filter,
    Sensor,
)
from sensorfuse.sensors import chain

_PROVEN = 100.0  # sound readings
_COVERED = 0.5  # of the level's range: a calibration that rests on less is proven only there
_NEAR = 10.0  # standard deviations, by which it holds beyond where it was tried
_LEAST_SPELL = 20.0  # readings
_STEADY = 9.0  # variances, by which a fault may move and be the same
_DOUBT = 10.0  # variances of a reading, for a new offset


@inner
def follow(it: Filter, sensor: Sensor, usual: float, opposed: bool) -> None:
    """After a reading. `usual` is the variance of a sound slow error, and `opposed` says that a peer is sound."""
    channel, fault, level = it.channel, it.faults[LEADER][sensor.seat], it.gaussians[LEADER, MEAN, LEVEL]
    if not fault.spell or (fault.mean - sensor.anchor) ** 2 > _STEADY * (usual + fault.variance):
        sensor.steady, sensor.anchor = 0, fault.mean
    sensor.steady += sensor.role == FRESH
    if not fault.spell:
        sensor.low = min(sensor.low, level) if sensor.proof else level
        sensor.high = max(sensor.high, level) if sensor.proof else level
        sensor.proof += 1
        return
    if sensor.high - sensor.low + _NEAR * math.sqrt(usual) < _COVERED * (channel.high - channel.low):
        sensor.proof *= sensor.low < level < sensor.high
    lasted = (
        sensor.steady > channel.rules.memory
        if sensor.proof > _PROVEN
        else fault.spell > max(sensor.proof, _LEAST_SPELL)
    )
    if lasted and opposed and sensor.role == FRESH:
        _settle(it, sensor, level)


@inner
def _settle(it: Filter, sensor: Sensor, level: float) -> None:
    channel, gaussian, fault, loading = it.channel, it.gaussians[LEADER], it.faults[LEADER][sensor.seat], it.work[0]
    if chain.is_shift(fault):
        offset, gain, _, _ = errors(gaussian, it.guests, sensor)
        restart(it, sensor, OFFSET, offset + fault.mean, _DOUBT * (sensor.noise + fault.variance))
        if sensor.proof > _PROVEN:
            sensor.settled += fault.mean
        elif sensor.base and not channel.rules.wrap and math.isnan(sensor.known.gain):  # its gain is learned afresh
            joint.clear(loading, channel.size)
            loading[sensor.base + GAIN], loading[sensor.base + OFFSET] = 1.0, -level
            joint.update(gaussian, loading, -gain, -(priors.GAIN_STD**2), channel.size)
    else:
        for kind in range(SLOW_VARIANCE):
            variance, share = it.variances[VARIANCES * sensor.seat + kind], abs(1 - kind - height(channel, level))
            variance.value, variance.information = variance.value + fault.variance * share**2, 0.0
    chain.end(fault)
    sensor.age = sensor.steady = sensor.proof = 0


@inner
def restart(it: Filter, sensor: Sensor, kind: int, mean: float, variance: float) -> None:
    """Make one of a sensor's states independent of all others."""
    tape, leader, state = it.tape, it.hypotheses[LEADER], sensor.base + kind
    gaussian, size = (it.gaussians[LEADER], it.channel.size) if sensor.base else (it.guests[sensor.seat], GUEST_STATES)
    joint.transform(gaussian, state, 0.0, state, 0.0, size)
    gaussian[MEAN, state], gaussian[state, state], it.channel.contested = mean, variance, False
    if sensor.base:
        write(tape, LINK, 0, leader.head, 0.0, 0.0)
        write(tape, DECAY, state, UNLEARNED, variance, 0.0)
        leader.head = tape.cursor.operations
