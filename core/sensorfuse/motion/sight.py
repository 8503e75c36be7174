"""What each kind of sensor sees. Whatever the kind, a reading becomes a value y = hx + noise, and a row h."""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.motion import earth
from sensorfuse.motion.earth import Frame
from sensorfuse.motion.settings import BEARING, POSITION, RANGE, SPEED, Known, Rules, level
from sensorfuse.records import Record
from sensorfuse.robust import TINY
from sensorfuse.spec import MOST_AXES


class Sight(Record):
    """One reading, in the frame of the state."""

    reading: float  # less the offset that is known
    at: Annotated[Vector, MOST_AXES]
    expected: float  # at the point about which it is linearised
    slope: Annotated[Vector, MOST_AXES]
    curvature: float  # the variance of what the straight line leaves out
    variance: float  # of its noise; in a fix, 0 if it takes no part


@tiny
def aim(sight: Sight, known: Known, rules: Rules, frame: Frame, raw: float, partner: float) -> None:
    """`partner` is the other coordinate of a latitude or a longitude, or NaN."""
    for axis in range(rules.axes):
        sight.at[axis] = known.at[axis]
    if rules.geographic and known.kind >= RANGE:
        lat, lon = known.at[0], known.at[1]
        sight.at[0], sight.at[1] = earth.offset(frame, lat, lon, (frame.lat + lat) / 2)
        if known.kind == BEARING:  # the mast's north is not the frame's
            raw -= known.gain * math.degrees(earth.convergence(frame, lat, lon))
    elif rules.geographic and known.kind == POSITION and known.axis == 0:
        raw = earth.offset(frame, raw, frame.lon if math.isnan(partner) else partner, frame.lat)[0]
    elif rules.geographic and known.kind == POSITION and known.axis == 1:
        raw = earth.offset(frame, frame.lat if math.isnan(partner) else partner, raw, frame.lat)[1]
    sight.reading = raw - known.offset


@inner
def linearise(sight: Sight, known: Known, rules: Rules, point: Vector, spread: Matrix) -> None:
    """About a state and its covariance, of which only the level that the sensor sees is needed."""
    first = level(known) * rules.axes
    for axis in range(rules.axes):
        sight.slope[axis] = 0.0
    if known.kind < SPEED:
        sight.expected, sight.slope[known.axis], sight.curvature = point[first + known.axis], 1.0, 0.0
    elif known.kind == BEARING:
        _bearing(sight, point, spread, int(rules.geographic))
    else:
        _length(sight, point, spread, first, rules.axes, (sight.reading / known.gain) ** 2)
    sight.expected *= known.gain
    sight.curvature *= known.gain**2
    for axis in range(rules.axes):
        sight.slope[axis] *= known.gain


@inner
def _length(sight: Sight, point: Vector, spread: Matrix, first: int, axes: int, most: float) -> None:
    """Doubt across the line of sight lengthens it, to second order; and near 0 so does doubt along it.

    That doubt cannot be more than the square of the length that was read, which is `most`.
    """
    square = total = along = 0.0
    for axis in range(axes):
        sight.slope[axis] = point[first + axis] - sight.at[axis]
        square += sight.slope[axis] ** 2
        total += spread[first + axis, first + axis]
    for axis in range(axes):
        for other in range(axes):
            along += sight.slope[axis] * sight.slope[other] / (square + TINY) * spread[first + axis, first + other]
    blur = min(max(total - along, 0.0) + along * math.exp(-0.5 * square / (abs(along) + TINY)), most) + TINY
    sight.expected, sight.curvature = math.sqrt(square + blur), 0.5 * blur * (blur / (square + blur))
    for axis in range(axes):
        sight.slope[axis] /= sight.expected


@inner
def _bearing(sight: Sight, point: Vector, spread: Matrix, east: int) -> None:
    """`east` is the axis that lies at 90 degrees."""
    north = 1 - east
    right, ahead = point[east] - sight.at[east], point[north] - sight.at[north]
    square = right * right + ahead * ahead + TINY
    sight.expected = math.degrees(math.atan2(right, ahead))
    sight.slope[east], sight.slope[north] = math.degrees(ahead / square), math.degrees(-right / square)
    along = (
        right**2 * spread[east, east] + 2 * right * ahead * spread[0, 1] + ahead**2 * spread[north, north]
    ) / square
    across = max(spread[0, 0] + spread[1, 1] - along, 0.0)
    sight.curvature = min(math.degrees(along / square) * math.degrees(across / square), 180.0**2)


@inner
def residual(sight: Sight, known: Known, error: float) -> float:
    """At the point of linearisation; `error` is the sensor's own. An angle goes the short way round."""
    return earth.around(sight.reading - sight.expected - error, known.wrap)


@tiny
def observe(sight: Sight, known: Known, axes: int, about: Vector, state: Vector, error: int, view: Vector) -> float:
    """Fill `view` with h, and return y. The line was drawn `about` a point; `error` is its error's place, or 0."""
    first, own = level(known) * axes, state[error] if error else 0.0
    value = residual(sight, known, own) + own
    for index in range(len(view)):
        view[index] = 0.0
    for axis in range(axes):
        view[first + axis] = sight.slope[axis]
        value += sight.slope[axis] * about[first + axis]
    if error:
        view[error] = 1.0
    return value


@tiny
def along(view: Vector, state: Vector) -> float:
    """hx."""
    total = 0.0
    for index in range(len(view)):
        total += view[index] * state[index]
    return total
