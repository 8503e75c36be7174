"""A channel's sense of time: how often its rows come, and how lately its readings have moved."""

import math

from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import TINY

_MEMORY = 100.0  # rows
_OUTAGE = 100.0  # usual rows: a longer gap counts as no more than this towards the pace
_FIRST_ROWS = 8  # among these, a far shorter gap replaces the pace: the first may have been a clock being set
_CLOCK_SET = 1e-4
_SETTLING = 10.0  # ticks: the longest lag that a sensor is presumed to have, before any is learned
_TAKING_TURNS = 0.1  # the share of rows with several readings, below which the sensors are said to take turns


class Clock(Record):
    rows: int  # with a reading
    heard_at: float
    pace: float  # the usual time between them
    tick: float  # and that when they come quickly
    silences: int  # moments at which sensors that report on change vouched for their values
    rounds: int  # the most readings that one sensor has given, with those
    sensors: int  # that have reported
    together: float  # the share of the rows that had several readings
    unrest: float  # the square of the largest recent change, which slow sensors may have yet to follow
    believed: float  # the same among the readings that were believed


@inner
def count(clock: Clock, readings: int, excluded: bool) -> None:
    """A sensor has given this many readings."""
    clock.sensors += readings == 1
    clock.rounds = max(clock.rounds, 0 if excluded else readings + clock.silences)


@inner
def count_silence(clock: Clock) -> None:
    clock.silences += 1


@inner
def keep_time(clock: Clock, time: float, heard: int) -> None:
    """Note a row with readings."""
    if clock.rows:
        waited = min(time - clock.heard_at, _OUTAGE * clock.pace or math.inf)
        if clock.rows <= _FIRST_ROWS and waited < _CLOCK_SET * clock.pace:
            clock.pace = waited
        clock.pace += (waited - clock.pace) / min(clock.rows, _MEMORY)
    clock.rows += 1
    clock.heard_at = time
    clock.together += ((heard > 1) - clock.together) / min(clock.rows, _MEMORY)


@inner
def set_tick(clock: Clock, briskest: float) -> None:
    clock.tick = min(clock.pace, briskest)


@inner
def stir(clock: Clock, elapsed: float, movements: tuple[float, float]) -> None:
    """These are the squares of the largest change in a row, and of the largest that was believed."""
    kept = math.exp(-2 * elapsed / (_SETTLING * clock.tick + TINY)) if clock.unrest else 0.0
    clock.unrest, clock.believed = max(kept * clock.unrest, movements[0]), max(kept * clock.believed, movements[1])


@inner
def witnessed_unrest(clock: Clock) -> float:
    """As far as believed readings bear it out. A slow sensor shows only a part of a change at first."""
    return min(clock.unrest, _SETTLING**2 * clock.believed)


@inner
def discount(clock: Clock) -> None:
    """A change that was not believed has passed."""
    clock.unrest = witnessed_unrest(clock)


@inner
def calm(clock: Clock) -> None:
    clock.unrest = clock.believed = 0.0


@inner
def takes_turns(clock: Clock) -> bool:
    return clock.together < _TAKING_TURNS
