"""How the state moves.

    d level = slope dt + walk + jumps          d slope = −(γ slope + ω² swing) dt + push
    d swing = slope dt
    d seen = (level − seen)/lag dt             d slow = −slow/τ dt + noise

ω² and γ are learned, so a walk, a trend and an oscillation are one model.
"""

import math

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import DECAY, MOVE, UNLEARNED, Tape, write
from sensorfuse.models.level import volatility
from sensorfuse.models.level.reading import height
from sensorfuse.models.level.state import (
    DAMPING,
    LEVEL,
    NEW,
    PUSH,
    SEEN,
    SLOPE,
    SLOW,
    SLOW_VARIANCE,
    STIFFNESS,
    SWING,
    VARIANCES,
    WALK,
    Channel,
    Filter,
    Hypothesis,
    Sensor,
)
from sensorfuse.robust import clip, window

_SHORTEST_SPAN, _LONGEST_SPAN = 1e-12, 1e7  # ticks; beyond them nothing more is known either way
_FOLLOWING = 0.5  # the share of the swing that the centre takes up in `memory` rows
_SLOW_TIME = 60.0  # ticks, at first
_SPOT_TIME = 0.7  # nats more than the time between spot checks, at first
_KICK = 0.3  # the slope's variance from a jump among many, in squared jumps a tick


@inner
def span_of(channel: Channel, elapsed: float) -> float:
    return clip(elapsed, _SHORTEST_SPAN * channel.tick, _LONGEST_SPAN * channel.tick)


@inner
def move_signal(tape: Tape, channel: Channel, own: Hypothesis, gaussian: Matrix, span: float, size: int) -> None:
    """By the midpoint rule, which is stable over any span."""
    mean, tick, first, shape = gaussian[MEAN], channel.tick, tape.cursor.operations, own.shape
    damping, stiffness = math.exp(shape[DAMPING]) * span / tick, shape[STIFFNESS] / tick**2
    kept, half = 1 / (1 + damping), 0.5 * span / (1 + 0.5 * damping)
    soft = 1 / (1 + stiffness * half**2)
    kick = stiffness * 2 * half * soft
    own.height = math.sqrt(height(channel, mean[LEVEL])) - math.sqrt(height(channel, channel.mean))
    walk = math.exp(shape[WALK] + own.volatility[WALK] + own.tilt * own.height) * span / tick
    push = math.exp(shape[PUSH] + own.volatility[PUSH] + own.tilt * own.height) * span / tick**3
    by = -damping * kept**2, 2 * half * (soft / tick) ** 2
    volatility.predict(own, gaussian, (half, kick, kept), (walk, push), by)
    # The centre follows the level slowly, so that the swing stays bounded while nothing oscillates.
    held = 1 / (1 + _FOLLOWING * span / channel.pace / window(channel.steps, channel.rules.memory))
    write(tape, MOVE, LEVEL, SLOPE, half, 1.0)
    write(tape, MOVE, SWING, SLOPE, half, held)
    write(tape, MOVE, SLOPE, SWING, -kick, kept)
    write(tape, DECAY, SLOPE, UNLEARNED, push * kept, 1.0)
    write(tape, MOVE, LEVEL, SLOPE, half, 1.0)
    write(tape, MOVE, SWING, SLOPE, half, 1.0)
    joint.advance(gaussian, tape.operations[first : tape.cursor.operations], size)
    gaussian[LEVEL, LEVEL] += walk + push * half**2 * (1 - kept)
    own.spread = (walk + 0.25 * push * tick**2) * tick / span


@inner
def slow_time(channel: Channel, sensor: Sensor) -> float:
    if not math.isnan(sensor.known.slow_time):
        return sensor.known.slow_time
    if sensor.spot:
        return max(sensor.rhythm.interval, _SLOW_TIME * channel.tick) * math.exp(_SPOT_TIME + sensor.lasting)
    return _SLOW_TIME * channel.tick * math.exp(channel.slowness)


@inner
def predict(it: Filter, place: int, span: float, learns: bool) -> None:
    channel, tape, gaussian = it.channel, it.tape, it.gaussians[place]
    move_signal(tape, channel, it.hypotheses[place], gaussian, span, channel.size)
    first = tape.cursor.operations
    for sensor in it.sensors:
        if sensor.base:
            kept = 1 / (1 + span / slow_time(channel, sensor))
            variance = VARIANCES * sensor.seat + SLOW_VARIANCE if learns and not sensor.spot else UNLEARNED
            write(tape, DECAY, sensor.base + SLOW, variance, sensor.wander * (1 - kept**2), kept)
        if sensor.lag:
            kept = sensor.lag / (sensor.lag + span) * sensor.lagging
            write(tape, MOVE, sensor.base + SEEN, LEVEL, 1 - kept, kept)
    joint.advance(gaussian, tape.operations[first : tape.cursor.operations], channel.size)


@inner
def jump(it: Filter, place: int, span: float, size: float, ramp: bool) -> None:
    """Add to a prediction that the level has jumped by N(size, size²), of which each sensor has seen its part.

    In a `ramp` the slope has jumped too.
    """
    channel, gaussian, loading, own = it.channel, it.gaussians[place], it.work[0], it.hypotheses[place]
    span = max(span, channel.tick * it.hypotheses[place - NEW].overdue)
    joint.clear(loading, channel.size)
    loading[LEVEL], loading[SLOPE] = 1.0, ramp / span
    for sensor in it.sensors:
        if sensor.lag:
            loading[sensor.base + SEEN] = span / (sensor.lag + span)
    joint.update(gaussian, loading, size, -(size**2), channel.size)
    gaussian[SLOPE, SLOPE] += _KICK * own.recent_jumps * (size / channel.tick) ** 2
