"""What the `motion` model remembers of the whole, and the work space of its compiled loop."""

from typing import Annotated

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner
from sensorfuse.motion.bank import LANES, Bank
from sensorfuse.motion.dynamics import Step
from sensorfuse.motion.earth import Frame
from sensorfuse.motion.fix import Solver, Survey
from sensorfuse.motion.settings import LEVELS, POSITION, Known, Rules, locates, seen_axes
from sensorfuse.records import Record
from sensorfuse.spec import MOST_AXES


class Clock(Record):
    rows: int
    time: float  # of the last row
    pace: float  # the usual time between rows


class Track(Record):
    rules: Rules
    clock: Clock
    frame: Frame
    bank: Bank
    survey: Survey
    depth: Annotated[Vector, MOST_AXES]  # how many of an axis's levels are known, from its acceleration down
    verdict: int  # of the last attempt to place it
    tries: int  # such attempts in vain
    next_try: int  # the row
    surveyed: bool  # since the sensors or the spec last changed
    located: int  # rows with a reading of its place, since it was placed
    rounds: float  # such readings, for each channel that gives them
    size: Annotated[Vector, MOST_AXES]  # of the scene; infinite for an axis that a position sensor has placed
    sharpest: Annotated[Vector, MOST_AXES]  # the variance of its position after the last of those, and a row later
    settled: bool  # the parameters stay as they are, and what is learned of them is only gathered


class Desk(Record):
    """It holds nothing between rows."""

    step: Step
    solver: Solver
    likelihoods: Annotated[Vector, LANES]
    innovations: Annotated[Vector, LANES]
    sound: Annotated[Vector, LANES]
    paused: bool  # in a row whose readings have been heard, for `start` to attend to it
    lapsed: bool  # the track has coasted for too long
    restarted: bool  # by `start` in that pause


@inner
def knows(track: Track, axis: int, level: int) -> bool:
    return bool(track.depth[axis] >= LEVELS - level)


@inner
def can_take(track: Track, known: Known) -> bool:
    """Whether the axes that a sensor sees are far enough under way for its readings."""
    first, end = seen_axes(known, track.rules.axes)
    ready = True
    for axis in range(first, end):
        ready &= knows(track, axis, POSITION if locates(known) or end > first + 1 else LEVELS - 1)
    return ready
