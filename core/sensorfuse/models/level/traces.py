"""What the filter makes of each sensor in each row, for those that build on it."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner
from sensorfuse.models.level.hear import is_expected, is_holding
from sensorfuse.models.level.state import BOUND, REFUSED, WATCHED, Channel, Sensor
from sensorfuse.robust import TINY
from sensorfuse.sensors.chain import Fault
from sensorfuse.status import DRIFTING, STUCK

# The first three are in the unit that its values are fused in.
EXPECTED = 0  # what it would read now, free of noise, lag and faults; NaN if it has no say
VARIANCE = 1  # of that
HELD = 2  # its latest value, if that is still believed; or NaN
WAITS = 3  # 1 if its silence says that nothing has changed
FAULT = 4  # its status if that is stuck or drifting; or 0
RESIDUAL = 5  # its innovation in standard deviations; NaN without a reading
LOG_DENSITY = 6  # of its reading, in its own unit; 0 if that was not used
ESTIMATE = 7  # its channel's, not yet wrapped
FILTERED = 8  # the part of that one's variance which later rows can lessen
TURN = 9  # the share of the rows in which it usually reports
LEVERAGE = 10  # the squared distance of `HELD` from its usual value, in variances of the signal; or 0
TRACES = 11


@inner
def write(trace: Vector, channel: Channel, sensor: Sensor, fault: Fault) -> None:
    expected = variance = held = residual = math.nan
    if sensor.joined and sensor.status != DRIFTING and is_expected(sensor, channel.time):
        expected, variance = sensor.expected + channel.moved, max(channel.error - channel.scatter, 0.0)
        if not (fault.spell or sensor.settled or sensor.status == STUCK):
            held = sensor.value if sensor.role != REFUSED else math.nan
    elif not channel.seats and sensor.role == WATCHED and sensor.weight:
        expected, variance, held = sensor.value, channel.error, sensor.value
    trace[LOG_DENSITY] = 0.0
    if sensor.role > BOUND:
        residual = fault.innovation / math.sqrt(fault.spread)
        if fault.precision:
            trace[LOG_DENSITY] = -0.5 * (residual**2 + math.log(2 * math.pi * fault.spread * sensor.known.scale**2))
    trace[EXPECTED], trace[VARIANCE], trace[HELD], trace[RESIDUAL] = expected, variance, held, residual
    trace[WAITS], trace[FAULT] = (
        is_holding(sensor),
        sensor.status * (sensor.status == STUCK or sensor.status == DRIFTING),
    )
    apart = held - sensor.expected + channel.last - channel.mean if sensor.joined and not math.isnan(held) else 0.0
    trace[LEVERAGE] = apart**2 / (channel.variance + channel.usual_white + TINY)
    trace[TURN] = min(channel.pace / (sensor.rhythm.interval + TINY), 1.0) * (sensor.rhythm.readings > 1)
    trace[ESTIMATE], trace[FILTERED] = channel.estimate, channel.error - channel.besides
