"""How far the estimate may lie from what the sensors have read."""

import math

import numpy as np

from sensorfuse.compiled import inner
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level.hear import is_expected
from sensorfuse.models.level.reading import errors, outside
from sensorfuse.models.level.settings import ORDINARY, Rules
from sensorfuse.models.level.state import BOUND, FRESH, LEADER, LEVEL, STUCK, Filter, Sensor
from sensorfuse.robust import TINY, clip
from sensorfuse.sensors import rhythm

_REACH = 4.0  # standard deviations of a reading
_SLACK = 0.1  # of the range that the readings have covered


@inner
def near_readings(it: Filter, estimate: float, level: float) -> float:
    """Within reach of what the sound sensors last read. Their offsets count from the `level`.

    Sensors that report on change are taken at their word, since their silence will be counted from it.
    """
    lowest, highest, used = math.inf, -math.inf, False
    for sensor in it.sensors:
        if is_expected(sensor, it.channel.time) and not (sensor.rejected or sensor.values.frozen):
            (below, above), offset = _reach(it, sensor), sensor.expected - level
            lowest = min(lowest, sensor.value - max(offset, 0.0) - below)
            highest, used = max(highest, sensor.value - min(offset, 0.0) + above), used or sensor.role == FRESH
    apart = math.sqrt(it.channel.parted)  # a sensor that has parted from them may be right
    return clip(estimate, lowest - apart, highest + apart) if used else estimate


@inner
def _reach(it: Filter, sensor: Sensor) -> tuple[float, float]:
    """How far below and above its reading the level may be, by its noise and its lag."""
    own, known = sensor.values, sensor.known
    exact = sensor.rhythm.on_change or (it.channel.seats == 1 and rhythm.may_report_on_change(sensor.rhythm))
    noise = _REACH * math.sqrt(it.faults[LEADER][sensor.seat].noise)
    behind = sensor.lag / (sensor.rhythm.waited + TINY) * (abs(own.change / known.scale) + noise)
    below, above = (behind, behind) if known.lag > 0 else _room(sensor)
    return min(below, behind) + noise * (not exact), min(above, behind) + noise * (not exact)


@inner
def _room(sensor: Sensor) -> tuple[float, float]:
    """How far below and above its last value it has ever read."""
    own, scale = sensor.values, sensor.known.scale
    down, up = max(own.last - own.lowest, 0.0) / scale, max(own.highest - own.last, 0.0) / scale
    return max(down, -up), max(up, -down)


@inner
def within_history(it: Filter, estimate: float, level: float) -> float:
    """Not far beyond all that the sensors have ever read; and not at all beyond it while all are heard."""
    channel, gaussian, floor, ceiling, slack = it.channel, it.gaussians[LEADER], math.inf, -math.inf, 0.0
    bounded, apart, floored, capped, falls, rises = False, False, True, True, 0.0, 0.0
    for sensor in it.sensors:
        bounded |= sensor.role == BOUND and channel.fresh_at != channel.time  # only bounds say where the level is
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        own, known, (below, above) = sensor.values, sensor.known, _room(sensor)
        if known.lag > 0 or channel.rules.wrap:
            return estimate
        # An extreme that has only just been set may be passed by as much again as that reading moved.
        step = abs(own.change / known.scale) * (sensor.role == FRESH and not own.run)
        shift = sensor.value - own.last / known.scale
        ends = shift + min(own.lowest, own.last) / known.scale, shift + max(own.highest, own.last) / known.scale
        least, most = min(ends), max(ends)
        falls = step * (not below) if least < floor else falls * (least > floor)
        rises = step * (not above) if most > ceiling else rises * (most < ceiling)
        floor, ceiling = min(floor, least), max(ceiling, most)
        plain = known.scale == 1 and not known.zero
        heard = (bounded or sensor.role >= BOUND or sensor.role == STUCK) and channel.seats > 1
        floored, capped = (
            floored and plain and (own.has_floor or heard),
            capped and plain and (own.has_ceiling or heard),
        )
        # Only then can the level's scale be another than that of the sensors which now report.
        apart |= not plain or known.authority != ORDINARY or not is_expected(sensor, channel.time)
        extrapolated = abs(errors(gaussian, it.guests, sensor)[1]) * outside(channel, gaussian[MEAN, LEVEL])
        slack = max(slack, abs(sensor.expected - level) - extrapolated)
    slack = slack * apart + _SLACK * (ceiling - floor)
    estimate -= _beyond_shared_ends(it, floor, ceiling)
    return clip(
        estimate, floor - (min(falls, slack) if floored else slack), ceiling + (min(rises, slack) if capped else slack)
    )


@inner
def _beyond_shared_ends(it: Filter, floor: float, ceiling: float) -> float:
    """An end at which all sensors stop is the quantity's own, so no sensor would read beyond it."""
    below, above, floored, capped = 0.0, 0.0, True, True
    for sensor in it.sensors:
        if sensor.joined:
            own = sensor.values
            floored &= own.has_floor and own.lowest <= floor
            capped &= own.has_ceiling and own.highest >= ceiling
            below += sensor.share * min(sensor.expected - floor, 0.0)
            above += sensor.share * max(sensor.expected - ceiling, 0.0)
    return below * floored + above * capped


@inner
def on_scale(rules: Rules, value: float) -> float:
    """A value as it is reported."""
    if rules.wrap:
        low = rules.low if math.isfinite(rules.low) else 0.0
        value -= rules.wrap * np.floor((value - low) / rules.wrap)
        if value >= low + rules.wrap:
            value = low
    return min(max(value, rules.low), rules.high)
