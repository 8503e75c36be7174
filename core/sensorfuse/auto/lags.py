"""Step each sensor's trail, and give it the lag that the calibrations show against the quickest sensor's."""

import math

from sensorfuse.auto.intake import OFFERED
from sensorfuse.auto.row import Row
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.standing import calibrated, is_member, is_working
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.robust import TINY
from sensorfuse.sensors import calibration, lag
from sensorfuse.sensors.calibration import LAG, signal_for
from sensorfuse.sensors.lag import Move

_TICK_KNOWN = 64  # rows, after which the tick is known well enough to scale a lag's prior
_SURELY = 2.0  # standard deviations
_SIGNIFICANT = 3.0
_SHORTEST = 0.5  # ticks: a shorter lag is gone by the next reading, and is mostly what a jump did to the estimate
_MAGNIFIED = 12.0  # how much undoing a lag magnifies the variance of slow errors


@inner
def follow_trails(rules: Rules, sensors: Records[Sensor], row: Row, undone: bool) -> None:
    """A spike that has been `undone` leaves no trail."""
    move, fused, update = row.move, row.fused, row.update
    if fused.used:  # the prediction's variance, as hindsight sees it
        retained = move.before * update.retained / ((1 - update.retained) * fused.variance + TINY)
        move = Move(move.elapsed, move.tick, move.drift, move.before, min(max(retained, 0.0), 1.0))
    for index in range(len(sensors)):
        sensor = sensors[index]
        if undone:
            lag.rest(sensor.trail)
        elif sensor.calibration.ready:
            lag.follow(sensor.trail, move, update.moved, rules.memory)
        if row.sound[index] and sensor.trail.lag and sensor.intake.role == OFFERED:
            residual = calibrated(sensor, row.centre) - row.estimate - sensor.trail.behind
            lag.correct(sensor.trail, residual, row.readings.errors[index].white)


@inner
def choose_lags(sensors: Records[Sensor], rows: int, tick: float) -> None:
    """A lag is undone only if it is plain, and matters more than the slow errors that undoing it would magnify."""
    quickest, quickest_doubt = _quickest(sensors)
    for sensor in sensors:
        if not is_member(sensor):
            continue
        if not math.isnan(sensor.known.lag):
            lag.retime(sensor.trail, sensor.known.lag, True, 0.0)
            continue
        if rows > _TICK_KNOWN:
            calibration.open_lag(sensor.calibration, tick)
        slower, fitted = sensor.calibration.lag - quickest, sensor.calibration
        plain = slower > max(_SIGNIFICANT * math.sqrt(fitted.covariance[LAG, LAG] + quickest_doubt), _SHORTEST * tick)
        lagging = slower**2 * sensor.trail.briskness + TINY
        slow = max(fitted.scatter - sensor.noise.lately / fitted.gain**2, 0.0)
        left = 1 - 1 / (1 + (_MAGNIFIED * sensor.drift.wander / fitted.gain**2 / lagging) ** 2)
        lag.retime(sensor.trail, slower, plain and lagging > slow, left)


@inner
def audit_lags(rules: Rules, sensors: Records[Sensor], row: Row) -> None:
    """Undoing lags must bring the estimate nearer to the quickest sensor. If it does not, they are too long."""
    total, count = 0.0, 0
    for sensor in sensors:
        if sensor.trail.lag and is_working(sensor):
            total, count = total + signal_for(sensor.calibration, sensor.intake.value), count + 1
    for sensor in sensors:
        if count and sensor.intake.role == OFFERED and not sensor.trail.lag:
            said = signal_for(sensor.calibration, sensor.intake.value)
            if lag.objects(sensor.trail, said - row.estimate, said - total / count, rules.memory):
                for other in sensors:
                    if other.trail.lag:
                        calibration.shorten_lag(other.calibration, sensor.calibration.lag)


@inner
def _quickest(sensors: Records[Sensor]) -> tuple[float, float]:
    """The lag that counts as none, and its variance. A lag that the spec gives ties all to real time."""
    quickest, quickest_doubt, bound = 0.0, 0.0, math.inf
    for sensor in sensors:
        if is_member(sensor):
            if not math.isnan(sensor.known.lag):
                return 0.0, 0.0
            own, doubt = sensor.calibration.lag, sensor.calibration.covariance[LAG, LAG]
            if doubt and own + _SURELY * math.sqrt(doubt) < bound:
                quickest, quickest_doubt, bound = own, doubt, own + _SURELY * math.sqrt(doubt)
    return quickest, quickest_doubt
