"""What a sensor's exact values show: coarse steps, a rest, a ceiling or floor, or that it is stuck."""

import math

from sensorfuse.compiled import inner
from sensorfuse.records import Record

_MEMORY = 500.0  # values
_FROZEN_EVIDENCE = 7.0  # nats
_COARSE = 0.02  # the share of its values that it repeats, above which rounding shows
_SIGHTINGS = 3  # of a step, before it counts as the sensor's resolution
_FLICKER = 3  # readings: a step that is undone sooner is rounding, not a switch
_CONTRADICTIONS = 3  # that make it stuck; a slow sensor may earn one or two
_SAME_STEP = 0.25  # the share by which steps of one size may differ


class Repeats(Record):
    last: float  # as sent
    seen: bool
    run: int  # repeats of it
    previous: float  # the value before
    previous_run: int
    was_frozen: bool  # at that value
    changes: int
    change: float  # the latest that was not zero
    changed_at: float
    habit: float  # the share of its values that came more than once
    step: float  # its smallest change
    sightings: int
    lowest: float
    highest: float
    idles: bool  # it has been believed to rest at `lowest`
    has_floor: bool  # it has rested at `lowest` while the signal went below
    has_ceiling: bool
    contradictions: int  # of its present value
    stuck: bool


@inner
def note(repeats: Repeats, raw: float, time: float) -> float:
    """Returns the change since its last reading."""
    change = raw - repeats.last if repeats.seen else 0.0
    if not repeats.seen:
        repeats.seen, repeats.lowest, repeats.highest, repeats.changed_at = True, raw, raw, time
    elif change == 0.0:
        repeats.run += 1
    elif raw == repeats.previous and repeats.was_frozen and not repeats.run:  # one glitch does not end a freeze
        repeats.run = repeats.previous_run + 1
    else:
        repeats.was_frozen, repeats.previous_run = repeats.run > 0 and is_frozen(repeats), repeats.run
        repeats.changes += 1
        repeats.habit += ((repeats.run > 0 and not repeats.stuck) - repeats.habit) / min(repeats.changes, _MEMORY)
        _note_step(repeats, change)
        repeats.stuck &= repeats.was_frozen
        if not repeats.stuck:
            repeats.changed_at, repeats.contradictions = time, 0
        repeats.run, repeats.change = 0, change
    repeats.previous = repeats.last if change else repeats.previous
    repeats.last = raw
    return change


@inner
def _note_step(repeats: Repeats, change: float) -> None:
    if not repeats.step or abs(change) < (1 - _SAME_STEP) * repeats.step:
        repeats.step, repeats.sightings = abs(change), 1
    elif abs(change) < (1 + _SAME_STEP) * repeats.step and (repeats.run < _FLICKER or change * repeats.change > 0):
        repeats.sightings += 1  # a flicker or a staircase; a square wave is no sign of coarseness


@inner
def trust(repeats: Repeats) -> None:
    """Its last reading was no spike, so it counts towards the extremes."""
    if repeats.last < repeats.lowest:
        repeats.lowest, repeats.idles, repeats.has_floor = repeats.last, False, False
    repeats.idles |= repeats.run > 0 and repeats.last == repeats.lowest
    if repeats.last > repeats.highest:
        repeats.highest, repeats.has_ceiling = repeats.last, False


@inner
def resolution(repeats: Repeats) -> float:
    """The size of its steps, or 0 if they do not show."""
    return repeats.step if repeats.sightings >= _SIGHTINGS and repeats.habit > _COARSE else 0.0


@inner
def is_frozen(repeats: Repeats) -> bool:
    """Whether it has repeated itself for longer than chance explains, so that the value is no fresh measurement."""
    if repeats.stuck or not repeats.run:
        return repeats.stuck
    chance = repeats.habit + 0.5 / (repeats.changes + 1)
    return -repeats.run * math.log(chance) > _FROZEN_EVIDENCE


@inner
def side_clipped(repeats: Repeats) -> int:
    """1 if it reads its ceiling, −1 if its floor, and otherwise 0."""
    at_ceiling = repeats.has_ceiling and repeats.last == repeats.highest
    return at_ceiling - (repeats.has_floor and repeats.last == repeats.lowest)


@inner
def side_bounding(repeats: Repeats, residual: float) -> int:
    """1 if it reads its highest value while the signal is above, −1 if its lowest while the signal is below."""
    if repeats.lowest == repeats.highest:
        return 0
    return (residual < 0 and repeats.last == repeats.highest) - (residual > 0 and repeats.last == repeats.lowest)


@inner
def contradict(repeats: Repeats, residual: float) -> None:
    """Its peers put the signal away from the value that it keeps repeating; `residual` is that value less theirs."""
    side = side_bounding(repeats, residual)
    repeats.has_ceiling |= side > 0
    repeats.has_floor |= side < 0
    repeats.contradictions += not side
    repeats.stuck = repeats.contradictions >= _CONTRADICTIONS


@inner
def release(repeats: Repeats) -> None:
    repeats.stuck, repeats.was_frozen, repeats.run, repeats.contradictions = False, False, 0, 0
