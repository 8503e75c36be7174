"""Whether a reading is believed, whether it is rather the track that is wrong, and what is then noted of the sensor."""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import tiny
from sensorfuse.kalman.likelihood import LOG_TWO_PI
from sensorfuse.motion import bounds
from sensorfuse.motion.fix import Survey
from sensorfuse.motion.hearing import BELIEVED, RECENT, REJECTED, Channel, caused, noise_place
from sensorfuse.motion.settings import RANGE, Known, locates, seen_axes
from sensorfuse.records import Records
from sensorfuse.robust import clip
from sensorfuse.sensors import faults, repeats
from sensorfuse.sensors.faults import GATE

_TAIL = 5.0  # the e-folds over which the sizes of outliers are spread
_TAINTED = 0.5  # the chance of an outlier, once another channel of the same reading is one
_YOUNG = 16.0  # readings, at which a standard deviation may well be twice what it seems
_PLAUSIBLE = 3.0  # such doubtful deviations
_ABRUPT = 6.0  # standard deviations: what comes so far at once is a jump rather than a turn
_STEADY = 2.5  # the ratio within which two rates of growth are alike
_CLEAN = 0.005  # a rate of spikes at which two in a row are less likely than a turn
_CREEP_MEMORY = 0.3  # the weight of the latest residual in a creep
_CREEP = GATE * math.sqrt(_CREEP_MEMORY / (2 - _CREEP_MEMORY))  # the gate for such a mean of white residuals
_STALEST = 1e4  # times its variance, for a value that has been repeated for long
_BLOATED = 1e4  # times the sum of a ring's squared changes
_HABIT_MEMORY = 50.0  # readings
_NORMAL = math.exp(-LOG_TWO_PI / 2)


@tiny
def density(residual: float, variance: float) -> float:
    return _NORMAL * math.exp(-0.5 * residual * (residual / variance)) / math.sqrt(variance)


@tiny
def is_plausible(channel: Channel, residual: float, variance: float) -> bool:
    """A noise that was only just guessed must get to see what contradicts it."""
    judged = channel.recent.judged
    return judged < _YOUNG**2 and residual**2 < (_PLAUSIBLE * (1 + _YOUNG / (1 + judged))) ** 2 * variance


@tiny
def outlier_odds(channels: Records[Channel], index: int, residual: float, variance: float) -> float:
    """The density that a sound reading must have to be believed. `variance` is the residual's.

    An outlier is as likely to be of one order of magnitude as of another, unless it repeats a jump.
    """
    channel, deviation = channels[index], math.sqrt(variance)
    record, beyond = channel.faults, math.hypot(residual / deviation, GATE)
    anywhere = (residual / deviation / beyond) ** 2 / (2 * _TAIL * beyond * deviation)
    if record.run and locates(channel.known) and abs(record.onset) > _ABRUPT * deviation:
        last = channel.recent.residuals[(channel.recent.judged - 1) % RECENT]
        anywhere += faults.persistence(record, True) * (density(residual - last, 2 * variance) - anywhere)
    chance = faults.outlier_chance(record, channel.repeats.last)
    while index and channels[index - 1].known.owner == channel.known.owner:
        index -= 1
        chance = max(chance, _TAINTED * (channels[index].role == REJECTED))
    return anywhere * chance / (1 - chance)


@tiny
def slip(channel: Channel, survey: Survey, residual: float, deviation: float) -> float:
    """How fast the track is moving off from this sensor of the place, if it is the track that is wrong; or else 0.

    A fault comes at once. Residuals that grow steadily show a turn that no lane has followed, and ones that creep to
    one side show that dead reckoning has gone wrong.
    """
    record, habit, recent, score = channel.faults, channel.habit, channel.recent, residual / deviation
    if record.run and not record.overruled:
        last, older = recent.residuals[(recent.judged - 1) % RECENT], recent.residuals[(recent.judged - 2) % RECENT]
        rate = (residual - last) / recent.waits[(recent.count - 1) % RECENT]
        ratio = rate * recent.waits[(recent.count - 2) % RECENT] / (last - older)
        growing = residual / last > 1 and abs(score) > GATE and (residual - older) ** 2 > GATE**2 * channel.variance
        clean = record.spikes - 1 < _CLEAN * record.readings and not survey.redundant
        if growing and 1 / _STEADY < ratio < _STEADY and (record.run > 1 or clean):
            return float(rate)
    if survey.redundant or not survey.aided or abs(score - habit.score) > _ABRUPT:
        return 0.0
    habit.creep += (clip(score, -GATE, GATE) - habit.creep) * _CREEP_MEMORY
    if abs(habit.creep) < _CREEP:
        return 0.0
    habit.creep = 0.0
    return residual * _CREEP_MEMORY / channel.rhythm.interval


@tiny
def _are_peers(one: Known, other: Known, axes: int) -> bool:
    (first, end), (start, stop) = seen_axes(one, axes), seen_axes(other, axes)
    return one.owner != other.owner and start < end and first < stop


@tiny
def overrule_others(channel: Channel, channels: Records[Channel], axes: int) -> None:
    """Its reading was believed, which counts against the peers that are rejected time and again."""
    for other in channels:
        if other.faults.run > 1 and _are_peers(channel.known, other.known, axes):
            faults.overrule(other.faults)


@tiny
def has_witness(channel: Channel, channels: Records[Channel], axes: int) -> bool:
    """Whether a peer that is believed has changed its value since this one last did."""
    found = False
    for other in channels:
        if other.live and not other.faults.run and _are_peers(channel.known, other.known, axes):
            found |= other.repeats.changed_at > channel.repeats.changed_at
    return found


@tiny
def misses_motion(channel: Channel, axes: int, mean: Vector, covariance: Matrix) -> bool:
    """Whether a range that only repeats itself should have changed, since the thing is clearly moving.

    Its residuals need not show that: a learned noise may have grown to cover them, or the track circle the anchor.
    """
    learned, moving = math.isnan(channel.known.noise) and math.isnan(channel.std), False
    if channel.known.kind != RANGE or not learned or repeats.resolution(channel.repeats):
        return False
    for velocity in range(axes, 2 * axes):
        moving |= mean[velocity] ** 2 > GATE**2 * covariance[velocity, velocity]
    return moving


@tiny
def staleness(channel: Channel) -> float:
    """A value that is only repeated says less each time, and so gives way to sensors that see a change."""
    return min((1.0 + channel.repeats.run) ** 2, _STALEST)


@tiny
def review(channel: Channel, sound: bool, residual: float, noise: float, doubt: float, settled: bool) -> None:
    """`doubt` is the track's part of the residual's variance. With `settled` parameters, no bend is forgotten."""
    recent, habit, roughness, place = channel.recent, channel.habit, channel.roughness, noise_place(channel)
    recent.residuals[recent.judged % RECENT] = residual
    recent.judged += 1
    channel.role = BELIEVED if sound else REJECTED
    if recent.judged % RECENT == 0:
        changes = 0.0
        for change in recent.changes:
            changes += change * change
        expected = max(noise + doubt, roughness.mean * caused(channel, 1.0) * (roughness.bends > 0))
        habit.bloated = habit.bloated + 1 if expected > _BLOATED * changes > 0 else 0
    if place != habit.place:
        habit.place, habit.usual, roughness.run, roughness.bends = place, 0.0, 0, 0
    if not sound:
        habit.doubted_since = habit.doubted_since if channel.faults.run else channel.rhythm.heard_at
        faults.reject(channel.faults, channel.repeats.last, residual, 2 * (noise + doubt), False)
        roughness.run = 0
        return
    faults.accept(channel.faults, False)
    score, length = clip(residual / math.sqrt(noise + doubt), -GATE, GATE), min(recent.judged, _HABIT_MEMORY)
    habit.leverage += (doubt / (noise + doubt) - habit.leverage) / length
    habit.echo += (score * habit.score - habit.echo) / length
    habit.power += (score * score - habit.power) / length
    habit.score, unit = score, caused(channel, 1.0)
    habit.precision += (1 / unit - habit.precision) / length
    older, last = (recent.count - 2) % RECENT, (recent.count - 1) % RECENT
    latest, before = (recent.changes[older], recent.changes[last]), recent.waits[older]
    memory = math.inf if settled else _HABIT_MEMORY
    bounds.note_bend(roughness, latest, before / (before + recent.waits[last]), unit, memory)
