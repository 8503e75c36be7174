"""What a sensor's exact values show: its resolution, a floor or a ceiling, or that it has frozen."""

import math

from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import TINY, clip

_MEMORY = 500.0  # values
_LONG_RUN = 9.0  # nats against a run of repeats by the sensor's habits, beyond which it may be no measurement
FROZEN = 10.0  # and those by the filter's predictions, beyond which it is none
_ALLOWANCE, _MOST_EVIDENCE = 1.0, 4.0  # nats, of one repeat
_SILENCE_ALLOWANCE = 0.5  # and of one silence
_MOST_HELD = 30.0  # nats, of all repeats, if the filter rests on a peer too
_LONGEST_RUN = 5.0  # usual ones: a longer one counts as no more towards its habits
_TAIL = 4.0  # the index of the power law by which long runs grow rare
_COARSE = 0.02  # repeats for each value, above which rounding shows
_SIGHTINGS = 3  # of a step, before it counts as the sensor's resolution
_FLICKER = 3  # readings: a step that is undone sooner is rounding, not a switch
_REGROWTH = 0.01  # of the step, for each larger change
_SAME_STEP = 0.25  # the share by which steps of one size may differ


class Values(Record):
    count: int
    last: float  # as sent
    run: int  # repeats of it
    evidence: float  # that it has frozen: the CUSUM of how unlikely its repeats or silences were
    frozen: bool
    before: float  # its value before `last`
    interrupted: int  # and the run of that, if it had frozen
    changes: int
    change: float  # the latest that was not zero
    signature: float  # a running mean of its changes, which only a copy of it shares
    usual_run: float
    step: float  # its smallest change
    sightings: int
    lowest: float
    highest: float
    has_floor: bool  # it froze at `lowest`, and has moved since
    has_ceiling: bool


@inner
def note(values: Values, raw: float) -> float:
    """Returns the change since its last reading."""
    if not values.count:
        values.last = values.lowest = values.highest = raw
    change = raw - values.last
    if change:
        values.changes += 1
        if values.frozen:
            values.has_floor |= values.last == values.lowest
            values.has_ceiling |= values.last == values.highest
        if not values.frozen or values.changes < _SIGHTINGS:
            run = min(values.run, _LONGEST_RUN * values.usual_run + _FLICKER)
            values.usual_run += (run - values.usual_run) / min(values.changes, _MEMORY)
        if not values.step or abs(change) < (1 - _SAME_STEP) * values.step:
            values.step, values.sightings = abs(change), 1
        elif abs(change) < (1 + _SAME_STEP) * values.step and (values.run < _FLICKER or change * values.change > 0):
            values.step, values.sightings = (
                abs(change),
                values.sightings + 1,
            )  # a flicker or a staircase, no square wave
        elif abs(change) > (1 + _SAME_STEP) * values.step and values.usual_run > _COARSE:
            values.step *= 1 + _REGROWTH  # so that one odd value does not hide it for good
        back = values.interrupted > 0 and not values.run and raw == values.before  # one glitch ends no freeze
        values.run, values.interrupted = values.interrupted * back, values.run * values.frozen
        values.before = values.last
        values.last, values.evidence, values.frozen, values.change = raw, FROZEN * back, back, change
    elif values.count:
        values.run += 1
    values.count, values.signature = values.count + 1, 0.7 * values.signature + change
    return change


@inner
def is_long_run(values: Values) -> bool:
    """The more that the filter has against its repeats, the less its habits must have."""
    usual = values.usual_run + 1 / (values.changes + 1)
    return _TAIL * math.log1p(values.run / (_TAIL * usual)) * max(values.evidence / FROZEN, 1.0) > _LONG_RUN


@inner
def hold(values: Values, chance: float, silent: bool, witnessed: bool) -> None:
    """It has repeated its value, or has stayed silent, as a sound sensor would have with this chance."""
    evidence = (
        values.evidence + min(-math.log(chance + TINY), _MOST_EVIDENCE) - (_SILENCE_ALLOWANCE if silent else _ALLOWANCE)
    )
    values.frozen |= evidence > FROZEN and (silent or is_long_run(values))
    values.evidence = clip(evidence, 0.0, _MOST_HELD if witnessed and not silent else FROZEN)


@inner
def trust(values: Values) -> None:
    """Its last reading was no outlier, so it counts towards the extremes."""
    values.has_floor &= values.last >= values.lowest
    values.has_ceiling &= values.last <= values.highest
    values.lowest, values.highest = min(values.lowest, values.last), max(values.highest, values.last)


@inner
def resolution(values: Values) -> float:
    """The size of its steps, or 0 if they do not show."""
    return values.step if values.sightings >= _SIGHTINGS and values.usual_run > _COARSE else 0.0
