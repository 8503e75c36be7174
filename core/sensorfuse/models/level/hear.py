"""What can be told of a row's readings before any is compared with another."""

import math

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.models.level.state import (
    ABSENT,
    BOUND,
    COPY,
    EXCLUDED,
    FRESH,
    HELD,
    REFUSED,
    SILENCE,
    STUCK,
    WATCHED,
    Channel,
    Sensor,
)
from sensorfuse.records import Records
from sensorfuse.robust import TINY
from sensorfuse.sensors import rhythm, values

# The columns of a reading's context: the std that it states, what covariates add to it, and the variance of
# that. All are in the sensor's own unit.
STATED, SHIFT, UNCOVERED = range(3)

_PRESUMED = 4  # readings, before which a sensor is presumed to report as its peers do
_LEFT = 1.5  # of its longest wait, after which a reference that seems to report on change has left
_MEMORY = 100.0  # rows
_OUTAGE = 100.0  # usual rows: a longer gap counts as no more than this towards the pace
_FIRST_ROWS = 8  # among these, a far shorter gap replaces the pace: the first may have been a clock being set
_CLOCK_SET = 1e-4
_MARGIN = 5.0  # standard deviations, by which a sound reading may lie outside the channel's range
_MOST_BANDED = 0.4  # dead bands: the most noise with which a sensor is often silent
_OVERDUE, _VISITOR = 10.0, 1.9  # usual intervals; a reference comes and goes
_RARE = 8.0  # intervals of the quickest other sensor, beyond which a reference gives spot checks
_ROUNDING = 1e-14  # of a double, after a few operations


@inner
def hear(channel: Channel, sensors: Records[Sensor], time: float, sent: Vector, contexts: Matrix, timed: bool) -> int:
    """Give each sensor its value and its role. Returns how many reported."""
    heard, witnessed, on_change, quickest = 0, False, False, math.inf
    for index in range(len(sensors)):
        sensor = sensors[index]
        sensor.role, sensor.weight = ABSENT, 0.0
        if not math.isnan(sent[index]):
            _take(channel, sensor, sent[index], contexts[index], time)
            heard += sensor.role != EXCLUDED
            witnessed |= sensor.role == FRESH
        on_change |= (
            (sensor.rhythm.on_change or rhythm.may_report_on_change(sensor.rhythm))
            and sensor.rhythm.readings >= _PRESUMED
            and not sensor.known.steady
        )
        if not sensor.known.steady and is_expected(sensor, time):
            quickest = min(quickest, sensor.rhythm.interval)
    channel.on_change = on_change
    if heard:
        if channel.rows:
            waited = min(time - channel.heard_at, _OUTAGE * channel.pace or math.inf)
            if channel.rows <= _FIRST_ROWS and waited < _CLOCK_SET * channel.pace:
                channel.pace = waited
            channel.pace += (waited - channel.pace) / min(channel.rows, _MEMORY)
        channel.rows, channel.heard_at = channel.rows + 1, time
    shortest = channel.rows  # of the runs at a bound: the last sensor to reach its own says where the level rests
    unbounded = moving = False  # a sensor that can be counted on to speak up is free to; and is sound
    for sensor in sensors:
        if sensor.role == ABSENT and sensor.rhythm.readings:
            timeout = sensor.known.timeout if timed else 0.0
            if sensor.rhythm.readings < _PRESUMED and sensor.known.reports == rhythm.LEARNED:
                sensor.rhythm.on_change = on_change
            if sensor.known.reference and sensor.known.reports == rhythm.LEARNED and sensor.rhythm.on_change:
                timeout = timeout or _LEFT * sensor.rhythm.longest
            had_its_turn = not heard or channel.rows - sensor.rhythm.heard_row > channel.heard + 1
            if timeout or had_its_turn:
                rhythm.wait(sensor.rhythm, time, channel.pace, timeout)
        if sensor.known.steady and sensor.joined:
            rare = max(sensor.rhythm.interval, time - sensor.rhythm.heard_at) > _RARE * quickest
            sensor.spot = rare and not (
                sensor.rhythm.on_change or (on_change and sensor.known.reports == rhythm.LEARNED)
            )
        sensor.confirmed |= witnessed and sensor.rhythm.readings > 0
        if is_expected(sensor, time) and not (sensor.values.frozen or side(sensor)):
            unbounded, moving = True, moving or not sensor.rejected or unbounded
        shortest = min(shortest, sensor.values.run) if sensor.role == FRESH and side(sensor) else shortest
        for other in sensors[: len(sensors) * (sensor.original > 0)]:
            if other.joined and other.seat == sensor.original - 1 and not is_copy(sensor, other):
                sensor.original = 0
    for sensor in sensors:
        if sensor.role == FRESH and side(sensor):
            sensor.role = BOUND if unbounded or sensor.values.run > shortest else HELD
        elif sensor.role == FRESH and sensor.values.frozen:
            sensor.role = STUCK if moving or (unbounded and sensor.rejected) else HELD
        elif sensor.role == FRESH and sensor.original:
            sensor.role = COPY
        elif sensor.role == ABSENT and heard and is_holding(sensor):
            sensor.role = SILENCE
    return heard


@inner
def _take(channel: Channel, sensor: Sensor, raw: float, context: Vector, time: float) -> None:
    rules, known, noise = channel.rules, sensor.known, math.sqrt(sensor.noise)
    value = (raw - known.zero - context[SHIFT]) / known.scale
    # At the end of the range half of all sound readings lie beyond it; without them the rest would be biased.
    margin = _MARGIN * noise * abs(known.scale)
    inside = rules.low - margin <= raw <= rules.high + margin or rules.low <= value <= rules.high
    if rules.wrap:
        near = sensor.expected if sensor.joined else channel.estimate
        value -= rules.wrap * np.floor((value - near) / rules.wrap + 0.5)
    inside &= math.isfinite(raw)
    if rules.max_rate and sensor.joined:
        moved = min(abs(value - sensor.value), abs(value - sensor.expected))
        inside &= moved <= rules.max_rate * (time - sensor.taken_at) + _MARGIN * noise
    change = values.note(sensor.values, raw) if inside else 0.0
    if change and (side(sensor) or not known.low < raw - change < known.high):  # the range's end cut it short
        change = max(abs(change), 2 * sensor.rhythm.band)
    rhythm.hear(sensor.rhythm, time, channel.rows, change)
    # Spot checks too come irregularly and with large changes, so a reference is not presumed to report on change alone.
    least = math.inf if known.steady and not channel.on_change else 0.5 * math.sqrt(sensor.first_noise)
    rhythm.classify(sensor.rhythm, known.reports, least * abs(known.scale))
    channel.heard += sensor.rhythm.readings == 1
    sensor.role = EXCLUDED if known.excluded else REFUSED if not inside else FRESH if sensor.joined else WATCHED
    if sensor.role < WATCHED:
        return
    channel.rounds, sensor.retired = max(channel.rounds, sensor.rhythm.readings), False
    if not channel.known:
        channel.known, channel.estimate = True, value
    sensor.value, sensor.uncovered, sensor.stated = value, context[UNCOVERED] / known.scale**2, 1.0
    sensor.taken_at = time
    if context[STATED] > 0:
        stated = (context[STATED] / known.scale) ** 2
        sensor.usual_stated = sensor.usual_stated or stated
        sensor.stated = stated / sensor.usual_stated


@inner
def most_noise(sensor: Sensor) -> float:
    """A sensor whose noise came near its dead band would hardly be silent.

    Until the changes crowd above it, the smallest is weak evidence of such a band.
    """
    own = sensor.rhythm
    if not (own.on_change and own.crowd):
        return math.inf
    return (_MOST_BANDED * own.band / sensor.known.scale) ** 2 / min(rhythm.crowding(own), 1.0) + TINY


@inner
def is_copy(sensor: Sensor, other: Sensor) -> bool:
    """Sensors that change exactly alike carry the same noise, and would vouch for each other."""
    apart, size = (
        abs(sensor.values.signature - other.values.signature),
        abs(sensor.values.last) + abs(other.values.last),
    )
    return sensor.rhythm.heard_at == other.rhythm.heard_at and apart <= _ROUNDING * size


@inner
def side(sensor: Sensor) -> int:
    """1 if it reads its ceiling, −1 if its floor, and otherwise 0. A silence may hide the last of the way there."""
    own, known = sensor.values, sensor.known
    band = sensor.rhythm.band * (sensor.rhythm.on_change and sensor.role in (ABSENT, SILENCE))
    at_ceiling = own.last + band >= known.high or (own.has_ceiling and own.last == own.highest)
    return at_ceiling - (own.last - band <= known.low or (own.has_floor and own.last == own.lowest))


@inner
def is_holding(sensor: Sensor) -> bool:
    """Whether its silence says that its value has held."""
    return (
        sensor.joined
        and sensor.rhythm.on_change
        and not (sensor.rhythm.silent or sensor.retired or sensor.values.frozen)
    )


@inner
def is_expected(sensor: Sensor, time: float) -> bool:
    """Whether it can be counted on to speak up if the signal moves."""
    if not sensor.joined or sensor.rhythm.silent or sensor.retired or sensor.spot:
        return False
    overdue = _VISITOR if sensor.known.steady else _OVERDUE
    return sensor.rhythm.on_change or time - sensor.rhythm.heard_at <= overdue * sensor.rhythm.interval


@inner
def is_working(sensor: Sensor, time: float) -> bool:
    """Whether it has a say of its own in what the signal does."""
    return is_expected(sensor, time) and not (sensor.values.frozen or sensor.original or sensor.role == BOUND)
