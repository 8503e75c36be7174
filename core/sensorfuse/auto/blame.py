"""Who moved? Comparing sensors shows only the differences between their slow errors; this stage settles the rest.

The slow errors are taken to average zero, with nearly equal weights: those of real sensors share causes, so the two
that agree best can be the two worst. Only a sensor that strays far beyond what its peers do loses its weight. A
reference is held against the others' consensus, and is no part of it.
"""

import math

from sensorfuse.arrays import Vector
from sensorfuse.auto.intake import OFFERED
from sensorfuse.auto.row import Row, leverage_of, residual_of
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.standing import is_member, is_working, slow_error
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import TINY, clip, freedom, select
from sensorfuse.sensors import calibration, drift, faults, noise
from sensorfuse.sensors.faults import GATE

_RECENTRING = 0.1  # the share of their common part that the slow errors lose in a step
# These four compare a squared departure with the typical one among the sensors, or with the sensor's own.
_HALF_WEIGHT = 60.0
_WANDERER = 300.0  # halves the weight of a sensor that has always wandered so
_DRIFTING = 150.0
_UNLIKE_ITSELF = 30.0
_GROWTH = 3.0  # typical squares, by which one reading of a proven sensor can raise its own
_WILD = 10.0  # times its usual errors' variance, by which one reading of any other can
_LEAST_TYPICAL = 0.01  # of the white noise's variance: slow errors smaller than this do not show
_HARMLESS = 4.0  # variances of its white noise
_AT_ONCE = 8.0  # how far the present departures may exceed their long-run size before they raise the bar


class Blame(Record):
    centre: float  # the weighted mean of the slow errors
    doubt: float  # its variance, on the readings' scale


@inner
def follow_slow_errors(sensors: Records[Sensor], row: Row) -> None:
    for index in range(len(sensors)):
        sensor, errors = sensors[index], row.readings.errors[index]
        if sensor.intake.role == OFFERED and (row.sound[index] or (sensor.drift.drifting and not sensor.faults.run)):
            residual, rest = residual_of(row, index), 1 - leverage_of(row, sensor) + TINY
            variance = row.readings.evidence[index].variance / rest + row.variance * (not row.sound[index])
            left = residual * errors.white / (errors.white + errors.trail)  # its trail has taken the rest
            target = left + drift.error(sensor.drift) - _RECENTRING * row.centre
            drift.follow(sensor.drift, target, residual / rest, variance)


@inner
def apportion(blame: Blame, rules: Rules, sensors: Records[Sensor], estimate: float, work: Vector) -> None:
    others = count = shifted = drifting = 0
    for sensor in sensors:
        drift.attend(sensor.drift, is_working(sensor) and not sensor.rhythm.belied)
        others += is_working(sensor) and not sensor.known.reference
    for sensor in sensors:
        if _is_compared(sensor, others):
            work[count] = sensor.drift.shift
            count += 1
            shifted += sensor.drift.shift != 0
            drifting += sensor.drift.drifting
    if not count:
        return
    if 2 * max(shifted, drifting) > count:
        _acquit_majority(sensors, clip(0.0, select(work, count, (count - 1) // 2), select(work, count, count // 2)))
    middle, typical = _typical(sensors, others, shifted > 0, work)
    _find_centre(blame, sensors, others, middle, typical)
    for sensor in sensors:
        if sensor.intake.role == OFFERED:
            answerable = rules.guard and count > 1 and not sensor.known.reference
            error = slow_error(sensor, blame.centre if sensor.known.reference else middle)
            _judge(rules, sensor, estimate, error, typical, answerable)
    if rules.guard:
        _find_noisy(sensors, work)


@inner
def _is_compared(sensor: Sensor, others: int) -> bool:
    return is_working(sensor) and (not sensor.known.reference or not others)


@inner
def _acquit_majority(sensors: Records[Sensor], shift: float) -> None:
    """A majority cannot be at fault. As far as it has jumped, so has the signal, and the rest are behind."""
    for sensor in sensors:
        if is_working(sensor):
            drift.jump(sensor.drift, -shift, GATE**2 * sensor.noise.lately / sensor.calibration.gain**2)
            drift.acquit(sensor.drift)


@inner
def _typical(sensors: Records[Sensor], others: int, witnessed: bool, work: Vector) -> tuple[float, float]:
    """The median slow error, and the typical square of a departure from it."""
    count = 0
    for sensor in sensors:
        if _is_compared(sensor, others):
            work[count] = drift.error(sensor.drift)
            count += 1
    # With no sensor in the middle, neither side is to blame, unless one was seen to jump.
    lower, upper = select(work, count, (count - 1) // 2), select(work, count, count // 2)
    middle = clip(0.0, lower, upper) if witnessed else 0.5 * (lower + upper)
    for index in range(count):
        work[index] = (work[index] - middle) ** 2
    now, count = select(work, count, (count - 1) // 2), 0
    for sensor in sensors:
        if _is_compared(sensor, others):
            work[count] = sensor.drift.wander + _LEAST_TYPICAL * sensor.noise.lately
            count += 1
    return middle, max(select(work, count, (count - 1) // 2), now / _AT_ONCE) + TINY


@inner
def _find_centre(blame: Blame, sensors: Records[Sensor], others: int, middle: float, typical: float) -> None:
    """The mean is taken on the readings' own scales, so that with equal weights it is that of the readings."""
    total = gains = centre = doubt = concentration = 0.0
    for sensor in sensors:
        if is_member(sensor) and (not sensor.known.reference or not others):
            departure, wander = sensor.calibration.gain * slow_error(sensor, middle), sensor.drift.wander
            weight = _credence(departure**2 / (_HALF_WEIGHT * (typical + wander)))
            weight *= _credence(wander / (_WANDERER * typical)) * sensor.drift.presence / (1 + sensor.twin.copies)
            weight += math.sqrt(TINY)
            total += weight
            gains += weight * sensor.calibration.gain
            centre += weight * departure
            concentration += weight**2
            doubt += weight**2 * max(wander, 0.5 * (wander + departure**2))
    blame.centre = middle + centre / gains
    blame.doubt = doubt / total**2 / freedom(concentration / total**2)


@inner
def _credence(ratio: float) -> float:
    """Near 1 for any ordinary ratio, as in the plain mean, and falling fast beyond 1."""
    return 1 / (1 + ratio * ratio)


@inner
def _judge(rules: Rules, sensor: Sensor, estimate: float, error: float, typical: float, answerable: bool) -> None:
    fitted, slow = sensor.calibration, sensor.drift
    if not calibration.is_proven(fitted) and (slow.shift or slow.drifting):
        calibration.reopen(fitted, estimate, error)
        drift.forget(slow)
        return
    limit, ordinary = math.inf, _WILD * (slow.wander + sensor.noise.lately)
    if answerable and calibration.is_proven(fitted):
        harmless = _HARMLESS * noise.present_variance(sensor.noise) + rules.tolerance**2
        limit, ordinary = _DRIFTING * typical + _UNLIKE_ITSELF * slow.wander + harmless, _GROWTH * typical
    drift.assess(slow, fitted.gain * error, limit, ordinary, rules.memory)
    if slow.drifting:
        drift.hold(slow, fitted.gain * error, fitted.gain, limit, rules.memory)


@inner
def _find_noisy(sensors: Records[Sensor], work: Vector) -> None:
    """Noisy means far noisier than before, while most others are not: a rough sea makes nobody noisy."""
    count, habit = 0, 0.0
    for sensor in sensors:
        if is_working(sensor):
            work[count], habit = _worsening(sensor), max(habit, 0.0 if sensor.faults.noisy else sensor.faults.peak)
            count += 1
    usual = max(select(work, count, count // 2 if count > 2 else 0), 1.0)
    for sensor in sensors:
        if sensor.intake.role == OFFERED:
            faults.rate_noise(sensor.faults, _worsening(sensor) / usual, habit)


@inner
def _worsening(sensor: Sensor) -> float:
    """As far as it is sure."""
    return noise.worsening(sensor.noise) * math.exp(-noise.doubt(sensor.noise, sensor.noise.place))
