"""Learn the calibrations from all that a row says about them.

It says two things: how the readings differ from their mean, and how that mean differs from the prediction. The second
depends on a sensor's calibration by its share in the mean, less its share in the prediction. So a sensor that is alone
learns nothing, and nothing is learned across a jump or a long gap. This is a joint Kalman filter over all calibrations
without the covariances between sensors, which keeps its cost linear.
"""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto.intake import ABSENT, OFFERED
from sensorfuse.auto.row import Row, residual_of
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.standing import is_expected, is_fresh, is_member, slow_error
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.sensors import bracket, calibration, drift
from sensorfuse.sensors.calibration import GAIN, Point
from sensorfuse.sensors.drift import CORRELATED
from sensorfuse.sensors.faults import GATE

_HEAVY_TAIL = 9.0  # a squared residual beyond this many variances weighs less, as under Student's t
_LONGEST_LEAD = 30.0  # ticks by which a sensor may be ahead of the estimate, and not merely wrong
_LONG_SILENCE = 3.0  # ticks
_UNPROVEN_CORRELATED = 3.0  # readings
_LEAST_RETAINED = 1e-12  # of the prediction, below which the innovation is rounding
_NEGLIGIBLE = 1e-9  # of a calibration's doubt


@inner
def recalibrate(rules: Rules, sensors: Records[Sensor], row: Row, coming: Vector, table: Matrix, work: Matrix) -> float:
    """`coming` holds the readings of this row, or of the one that is about to come. Returns how far the inner
    signal must move to stay true to the new calibrations."""
    variances, shares = table[0], table[1]
    precision = mean = 0.0
    for index in range(len(sensors)):
        sensor, said = sensors[index], row.readings.evidence[index]
        variances[index] = shares[index] = 0.0
        if is_member(sensor) and _is_telling(rules, sensor, row, index, not math.isnan(coming[index])):
            variances[index] = _variance(rules, sensor, row, index)
            shares[index] = said.voice * said.slope**2 / variances[index]
            precision += shares[index]
            mean += shares[index] / precision * ((said.residual + _held_back(sensor, row, index)) / said.slope - mean)
    if not precision:
        return 0.0
    for index in range(len(sensors)):
        shares[index] /= precision
    innovation, variance = _innovation(sensors, row, mean, shares, variances)
    moved, retained = 0.0, row.update.retained
    for index in range(len(sensors)):
        sensor, said, errors = sensors[index], row.readings.evidence[index], row.readings.errors[index]
        if not is_member(sensor):
            continue
        exposure = shares[index] - sensor.share.past
        at = Point(_seen(sensor, row, index) + sensor.drift.settled, errors.speed)
        information, pull = exposure**2 / variance, exposure * innovation / variance
        if variances[index]:
            information += max(1 - shares[index] / said.voice, 0.0) / variances[index]
            pull += (said.residual + _held_back(sensor, row, index) - said.slope * mean) / variances[index]
            fit = min(_usual_variance(sensor, row, index) / variances[index], 1.0)
            checked = (1 - min(sensor.share.past, shares[index])) * errors.worth
            calibration.forget(sensor.calibration, at, fit, checked, rules.memory, work)
        if information * errors.doubt > _NEGLIGIBLE:
            others = max(1 / information - errors.doubt, errors.white)
            correction = calibration.learn(sensor.calibration, at, pull / information, others, work)
            moved -= (retained * sensor.share.past + (1 - retained) * sensor.share.row) * correction
    return moved


@inner
def audit(rules: Rules, sensors: Records[Sensor], row: Row) -> None:
    """A wrong gain can hide behind a slow error that follows the signal, and would then never be found out."""
    for index in range(len(sensors)):
        sensor, own = sensors[index], sensors[index].bracket
        if row.sound[index] and sensor.intake.role == OFFERED and is_fresh(rules, sensor):
            bracket.note(own, row.estimate, sensor.intake.value, rules.memory)
            if sensor.calibration.covariance[GAIN, GAIN] and bracket.excludes(own, sensor.calibration.gain):
                calibration.realign(sensor.calibration, own.signal, own.value, bracket.middle(own))
                drift.forget(sensor.drift)


@inner
def _seen(sensor: Sensor, row: Row, index: int) -> float:
    """The signal that its gain is regressed on. The prediction is free of this row's noise, but where the signal
    swings it is no guide, or the opposite of one. So it gives way to the estimate as far as the filter dropped it."""
    if not row.ground:
        return sensor.calibration.pivot
    predicted = row.readings.errors[index].seen
    return predicted + (1 - row.update.retained) * (row.estimate + sensor.trail.behind - predicted)


@inner
def _held_back(sensor: Sensor, row: Row, index: int) -> float:
    """What its residual would be larger by with its slow error left in, and with all its lag taken out."""
    return slow_error(sensor, row.centre) + sensor.trail.unused * row.readings.errors[index].speed


@inner
def _is_telling(rules: Rules, sensor: Sensor, row: Row, index: int, reports_next: bool) -> bool:
    """Whether its latest value is a sample of its calibration. One that was not believed may show that it is wrong."""
    if row.sound[index]:
        return True
    if sensor.drift.drifting and calibration.is_proven(sensor.calibration):
        return False
    errors, waited = row.readings.errors[index], row.time - sensor.rhythm.heard_at
    held = sensor.intake.role == ABSENT and sensor.rhythm.on_change
    if not is_fresh(rules, sensor) or not (held or sensor.intake.role == OFFERED):
        return False
    if held and reports_next and waited > _LONG_SILENCE * row.move.tick:
        return True  # it is alive, so its value has held until now
    if held and waited > _LONGEST_LEAD * row.move.tick and not is_expected(rules, sensor, row.time):
        return False
    residual = residual_of(row, index)
    whole = residual + _held_back(sensor, row, index)
    misfit = 1.0 if calibration.is_proven(sensor.calibration) else sensor.calibration.misfit
    near = min(residual**2, whole**2) <= GATE**2 * misfit * (errors.white + errors.trail + errors.doubt)
    return near or 0 < whole / sensor.trail.speed < _LONGEST_LEAD * row.move.tick


@inner
def _variance(rules: Rules, sensor: Sensor, row: Row, index: int) -> float:
    """Of its sample. A slow error lasts for many readings, so it counts many times over."""
    errors, fitted = row.readings.errors[index], sensor.calibration
    square, own = (residual_of(row, index) + _held_back(sensor, row, index)) ** 2, errors.white + errors.trail
    calibration.check_fit(fitted, square, own + errors.doubt, row.unrest, errors.worth, (row.move.tick, rules.memory))
    if not sensor.drift.drifting:
        slow = _UNPROVEN_CORRELATED * sensor.drift.wander / fitted.gain**2
        calibration.admit(fitted, errors.doubt, slow, (row.move.tick, rules.memory))
    own = own * (1.0 if calibration.is_proven(fitted) else fitted.misfit) + fitted.transient * row.unrest
    return max(own, square / _HEAVY_TAIL) / errors.worth + _slow_variance(sensor, row.centre) + errors.doubt


@inner
def _usual_variance(sensor: Sensor, row: Row, index: int) -> float:
    errors, fitted = row.readings.errors[index], sensor.calibration
    own = (errors.white + errors.trail) / errors.worth + fitted.transient * row.unrest
    return own + CORRELATED * sensor.drift.wander / fitted.gain**2 + errors.doubt


@inner
def _slow_variance(sensor: Sensor, centre: float) -> float:
    wander = sensor.drift.wander / sensor.calibration.gain**2
    if not calibration.is_proven(sensor.calibration):  # much of that may be its own doing
        return _UNPROVEN_CORRELATED * wander
    return CORRELATED * max(wander, slow_error(sensor, centre) ** 2)


@inner
def _innovation(
    sensors: Records[Sensor], row: Row, mean: float, shares: Vector, variances: Vector
) -> tuple[float, float]:
    """The samples' mean less the prediction, and its variance. Both are as hindsight sees the mixture's prediction."""
    fused, update = row.fused, row.update
    innovation, variance = mean, row.variance
    if fused.used:
        retained = max(update.retained, _LEAST_RETAINED)
        variance = fused.variance * max(1 - retained, 0.0) / retained
        innovation += (fused.distance - update.moved) / retained * (update.retained > retained / 2) - fused.distance
    for index in range(len(sensors)):
        sensor, said = sensors[index], row.readings.evidence[index]
        if is_member(sensor):
            lasting = row.readings.errors[index].doubt + _slow_variance(sensor, row.centre)
            innovation -= sensor.share.past * _held_back(sensor, row, index)
            variance += (shares[index] - sensor.share.past) ** 2 * lasting
            variance += (shares[index] / said.slope) ** 2 * max(variances[index] - lasting, 0.0)
    return innovation, max(variance, innovation**2 / _HEAVY_TAIL)
