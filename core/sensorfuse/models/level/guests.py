"""A sensor past the seats has a filter of its own for its errors, against the level that all sensors have given."""

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint, learning
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level.dynamics import slow_time
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.state import (
    FRESH,
    GAIN,
    GUEST_STATES,
    LEADER,
    LEVEL,
    OFFSET,
    SLOW,
    SLOW_VARIANCE,
    VARIANCES,
    Filter,
    Sensor,
)

_MOST_LEVERAGE = 0.9  # of its reading on the level


@inner
def update(it: Filter, sensor: Sensor, span: float) -> None:
    own, cross, gaussian, fault = (
        it.guests[sensor.seat],
        it.work[0],
        it.gaussians[LEADER],
        it.faults[LEADER][sensor.seat],
    )
    kept, noise = 1 / (1 + span / slow_time(it.channel, sensor)), sensor.noise * sensor.stated
    joint.transform(own, SLOW, kept, SLOW, 0.0, GUEST_STATES)
    own[MEAN, SLOW] *= kept
    own[SLOW, SLOW] += sensor.wander * (1 - kept**2)
    if sensor.role == FRESH and fault.precision:
        joint.clear(cross, GUEST_STATES)
        for state in range(GUEST_STATES):
            cross[state] = own[OFFSET, state] + fault.lever * own[GAIN, state] + own[SLOW, state]
        offset, gain, slow, level = errors(gaussian, it.guests, sensor)
        information = 1 / (cross[OFFSET] + fault.lever * cross[GAIN] + cross[SLOW] + noise)
        score = (sensor.value - it.channel.pivot - offset - (1 + gain) * level - slow) * information
        joint.update(own, cross, score, information, GUEST_STATES)
        leverage = min(gaussian[LEVEL, LEVEL] * fault.precision, _MOST_LEVERAGE)
        for variance in it.variances[VARIANCES * sensor.seat : VARIANCES * sensor.seat + SLOW_VARIANCE]:
            learning.observe(variance, noise, score, information * (1 - leverage))
