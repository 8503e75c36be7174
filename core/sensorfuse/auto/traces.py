"""What the estimator makes of each sensor in each row, for those that build on it."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.auto import level
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.intake import OFFERED, WATCHED
from sensorfuse.auto.standing import is_fresh, is_member, is_working, scale
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.sensors import repeats, verdict
from sensorfuse.sensors.calibration import would_read
from sensorfuse.status import DRIFTING, STUCK

# The first three are in the unit that its values are fused in.
EXPECTED = 0  # what it would read now, free of noise, lag and faults; NaN if it has no say
VARIANCE = 1  # of that
HELD = 2  # its latest value, if that is still believed; or NaN
WAITS = 3  # 1 if its silence says that nothing has changed
FAULT = 4  # its status if that is stuck or drifting; or 0
# These are on the scale that is reported.
SAID = 5  # what it offered as the signal's value; NaN if nothing
DOUBT = 6  # the variance of that
FRESH = 7  # 1 if that was a new measurement
BELIEVED = 8
LOG_SCALE = 9  # of what a unit of that adds to its reading
# And these are its channel's.
LEVEL = 10  # the filter's estimate
PASSING = 11  # what the latest readings add to that
FILTERED = 12  # the part of the reported variance that later rows could lessen
TRACES = 13


@inner
def write(trace: Vector, channel: Channel, sensor: Sensor) -> None:
    _write_outlook(trace, channel, sensor)
    share, scaled, inside = sensor.share, channel.level, channel.signal
    offered = share.variance > 0 and math.isfinite(share.said + share.variance)
    trace[SAID] = level.report(scaled, share.said) - scaled.passing if offered else math.nan
    trace[DOUBT], trace[BELIEVED] = scaled.slope**2 * share.variance, offered and share.row > 0
    trace[FRESH] = offered and sensor.intake.role == OFFERED and not repeats.is_frozen(sensor.repeats)
    trace[LOG_SCALE] = math.log(abs(scale(sensor) * share.slope / scaled.slope)) if offered else 0.0
    trace[LEVEL] = channel.answer.estimate - scaled.passing if inside.running else math.nan
    trace[PASSING] = scaled.passing
    trace[FILTERED] = scaled.slope**2 * (inside.variance + verdict.rival_doubt(channel.jumps))


@inner
def _write_outlook(trace: Vector, channel: Channel, sensor: Sensor) -> None:
    rules, role = channel.rules, sensor.intake.role
    trace[EXPECTED] = trace[VARIANCE] = trace[HELD] = math.nan
    trace[WAITS] = sensor.rhythm.on_change and is_working(sensor)
    trace[FAULT] = STUCK if sensor.repeats.stuck else DRIFTING if sensor.drift.drifting else 0
    if is_member(sensor) and not sensor.drift.drifting:
        signal = channel.signal.estimate + channel.level.passing / channel.level.slope
        trace[EXPECTED] = would_read(sensor.calibration, signal)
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
