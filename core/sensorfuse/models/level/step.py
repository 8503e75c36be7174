"""One step in time, under the likeliest hypothesis and its rival.

Readings that surprise the leader, or a rival that has just jumped, raise a new hypothesis: that the level has jumped.
The two likeliest are kept, each a whole filter, so the readings that follow can still settle which was right.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.tape import LINK, write
from sensorfuse.models.level import dynamics, judge, volatility
from sensorfuse.models.level.state import (
    FRESH,
    LEADER,
    NEW,
    PUSH,
    RIVAL,
    SILENCE,
    SPARE,
    Channel,
    Filter,
    Hypothesis,
)
from sensorfuse.robust import TINY
from sensorfuse.sensors import chain

_PRIOR_JUMPS, _PRIOR_ROWS = 0.2, 100.0
_CLUSTERING = 0.3  # the chance of a jump while the recent rows were all jumps
_PRIOR_RAMPS = 0.2  # of one jump
_RAMP_STD = 0.5  # of a ramp's second step, as a share of its first
_FREEDOM = 4.0  # of that Student's t
_RAMP_PUSH = 0.1  # the share by which its slope may then change in a tick
_RECENT = 10.0  # rows
_LEAST_SCALE = 5.0  # standard deviations of the noise, as the scale of the jumps' prior
_CONCEIVABLE, _THINNING = 1e4, 0.5  # times the level's range, beyond which that prior falls by this further power
_BRIEF = 5.0  # rows: a jump of a lone sensor that is undone within them was rather a fault
_SOON = 20.0  # rows: a jump that follows another within them says that the signal is livelier
_BELOW, _PUSH_BELOW = 1.0, 2.0  # nats below the walk, and more below the push, that would make such jumps
_LIVENING = 0.5  # the share of the way there that the volatility goes
_OUTAGE = 10.0  # usual rows
_TURNS, _LONGEST_WAIT = 1.5, 60.0  # intervals of the slowest sensor, for which a contest awaits it; and rows
_HOPELESS = 12.0  # nats behind the leader
_LONGEST_CONTEST = 8.0  # rows after a jump


@inner
def step(it: Filter, time: float) -> None:
    channel, hypotheses = it.channel, it.hypotheses
    span = dynamics.span_of(channel, time - channel.time)
    channel.time, fresh, heard, slowest, first = time, False, False, 0.0, it.tape.cursor.operations
    for sensor in it.sensors:
        fresh |= sensor.role == FRESH
        heard |= sensor.role >= SILENCE
        if sensor.joined and not (sensor.rhythm.silent or sensor.rhythm.on_change or sensor.spot):
            slowest = max(slowest, sensor.rhythm.interval)
    channel.steps += fresh
    channel.block_steps += 1
    before = hypotheses[RIVAL].log_weight if channel.contested else 0.0
    for place in range(SPARE):
        own = hypotheses[place]
        size = hypotheses[place % NEW].surprise * (place >= NEW)
        if (place % NEW == RIVAL and not channel.contested) or (place >= NEW and not size):
            own.log_weight = -math.inf
            continue
        write(it.tape, LINK, 0, own.head, 0.0, 0.0)
        if place >= NEW:
            dynamics.jump(it, place, span, size, _count_jump(channel, own, span, size))
            own.recent_jumps += (1 - own.recent_jumps) / _RECENT
        else:
            kept, rows = 1 - 1 / channel.rules.memory, min(span / channel.pace, _OUTAGE)
            own.jumps, own.rows, own.age = kept * own.jumps, kept * own.rows + rows, own.age + heard
            own.ramps *= kept
            own.recent_jumps *= 1 - 1 / _RECENT
            dynamics.predict(it, place, span, fresh)
        own.head = it.tape.cursor.operations
        if place < NEW:
            copy(it, NEW + place, place)
        log_likelihood, apart = judge.take_in(it, place)
        own.log_weight, own.head = own.log_weight + log_likelihood, it.tape.cursor.operations
        own.surprise = apart or volatility.lasting_error(own)
        own.surprise *= place == LEADER or own.age <= 1
    channel.fresh_at = time if fresh else channel.fresh_at
    channel.block_load += it.tape.cursor.operations - first
    for place in (NEW, RIVAL, LEADER, NEW, RIVAL):  # exchanges that bring the likeliest two to the front
        if hypotheses[place + 1].log_weight > hypotheses[place].log_weight:
            for target, source in ((SPARE, place), (place, place + 1), (place + 1, SPARE)):
                copy(it, target, source)
    odds = hypotheses[RIVAL].log_weight - hypotheses[LEADER].log_weight
    hypotheses[LEADER].log_weight, hypotheses[RIVAL].log_weight = 0.0, odds
    age = min(hypotheses[LEADER].age, hypotheses[RIVAL].age)
    channel.contested = (
        odds > -math.inf
        and age < max(_LONGEST_CONTEST, min(_TURNS * slowest / channel.pace, _LONGEST_WAIT))
        and (odds > min(-_HOPELESS, before) or not age)
    )


@inner
def _count_jump(channel: Channel, own: Hypothesis, span: float, size: float) -> bool:
    """The filter takes a jump as N(size, size²), whose density at its mean is exchanged here for the jumps' prior.

    Returns whether it is rather the jump of the row before that goes on, as a ramp.
    """
    rate = (own.jumps + _PRIOR_JUMPS) / (own.rows + _PRIOR_ROWS) + _CLUSTERING * own.recent_jumps
    quiet = (channel.time - channel.fresh_at) / channel.tick * channel.holding  # a jump would have ended the silence
    rate = min(rate * max(span / channel.pace, 1.0) + quiet * _PRIOR_JUMPS / (own.rows + _PRIOR_ROWS), 0.5)
    small = _LEAST_SCALE * math.sqrt(channel.usual_white) + TINY
    density = 0.5 * (chain.any_size(size, small) + chain.any_size(size, max(own.jump_size, small)))
    density *= min(_CONCEIVABLE * (channel.high - channel.low + small) / abs(size), 1.0) ** _THINNING
    # The rows before may have leaned towards it already.
    hint = size * own.lean - 0.5 * size**2 * own.lean_information * (1 + volatility.LEAN_KEPT)
    ramp = (own.ramps + _PRIOR_RAMPS) / (own.jumps + 1) * (own.age == 1 and size * own.last_jump > 0)
    ramp *= chain.student(size - own.last_jump, (_RAMP_STD * own.last_jump) ** 2 + small**2, _FREEDOM)
    own.log_weight += max(hint, 0.0) + math.log((rate * density + ramp) * math.sqrt(2 * math.pi) * abs(size) + TINY)
    if ramp > rate * density:
        needed = math.log((_RAMP_PUSH * size * channel.tick / span) ** 2 + TINY) - own.shape[PUSH]
        own.volatility[PUSH], own.ramps, own.age = max(own.volatility[PUSH], needed), own.ramps + 1, 0
        own.last_jump, own.lean, own.lean_information = size, 0.0, 0.0
        return True
    if own.age < _SOON and own.recent_jumps:
        rows = own.age * channel.pace / channel.tick
        for by in range(2):
            needed = (
                math.log(min(abs(size), abs(own.last_jump)) ** 2 / max(rows, 1.0) ** (1 + 2 * by) + TINY)
                - _BELOW
                - _PUSH_BELOW * by
            )
            own.volatility[by] += _LIVENING * max(needed - own.shape[by] - own.volatility[by], 0.0)
    undone = channel.seats == 1 and own.age <= _BRIEF and abs(size + own.last_jump) < abs(size) / 2
    own.jumps, own.age, own.jump_size = (
        max(own.jumps + (-1 if undone else 1), 0.0),
        0,
        max(abs(size), 0.9 * own.jump_size),
    )
    own.last_jump, own.lean, own.lean_information = size, 0.0, 0.0
    return False


@inner
def copy(it: Filter, target: int, source: int) -> None:
    joint.copy(it.gaussians[target], it.gaussians[source], it.channel.size)
    it.hypotheses[target] = it.hypotheses[source]
    for seat in range(it.channel.seats):
        it.faults[target][seat] = it.faults[source][seat]
