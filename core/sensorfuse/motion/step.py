"""The compiled loop over rows: hear, move, fuse, learn, report."""

import math

from sensorfuse.arrays import Codes, Matrix, Vector
from sensorfuse.compiled import entry, inline, tiny
from sensorfuse.motion import bank, bounds, dynamics, earth, fix, health, hearing, report, tuning, update
from sensorfuse.motion.bank import BLEND, LANES, USUAL, Beliefs
from sensorfuse.motion.dynamics import Step
from sensorfuse.motion.hearing import ABSENT, BELIEVED, IDLE, Channel
from sensorfuse.motion.settings import ACCELERATION, LEVELS, POSITION, locates
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.sizes import AXES, sized
from sensorfuse.motion.track import Desk, Track, can_take, knows
from sensorfuse.motion.tuning import MOTION, WANDER, Parameter, Tuning
from sensorfuse.motion.update import Work
from sensorfuse.records import Records
from sensorfuse.robust import window
from sensorfuse.sensors import faults, rhythm

REPORTED = BLEND + 1  # the belief in which the result is worked out
_PACE_MEMORY = 20.0  # rows
_OUTAGE = 5.0  # times the usual span: a longer one counts as no more than this
_YOUNG = 5  # rows with a reading of the place, before which the lanes could only be told apart by chance
_WORTH_APPLYING, _LONGEST_STEP = 0.03, 0.7  # of a parameter's logarithm, in one row
_LAPSED, _BLURRED = 1e10, 100.0  # times its variance
_NEARBY = 0.3  # of the scene's size, within which ranges and bearings cannot lead to a mirror image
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
    beliefs = Beliefs(means[: REPORTED + 1], covariances[: REPORTED + 1])
    learning = Tuning(parameters, doubt, means[REPORTED + 1 :], covariances[REPORTED + 1 :])
    for row in range(first, end):
        if not desk.paused:
            span = _tick(track, time[row])
            _predict(track, beliefs, learning, desk, work, span)
            _recentre(track, means, covariances, track.bank.leader)
            desk.paused = _hear(track, channels, parameters, desk, values[row])
            desk.lapsed = _has_lapsed(track, channels, covariances[USUAL])
            desk.paused |= desk.lapsed
            if desk.paused:
                return row
        for channel in channels[: len(channels) * desk.restarted]:
            faults.acquit(channel.faults)
        desk.paused = desk.restarted = False
        for index in range(len(channels)):
            if _is_due(track, channels[index]):
                update.take(track, channels, index, beliefs, learning, desk, work)
        _learn(track, channels, beliefs, learning)
        _conclude(track, beliefs, learning)
        _recentre(track, means, covariances, BLEND)
        if not _is_finite(means[BLEND], covariances[BLEND], covariances[USUAL], doubt):
            return row
        _report(track, channels, beliefs, learning, desk, (len(status) - 1, table[:, row]))
        status[0, row] = health.row_status(track, channels)
        health.write_sensors(channels, status, row)
        if len(notes):
            _note(track, channels, parameters, notes[row])
    return end


@tiny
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
    desk.step.axes = 0  # until there is a step
    if learning.parameters[0].value and span:
        axes, parameters = track.rules.axes, learning.parameters
        tuning.prepare(desk.step, parameters, axes, span)
        bank.space(track.bank)
        freedom = span / track.clock.pace * bounds.briskness(parameters)
        bank.mix(beliefs.means.shape[1], track.bank, beliefs, freedom)
        tuning.advance(axes, learning, desk.step, beliefs.means[USUAL], beliefs.covariances[USUAL], work.states[0])
        for lane in range(track.bank.lanes):
            _move(axes, parameters, desk.step, track.bank.liveliness[lane], beliefs, lane)


@sized(AXES)
def _move(
    axes: int, parameters: Records[Parameter], step: Step, liveliness: float, beliefs: Beliefs, lane: int
) -> None:
    covariance = beliefs.covariances[lane]
    dynamics.move(axes, step, beliefs.means[lane])
    dynamics.transform(axes, step, covariance)
    for parameter in parameters:
        tuning.disturb(axes, parameter, step, liveliness, covariance)


@tiny
def _recentre(track: Track, means: Matrix, covariances: Matrix, lane: int) -> None:
    """Let the plane touch the earth at this lane's position, and keep the states' north the true one."""
    frame, axes = track.frame, track.rules.axes
    if not (track.rules.geographic and (knows(track, 0, POSITION) or knows(track, 1, POSITION))):
        return
    north, east = means[lane, 0] * knows(track, 0, POSITION), means[lane, 1] * knows(track, 1, POSITION)
    earth.travel(frame, north, east)
    for belief in range(REPORTED):
        means[belief, 0] -= north
        means[belief, 1] -= east
    if abs(frame.turn) > _SWING:
        cosine, sine, frame.turn = math.cos(frame.turn), math.sin(frame.turn), 0.0
        for belief in range(len(means)):
            dynamics.swing(means[belief], axes, cosine, sine)
            dynamics.swing_covariance(covariances[belief], axes, cosine, sine)


@tiny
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


@tiny
def _has_lapsed(track: Track, channels: Records[Channel], covariance: Matrix) -> bool:
    """Whether a reading of the place meets a track too vague for double precision, or for the sensors' geometry."""
    vague = heard = False
    for axis in range(track.rules.axes if track.located > 1 else 0):
        sharpest = track.sharpest[axis]
        most = min(_LAPSED * sharpest, max(_BLURRED * sharpest, (_NEARBY * track.size[axis]) ** 2))
        vague |= knows(track, axis, POSITION) and covariance[axis, axis] > most > 0
    for channel in channels[: len(channels) * vague]:
        heard |= channel.role == IDLE and locates(channel.known)
    return heard


@tiny
def _is_due(track: Track, channel: Channel) -> bool:
    ready = channel.role == IDLE and channel.variance > 0 and hearing.is_offered(channel)
    return ready and can_take(track, channel.known)


@tiny
def _learn(track: Track, channels: Records[Channel], beliefs: Beliefs, learning: Tuning) -> None:
    """Bring the bounds up to date, and act on what the row's readings have taught."""
    located, due, parameters, covariance = False, False, learning.parameters, beliefs.covariances[USUAL]
    for channel in channels:
        if channel.role == BELIEVED:
            located, noise = located or locates(channel.known), parameters[hearing.noise_place(channel)]
            track.rounds += locates(channel.known) / max(track.survey.witnesses, 1)
            # Where peers check it, a slow error is its own, and counts as noise until it is given a state.
            checked = track.survey.redundant and locates(channel.known) and not channel.places.error
            noise.most = 0.0 if checked else bounds.loudest(channel.roughness)
            health.rate_noise(channel, channel.variance / hearing.caused(channel, 1.0), track.rules.memory)
    track.located += located
    for axis in range(track.rules.axes * located):
        velocity = track.rules.axes + axis
        track.sharpest[axis] = covariance[axis, axis] + covariance[velocity, velocity] * track.clock.pace**2
    for channel in channels[: len(channels) * located]:
        if channel.bounded and not locates(channel.known):
            bounds.keep_adrift(
                learning, channel.places.drift, hearing.noise_place(channel), channel.known.axis, covariance
            )
    for index in range(len(parameters)):
        pending = abs(parameters[index].pending) > _WORTH_APPLYING
        due |= learning.doubt[index, index] > 0 and (pending or bounds.is_beyond(parameters[index], _WORTH_APPLYING))
    if due and not track.settled:
        longest = bounds.confine(parameters, learning.doubt, track.clock.pace)
        tuning.apply(learning, min(_LONGEST_STEP / longest, 1.0), beliefs.means[USUAL], covariance)


@tiny
def _conclude(track: Track, beliefs: Beliefs, learning: Tuning) -> None:
    rules, rows = track.rules, track.clock.rows
    if track.located < _YOUNG or rules.plain:
        bank.stay_usual(track.bank)
    bank.blend(beliefs.means.shape[1], track.bank, beliefs)
    for parameter in learning.parameters:
        state = parameter.place + (ACCELERATION * rules.axes if parameter.kind == MOTION else 0)
        square = beliefs.means[BLEND, state] ** 2 + beliefs.covariances[BLEND, state, state]
        if parameter.kind == MOTION and track.depth[parameter.place]:
            bounds.note_motion(parameter, square, rows if track.settled else window(rows, rules.memory))
        elif parameter.kind == WANDER and not track.settled:
            bounds.note_wander(parameter, square, track.clock.pace)
    if bank.catch_up(track.bank, beliefs):
        tuning.liven(learning, track.settled)


@tiny
def _is_finite(mean: Vector, covariance: Matrix, other: Matrix, doubt: Matrix) -> bool:
    total = 0.0
    for state in range(len(mean)):
        total += mean[state] ** 2 + math.sqrt(covariance[state, state]) + math.sqrt(other[state, state])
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
    (sensors, cells), rules = into, track.rules
    states = LEVELS * rules.axes
    length = 2 * states + sensors * rules.axes
    bank.assign(beliefs.means.shape[1], beliefs, REPORTED, BLEND)
    mean, covariance = beliefs.means[REPORTED], beliefs.covariances[REPORTED]
    for axis in range(rules.axes):
        covariance[axis, axis] += report.unseen(track, channels, learning.parameters, axis)
    for part in range(2 if rules.ahead else 1):
        own = cells[part * length : (part + 1) * length]
        if part and learning.parameters[0].value:
            tuning.prepare(desk.step, learning.parameters, rules.axes, rules.ahead * (rules.period or track.clock.pace))
            _move(rules.axes, learning.parameters, desk.step, 1.0, beliefs, REPORTED)
        report.write_state(rules, track.frame, track.depth[:], mean, covariance, own)
        report.write_weights(track, channels, learning, own[2 * states :])
        if not part:
            report.stand_in(track, channels, own, own[2 * states :])
        if rules.covariance and not part:
            report.write_covariance(states, covariance, cells[states:], cells[len(cells) - states * states :])


@tiny
def _note(track: Track, channels: Records[Channel], parameters: Records[Parameter], notes: Vector) -> None:
    """In the order of `engine.Notes`."""
    count, logarithm = len(channels), 0.0
    for index in range(count):
        channel = channels[index]
        notes[index] = (
            channel.role if hearing.is_offered(channel) and not (channel.stale or channel.repeats.stuck) else ABSENT
        )
    for lane in range(track.bank.lanes if track.bank.liveliness[USUAL] else 0):
        logarithm += track.bank.chances[lane] * math.log(track.bank.liveliness[lane])
    notes[count], notes[count + 1] = math.exp(logarithm), track.survey.verdict != fix.FOUND
    for axis in range(track.rules.axes):
        unit = earth.degree(track.frame.lat, axis) if track.rules.geographic and axis < 2 else 1.0
        notes[count + 2 + axis] = math.sqrt(report.unseen(track, channels, parameters, axis)) / unit
