"""What the estimator makes of each sensor in each row, for those that build on it. All is in the common unit."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.intake import OFFERED, WATCHED
from sensorfuse.auto.standing import is_expected, is_fresh, is_member, is_working
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.sensors.calibration import would_read

EXPECTED = 0  # what it would read now, free of noise, lag and faults; NaN if it has no say
VARIANCE = 1  # of that
HELD = 2  # its latest value, if that is still believed; or NaN
CURRENT = 3  # 1 if it has just reported, or vouches by its silence
FAULTY = 4  # 1 if it is stuck or drifting
TRACES = 5


@inner
def write(trace: Vector, channel: Channel, sensor: Sensor) -> None:
    rules, role = channel.rules, sensor.intake.role
    trace[EXPECTED] = trace[VARIANCE] = trace[HELD] = math.nan
    waits = sensor.rhythm.on_change and is_expected(rules, sensor, channel.signal.time)
    trace[CURRENT] = role in (OFFERED, WATCHED) or waits
    trace[FAULTY] = sensor.repeats.stuck or sensor.drift.drifting
    if is_member(sensor) and not sensor.drift.drifting:
        trace[EXPECTED] = would_read(sensor.calibration, channel.signal.estimate)
        trace[VARIANCE] = (sensor.calibration.gain / channel.level.slope) ** 2 * (
            channel.answer.variance - channel.level.doubt
        )
        if is_working(sensor) and is_fresh(rules, sensor) and not (sensor.faults.run or sensor.drift.settled):
            trace[HELD] = sensor.intake.value
    elif not channel.signal.running and role == WATCHED and sensor.share.row:
        trace[EXPECTED], trace[VARIANCE], trace[HELD] = (
            sensor.intake.value,
            channel.answer.variance,
            sensor.intake.value,
        )
