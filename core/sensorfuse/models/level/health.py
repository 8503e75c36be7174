"""The statuses of the sensors and of the row. They read the fault states out, and steer nothing."""

import math

from sensorfuse.compiled import inner
from sensorfuse.models.level import state
from sensorfuse.models.level.gauge import WARM_UP_ROUNDS
from sensorfuse.models.level.hear import is_expected, side
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.slow import usual_error
from sensorfuse.models.level.state import BOUND, LEADER, REFUSED, SLOW, Channel, Filter, Sensor
from sensorfuse.robust import median
from sensorfuse.sensors import chain, values
from sensorfuse.sensors.chain import Fault
from sensorfuse.status import (
    DRIFTING,
    NOISY,
    OK,
    OUTLYING,
    ROW_DEGRADED,
    ROW_DISAGREEMENT,
    ROW_NO_DATA,
    ROW_OK,
    ROW_WARMING_UP,
    SILENT,
    STUCK,
)

_LASTING = 5.0  # faulty readings in a row, beyond which they are no longer outliers
_TROUBLED, _RECOVERED = 0.12, 0.03  # shares of a sensor's recent readings that were faulty
_WORN, _MATURE = 10.0, 100  # times its usual noise variance; and readings, before it has one
_PLAIN, _MOVES = 25.0, 9.0  # variances of its errors and of the level's steps: a smaller fault gets no status
_LONG = 50.0  # unless it has lasted for so many readings
_MOVED = 400.0  # noise variances, that the level must have covered before a sensor that never changed is stuck
_APART = 60.0  # standard deviations of the signal: sensors nearer than this may well be on one quantity
_NOISES = 4.0  # standard deviations
_HYSTERESIS = 0.8
_PARTED = 10.0  # usual variances


@inner
def _status(channel: Channel, sensor: Sensor, fault: Fault, moves: float, white: float) -> int:
    if sensor.rhythm.silent:
        return SILENT
    if not sensor.joined:
        moved = (channel.high - channel.low) ** 2 > _MOVED * channel.usual_white > 0
        stuck = (moved or sensor.status == STUCK) and values.is_long_run(sensor.values) and not sensor.known.excluded
        return OUTLYING if sensor.role == REFUSED and not sensor.values.count else STUCK if stuck else OK
    if sensor.values.frozen and (sensor.role != state.HELD or fault.spell > 0) and not side(sensor):
        return STUCK if sensor.values.run else SILENT
    least = max(_PLAIN * (sensor.noise + channel.usual_slow) + _MOVES * moves, channel.rules.tolerance**2)
    plain = fault.mean**2 + fault.variance > least or sensor.status > SILENT or fault.spell > _LONG
    if fault.spell > _LASTING and plain:
        return DRIFTING if chain.is_shift(fault) else NOISY
    if sensor.noise > _WORN * max(sensor.usual_noise, 1.0) * white and sensor.age > _MATURE:
        return NOISY
    if fault.rate > (_RECOVERED if sensor.status > SILENT else _TROUBLED) and sensor.status != STUCK and plain:
        return sensor.status if sensor.status > SILENT else OUTLYING
    return OK


@inner
def judge(it: Filter) -> int:
    """Give each sensor its status. Returns the row's, for one with readings."""
    channel, work, degraded, count, noise, unclipped = it.channel, it.work[1], False, 0, 0.0, not it.channel.seats
    quietest = math.inf
    for sensor in it.sensors:
        quietest = min(quietest, sensor.noise) if is_expected(sensor, channel.time) else quietest
    for sensor in it.sensors:
        if not sensor.rhythm.readings:
            continue
        fault = it.faults[LEADER][sensor.seat]
        sensor.status = _status(
            channel, sensor, fault, it.hypotheses[LEADER].spread, max(quietest, channel.usual_white)
        )
        if is_expected(sensor, channel.time) and sensor.status == OK and not (fault.spell or side(sensor)):
            work[count], count = sensor.expected + errors(it.gaussians[LEADER], it.guests, sensor)[SLOW], count + 1
            noise += math.sqrt(sensor.noise)
        unclipped |= sensor.status != SILENT and side(sensor) <= 0
        # A reference may come and go, and a sensor that has been gone for long has left.
        missed = sensor.status == SILENT and channel.rows - sensor.rhythm.heard_row < channel.rules.memory
        rejected = sensor.role == REFUSED or (sensor.role > BOUND and fault.spell > 0)
        troubled = rejected or sensor.status > SILENT or (missed and not sensor.known.reference)
        troubled |= sensor.uncovered == math.inf or (
            sensor.role == state.WATCHED and channel.seats > 0 and not sensor.confirmed
        )
        degraded |= troubled and not sensor.known.excluded
    if channel.rounds < WARM_UP_ROUNDS:
        return ROW_WARMING_UP
    agreeing = 0
    if count > 1:
        middle = median(work, count)
        reach = (channel.rules.tolerance or _APART * math.sqrt(channel.variance)) + _NOISES * noise / count
        reach *= (0.5 if count == 2 else 1.0) * (_HYSTERESIS if channel.disagreeing else 1.0)
        for index in range(count):
            agreeing += abs(work[index] - middle) <= reach
    apart = count > 1 and 2 * agreeing <= count and (channel.scatter > 0 or channel.parted > 0)
    channel.disagreeing = apart or channel.parted > _PARTED * usual_error(channel, 0.0)
    return ROW_DISAGREEMENT if channel.disagreeing else ROW_DEGRADED if degraded or not unclipped else ROW_OK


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
