"""Spot checks: a reference that reports far more rarely than the other sensors.

Between two checks, an error that the others share cannot be told from the signal, so the level takes it up. The
reference's slow state d is what then separates the two, and the estimate is level + d. A check corrects d at once, and
d's variance grows again until the next. Only the checks tell of that variance and of d's time constant.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import learning
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level.reading import outside
from sensorfuse.models.level.state import FRESH, LEADER, OFFSET, SLOW, SLOW_VARIANCE, VARIANCES, Filter, Sensor
from sensorfuse.robust import clip, window
from sensorfuse.sensors import chain

_TIME_RATE, _FARTHEST_TIME = 0.3, 2.5  # nats that a check moves the time constant; and from its first value
_DOUBTED = 0.3  # the chance that a rejected check was right, if the level has been where it says
_NEAR = 0.1  # of the level's range: so far outside it, that chance has halved
_FIRST = 5  # checks, for which its noise is taken to be that of the others
_KEPT = 0.1  # the share of a confirmed shift's square that d's variance takes on


@inner
def learn(it: Filter, place: int, sensor: Sensor, score: float, information: float) -> None:
    """From a check that is about to be taken in. An innovation with the sign of d says that d fades too soon."""
    if place != LEADER:
        return
    own, state = it.gaussians[place] if sensor.base else it.guests[sensor.seat], sensor.base + SLOW
    shared = min(own[state, state], 1 / information)
    learning.observe(it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE], shared, score, information)
    step = _TIME_RATE * clip(score * own[MEAN, state], -1.0, 1.0)
    sensor.lasting = clip(sensor.lasting + step, -_FARTHEST_TIME, _FARTHEST_TIME)


@inner
def step(it: Filter, sensor: Sensor) -> None:
    """After a block. No check tells its own noise from d, so it is presumed to be no noisier than the others."""
    own, usual = it.variances[VARIANCES * sensor.seat :], it.channel.usual_white
    if own[SLOW_VARIANCE].count:
        learning.step(own[SLOW_VARIANCE], math.exp(-1 / window(sensor.age, it.channel.rules.memory)), 0.0, False)
        least = usual * (sensor.rhythm.interval > 2 * it.channel.tick)  # from far less, checks could not bring it back
        own[SLOW_VARIANCE].value = max(own[SLOW_VARIANCE].value, least)
    for kind in range(SLOW_VARIANCE):
        own[kind].value = usual if sensor.age < _FIRST else min(own[kind].value, usual)


@inner
def review(it: Filter, sensor: Sensor) -> None:
    """A check that was rejected is a slip unless the next is like it: then the others have shifted."""
    channel, fault = it.channel, it.faults[LEADER][sensor.seat]
    if sensor.role == FRESH and fault.spell > 1 and chain.is_shift(fault):
        own, state = it.gaussians[LEADER] if sensor.base else it.guests[sensor.seat], sensor.base + OFFSET
        own[MEAN, state] += fault.innovation
        own[state, state] += fault.noise
        it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value += _KEPT * fault.variance
        chain.end(fault)
        channel.contested, sensor.rejected, fault.precision = False, False, 1 / fault.noise
    elif fault.spell and not sensor.rhythm.silent:
        far = outside(channel, fault.lever + fault.innovation) / (_NEAR * (channel.high - channel.low))
        channel.parted += _DOUBTED * fault.innovation**2 / (1 + far**4)
