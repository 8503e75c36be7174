"""One reading's way through the bank: linearise, judge, fuse, learn."""

import math
from typing import NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inline, tiny
from sensorfuse.kalman.update import forget_along, variance_along
from sensorfuse.motion import bank, fix, hearing, joseph, judge, sight, tuning
from sensorfuse.motion.bank import BLEND, USUAL, Beliefs
from sensorfuse.motion.hearing import REJECTED, Channel
from sensorfuse.motion.settings import RANGE, level, locates
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.sizes import STATES, sized
from sensorfuse.motion.track import Desk, Track
from sensorfuse.motion.tuning import Innovation, Tuning
from sensorfuse.records import Records
from sensorfuse.robust import TINY
from sensorfuse.sensors import faults, repeats
from sensorfuse.sensors.faults import GATE

STATE_VECTORS, PARAMETER_VECTORS = 3, 2
_VIEW, _GAIN = 1, 2  # among the states' vectors; the first is spare
_SHARES, _LEANS = 0, 1  # among the parameters'
_BIAS_NOISES, _BIAS_RESIDUALS = 30.0, 3.0  # an unknown offset may be so many times the noise, and the first residual
_SHARPER = 4.0  # times less variance than the track, for a fix to be the better point to linearise about
_LOOSER = 10.0  # times the variance of the offsets, which may be the cause of a slip
_FASTER = 2.0  # times the rate at which a track has slipped, for the standard deviation of its velocity


class Work(NamedTuple):
    sights: Records[Sight]  # by channel
    states: Matrix  # vectors as long as the state
    parameters: Matrix  # and as the parameters


@inline
def take(
    track: Track, channels: Records[Channel], index: int, beliefs: Beliefs, learning: Tuning, desk: Desk, work: Work
) -> None:
    channel, own, view, rules = channels[index], work.sights[index], work.states[_VIEW], track.rules
    value = _linearise(track, channels, index, beliefs, desk, work)
    if channel.known.biased and not channel.bounded:
        _bound_offset(channel, beliefs, value - sight.along(view, beliefs.means[track.bank.leader]))
    residual, doubt = bank.foresee(len(view), beliefs, track.bank.leader, view, value)
    noise, frozen, odds = channel.variance + own.curvature, rules.guard and repeats.is_frozen(channel.repeats), 0.0
    channel.stale = frozen and judge.has_witness(channel, channels, rules.axes)
    mean, covariance = beliefs.means[track.bank.leader], beliefs.covariances[track.bank.leader]
    if channel.stale and (
        residual**2 > GATE**2 * (noise + doubt) or judge.misses_motion(channel, rules.axes, mean, covariance)
    ):
        repeats.contradict(channel.repeats, residual)
        channel.role = REJECTED
    if channel.role == REJECTED or channel.repeats.stuck:
        return
    if rules.guard and not frozen and locates(channel.known):
        rate = judge.slip(channel, track.survey, residual, math.sqrt(noise + doubt))
        if rate:
            _loosen(track, beliefs, learning, own, work, residual, rate)
            faults.acquit(channel.faults)
            doubt = bank.foresee(len(view), beliefs, track.bank.leader, view, value)[1]
    noise *= judge.staleness(channel) if channel.stale else 1.0
    if rules.guard and (track.settled or not judge.is_plausible(channel, residual, noise + doubt)):
        odds = judge.outlier_odds(channels, index, residual, noise + doubt)
    sound = _judge(len(view), track, beliefs, desk, view, (value, noise, odds), not channel.stale)
    judge.review(channel, sound, residual, noise, doubt, track.settled)
    _fuse(track, channel, beliefs, learning, desk, work, noise, not frozen)
    if sound and track.survey.redundant and locates(channel.known):
        judge.overrule_others(channel, channels, rules.axes)
    bank.note_freshness(track.bank, _brought(channel, learning, desk, own) / (noise + doubt))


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
            about, covariance = best.point[:], best.spread[:]
        sight.linearise(own, known, rules, about, covariance)
    return sight.observe(own, known, rules.axes, about, mean, channel.places.error, work.states[_VIEW])


@tiny
def _bound_offset(channel: Channel, beliefs: Beliefs, residual: float) -> None:
    error, channel.bounded = channel.places.error, True
    channel.bound = _BIAS_NOISES**2 * channel.variance + (_BIAS_RESIDUALS * residual) ** 2
    for covariance in beliefs.covariances:
        covariance[error, error] += channel.bound


@tiny
def _loosen(
    track: Track, beliefs: Beliefs, learning: Tuning, own: Sight, work: Work, residual: float, rate: float
) -> None:
    """The track may be as far off as the residual says, and be moving off as fast as that has grown."""
    view, axes, steepness = work.states[_VIEW], track.rules.axes, sight.along(own.slope[:], own.slope[:]) + TINY
    for covariance in beliefs.covariances[:BLEND]:
        forget_along(covariance, view, residual * residual / (variance_along(covariance, view) + TINY), work.states[0])
        for axis in range(axes):
            covariance[axes + axis, axes + axis] += (_FASTER * rate * own.slope[axis] / steepness) ** 2
    for parameter in learning.parameters:
        for covariance in beliefs.covariances[: BLEND * (parameter.kind == tuning.DRIFT)]:
            covariance[parameter.place, parameter.place] *= _LOOSER
    if not track.survey.aided:
        tuning.liven(learning, track.settled)


@sized(STATES)
def _judge(
    states: int,
    track: Track,
    beliefs: Beliefs,
    desk: Desk,
    view: Vector,
    reading: tuple[float, float, float],
    counts: bool,
) -> bool:
    """Let each lane decide, and weigh the lanes by it if it `counts`. The verdict of them all binds the usual one."""
    (value, noise, odds), believed = reading, 0.0
    for lane in range(track.bank.lanes):
        desk.innovations[lane], doubt = bank.foresee(states, beliefs, lane, view, value)
        density = judge.density(desk.innovations[lane], noise + doubt)
        desk.sound[lane], desk.likelihoods[lane] = density >= odds, density + odds
        believed += track.bank.chances[lane] * density
    if counts:
        bank.weigh(track.bank, desk.likelihoods)
    desk.sound[USUAL] = believed >= odds
    return believed >= odds


@tiny
def _fuse(
    track: Track, channel: Channel, beliefs: Beliefs, learning: Tuning, desk: Desk, work: Work, noise: float, new: bool
) -> None:
    """Only a `new` value teaches."""
    view, gain, own = work.states[_VIEW], work.states[_GAIN], hearing.noise_place(channel)
    for lane in range(track.bank.lanes):
        if not desk.sound[lane]:
            continue
        residual = desk.innovations[lane]
        variance = _correct(len(view), beliefs.means[lane], beliefs.covariances[lane], view, residual, noise, gain)
        if lane == USUAL and variance:
            shares, leans = work.parameters[_SHARES], work.parameters[_LEANS]
            caused = hearing.caused(channel, learning.parameters[own].value)
            innovation = Innovation(view, gain, residual, variance, caused, own)
            tuning.follow(len(view), learning, innovation, shares, leans)
            if new:
                memory = 0.0 if track.settled else track.rules.memory
                tuning.learn(len(shares), learning, residual / math.sqrt(variance), own, memory, shares, leans)


@sized(STATES)
def _correct(
    states: int, mean: Vector, covariance: Matrix, view: Vector, residual: float, noise: float, gain: Vector
) -> float:
    """Fills `gain`, and returns the residual's variance."""
    variance = joseph.absorb(states, covariance, view, noise, gain)
    for state in range(states):
        mean[state] += gain[state] * residual
    return variance


@tiny
def _brought(channel: Channel, learning: Tuning, desk: Desk, own: Sight) -> float:
    """What the last step's motion has added to the variance of its prediction."""
    seen, total = level(channel.known), 0.0
    for axis in range(desk.step.axes):
        total += own.slope[axis] ** 2 * learning.parameters[1 + axis].value * desk.step.noise[seen, seen]
    return total
