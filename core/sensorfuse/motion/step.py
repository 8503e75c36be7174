"""The compiled loop over rows: hear, move, fuse, learn, report."""

import math

from sensorfuse.arrays import Codes, Matrix, Vector
from sensorfuse.compiled import entry, inline, inner
from sensorfuse.motion import bank, dynamics, earth, fix, health, hearing, report, tuning, update
from sensorfuse.motion.bank import BLEND, LANES, USUAL, Beliefs
from sensorfuse.motion.dynamics import Step
from sensorfuse.motion.hearing import ABSENT, BELIEVED, IDLE, Channel
from sensorfuse.motion.knobs import K
from sensorfuse.motion.settings import LEVELS, POSITION, locates
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.track import Desk, Track, can_take, knows
from sensorfuse.motion.tuning import Parameter, Tuning
from sensorfuse.motion.update import Work
from sensorfuse.records import Records
from sensorfuse.sensors import faults, rhythm

FORECAST = BLEND + 1  # the belief in which a prediction is worked out
_PACE_MEMORY = 20.0  # rows
_OUTAGE = 5.0  # times the usual span: a longer one counts as no more than this
_SWING = 1e-5  # radians of north, that are not worth turning the states for


@entry
def run(
    tracks: Records[Track],
    channels: Records[Channel],
    parameters: Records[Parameter],
    doubt: Matrix,
    means: Matrix,
    covariances: Matrix,
    desks: Records[Desk],
    sights: Records[Sight],
    state_work: Matrix,
    parameter_work: Matrix,
    time: Vector,
    values: Matrix,
    table: Matrix,
    status: Codes,
    notes: Matrix,
    first: int,
    end: int,
) -> int:
    """Fill these rows of the table and the statuses, and of the `notes` for a smoother unless they are empty.

    Returns `end`; or the row in which the desk is paused, to go on from; or one whose arithmetic has overflowed.
    `means` and `covariances` hold the beliefs and then the derivatives. Numba is slow to take tuples from Python.
    """
    track, desk, work = tracks[0], desks[0], Work(sights, state_work, parameter_work)
    beliefs = Beliefs(means[: FORECAST + 1], covariances[: FORECAST + 1])
    learning = Tuning(parameters, doubt, means[FORECAST + 1 :], covariances[FORECAST + 1 :])
    for row in range(first, end):
        if not desk.paused:
            span = _tick(track, time[row])
            _predict(track, beliefs, learning, desk, work, span)
            _recentre(track, means, covariances, track.bank.leader)
            desk.paused = _hear(track, channels, parameters, desk, values[row])
            if desk.paused:
                return row
        for channel in channels[: len(channels) * desk.restarted]:
            faults.acquit(channel.faults)
        desk.paused = desk.restarted = False
        for index in range(len(channels)):
            if _is_due(track, channels[index]):
                update.take(track, channels, index, beliefs, learning, desk, work)
        _conclude(track, channels, beliefs, learning)
        _recentre(track, means, covariances, BLEND)
        if not _is_finite(means[BLEND], covariances[BLEND], covariances[USUAL], doubt):
            return row
        _report(track, channels, beliefs, learning, desk, (len(status) - 1, table[:, row]))
        status[0, row] = health.row_status(track, channels)
        health.write_sensors(channels, status, row)
        if len(notes):
            _note(track, channels, notes[row])
    return end


@inner
def _tick(track: Track, time: float) -> float:
    clock = track.clock
    span = time - clock.time if clock.rows else 0.0
    counted = min(span, _OUTAGE * clock.pace) if clock.pace else span
    clock.pace += (counted - clock.pace) / max(min(clock.rows, _PACE_MEMORY), 1)
    clock.rows, clock.time = clock.rows + 1, time
    return span


@inline
def _predict(track: Track, beliefs: Beliefs, learning: Tuning, desk: Desk, work: Work, span: float) -> None:
    track.bank.lanes = 1 if track.rules.plain else LANES
    desk.step.noise.fill(0.0)
    if learning.parameters[0].value and span:
        _prepare(desk.step, track, learning, span)
        bank.space(track.bank)
        bank.mix(track.bank, beliefs, span / track.clock.pace)
        tuning.advance(learning, desk.step, beliefs.means[USUAL], beliefs.covariances[USUAL], work.states[0])
        for lane in range(track.bank.lanes):
            _move(learning, desk.step, track.bank.liveliness[lane], beliefs.means[lane], beliefs.covariances[lane])


@inner
def _prepare(step: Step, track: Track, learning: Tuning, span: float) -> None:
    step.axes = track.rules.axes
    dynamics.discretise(step, span, learning.parameters[0].value)
    tuning.fading(learning.parameters, span, step.kept)


@inner
def _move(learning: Tuning, step: Step, liveliness: float, mean: Vector, covariance: Matrix) -> None:
    dynamics.move(step, mean)
    dynamics.transform(step, covariance)
    for parameter in learning.parameters:
        tuning.disturb(parameter, step, liveliness, covariance)


@inner
def _recentre(track: Track, means: Matrix, covariances: Matrix, lane: int) -> None:
    """Let the plane touch the earth at this lane's position, and keep the states' north the true one."""
    frame, axes = track.frame, track.rules.axes
    if not (track.rules.geographic and (knows(track, 0, POSITION) or knows(track, 1, POSITION))):
        return
    north, east = means[lane, 0] * knows(track, 0, POSITION), means[lane, 1] * knows(track, 1, POSITION)
    earth.travel(frame, north, east)
    for belief in range(FORECAST):
        means[belief, 0] -= north
        means[belief, 1] -= east
    if abs(frame.turn) > _SWING:
        cosine, sine, frame.turn = math.cos(frame.turn), math.sin(frame.turn), 0.0
        for belief in range(len(means)):
            dynamics.swing(means[belief], axes, cosine, sine)
            dynamics.swing_covariance(covariances[belief], axes, cosine, sine)


@inner
def _hear(track: Track, channels: Records[Channel], parameters: Records[Parameter], desk: Desk, values: Vector) -> bool:
    """Returns whether the row needs `start`'s attention."""
    clock, changed, pause = track.clock, not track.surveyed, False
    for index in range(len(channels)):
        channel = channels[index]
        channel.role = ABSENT
        if not math.isnan(values[index]):
            hearing.hear(channel, track.rules, values, index, clock.time, clock.rows, track.frame.lat)
        elif channel.rhythm.readings:
            rhythm.wait(channel.rhythm, clock.time, clock.pace, channel.known.timeout)
        if channel.role == IDLE:
            place = hearing.noise_place(channel)
            channel.variance = max(hearing.caused(channel, parameters[place].value), channel.least) if place else 0.0
        live = health.is_live(channel)
        changed, channel.live = changed or live != channel.live, live
    if changed:
        fix.survey(track.survey, track.rules, channels, desk.solver)
        track.surveyed = True
    for channel in channels:
        pause |= channel.role == IDLE and health.needs_attention(track, channel)
    return pause


@inner
def _is_due(track: Track, channel: Channel) -> bool:
    ready = channel.role == IDLE and channel.variance > 0 and hearing.is_offered(channel)
    return ready and can_take(track, channel.known)


@inner
def _conclude(track: Track, channels: Records[Channel], beliefs: Beliefs, learning: Tuning) -> None:
    located, parameters, rules = False, learning.parameters, track.rules
    for channel in channels:
        if channel.role == BELIEVED:
            located |= locates(channel.known)
            health.rate_noise(channel, parameters[hearing.noise_place(channel)].value, rules.memory)
    track.located += located
    if not track.settled:
        tuning.apply(learning, beliefs.means[USUAL], beliefs.covariances[USUAL], track.clock.pace)
    if track.located < K.young:
        track.bank.chances[USUAL] = 1.0
        for lane in range(1, LANES):
            track.bank.chances[lane] = 0.0
        track.bank.leader = USUAL
    bank.blend(track.bank, beliefs, K.habit_memory)
    if bank.catch_up(track.bank, beliefs) and not track.settled:
        for axis in range(rules.axes):
            parameters[1 + axis].pending += K.bump * (learning.doubt[1 + axis, 1 + axis] > 0)


@inner
def _is_finite(mean: Vector, covariance: Matrix, other: Matrix, doubt: Matrix) -> bool:
    total = 0.0
    for state in range(len(mean)):
        total += mean[state] ** 2 + covariance[state, state] + other[state, state]
    for index in range(len(doubt)):
        total += doubt[index, index]
    return math.isfinite(total)


@inline
def _report(
    track: Track,
    channels: Records[Channel],
    beliefs: Beliefs,
    learning: Tuning,
    desk: Desk,
    into: tuple[int, Vector],
) -> None:
    (sensors, cells), rules, (means, covariances) = into, track.rules, beliefs
    states = LEVELS * rules.axes
    length = 2 * states + sensors * rules.axes
    for part in range(2 if rules.ahead else 1):
        own, belief = cells[part * length : (part + 1) * length], FORECAST if part else BLEND
        if part:
            _forecast(track, beliefs, learning, desk)
        report.write_state(rules, track.frame, track.depth, means[belief], covariances[belief], own)
        report.write_weights(track, channels, learning, own[2 * states :])
        if not part:
            report.stand_in(track, channels, own, own[2 * states :])
    if rules.covariance:
        report.write_covariance(states, covariances[BLEND], cells[states:], cells[len(cells) - states * states :])


@inline
def _forecast(track: Track, beliefs: Beliefs, learning: Tuning, desk: Desk) -> None:
    bank.assign(beliefs, FORECAST, BLEND)
    if learning.parameters[0].value:
        span = track.rules.ahead * (track.rules.period or track.clock.pace)
        _prepare(desk.step, track, learning, span)
        _move(learning, desk.step, 1.0, beliefs.means[FORECAST], beliefs.covariances[FORECAST])


@inner
def _note(track: Track, channels: Records[Channel], notes: Vector) -> None:
    """Each channel's role, and then the logarithm of the liveliness."""
    for index in range(len(channels)):
        notes[index] = channels[index].role
    notes[len(channels)] = 0.0
    for lane in range(track.bank.lanes):
        notes[len(channels)] += track.bank.chances[lane] * math.log(max(track.bank.liveliness[lane], 1e-9))
