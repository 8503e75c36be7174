"""Report: the estimate, its variance and the weights."""

import math

import numpy as np

from sensorfuse.auto import level as levels
from sensorfuse.auto.intake import WATCHED
from sensorfuse.auto.level import Level
from sensorfuse.auto.newcomers import FAR, least_noise
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.signal import Signal
from sensorfuse.auto.standing import is_working, side_clipped
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.sensors import calibration, repeats, verdict
from sensorfuse.sensors.verdict import Jumps


class Answer(Record):
    known: bool
    estimate: float  # not yet wrapped, nor held to the channel's range
    variance: float
    besides: float  # the part of that which is not the filter's
    doubted: bool  # it may be far off, though no sensor is at fault
    overflowed: bool


@inner
def give_plainly(answer: Answer, estimate: float, variance: float) -> None:
    answer.known, answer.estimate, answer.doubted = True, estimate, False
    answer.variance = answer.besides = variance


@inner
def give(answer: Answer, signal: Signal, level: Level, jumps: Jumps, sensors: Records[Sensor], unrest: float) -> None:
    answer.estimate = levels.report(level, signal.estimate)
    answer.besides = level.doubt + level.slope**2 * (verdict.rival_doubt(jumps) + _transient(sensors, unrest))
    uncovered, checked = 0.0, False
    for sensor in sensors:
        answer.besides += sensor.share.past * _lasting_error(sensor)
        uncovered += sensor.share.past * sensor.intake.uncovered if sensor.share.past else 0.0
        checked |= sensor.known.reference and sensor.share.row > 0
    unseen = _unseen(answer.estimate, signal, sensors)
    answer.doubted = unseen > 0 or (math.isinf(uncovered) and not checked)
    answer.besides += unseen + (0.0 if checked or math.isinf(uncovered) else uncovered)
    answer.variance = level.slope**2 * signal.variance + answer.besides


@inner
def _transient(sensors: Records[Sensor], unrest: float) -> float:
    """The variance by which the sensors still differ after a large change, for lags that are not yet learned."""
    total, count = 0.0, 0
    for sensor in sensors:
        if unrest and is_working(sensor):
            total += calibration.transient_variance(sensor.calibration, unrest, sensor.noise.lately)
            count += 1
    return total / count if count > 1 else 0.0


@inner
def _lasting_error(sensor: Sensor) -> float:
    """The variance of the errors that no filter removes: a step or a dead band that it rests in."""
    step = sensor.repeats.habit * repeats.resolution(sensor.repeats)
    band = sensor.rhythm.band if sensor.rhythm.on_change else 0.0
    return (step**2 + sensor.share.past * band**2) / 12 / sensor.known.scale**2


@inner
def _unseen(estimate: float, signal: Signal, sensors: Records[Sensor]) -> float:
    """The variance of a move that may have gone unseen: past every sensor's ceiling, or to where only a new sensor
    has reported it. A floor is mostly the quantity's own, as darkness is."""
    working = clipped = 0
    apart = 0.0
    for sensor in sensors:
        working += is_working(sensor)
        clipped += is_working(sensor) and side_clipped(sensor) > 0
        if sensor.intake.role == WATCHED and not sensor.first.confirmed:
            apart = max(apart, (sensor.intake.value - estimate) ** 2)
    if working and clipped == working:
        return signal.spread + signal.variance
    return apart / 2 if apart and apart > FAR**2 * least_noise(sensors) else 0.0


@inner
def check(answer: Answer, sensors: Records[Sensor]) -> bool:
    """Whether the arithmetic has stayed finite."""
    total = answer.estimate + math.sqrt(answer.variance)
    for sensor in sensors:
        total += sensor.share.row + sensor.share.past + sensor.noise.lately + sensor.calibration.offset
    answer.overflowed = not math.isfinite(total)
    return not answer.overflowed


@inner
def on_scale(rules: Rules, value: float) -> float:
    """A value as it is reported."""
    if rules.wrap:
        low = rules.low if math.isfinite(rules.low) else 0.0
        value -= rules.wrap * np.floor((value - low) / rules.wrap)
        if value >= low + rules.wrap:
            value = low
    return min(max(value, rules.low), rules.high)


@inner
def lasting_weight(sensor: Sensor) -> float:
    """Sensors that take turns would each have all the weight in their own rows and none in the others. Theirs are
    their shares in the estimate as the filter has built it up, up to a common factor."""
    return sensor.share.past if is_working(sensor) and not sensor.drift.drifting else 0.0
