"""The way of one channel's row through the stages: hear → calibrate → judge → fuse → learn → report."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.auto import answer, blame, clock, fuse, health, hear, lags, level, newcomers, review, shares, signal
from sensorfuse.auto.calibrate import Premise, calibrate
from sensorfuse.auto.channel import Channel, Desk
from sensorfuse.auto.health import WARM_UP_ROUNDS
from sensorfuse.auto.hear import Company, Sent
from sensorfuse.auto.noises import learn_noises
from sensorfuse.auto.recalibrate import audit, recalibrate
from sensorfuse.auto.row import Row
from sensorfuse.auto.signal import Mixture
from sensorfuse.auto.standing import is_working
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inline, inner
from sensorfuse.records import Records
from sensorfuse.sensors import calibration, noise, verdict
from sensorfuse.sensors.lag import Move
from sensorfuse.sensors.verdict import NOTHING, READING, Outlook, Verdict
from sensorfuse.status import ROW_NO_DATA


@inline
def fuse_row(channel: Channel, mixture: Mixture, sensors: Records[Sensor], desk: Desk, sent: Sent, timed: bool) -> int:
    """Returns the row's status."""
    rules, inside = channel.rules, channel.signal
    time, company, believed = sent.time, Company(0, 0, 0, 0), False
    # A row may be preceded by a moment at which sensors' silence says that nothing had changed yet.
    quiet = hear.quiet_until(channel.clock, rules, sensors, time) if inside.running else math.nan
    for moment in range(0 if quiet > inside.time else 1, 2):
        now, last, before = time if moment else quiet, inside.estimate, inside.variance
        elapsed, prediction = now - inside.time, channel.answer.estimate if channel.answer.known else math.nan
        if inside.running:
            signal.advance(mixture, now, channel.clock.pace, desk.forecast)
            prediction = inside.estimate
        if moment:
            company = hear.hear(channel.clock, rules, sensors, sent, timed, prediction)
        else:
            company = hear.hear_nothing(channel.clock, rules, sensors, now)
        if inside.running:
            move = Move(elapsed, channel.clock.tick, prediction - last, before, min(before / inside.variance, 1.0))
            believed = _filter(channel, mixture, sensors, desk, move, company, sent.values)
    stood_in = company.heard > 0 and not company.working and _stand_in(channel, mixture, sensors, time, desk.table[0])
    if inside.running and not stood_in:
        _report(channel, sensors, desk, company, believed)
    if not company.heard:
        return ROW_NO_DATA
    return health.row_status(channel.health, rules, channel.clock, sensors, channel.answer.doubted)


@inline
def _filter(
    channel: Channel,
    mixture: Mixture,
    sensors: Records[Sensor],
    desk: Desk,
    move: Move,
    company: Company,
    values: Vector,
) -> bool:
    """Returns whether a reading was believed."""
    rules, inside, centre = channel.rules, channel.signal, channel.blame.centre
    rows = max(move.elapsed / channel.clock.pace, 1.0)
    outlook, decided = (
        Outlook(desk.forecast, inside.variance, inside.high - inside.low, rows),
        Verdict(False, 0.0, 0.0, 0.0),
    )
    view, offered = desk.usual, False
    calibrate(view, rules, sensors, Premise(inside, 0.0, move, centre), company, desk.small)
    for index in range(len(sensors)):
        desk.sound[index] = view.evidence[index].kind != NOTHING
        offered |= view.evidence[index].kind == READING
    dissent = verdict.find_dissent(view.evidence, outlook, desk.table[0])
    if not math.isnan(dissent):
        leap = Move(move.elapsed, move.tick, move.drift, move.before, 0.0)
        calibrate(desk.jumped, rules, sensors, Premise(inside, dissent, leap, centre), company, desk.small)
        if rules.guard:
            decided = verdict.judge(channel.jumps, outlook, view.evidence, desk.jumped.evidence, dissent, desk.sound)
        if decided.dissents or not rules.guard:
            view = desk.jumped
    fused = fuse.pool(view, desk.usual, desk.sound, sensors, inside.estimate)
    jump = verdict.jump_density(channel.jumps, outlook, fused.distance, fused.variance)
    update = fuse.take_in(mixture, fused, jump, desk.table[0])
    if company.heard:
        update = fuse.leash(mixture, update, sensors, desk.sound, centre)
    clock.stir(channel.clock, move.elapsed, review.movement(sensors, view, desk.sound))
    unrest, ground = channel.clock.unrest, signal.has_moved(inside, channel.blame.doubt)
    row = Row(
        view, desk.sound, fused, update, move, inside.time, inside.estimate, inside.variance, centre, unrest, ground
    )
    undone = offered and review.undoes_spike(channel.jumps, update.moved, row.time, move.tick)
    lags.follow_trails(rules, sensors, row, undone)
    if undone:
        clock.calm(channel.clock)
    if offered:
        verdict.conclude(channel.jumps, decided, row.time, update.moved, review.count_jumps(sensors, row, undone))
        if update.jumped and review.has_witnesses(sensors, row):
            verdict.confirm(channel.jumps)
    if company.heard or fused.used:
        _learn(channel, mixture, sensors, row, desk, values)
    return fused.believed


@inline
def _learn(channel: Channel, mixture: Mixture, sensors: Records[Sensor], row: Row, desk: Desk, values: Vector) -> None:
    rules, inside = channel.rules, channel.signal
    unconfirmed = row.update.jumped and not review.has_witnesses(sensors, row)
    if review.review(rules, sensors, row):
        clock.discount(channel.clock)
    learn_noises(rules, sensors, row, desk.small)
    if not row.update.jumped:
        signal.shift(mixture, recalibrate(rules, sensors, row, values, desk.table, desk.small))
    lags.audit_lags(rules, sensors, row)
    lags.choose_lags(sensors, channel.clock.rows, channel.clock.tick)
    blame.follow_slow_errors(sensors, row)
    blame.apportion(channel.blame, rules, sensors, inside.estimate, desk.table[0])
    if row.fused.used:
        below, above = (0.0, 0.0) if unconfirmed else signal.cover(inside, rules.memory)
        for sensor in sensors:
            shares.fade(sensor.share, row.update.retained)
            if is_working(sensor) and below + above:
                noise.stretch(sensor.noise, below, above)
                calibration.stretch(sensor.calibration, below + above, row.move.tick)
    audit(rules, sensors, row)
    if row.fused.fresh:
        signal.learn(mixture, row.fused.white, row.update.jumped, channel.clock.pace, rules.memory, desk.table[0])


@inner
def _stand_in(channel: Channel, mixture: Mixture, sensors: Records[Sensor], time: float, work: Vector) -> bool:
    """With no working sensor, the new ones' plain mean is the answer. Returns whether there is one."""
    value, variance = newcomers.plain_mean(channel.rules, sensors, work)
    if math.isnan(value):
        return False
    answer.give_plainly(channel.answer, value, variance)
    inside = value
    if channel.signal.running:
        inside = level.signal_for(channel.level, value)
        signal.place(mixture, inside, variance)
        newcomers.take_at_their_word(sensors)
    newcomers.watch(channel.rules, sensors, inside, True)
    least = newcomers.take_on(channel.rules, sensors, inside, work)
    if math.isfinite(least) and not channel.signal.running:
        signal.start(mixture, time, channel.clock.pace, value, least, newcomers.first_stride(sensors, work))
        level.start(channel.level, value)
    return True


@inline
def _report(channel: Channel, sensors: Records[Sensor], desk: Desk, company: Company, believed: bool) -> None:
    rules, inside = channel.rules, channel.signal
    if company.heard:
        newcomers.watch(rules, sensors, inside.estimate, believed)
        newcomers.take_on(rules, sensors, inside.estimate, desk.table[0])
        settled = channel.clock.rounds > WARM_UP_ROUNDS
        level.find(channel.level, rules, inside, sensors, channel.blame, settled, desk.table, desk.small)
        health.check_agreement(channel.health, rules, inside, sensors, desk.table[0])
    answer.give(channel.answer, inside, channel.level, channel.jumps, sensors, clock.witnessed_unrest(channel.clock))
