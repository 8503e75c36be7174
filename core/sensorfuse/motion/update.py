"""One reading's way through the bank: linearise, judge, fuse, learn."""

import math
from typing import NamedTuple

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inline, inner
from sensorfuse.kalman.update import absorb
from sensorfuse.motion import bank, fix, hearing, judge, sight, tuning
from sensorfuse.motion.bank import USUAL, Beliefs
from sensorfuse.motion.hearing import REJECTED, Channel
from sensorfuse.motion.settings import RANGE, level
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.track import Desk, Track
from sensorfuse.motion.tuning import Innovation, Tuning
from sensorfuse.records import Records
from sensorfuse.sensors import repeats
from sensorfuse.sensors.faults import GATE

_BIAS_NOISES, _BIAS_RESIDUALS = 30.0, 3.0  # an unknown offset may be so many times the noise, and the first residual
_SHARPER = 4.0  # times less variance than the track, for a fix to be the better point to linearise about
_FRESHNESS_MEMORY = 20.0  # readings


class Work(NamedTuple):
    sights: Records[Sight]  # by channel
    states: Matrix  # vectors as long as the state
    parameters: Matrix  # and as the parameters


STATE_VECTORS, PARAMETER_VECTORS = 4, 5


@inline
def take(
    track: Track, channels: Records[Channel], index: int, beliefs: Beliefs, learning: Tuning, desk: Desk, work: Work
) -> None:
    channel, own, view = channels[index], work.sights[index], work.states[2]
    value = _linearise(track, channels, index, beliefs, desk, work)
    if channel.known.biased and not channel.bounded:
        _bound_offset(channel, beliefs, value - sight.along(view, beliefs.means[track.bank.leader]))
    noise, fresh = channel.variance + own.curvature, not (track.rules.guard and repeats.is_frozen(channel.repeats))
    residual, doubt = bank.foresee(beliefs, track.bank.leader, view, value)
    witnessed = not fresh and judge.has_witness(channel, channels, track.rules.axes)
    if witnessed and residual**2 > GATE**2 * (noise + doubt):
        repeats.contradict(channel.repeats, residual)
        channel.role = REJECTED
    if channel.role == REJECTED or channel.repeats.stuck:
        return
    noise *= judge.staleness(channel) if witnessed else 1.0
    sound = _judge(track, channel, beliefs, desk, work, (value, noise), not witnessed)
    judge.review(channel, sound, residual, noise + doubt, doubt / (noise + doubt))
    _fuse(track, channel, beliefs, learning, desk, work, noise, fresh and sound)
    _note_freshness(track, channel, learning, desk, own, noise + doubt)


@inline
def _linearise(track: Track, channels: Records[Channel], index: int, beliefs: Beliefs, desk: Desk, work: Work) -> float:
    """About the likeliest lane; or where that is too vague for a straight line, about the sensors' own fix."""
    channel, own, rules, best = channels[index], work.sights[index], track.rules, desk.solver.best
    known, mean, covariance = channel.known, beliefs.means[track.bank.leader], beliefs.covariances[track.bank.leader]
    sight.aim(own, known, rules, track.frame, channel.repeats.last, channel.partner)
    sight.linearise(own, known, rules, mean, covariance)
    about = mean
    if known.kind >= RANGE and own.curvature > channel.variance and track.survey.verdict == fix.FOUND:
        found = fix.solve(desk.solver, track.survey, rules, track.frame, channels, work.sights, track.clock.time)
        vague = sharp = 0.0
        for axis in range(rules.axes):
            vague, sharp = vague + covariance[axis, axis], sharp + best.spread[axis, axis]
        if found == fix.FOUND and _SHARPER * sharp < vague:
            about = best.point[:]
            sight.linearise(own, known, rules, about, best.spread[:])
        else:
            sight.linearise(own, known, rules, mean, covariance)
    return sight.observe(own, known, rules.axes, about, mean, channel.places.error, work.states[2])


@inner
def _bound_offset(channel: Channel, beliefs: Beliefs, residual: float) -> None:
    error, channel.bounded = channel.places.error, True
    channel.bound = _BIAS_NOISES**2 * channel.variance + (_BIAS_RESIDUALS * residual) ** 2
    for covariance in beliefs.covariances:
        covariance[error, error] += channel.bound


@inner
def _judge(
    track: Track, channel: Channel, beliefs: Beliefs, desk: Desk, work: Work, reading: tuple[float, float], counts: bool
) -> bool:
    """Let each lane decide, and weigh the lanes by it if it `counts`. Returns the verdict of them all."""
    (value, noise), odds, believed = reading, 0.0, 0.0
    if track.rules.guard:
        residual, doubt = bank.foresee(beliefs, track.bank.leader, work.states[2], value)
        odds = judge.outlier_odds(channel, residual, noise + doubt)
    for lane in range(track.bank.lanes):
        desk.innovations[lane], doubt = bank.foresee(beliefs, lane, work.states[2], value)
        density = judge.density(desk.innovations[lane], noise + doubt)
        desk.sound[lane], desk.likelihoods[lane] = density >= odds, density + odds
        believed += track.bank.chances[lane] * density
    if counts:
        bank.weigh(track.bank, desk.likelihoods)
    desk.sound[USUAL] = believed >= odds
    return believed >= odds


@inner
def _fuse(
    track: Track, channel: Channel, beliefs: Beliefs, learning: Tuning, desk: Desk, work: Work, noise: float, new: bool
) -> None:
    view, gain, own = work.states[2], work.states[3], hearing.noise_place(channel)
    for lane in range(track.bank.lanes):
        if not desk.sound[lane]:
            continue
        variance, residual = absorb(beliefs.covariances[lane], view, noise, gain, work.states), desk.innovations[lane]
        for state in range(len(view)):
            beliefs.means[lane, state] += gain[state] * residual
        if lane == USUAL and variance:
            shares, leans, value = work.parameters[3], work.parameters[4], learning.parameters[own].value
            caused = hearing.caused(channel, value)
            tuning.follow(
                learning, Innovation(view, gain, residual, variance, caused, own), work.states[0], shares, leans
            )
            if new:
                memory = 0.0 if track.settled else track.rules.memory
                tuning.learn(learning, residual / math.sqrt(variance), own, memory, shares, leans, work.parameters)


@inner
def _note_freshness(track: Track, channel: Channel, learning: Tuning, desk: Desk, own: Sight, variance: float) -> None:
    seen, brought = level(channel.known), 0.0
    for axis in range(track.rules.axes):
        brought += own.slope[axis] ** 2 * learning.parameters[1 + axis].value * desk.step.noise[seen, seen]
    track.bank.freshness += (min(brought / variance, 1.0) - track.bank.freshness) / _FRESHNESS_MEMORY
