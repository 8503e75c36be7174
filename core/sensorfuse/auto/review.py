"""Review: hold each reading against the new estimate, and count in hindsight what was a spike and what a jump."""

import math

from sensorfuse.arrays import Mask
from sensorfuse.auto.calibrate import View
from sensorfuse.auto.intake import ABSENT, FROZEN, OFFERED
from sensorfuse.auto.row import Row, residual_of
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.standing import dead_band, is_member, scale
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.sensors import drift, faults, repeats, rhythm, verdict
from sensorfuse.sensors.faults import GATE
from sensorfuse.sensors.verdict import ORDINARY, READING, Jumps

_BRIEF = 4.0  # ticks: a jump that is undone sooner was a spike
_LASTING = 2.0  # of its usual intervals: a spike that stands for longer was a jump
_WITNESS = 0.05  # of the estimate
_SPIKY = 2.0  # recent spikes
_NOISY_CHANGE = 18.0  # variances of the noise, up to which a change's square is no sign of movement
_SETTLED = 4.0  # times the unrest: a squared error beyond this is no slow sensor's catching up


@inner
def undoes_spike(jumps: Jumps, moved: float, time: float, tick: float) -> bool:
    return verdict.is_undone(jumps, moved) and time - jumps.time < _BRIEF * tick


@inner
def has_witnesses(sensors: Records[Sensor], row: Row) -> bool:
    """Sensors that agree within their noise cannot all have spiked. If they agree to the last digit, they may be
    sending one error code, unless they idle at it."""
    said = math.nan
    for index in range(len(sensors)):
        if row.sound[index] and row.readings.evidence[index].kind == READING:
            own = sensors[index].repeats
            if not math.isnan(said) and (own.last != said or repeats.is_idle(own)):
                return True
            said = own.last
    return False


@inner
def count_jumps(sensors: Records[Sensor], row: Row, undone: bool) -> float:
    """What the row adds to the signal's jumps. A spike is short in time, not in rows."""
    if undone:
        for sensor in sensors:
            if sensor.share.past > _WITNESS:
                changed = sensor.intake.role == OFFERED and sensor.intake.change != 0
                faults.convict(sensor.faults, sensor.repeats.previous if changed else sensor.repeats.last)
        return -1.0
    counted = 1.0 * row.update.jumped
    for sensor in sensors:
        lasted = sensor.intake.role == OFFERED and sensor.rhythm.waited > _LASTING * sensor.rhythm.interval
        if lasted and sensor.faults.run and not sensor.faults.overruled:
            faults.acquit(sensor.faults)
            counted += 1
    return counted


@inner
def movement(sensors: Records[Sensor], view: View, sound: Mask) -> tuple[float, float]:
    """The square of the largest change in a row that is neither noise nor likely to be a spike; and if believed."""
    largest = believed = 0.0
    for index in range(len(sensors)):
        sensor = sensors[index]
        credible = sound[index] or sensor.faults.spikes < _SPIKY
        if view.evidence[index].kind == READING and credible and not sensor.faults.run:
            moved = (sensor.intake.change**2 - _NOISY_CHANGE * sensor.noise.lately) / sensor.calibration.gain**2
            largest, believed = max(largest, moved), max(believed, moved if sound[index] else 0.0)
    return largest, believed


@inner
def review(rules: Rules, sensors: Records[Sensor], row: Row) -> bool:
    """Returns whether a spike has passed."""
    passed = False
    witnessed = -math.inf  # when a sensor that the estimate rests on last changed
    for index in range(len(sensors)):
        sensor = sensors[index]
        if row.sound[index] or (sensor.share.past > _WITNESS and not sensor.faults.run):
            witnessed = max(witnessed, sensor.repeats.changed_at)
    for index in range(len(sensors)):
        sensor, said = sensors[index], row.readings.evidence[index]
        if not is_member(sensor):
            continue
        residual, variance = residual_of(row, index), said.variance + row.variance
        if sensor.faults.run and row.fused.believed:
            _reconsider(sensor, residual, variance)
        if said.kind == READING or (sensor.intake.role == OFFERED and sensor.drift.drifting):
            fits = row.sound[index] if said.kind == READING else residual**2 < GATE**2 * variance
            passed |= fits and sensor.faults.run > 0
            _record(sensor, row, index, variance, fits)
        elif sensor.intake.role == ABSENT and row.fused.believed and sensor.rhythm.on_change:
            _check_silence(rules, sensor, residual, variance)
        repeated = sensor.intake.role in (FROZEN, OFFERED) and sensor.repeats.run > 0 and not row.sound[index]
        if rules.guard and repeated and witnessed > sensor.repeats.changed_at:
            far = residual**2 > GATE**2 * variance
            frozen = sensor.intake.role == FROZEN and repeats.is_fine(sensor.repeats)
            if far or (frozen and repeats.side_bounding(sensor.repeats, residual * scale(sensor))):
                repeats.contradict(sensor.repeats, residual * scale(sensor))
    return passed


@inner
def _reconsider(sensor: Sensor, residual: float, variance: float) -> None:
    """A rejected value that the estimate has since come to was true."""
    then = abs(residual + (sensor.faults.rejected - sensor.repeats.last) / scale(sensor))
    if then < min(dead_band(sensor) + ORDINARY * math.sqrt(variance), 0.5 * abs(sensor.faults.onset)):
        faults.acquit(sensor.faults)
    faults.overrule(sensor.faults)


@inner
def _record(sensor: Sensor, row: Row, index: int, variance: float, fits: bool) -> None:
    if fits:
        faults.accept(sensor.faults, not sensor.repeats.lowest <= sensor.faults.rejected <= sensor.repeats.highest)
        repeats.trust(sensor.repeats)
        return
    residual = residual_of(row, index)
    scatter = 2 * (row.readings.errors[index].white + row.variance)
    faults.reject(sensor.faults, sensor.repeats.last, residual, scatter, residual**2 < row.unrest)
    if row.fused.believed:
        faults.overrule(sensor.faults)
    if faults.has_shifted(sensor.faults) and not sensor.repeats.run and residual**2 > _SETTLED * row.unrest:
        drift.jump(sensor.drift, sensor.faults.error, GATE**2 * variance)
        faults.acquit(sensor.faults)


@inner
def _check_silence(rules: Rules, sensor: Sensor, residual: float, variance: float) -> None:
    if sensor.rhythm.belied:
        rhythm.belie(sensor.rhythm, abs(residual) > dead_band(sensor))
    elif residual**2 > ORDINARY**2 * variance and not sensor.share.row:
        rhythm.belie(sensor.rhythm, True)
        if rules.guard:
            repeats.contradict(sensor.repeats, residual * scale(sensor))
