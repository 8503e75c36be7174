"""A new sensor's first readings, whose medians start its noise and its offset. No single one of them matters."""

import math
from typing import Annotated

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import median, select

CHANGES = 5  # a sensor is watched until it has changed this often

_SECOND_SMALLEST = 0.6  # that of five squared changes, in variances of the noise


class FirstReadings(Record):
    squares: Annotated[Vector, CHANGES]  # of its latest changes
    values: Annotated[Vector, CHANGES]  # that those led to
    changes: int
    offsets: Annotated[Vector, CHANGES]  # its latest values, less the inner signal
    compared: int
    confirmed: int  # how many had been compared when a peer last reported


@inner
def note_change(first: FirstReadings, value: float, change: float) -> None:
    first.values[first.changes % CHANGES] = value
    first.squares[first.changes % CHANGES] = change**2
    first.changes += 1


@inner
def note_offset(first: FirstReadings, offset: float) -> None:
    first.offsets[first.compared % CHANGES] = offset
    first.compared += 1


@inner
def confirm(first: FirstReadings) -> None:
    """Only a peer that reports after it shows that their difference is an offset, and not a change of the signal."""
    first.confirmed = first.compared


@inner
def discard_offsets(first: FirstReadings) -> None:
    first.compared = first.confirmed = 0


@inner
def offset(first: FirstReadings, work: Vector) -> float:
    count = min(first.compared, CHANGES)
    for index in range(count):
        work[index] = first.offsets[index]
    return median(work, count)


@inner
def noise(first: FirstReadings, work: Vector) -> float:
    """A variance that includes the signal's own movement; 0 until it has changed."""
    count = min(first.changes, CHANGES)
    for index in range(count):
        work[index] = first.squares[index]
    return select(work, count, min(count - 1, 1)) / _SECOND_SMALLEST if count else 0.0


@inner
def scatter(first: FirstReadings, middle: float) -> float:
    """The mean square of the offsets about their middle."""
    count, total = min(first.compared, CHANGES), 0.0
    for index in range(count):
        total += (first.offsets[index] - middle) ** 2
    return total / count


@inner
def closest(first: FirstReadings) -> float:
    """The least square of a difference between its values. A return from a spike or a switch shows the noise."""
    least = math.inf
    for one in range(CHANGES):
        for other in range(one):
            least = min(least, (first.values[one] - first.values[other]) ** 2 or math.inf)
    return least
