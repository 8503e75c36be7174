"""One pass over fused rows, which flags each reading and follows each sensor's fault and silence, and each alarm."""

import math

from sensorfuse.arrays import Codes, Matrix, Vector
from sensorfuse.compiled import entry, tiny
from sensorfuse.records import Record, Records
from sensorfuse.status import OUTLYING, ROW_DISAGREEMENT, ROW_NO_DATA, ROW_WARMING_UP, SILENT, STUCK

PASS, NOT_EVALUATED, SUSPECT, FAIL, MISSING = 1, 2, 3, 4, 9  # QARTOD's flags
UNCHANGED, CHANGED, ENDED = range(3)  # what rows did to the episodes
NOWHERE = -1

RECOVERY = 20  # sound readings in a row, which end a fault; one that returns sooner has only flickered
_RUN_BREAK = 3  # sound readings in a row, after which earlier rejections are no part of a fault that follows
_PATIENCE = 10.0  # usual intervals without a row, which make a silence, as in the engines
_FEWEST_INTERVALS, _INTERVAL_MEMORY = 10, 100


class Spell(Record):
    """An episode in the making."""

    open: bool
    ended: bool  # in the last row, and not yet collected
    start: float
    detected: float
    end: float
    place: int  # the input that it is about, or the line of the estimate


class InputRules(Record):
    owner: int
    channel: int
    weights: int  # the lines of its weight, from this up to `weights_end`
    weights_end: int
    estimate: int  # the line of what it measures
    flag: int  # the line for its flag
    wrap: float


class Input(Record):
    rules: InputRules
    used: bool  # it has had weight, so a weight of 0 no longer means that it is new
    seen: bool
    last: float
    repeating: bool
    repeated_since: float
    peak: float  # its largest departure since its sensor was last sound
    sound: bool  # whether `last_sound` still speaks for it
    last_sound: float


class SensorRules(Record):
    excluded: bool
    guarded: bool
    expected: bool  # its silence is a trouble
    regular: bool  # it has a usual interval
    timeout: float


class Sensor(Record):
    rules: SensorRules
    reported: bool  # in this row
    rejected: bool
    repeated_since: float
    seen: bool
    heard: float  # the time of its last reading
    last_row: float
    intervals: int
    interval: float
    silence: Spell
    fault: Spell
    suspected: bool  # rejections have begun, from which a fault would be dated
    sound_readings: int
    gravest: int
    recovered: float  # the end of its last fault, if `has_recovered`
    has_recovered: bool


class AlarmRules(Record):
    above: float  # infinite where there is no limit
    below: float
    hold: float
    hysteresis: float  # NaN for the estimate's std
    of_any: bool
    channel: int  # NOWHERE for every one
    estimates: int  # the lines that it watches, from this up to `estimates_end`
    estimates_end: int
    stds: int  # how far after an estimate's line its std's lies


class Alarm(Record):
    rules: AlarmRules
    spell: Spell
    pending: bool  # beyond a limit, and not yet for long enough
    peak: float
    excess: float  # of the peak


@entry
def scan(
    inputs: Records[Input],
    sensors: Records[Sensor],
    alarms: Records[Alarm],
    time: Vector,
    values: Matrix,
    table: Matrix,
    status: Codes,
    timed: bool,
    first: int,
) -> tuple[int, int]:
    """From the row `first` to the end, or through one in which an episode ends. Returns the next row, and the news."""
    news = UNCHANGED
    for row in range(first, len(time)):
        now = time[row]
        for place in range(len(inputs)):
            column = inputs[place]
            sensor, code, value = sensors[column.rules.owner], status[1 + column.rules.owner, row], values[row, place]
            flag = MISSING
            if not math.isnan(value):
                flag = _flag(column, sensor, code, status[0, row], _has_weight(column, table, row))
                news = max(news, _take(column, sensor, place, value, flag, now, _departure(column, value, table, row)))
            _hold(column, sensor, code, value, flag)
            if column.rules.flag != NOWHERE:
                table[column.rules.flag, row] = flag
        for place in range(len(sensors)):
            sensor, code = sensors[place], status[1 + place, row]
            if not sensor.rules.excluded:
                news = max(news, _follow_silence(sensor, code, now, timed), _follow_fault(sensor, code, now))
            sensor.reported, sensor.rejected, sensor.repeated_since = False, False, 0.0
        for place in range(len(alarms) if status[0, row] != ROW_NO_DATA else 0):
            news = max(news, _follow_alarm(alarms[place], inputs, table, row, now))
        if news == ENDED:
            return row + 1, news
    return len(time), news


@tiny
def _has_weight(column: Input, table: Matrix, row: int) -> bool:
    found = False
    for line in range(column.rules.weights, column.rules.weights_end):
        found = found or table[line, row] != 0
    return found


@tiny
def _flag(column: Input, sensor: Sensor, code: int, row_status: int, weighted: bool) -> int:
    column.used = column.used or weighted
    warming_up = row_status == ROW_WARMING_UP
    if sensor.rules.excluded:
        return NOT_EVALUATED
    if not weighted:
        return FAIL if code > SILENT or (column.used and not warming_up) else NOT_EVALUATED
    if code > SILENT or row_status == ROW_DISAGREEMENT:
        return SUSPECT
    return PASS if sensor.rules.guarded and not warming_up else NOT_EVALUATED


@tiny
def _departure(column: Input, value: float, table: Matrix, row: int) -> float:
    """From the estimate, the short way round for an angle; 0 if there is none."""
    if column.rules.estimate == NOWHERE or not math.isfinite(table[column.rules.estimate, row]):
        return 0.0
    apart, wrap = abs(value - table[column.rules.estimate, row]), column.rules.wrap
    return float(min(apart % wrap, wrap - apart % wrap) if wrap else apart)


@tiny
def _take(column: Input, sensor: Sensor, place: int, value: float, flag: int, now: float, departure: float) -> int:
    """Note a reading, and tell its sensor of it."""
    fault, news = sensor.fault, UNCHANGED
    repeats = column.seen and value == column.last
    if not (repeats and column.repeating):
        column.repeated_since = now
    column.seen, column.last, column.repeating = True, value, repeats
    if flag == FAIL and fault.place == NOWHERE:
        fault.place, news = place, CHANGED
    if fault.place == place or not sensor.reported:
        sensor.repeated_since = column.repeated_since
    sensor.reported, sensor.rejected = True, sensor.rejected or flag == FAIL
    if departure > column.peak or not (fault.open or sensor.suspected):
        column.peak, news = departure, CHANGED
    return news if fault.open else UNCHANGED


@tiny
def _hold(column: Input, sensor: Sensor, code: int, value: float, flag: int) -> None:
    """A sensor's last believed reading stands until its next, so that sensors may take turns."""
    if code >= SILENT or sensor.rules.excluded:
        column.sound = False
    elif flag != MISSING and flag != FAIL:
        column.sound, column.last_sound = True, value


@tiny
def _follow_silence(sensor: Sensor, code: int, now: float, timed: bool) -> int:
    """The engines tell of a sensor that is absent from rows. If the rows themselves stopped, the gap does."""
    silence, news, limit = sensor.silence, UNCHANGED, math.inf
    if timed and sensor.rules.timeout:
        limit = sensor.rules.timeout
    elif sensor.rules.regular and sensor.intervals >= _FEWEST_INTERVALS:
        limit = _PATIENCE * sensor.interval
    missed = now - sensor.last_row > limit or (code == SILENT and not sensor.reported)
    if sensor.seen and missed and sensor.rules.expected and not silence.open:
        silence.open, silence.start, silence.detected, news = True, sensor.heard, now, CHANGED
    if sensor.reported:
        if sensor.seen:
            sensor.intervals = min(sensor.intervals + 1, _INTERVAL_MEMORY)
            sensor.interval += (min(now - sensor.heard, limit) - sensor.interval) / sensor.intervals
        sensor.seen, sensor.heard = True, now
        if silence.open:
            silence.open, silence.ended, silence.end, news = False, True, now, ENDED
    if sensor.seen:
        sensor.last_row = now
    return news


@tiny
def _follow_fault(sensor: Sensor, code: int, now: float) -> int:
    """A fault runs from the rejections or repeats that led up to its status, to the first of the sound readings."""
    fault, at_fault, news = sensor.fault, code > SILENT, UNCHANGED
    if not (fault.open or sensor.suspected) and (sensor.rejected or at_fault):
        sensor.suspected, sensor.gravest, fault.start = True, SILENT, now
    if at_fault and code > sensor.gravest:
        sensor.gravest, news = code, CHANGED
        if code == STUCK and sensor.reported:
            fault.start = min(fault.start, sensor.repeated_since)
            fault.start = max(fault.start, sensor.recovered) if sensor.has_recovered else fault.start
    if at_fault and not fault.open:
        fault.open, fault.detected, sensor.suspected, sensor.sound_readings = True, now, False, 0
        return CHANGED
    if not sensor.reported or not (fault.open or sensor.suspected):
        return news
    # The status `outlying` lingers after the last rejection.
    if at_fault and (code != OUTLYING or fault.place == NOWHERE):
        sensor.sound_readings = 0
    elif not sensor.rejected:
        sensor.sound_readings += 1
        fault.end = now if sensor.sound_readings == 1 else fault.end
    elif at_fault or not fault.open:
        sensor.sound_readings = 0
    if sensor.suspected and sensor.sound_readings >= _RUN_BREAK:
        sensor.suspected, sensor.sound_readings, fault.place = False, 0, NOWHERE
    if fault.open and sensor.sound_readings >= RECOVERY and not at_fault:
        fault.open, fault.ended, sensor.recovered, sensor.has_recovered = False, True, fault.end, True
        return ENDED
    return news


@tiny
def _follow_alarm(alarm: Alarm, inputs: Records[Input], table: Matrix, row: int, now: float) -> int:
    rules, spell, news = alarm.rules, alarm.spell, UNCHANGED
    place, line, value = _worst_reading(rules, inputs) if rules.of_any else _worst_estimate(rules, table, row)
    if place == NOWHERE:
        return news
    excess, hysteresis = _excess(rules, value), rules.hysteresis
    if math.isnan(hysteresis):
        std = table[line + rules.stds, row] if line != NOWHERE else 0.0
        hysteresis = min(std, (rules.above - rules.below) / 4) if std > 0 else 0.0
    if excess <= 0:
        alarm.pending = False
        if spell.open and excess <= -hysteresis:
            spell.open, spell.ended, spell.end, news = False, True, now, ENDED
        return news
    if not (spell.open or alarm.pending):
        alarm.pending, alarm.excess, spell.start = True, 0.0, now
    if excess > alarm.excess:
        alarm.excess, alarm.peak, spell.place, news = excess, value, place, CHANGED
    if alarm.pending and now - spell.start >= rules.hold:
        alarm.pending, spell.open, spell.detected, news = False, True, now, CHANGED
    return news if spell.open else UNCHANGED


@tiny
def _excess(rules: AlarmRules, value: float) -> float:
    """How far beyond the nearer limit; negative inside."""
    return max(value - rules.above, rules.below - value)


@tiny
def _worst_estimate(rules: AlarmRules, table: Matrix, row: int) -> tuple[int, int, float]:
    """Its line, twice, and its value."""
    found, worst = NOWHERE, 0.0
    for line in range(rules.estimates, rules.estimates_end):
        value = table[line, row]
        if math.isfinite(value) and (found == NOWHERE or _excess(rules, value) > _excess(rules, worst)):
            found, worst = line, value
    return found, found, worst


@tiny
def _worst_reading(rules: AlarmRules, inputs: Records[Input]) -> tuple[int, int, float]:
    """Its input, the line of its estimate, and its value."""
    found, line, worst = NOWHERE, NOWHERE, 0.0
    for place in range(len(inputs)):
        column = inputs[place]
        watched = column.sound and (rules.channel == NOWHERE or rules.channel == column.rules.channel)
        if watched and (found == NOWHERE or _excess(rules, column.last_sound) > _excess(rules, worst)):
            found, line, worst = place, column.rules.estimate, column.last_sound
    return found, line, worst
