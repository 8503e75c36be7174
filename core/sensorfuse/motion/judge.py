"""Whether a reading is believed, and what is then noted of its sensor."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman.likelihood import LOG_TWO_PI
from sensorfuse.motion.hearing import BELIEVED, RECENT, REJECTED, Channel
from sensorfuse.motion.settings import locates, seen_axes
from sensorfuse.records import Records
from sensorfuse.sensors import faults
from sensorfuse.sensors.faults import GATE

_TAIL = 5.0  # the e-folds over which the sizes of outliers are spread
_YOUNG = 16.0  # readings, at which a standard deviation may well be twice what it seems
_PLAUSIBLE = 3.0  # such doubtful deviations
_ABRUPT = 2 * GATE  # standard deviations: a run of rejections that begins so far off is a jump rather than a turn
_STALEST = 1e4  # times its variance, for a value that has been repeated so often
_HABIT_MEMORY = 50.0  # readings
_NORMAL = math.exp(-LOG_TWO_PI / 2)


@inner
def density(residual: float, variance: float) -> float:
    return _NORMAL * math.exp(-0.5 * residual * (residual / variance)) / math.sqrt(variance)


@inner
def outlier_odds(channel: Channel, residual: float, variance: float) -> float:
    """The density that a sound reading must have to be believed. `variance` is the residual's.

    An outlier is as likely to be of one order of magnitude as of another, unless it repeats a jump.
    """
    record, young = channel.faults, channel.recent.judged < _YOUNG**2
    score = abs(residual) / math.sqrt(variance)
    if young and score < _PLAUSIBLE * (1 + _YOUNG / (1 + channel.recent.judged)):
        return 0.0
    beyond = math.hypot(score, GATE)
    anywhere = (score / beyond) ** 2 / (2 * _TAIL * beyond * math.sqrt(variance))
    if record.run and locates(channel.known) and abs(record.onset) > _ABRUPT * math.sqrt(variance):
        last = channel.recent.residuals[(channel.recent.judged - 1) % RECENT]
        anywhere += faults.persistence(record, True) * (density(residual - last, 2 * variance) - anywhere)
    chance = faults.outlier_chance(record, channel.repeats.last)
    return anywhere * chance / (1 - chance)


@inner
def has_witness(channel: Channel, channels: Records[Channel], axes: int) -> bool:
    """Whether another sensor, which is believed, has told of a change of place since this one's value last changed."""
    first, end = seen_axes(channel.known, axes)
    for other in channels:
        start, stop = seen_axes(other.known, axes)
        apart = other.known.owner != channel.known.owner and start < end and first < stop
        if apart and other.live and not other.faults.run and other.repeats.changed_at > channel.repeats.changed_at:
            return True
    return False


@inner
def staleness(channel: Channel) -> float:
    """A value that is only repeated says less each time, and so gives way to sensors that see a change."""
    return min((1.0 + channel.repeats.run) ** 2, _STALEST)


@inner
def review(channel: Channel, sound: bool, residual: float, variance: float, leverage: float) -> None:
    recent, habit = channel.recent, channel.habit
    recent.residuals[recent.judged % RECENT] = residual
    recent.judged += 1
    channel.role = BELIEVED if sound else REJECTED
    if not sound:
        faults.reject(channel.faults, channel.repeats.last, residual, 2 * variance)
        return
    faults.accept(channel.faults, False)
    score, length = residual / math.sqrt(variance), min(recent.judged, _HABIT_MEMORY)
    score = min(max(score, -GATE), GATE)
    habit.leverage += (leverage - habit.leverage) / length
    habit.echo += (score * habit.score - habit.echo) / length
    habit.power += (score * score - habit.power) / length
    habit.score = score
