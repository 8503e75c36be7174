"""Hear: what can be told of a row's readings before any is compared with another."""

import math
from typing import NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto import clock as clocks
from sensorfuse.auto import copies, intake, shares
from sensorfuse.auto.clock import Clock
from sensorfuse.auto.intake import ABSENT, EXCLUDED, FROZEN, OFFERED, REFUSED, SHIFT, WATCHED
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.standing import is_expected, is_fresh, is_working, side_clipped
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.sensors import discord, faults, noise, repeats, rhythm
from sensorfuse.sensors.calibration import would_read
from sensorfuse.sensors.faults import GATE


class Sent(NamedTuple):
    """A channel's row, by sensor."""

    time: float
    values: Vector
    contexts: Matrix


class Company(NamedTuple):
    """Counts of sensors."""

    heard: int
    working: int
    expected: int
    regular: int  # those of the expected that neither wait for a change nor stand rejected


@inner
def hear(clock: Clock, rules: Rules, sensors: Records[Sensor], sent: Sent, timed: bool, prediction: float) -> Company:
    """Give each sensor its value and its role. `prediction` is NaN before the first reading."""
    time, heard, briskest = sent.time, 0, math.inf
    for index in range(len(sensors)):
        sensor, role = sensors[index], ABSENT
        if not math.isnan(sent.values[index]):
            role = _take(clock, rules, sensor, sent.values[index], sent.contexts[index], time, prediction)
            heard += role != EXCLUDED
            prediction = sensor.intake.value if math.isnan(prediction) and role == WATCHED else prediction
        intake.cast(sensor.intake, role)
        shares.clear(sensor.share)
    if heard:
        clocks.keep_time(clock, time, heard)
    for sensor in sensors:
        if sensor.intake.role == ABSENT and sensor.rhythm.readings:
            _miss(clock, sensor, time, timed, heard)
        if sensor.rhythm.brisk and sensor.rhythm.on_change:
            briskest = min(briskest, sensor.rhythm.brisk)
    clocks.set_tick(clock, briskest)
    if heard and clock.rows % clock.sensors == 0:  # so seldom that comparing all pairs costs no more than the rest
        _find_copies(sensors)
    _compare_changes(clock, sensors)
    company = _count(rules, sensors, time, heard)
    _set_aside_frozen(rules, sensors, time, prediction, company)
    return company


@inner
def quiet_until(clock: Clock, rules: Rules, sensors: Records[Sensor], time: float) -> float:
    """Sensors that report on change vouch that nothing had changed until just before this time; or else NaN."""
    if time - clock.heard_at > 2 * clock.tick:
        for sensor in sensors:
            if sensor.rhythm.on_change and is_expected(rules, sensor, time):
                return time - clock.tick
    return math.nan


@inner
def hear_nothing(clock: Clock, rules: Rules, sensors: Records[Sensor], time: float) -> Company:
    clocks.count_silence(clock)
    for sensor in sensors:
        intake.cast(sensor.intake, ABSENT)
        shares.clear(sensor.share)
    return _count(rules, sensors, time, 0)


@inner
def _take(
    clock: Clock, rules: Rules, sensor: Sensor, raw: float, context: Vector, time: float, prediction: float
) -> int:
    # At the end of the range half of all sound readings lie beyond it; without them the rest would be biased.
    known, unit = sensor.known, sensor.noise.unit * abs(sensor.known.scale)
    margin = GATE * max(sensor.noise.usual_low, sensor.noise.usual_high) * unit
    inside = rules.low - margin <= raw <= rules.high + margin
    inside |= rules.low <= (raw - known.zero - context[SHIFT]) / known.scale <= rules.high
    change = repeats.note(sensor.repeats, raw, time) if inside else 0.0
    rhythm.hear(sensor.rhythm, time, clock.rows, change)
    least = min(sensor.noise.low, sensor.noise.high) * unit
    rhythm.classify(sensor.rhythm, sensor.known.reports, least)
    clocks.count(clock, sensor.rhythm.readings, sensor.known.excluded)
    if not inside:
        faults.refuse(sensor.faults)
        return EXCLUDED if sensor.known.excluded else REFUSED
    copies.note(sensor.twin, change)
    intake.take(sensor.intake, known, raw, change, context)
    if sensor.calibration.ready:
        noise.state(sensor.noise, sensor.intake.stated, known.std_scale, known.noise / known.scale**2, rules.memory)
    if rules.wrap and not math.isnan(prediction):
        expected = would_read(sensor.calibration, prediction) if sensor.calibration.ready else prediction
        intake.unwrap(sensor.intake, rules.wrap, expected)
    return EXCLUDED if sensor.known.excluded else OFFERED if sensor.calibration.ready else WATCHED


@inner
def _miss(clock: Clock, sensor: Sensor, time: float, timed: bool, heard: int) -> None:
    timeout = sensor.known.timeout if timed else 0.0
    had_its_turn = not heard or clock.rows - sensor.rhythm.heard_row > clock.sensors + 1
    if timeout or (had_its_turn and not (sensor.rhythm.on_change and side_clipped(sensor))):
        rhythm.wait(sensor.rhythm, time, clock.pace, timeout)


@inner
def _count(rules: Rules, sensors: Records[Sensor], time: float, heard: int) -> Company:
    working = expected = regular = 0
    for sensor in sensors:
        working += is_working(sensor)
        if is_expected(rules, sensor, time):
            expected += 1
            regular += not (sensor.rhythm.on_change or sensor.faults.run)
    return Company(heard, working, expected, regular)


@inner
def _set_aside_frozen(rules: Rules, sensors: Records[Sensor], time: float, prediction: float, company: Company) -> None:
    """A reading that is no fresh measurement gives way to those that are. Failing them it is taken at its word."""
    fresh_in_row = False
    for sensor in sensors:
        fresh_in_row |= sensor.intake.role == OFFERED and is_expected(rules, sensor, time)
    for sensor in sensors:
        if sensor.intake.role == OFFERED and not is_fresh(rules, sensor):
            side = side_clipped(sensor) * sensor.known.scale
            binds = side * (sensor.intake.value - would_read(sensor.calibration, prediction)) > 0
            if sensor.repeats.stuck or fresh_in_row or (company.expected and not binds):
                intake.cast(sensor.intake, FROZEN)


@inner
def _compare_changes(clock: Clock, sensors: Records[Sensor]) -> None:
    """Hold each change against the mean of the others. A copy carries the same noise, and so shows nothing."""
    total, count = 0.0, 0
    for sensor in sensors:
        if _has_changed(clock, sensor):
            total, count = total + sensor.intake.change, count + 1
    for sensor in sensors:
        if sensor.intake.role in (WATCHED, OFFERED) and sensor.intake.change:
            change = sensor.intake.change
            peers = (total - change) / (count - 1) if count > 1 and not sensor.twin.copies else 0.0
            apart = change if copies.is_rounding(change - peers, sensor.intake.value, change) else change - peers
            discord.note(sensor.discord, apart, noise.variance_at(sensor.noise, sensor.noise.place))


@inner
def _has_changed(clock: Clock, sensor: Sensor) -> bool:
    """In this row, or in this round if the sensors take turns."""
    lately = clock.rows - sensor.rhythm.heard_row <= clock.sensors
    return sensor.intake.change != 0 and lately and not sensor.known.excluded


@inner
def _find_copies(sensors: Records[Sensor]) -> None:
    for sensor in sensors:
        count = 0
        if not repeats.resolution(sensor.repeats):  # coarse sensors often change alike by chance
            for other in sensors:
                size = abs(sensor.repeats.last) + abs(other.repeats.last)
                count += is_working(other) and copies.are_alike(sensor.twin, other.twin, size)
        copies.count(sensor.twin, max(count - 1, 0))
