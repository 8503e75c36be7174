"""How far the estimate may lie from what the sensors have read."""

import math

import numpy as np

from sensorfuse.auto.settings import Rules
from sensorfuse.compiled import inner
from sensorfuse.models.level.hear import is_expected
from sensorfuse.models.level.state import (
    BOUND,
    FRESH,
    LEADER,
    STUCK,
    Filter,
)
from sensorfuse.robust import TINY, clip
from sensorfuse.sensors import rhythm

_REACH = 4.0  # standard deviations of a reading


@inner
def near_readings(it: Filter, estimate: float) -> float:
    """Within reach of what the sensors last read, as sent or as calibrated, and within all that they have shown.

    Sensors that report on change are taken at their word, since their silence will be counted from it.
    """
    channel, lowest, highest, floor, ceiling = it.channel, math.inf, -math.inf, math.inf, -math.inf
    fresh, bounded, used = channel.fresh_at == channel.time, False, False
    for sensor in it.sensors:
        bounded |= sensor.role == BOUND and not fresh  # only bounds say where the level is
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        own, known = sensor.values, sensor.known
        plain = known.scale == 1 and not (known.zero or channel.rules.wrap)
        heeded = (bounded or sensor.role >= BOUND or sensor.role == STUCK) and channel.seats > 1 and not known.lag > 0
        floor = min(floor, min(own.lowest, own.last) if plain and (own.has_floor or heeded) else -math.inf)
        ceiling = max(ceiling, max(own.highest, own.last) if plain and (own.has_ceiling or heeded) else math.inf)
        if is_expected(sensor, channel.time) and not (sensor.rejected or own.frozen):
            exact = sensor.rhythm.on_change or (channel.seats == 1 and rhythm.may_report_on_change(sensor.rhythm))
            reach = _REACH * math.sqrt(it.faults[LEADER][sensor.seat].noise)
            behind = sensor.lag / (sensor.rhythm.waited + TINY) * (abs(own.change / known.scale) + reach)
            down, up = (own.last - own.lowest) / known.scale, (own.highest - own.last) / known.scale
            below, above = (
                (behind, behind)
                if known.lag > 0 or known.scale < 0
                else (clip(down, 0.0, behind), clip(up, 0.0, behind))
            )
            reach, offset = reach * (not exact), sensor.expected - estimate
            lowest = min(lowest, sensor.value - max(offset, 0.0) - reach - below)
            highest, used = max(highest, sensor.value - min(offset, 0.0) + reach + above), used or sensor.role == FRESH
    estimate = clip(estimate, lowest, highest) if used else estimate
    return clip(estimate, floor, ceiling) if floor <= ceiling else estimate


@inner
def on_scale(rules: Rules, value: float) -> float:
    """A value as it is reported."""
    if rules.wrap:
        low = rules.low if math.isfinite(rules.low) else 0.0
        value -= rules.wrap * np.floor((value - low) / rules.wrap)
        if value >= low + rules.wrap:
            value = low
    return min(max(value, rules.low), rules.high)
