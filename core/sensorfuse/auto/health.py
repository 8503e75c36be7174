"""Report: the status of each sensor and of the row."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.auto.clock import Clock
from sensorfuse.auto.intake import OFFERED, REFUSED
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.signal import Signal
from sensorfuse.auto.standing import is_member, is_working
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import median
from sensorfuse.sensors import calibration, drift, faults
from sensorfuse.status import OK, ROW_DEGRADED, ROW_DISAGREEMENT, ROW_NO_DATA, ROW_OK, ROW_WARMING_UP, SILENT, UNSEEN

WARM_UP_ROUNDS = 20

_APART = 60.0  # standard deviations of the signal: sensors nearer than this may well be on one quantity
_NOISES = 2.0  # standard deviations of its noise, and as many of the usual noise
_HYSTERESIS = 0.8


class Health(Record):
    disagreeing: bool


@inner
def sensor_status(sensor: Sensor) -> int:
    if not sensor.rhythm.readings:
        return UNSEEN
    return faults.status(sensor.faults, sensor.rhythm.silent, sensor.repeats.stuck, sensor.drift.drifting)


@inner
def worse_sensor(one: int, other: int) -> int:
    """Of two channels' statuses, the sensor's: it is silent only if all its channels are."""
    return OK if min(one, other) == OK and max(one, other) == SILENT else max(one, other)


@inner
def worse_row(one: int, other: int) -> int:
    """Of two channels' statuses, the row's."""
    if one == ROW_NO_DATA or other == ROW_NO_DATA:
        return min(one, other)
    return ROW_WARMING_UP if min(one, other) == ROW_WARMING_UP and max(one, other) == ROW_OK else max(one, other)


@inner
def check_agreement(health: Health, rules: Rules, signal: Signal, sensors: Records[Sensor], work: Vector) -> None:
    """Two sensors agree if they differ by less than their noise and the tolerance, or many of the signal's swings."""
    count, noise, anchored = 0, 0.0, False
    for sensor in sensors:
        anchored |= is_member(sensor) and sensor.known.reference
        if is_working(sensor):
            work[count] = _says(sensor, signal)
            noise += math.sqrt(sensor.noise.lately)
            count += 1
    if anchored or count < 2:
        health.disagreeing = False
        return
    middle, agreeing = median(work, count), 0
    slack = (rules.tolerance or _APART * math.sqrt(signal.spread)) + _NOISES * noise / count
    scale = (0.5 if count == 2 else 1.0) * (_HYSTERESIS if health.disagreeing else 1.0)
    for sensor in sensors:
        if is_working(sensor):
            reach = scale * (slack + _NOISES * math.sqrt(sensor.noise.lately))
            agreeing += abs(_says(sensor, signal) - middle) <= reach
    health.disagreeing = 2 * agreeing <= count


@inner
def _says(sensor: Sensor, signal: Signal) -> float:
    return calibration.would_read(sensor.calibration, signal.estimate + drift.error(sensor.drift))


@inner
def row_status(health: Health, rules: Rules, clock: Clock, sensors: Records[Sensor], doubted: bool) -> int:
    """For a row with at least one reading. `doubted` says that the estimate may be far off for all that."""
    if clock.rounds < WARM_UP_ROUNDS:
        return ROW_WARMING_UP
    if health.disagreeing:
        return ROW_DISAGREEMENT
    for sensor in sensors:
        # A reference may come and go, and a sensor that has been gone for long has left.
        lately = clock.rows - sensor.rhythm.heard_row < rules.memory
        missed = sensor.rhythm.silent and lately and not sensor.known.reference
        rejected = sensor.intake.role == REFUSED or (sensor.intake.role == OFFERED and sensor.faults.run > 0)
        doubted |= (missed or rejected or sensor_status(sensor) > SILENT) and not sensor.known.excluded
    return ROW_DEGRADED if doubted else ROW_OK
