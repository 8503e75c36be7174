"""One sensor's vote on the level: what it would read now, and how well that is known."""

import math
from typing import NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto import first_readings
from sensorfuse.auto.first_readings import CHANGES
from sensorfuse.auto.intake import OFFERED
from sensorfuse.auto.newcomers import FAR
from sensorfuse.auto.settings import ORDINARY, Rules
from sensorfuse.auto.standing import (
    calibrated,
    dead_band,
    is_member,
    is_working,
    side_clipped,
    slow_error,
)
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.robust import window
from sensorfuse.sensors import calibration, noise, rhythm
from sensorfuse.sensors.calibration import Point
from sensorfuse.sensors.drift import CORRELATED
from sensorfuse.sensors.faults import GATE

_VOUCHED = 3  # comparisons, after which a new sensor has a say however far out it is
_EARNED = 100.0  # readings of an irregular sensor, at which the model's word and its own count equally
_EARNED_SOONER = 30.0  # the same if it has peers, and its own may be out of date or would set the level alone
_CREDIBLE = 16.0  # variances: a held value further out is a fault
_COMPARABLE = 25.0  # times the best sensor's variance, beyond which the model knows better than the reading
_FURTHER = 0.15  # of all that the voters have read: the level is no further beyond that
_STAMP = 1024  # more than there are likely to be voters


class Poll(NamedTuple):
    signal: float  # the inner one
    variance: float
    leverage: float  # how many times less well a fitted line is known there than a mean
    offset: float  # of the level so far from that
    centre: float  # of the slow errors
    noise: float  # the least variance of a working sensor
    working: int
    waiting: bool  # one of those reports on change
    memory: float


@inner
def has_say(sensor: Sensor, poll: Poll, work: Vector) -> bool:
    """A drift has got into a sensor's calibration by the time that it shows. A jump has not.

    A new sensor that is far out may be dead, until it changes; or it may report on change, if its peers do.
    """
    if sensor.known.excluded or sensor.calibration.ready:
        return not (sensor.known.excluded or (sensor.drift.drifting and not sensor.drift.shift))
    if not sensor.first.confirmed or sensor.repeats.stuck:
        return False
    near = (first_readings.offset(sensor.first, work) - poll.offset) ** 2 < FAR**2 * poll.noise
    alive = poll.waiting or (sensor.first.confirmed >= _VOUCHED and sensor.first.changes > 0)
    return near or alive or sensor.known.reference


@inner
def stamp(sensor: Sensor) -> int:
    """A number that changes whenever its vote may do so abruptly."""
    return 1 + _STAMP * (min(sensor.first.compared, CHANGES) + (sensor.drift.settled != 0))


@inner
def offset(sensor: Sensor, poll: Poll, signal: float, work: Vector) -> float:
    """What it would read at this inner signal, less that.

    Of two offsets that it has held, the one nearer to the level counts: the first may have been the fault.
    """
    fitted, settled = sensor.calibration, sensor.drift.settled
    if not fitted.ready:
        return first_readings.offset(sensor.first, work)
    apart = calibration.would_read(fitted, poll.signal) - poll.signal - poll.offset
    seen = (
        signal + sensor.trail.left * sensor.trail.behind + settled * (abs(apart + fitted.gain * settled) < abs(apart))
    )
    return calibration.would_read(fitted, seen) - signal


@inner
def trailing(sensor: Sensor) -> float:
    """What the lag that its vote is free of adds to its reading."""
    return sensor.calibration.gain * (1 - sensor.trail.left) * sensor.trail.behind


@inner
def slope(sensor: Sensor) -> float:
    return sensor.calibration.gain if sensor.calibration.ready else 1.0


@inner
def error(sensor: Sensor, poll: Poll) -> float:
    """The variance of its `offset`; none if it is sparse, since its latest reading then corrects that."""
    if _is_sparse(sensor):
        return 0.0
    if not sensor.calibration.ready:
        return poll.noise
    each = sensor.noise.lately + CORRELATED * sensor.drift.wander + poll.variance
    return poll.leverage * each / window(sensor.drift.readings, poll.memory)


@inner
def shared_error(sensor: Sensor) -> float:
    """For a reference: the variance of what the other sensors get wrong together, unless it has just shown that."""
    return sensor.drift.wander * (sensor.intake.role != OFFERED)


@inner
def testimony(sensor: Sensor, poll: Poll) -> tuple[float, float]:
    """The range that its latest value leaves for what it reads now, less the inner signal; or any, if it is stale."""
    waits = sensor.rhythm.on_change or (not sensor.calibration.ready and _is_sparse(sensor))
    if waits:  # its silence is believed even where the estimate has strayed from it, unless it has nobody to outvote it
        current = not sensor.rhythm.silent and (poll.working > 1 or not sensor.faults.run)
        current &= not (sensor.known.reference and sensor.rhythm.belied and not sensor.faults.run)
    else:
        current = sensor.intake.role == OFFERED and not sensor.faults.run
    if not current or sensor.repeats.stuck or sensor.drift.drifting or sensor.drift.settled or side_clipped(sensor):
        return -math.inf, math.inf
    variance = noise.present_variance(sensor.noise) if sensor.calibration.ready else poll.noise
    slack = GATE * math.sqrt(min(variance, _COMPARABLE * poll.noise) if waits else variance)
    if waits and sensor.rhythm.crowd:
        slack = min(slack, 0.5 * sensor.rhythm.band / abs(sensor.known.scale))
    return sensor.intake.value - poll.signal - slack, sensor.intake.value - poll.signal + slack


@inner
def _is_sparse(sensor: Sensor) -> bool:
    return sensor.rhythm.on_change or rhythm.is_irregular(sensor.rhythm) or sensor.rhythm.readings < _VOUCHED


@inner
def passing(sensor: Sensor, poll: Poll, voted: float, work: Matrix) -> float:
    """What its latest reading adds to the offset that it `voted`.

    A reference adds its slow error. And the model overrules a reading only as far as it has earned the right: where
    the calibration is in doubt, the reading says best what the sensor reads.
    """
    if not sensor.calibration.ready:
        apart = sensor.intake.value - poll.signal - voted
        return apart if _is_sparse(sensor) and apart**2 < _CREDIBLE * poll.noise else 0.0
    fitted = sensor.calibration
    added = sensor.drift.presence * fitted.gain * slow_error(sensor, poll.centre) if sensor.known.reference else 0.0
    sparse, stale = _is_sparse(sensor), sensor.rhythm.belied and not sensor.faults.run
    if stale or not is_working(sensor) or side_clipped(sensor) or not (sparse or sensor.share.row):
        return added
    apart = calibrated(sensor, poll.centre) - sensor.trail.behind - poll.signal
    own = dead_band(sensor) ** 2 / 3 + noise.present_variance(sensor.noise) / fitted.gain**2
    doubt = calibration.doubt(fitted, Point(poll.signal, 0.0), work) * (poll.working > 1)
    if apart**2 > _CREDIBLE * (fitted.misfit * own + doubt) and sensor.share.row <= 0.5:
        return added
    earned = own / (own + doubt)
    if sparse:  # it may give only a few readings a day, too few to learn much from
        sooner = poll.working > 1 and (sensor.known.reference or not sensor.rhythm.on_change)
        earned /= 1 + ((_EARNED_SOONER if sooner else _EARNED) / sensor.rhythm.readings) ** 4
    else:
        apart *= min(_COMPARABLE * poll.noise / sensor.noise.lately, 1.0)
    if sensor.rhythm.on_change:  # alone, it has itself decided which changes matter
        earned *= (poll.working > 1) / fitted.misfit
    return added + (1 - earned) * fitted.gain * apart


@inner
def bounds(rules: Rules, sensors: Records[Sensor], rank: int, signal: float) -> tuple[float, float]:
    """The level is hardly beyond what the voters have ever read. While one is clipped it is not beyond that
    at all: the bound may be the quantity's own. Both are counted from the inner signal."""
    low, high, at_floor, at_ceiling, complete = math.inf, -math.inf, False, False, not rules.wrap
    for sensor in sensors:
        as_sent = sensor.known.scale == 1 and not sensor.known.zero and not sensor.intake.shifted
        if is_member(sensor) and sensor.known.authority == rank == ORDINARY and as_sent:
            low, high = min(low, sensor.repeats.lowest), max(high, sensor.repeats.highest)
            at_floor |= is_working(sensor) and side_clipped(sensor) < 0
            at_ceiling |= is_working(sensor) and side_clipped(sensor) > 0
            complete &= not sensor.known.lag > 0
        else:
            complete &= sensor.known.excluded or not sensor.repeats.seen
    if low > high:
        return -math.inf, math.inf
    further = _FURTHER * (high - low) if complete else math.inf
    return low - signal - (0.0 if at_floor else further), high - signal + (0.0 if at_ceiling else further)
