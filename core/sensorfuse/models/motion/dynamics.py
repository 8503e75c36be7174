"""How the state moves over any span of time (Singer's model, 1970).

Along each axis, position and velocity integrate an acceleration a that fades: a′ = −a/τ + white noise. A short τ makes
that the constant-velocity model, and a long one the constant-acceleration model. A thing on wheels also has a heading.
That begins as a vector u, in which the readings are linear, so the filter finds it from nothing; then it is an angle.
"""

import math

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.extended.state import (
    MOVES,
    NOISE,
    NONE,
    RATE,
    RIVAL,
    SHOWN,
    SLOPE,
    SPARE,
    STATE,
    TERMS,
    Body,
    Filter,
    Rules,
    disturb,
    put,
)
from sensorfuse.models.motion import earth
from sensorfuse.models.motion.kinds import ANGLE, EAST, LEVELS, NORTH, PUSH, STEERING, SWERVING, TIME_CONSTANT, TURNING
from sensorfuse.robust import TINY, clip

TURN_TIME = 10.0  # seconds, for which a turn lasts
_Triangle = tuple[float, float, float, float, float, float]
_SERIES_TERMS = 16  # for φ₅ to the last bit where its argument is below 1
_LASTS, _SHORTER, _LONGER = 2.0, 2.0, 10.0  # the time constant's prior, in the filter's; and how far it may be off
_SHORTEST = 4.0
_SETTLING, _SETTLED = 5.0, 200.0  # rows
_NEARLY = 0.8  # the least mean square of the length of u
_STRAIGHT = 0.1
_FIRST_DOUBT = 0.1  # added then, since the vector was learned while the noises were still guesses
_FOUND = 0.05  # the variance of its direction, in radians, from which it is an angle
_TRAVEL = 100.0  # metres, after which the plane is moved along


@inner
def phis(x: float) -> tuple[float, float, float, float, float, float]:
    """φₖ = Σ (−x)ʲ / (j + k)! for k from 0 to 5, which spares the closed forms their cancellation."""
    if x > 1.0:
        first = -math.expm1(-x) / x
        second = (1 - first) / x
        third = (1 / 2 - second) / x
        fourth = (1 / 6 - third) / x
        return math.exp(-x), first, second, third, fourth, (1 / 24 - fourth) / x
    fifth = 1.0
    for term in range(_SERIES_TERMS):
        fifth = 1 - fifth * (x * (1 / (5 + _SERIES_TERMS - term)))
    fourth = 1 / 24 - x * fifth / 120
    third = 1 / 6 - x * fourth
    second = 1 / 2 - x * third
    first = 1 - x * second
    return 1 - x * first, first, second, third, fourth, fifth / 120


@inner
def discretise(span: float, lasts: float) -> tuple[_Triangle, _Triangle]:
    """The upper triangles of one axis's F and Q, row by row, for white noise of density 1."""
    once, twice = phis(span / lasts), phis(2 * span / lasts)
    position, velocity = span * span * once[2], span * once[1]
    return (1.0, span, position, 1.0, velocity, once[0]), (
        span**5 * (16 * twice[5] - 2 * once[4]),
        position**2 / 2,
        span**3 * (4 * twice[3] - once[2]),
        span**3 * (4 * twice[3] - 2 * once[3]),
        velocity**2 / 2,
        span * twice[1],
    )


@tiny
def push_of(rules: Rules, axis: int) -> int:
    """The parameter with an axis's density. The first two axes of a place share one."""
    return PUSH if rules.planar and axis < 2 else PUSH + axis


@inner
def move(it: Filter, place: int, body: Body, span: float) -> None:
    rules, mean, lasts = it.core.rules, it.gaussians[place, MEAN], it.parameters[TIME_CONSTANT].variance.value
    axes, turn, travelled = rules.axes, 0.0, body.travelled
    if place == STATE:
        _expect_time_constant(it)
        far = rules.geographic and abs(mean[0]) + abs(mean[1]) > _TRAVEL and it.estimates[0].hidden > 0
        travelled[0], travelled[1] = mean[0] * far, mean[1] * far
        travelled[2] = earth.travel(body.frame, mean[0], mean[1]) if far else 0.0
    if place != SPARE:
        turn, mean[0], mean[1] = travelled[2], mean[0] - travelled[0], mean[1] - travelled[1]
    cosine, sine = (math.cos(turn), math.sin(turn)) if turn else (1.0, 0.0)
    for level in range(1, LEVELS if turn else 0):
        _turn(mean, level * axes + 1, level * axes, cosine, sine)
    moves, noises = discretise(span, lasts)
    for axis in range(axes):
        push, cell = push_of(rules, axis), 0
        own = it.parameters[push]
        if own.pinned:  # the acceleration's variance is given
            own.usual = 2 * own.pinned / lasts
            own.variance.value = own.variance.value if own.lively else own.usual
        for level in range(LEVELS):
            state, moved = level * axes + axis, 0.0
            for source in range(level, LEVELS):
                other = source * axes + axis
                moved += moves[cell] * mean[other]
                put(it, MOVES, state, other, moves[cell] * (cosine if axis < 2 else 1.0))
                if turn and axis < 2:
                    put(it, MOVES, state, other + 1 - 2 * axis, moves[cell] * sine * (2 * axis - 1))
                disturb(it, NOISE, (state, other), push, own.variance.value * noises[cell])
                if own.pinned:
                    disturb(it, SLOPE, (state, other), TIME_CONSTANT, -own.variance.value * noises[cell])
                cell += 1
            mean[state] = moved
        disturb(it, RATE, (2 * axes + axis, 0), TIME_CONSTANT, min(span / lasts, 1.0))
    if rules.wheeled:
        _steer(it, place, body, span, turn)


@inner
def _expect_time_constant(it: Filter) -> None:
    """Readings tell little of it, and less the more closely they come. Its prior is a multiple of the filter's own."""
    own, state, axes = it.parameters[TIME_CONSTANT], it.gaussians[STATE], it.core.rules.axes
    if own.learned and state[2 * axes, 2 * axes] > 0:
        ratio = _LASTS * math.sqrt(state[axes, axes] / state[2 * axes, 2 * axes]) / own.usual
        own.usual *= 1 + clip(ratio - 1, -0.5, 0.5) / min(2 + it.core.rows / _SETTLING, _SETTLED)
        own.usual = max(own.usual, _SHORTEST * it.core.pace)
        own.least, own.most = own.usual / _SHORTER, own.usual * _LONGER
        own.variance.value = clip(own.variance.value, own.least, own.most)


@tiny
def _turn(mean: Vector, east: int, north: int, cosine: float, sine: float) -> None:
    mean[east], mean[north] = cosine * mean[east] + sine * mean[north], cosine * mean[north] - sine * mean[east]


@inner
def _steer(it: Filter, place: int, body: Body, span: float, turn: float) -> None:
    """The heading integrates its rate as a velocity does its acceleration, and also walks by itself."""
    (_, _, _, _, reach, kept), (_, _, _, turned, shared, rated) = discretise(span, max(TURN_TIME, 10 * it.core.pace))
    gaussian, first = it.gaussians[place], LEVELS * it.core.rules.axes
    east, north, rate, mean = first + EAST, first + NORTH, first + TURNING, gaussian[MEAN]
    square, doubt = mean[east] ** 2 + mean[north] ** 2, gaussian[east, east] + gaussian[north, north]
    if place != RIVAL:
        body.found[0], body.found[1] = body.found[1], body.found[1] or doubt < _FOUND * square
    turn, density = turn + reach * mean[rate], it.parameters[STEERING].variance.value
    mean[rate] *= put(it, MOVES, rate, rate, kept).value
    disturb(it, NOISE, (rate, rate), STEERING, density * rated)
    if not body.found[1]:
        _turn(mean, east, north, math.cos(turn), math.sin(turn))
        for state, other, sign in ((east, north, 1.0), (north, east, -1.0)):
            put(it, MOVES, state, state, math.cos(turn))
            put(it, MOVES, state, other, sign * math.sin(turn))
            # What its mean lacks of the length 1 is doubt, or else u = 0 and v = 0 would explain any speed.
            unknown = min(gaussian[rate, rate] * span * reach, 1.0) * square + max(_NEARLY - square - doubt, 0.0)
            disturb(it, NOISE, (state, state), NONE, unknown / 2 * (density > 0))
        return
    if body.found[0]:
        put(it, MOVES, first + ANGLE, first + ANGLE, 1.0)
    else:
        put(it, MOVES, first + ANGLE, east, mean[north] / (square + TINY))
        put(it, MOVES, first + ANGLE, north, -mean[east] / (square + TINY))
        mean[first + ANGLE], mean[north] = math.atan2(mean[east], mean[north]), 0.0
        disturb(it, NOISE, (first + ANGLE, first + ANGLE), NONE, _FIRST_DOUBT)
    mean[first + ANGLE] += turn
    put(it, MOVES, first + ANGLE, rate, reach)
    disturb(it, NOISE, (first + ANGLE, first + ANGLE), STEERING, density * turned)
    disturb(it, NOISE, (first + ANGLE, rate), STEERING, density * shared)
    disturb(
        it,
        NOISE,
        (first + ANGLE, first + ANGLE),
        SWERVING,
        span * it.parameters[SWERVING].variance.value * (mean[rate] ** 2 + _STRAIGHT**2),
    )


@inner
def show(it: Filter, place: int, body: Body) -> None:
    rules, mean, shown = it.core.rules, it.gaussians[place, MEAN], it.work[SHOWN]
    count = LEVELS * rules.axes
    for state in range(count):
        shown[state] = mean[state]
    if rules.geographic:
        shown[0], shown[1] = earth.place(body.frame, mean[0], mean[1])
    for state in range(count):
        put(it, TERMS, state, state, 1 / earth.degree(shown[0], state) if rules.geographic and state < 2 else 1.0)
    if rules.wheeled and body.found[1]:
        shown[count] = put(it, TERMS, count + ANGLE, count, math.degrees(1.0)).value * mean[count + ANGLE]
    elif rules.wheeled:
        east, north = mean[count + EAST], mean[count + NORTH]
        square = east * east + north * north
        shown[count] = math.degrees(math.atan2(east, north))
        put(it, TERMS, count + EAST, count, math.degrees(north / (square + TINY)) if square else math.inf)
        put(it, TERMS, count + NORTH, count, math.degrees(-east / (square + TINY)))
