"""When a fault is taken to be how the sensor now is."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level import priors
from sensorfuse.models.level.calibration import best_known
from sensorfuse.models.level.reading import height
from sensorfuse.models.level.state import (
    FRESH,
    GAIN,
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
_TRUSTED = 150.0  # readings, after which a reference is believed against a single sensor
_STEADY = 9.0  # variances, by which a fault may move and be the same
_RESTED, _LONGER = 5, 3.0  # a shift that has not been steady for so many readings must last so many times longer
_LEFT = 0.02  # of its squared offset: with a shift that leaves less, it reads what its peers do
_LEAST_OTHERS = 0.2  # its peers' share in the level, by which its offset from them is found
_YOUTH = 300.0  # readings, after which it must do so exactly and steadily
_BY_OFFSET = 0.1  # an offset's prior variance, as a share of the square of the shift that it is to explain
_DOUBT = 10.0  # variances of a reading, for a new offset


@inner
def follow(it: Filter, sensor: Sensor, usual: float, opposed: int, alone: bool) -> None:
    """After a reading. `usual` is the variance of a sound slow error, and `opposed` counts the sound sensors.

    A fault settles soon if the calibration was unproven, and otherwise after `memory`; or once it has been measured
    against a peer and all peers are gone; or if it brings the sensor to what its peers read.
    """
    channel, fault, level = it.channel, it.faults[LEADER][sensor.seat], it.gaussians[LEADER, MEAN, LEVEL]
    if not fault.spell or (fault.mean - sensor.anchor) ** 2 > _STEADY * (usual + fault.variance):
        sensor.steady, sensor.anchor = 0, fault.mean
    sensor.steady += sensor.role == FRESH
    sensor.measured = sensor.measured if alone else (opposed > 0 or sensor.measured) and fault.spell > _LEAST_SPELL
    if not fault.spell:
        sensor.low = min(sensor.low, level) if sensor.proof else level
        sensor.high = max(sensor.high, level) if sensor.proof else level
        sensor.proof += 1
        return
    near = _NEAR * math.sqrt(usual)
    if not sensor.measured and sensor.high - sensor.low + near < _COVERED * (channel.high - channel.low):
        sensor.proof *= sensor.low - near < level < sensor.high + near
    lasted = fault.spell > max(sensor.proof, _LEAST_SPELL)
    if sensor.proof > _PROVEN:
        lasted = sensor.steady > channel.rules.memory
    if sensor.known.reference and opposed == 1 and fault.spell > _TRUSTED:
        lasted, sensor.proof = True, 0
    offset = (sensor.expected - sensor.settled - channel.estimate) / max(
        1 - sensor.share, _LEAST_OTHERS
    ) + sensor.settled
    left, noise = (offset + fault.innovation) ** 2, usual + sensor.noise
    likely = fault.spell > 1 if sensor.values.count < _YOUTH else sensor.steady > _LEAST_SPELL and left < noise
    agrees = opposed > 0 and likely and max(left, noise) < _LEFT * offset**2
    if sensor.role != FRESH or not (agrees or (lasted and opposed > 0) or (alone and sensor.measured)):
        return
    moving = chain.is_shift(fault) and sensor.steady <= _RESTED
    if moving and not agrees and fault.spell < _LONGER * max(sensor.proof, _LEAST_SPELL):
        return
    if agrees:
        chain.begin(fault, fault.innovation, 0.0)
        sensor.settled = 0.0
    proven = sensor.proof > _PROVEN
    if chain.is_shift(fault):
        _recalibrate(it, sensor, level, proven and not agrees)
    else:
        for kind in range(SLOW_VARIANCE):
            variance, share = it.variances[VARIANCES * sensor.seat + kind], abs(1 - kind - height(channel, level))
            variance.value, variance.information = variance.value + fault.variance * share**2, 0.0
    chain.end(fault)
    sensor.age, sensor.proof, sensor.steady, sensor.measured = sensor.age * proven, sensor.proof * proven, 0, False


@inner
def _recalibrate(it: Filter, sensor: Sensor, level: float, proven: bool) -> None:
    """A shift goes into its offset; or, if unproven, also into its gain about where its calibration is best known."""
    channel, gaussian, fault, loading = it.channel, it.gaussians[LEADER], it.faults[LEADER][sensor.seat], it.work[0]
    by_offset = 1.0
    if sensor.base and not proven and math.isnan(sensor.known.gain) and not channel.rules.wrap:
        centre, prior = best_known(channel, gaussian, sensor.base), priors.GAIN_STD**2
        variance = prior * (level - centre) ** 2 + _BY_OFFSET * fault.mean**2
        joint.clear(loading, channel.size)
        loading[sensor.base + GAIN], loading[sensor.base + OFFSET] = 1.0, -centre
        joint.update(gaussian, loading, prior * (level - centre) * fault.mean / variance, -prior, channel.size)
        by_offset = _BY_OFFSET * fault.mean**2 / variance
    own, state = gaussian if sensor.base else it.guests[sensor.seat], sensor.base + OFFSET
    own[MEAN, state] += by_offset * fault.mean
    own[state, state] += by_offset**2 * _DOUBT * (sensor.noise + fault.variance)
    sensor.settled += fault.mean * proven
    channel.contested = False
