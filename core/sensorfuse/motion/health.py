"""The statuses of sensors and rows, and the signs that something needs `start`'s attention."""

import math

from sensorfuse.arrays import Codes
from sensorfuse.compiled import inner, tiny
from sensorfuse.motion import fix, hearing
from sensorfuse.motion.hearing import ABSENT, IDLE, RECENT, REFUSED, REJECTED, Channel
from sensorfuse.motion.settings import POSITION, SPEED, locates, seen_axes
from sensorfuse.motion.track import Track, can_take, knows
from sensorfuse.records import Records
from sensorfuse.sensors import faults
from sensorfuse.status import OK, ROW_DEGRADED, ROW_DISAGREEMENT, ROW_NO_DATA, ROW_OK, ROW_WARMING_UP, SILENT, UNSEEN

WARM_UP = 20  # readings of each sensor of the place
LOST = 10  # rejections in a row, after which it may be the track that is wrong
DISSENT = 3  # rejections in a row that are no mere spike
_CORRELATED, _ALTERNATING = 0.6, -0.45  # successive residuals; white ones scatter by 0.1
_MOSTLY = 0.5  # of its latest readings
MATURE = 64  # readings
_WORSE = 2.0  # times its usual variance
_HABITUATION = 0.2  # how much more slowly a noise that is worse than that becomes its usual one


@tiny
def is_live(channel: Channel) -> bool:
    lapsed = (
        channel.rhythm.silent or channel.repeats.stuck or (channel.role == REFUSED and channel.faults.trouble > _MOSTLY)
    )
    return channel.repeats.seen and not (lapsed or channel.known.excluded) and (channel.live or channel.role != ABSENT)


@tiny
def needs_attention(track: Track, channel: Channel) -> bool:
    """For a channel that has a reading in this row."""
    if not hearing.is_offered(channel):
        return False
    if hearing.awaits_guess(channel) or (is_bloated(channel) and not track.settled):
        return True
    if not channel.variance:
        return False
    if not can_take(track, channel.known):
        first, end = seen_axes(channel.known, track.rules.axes)
        hopeful = channel.known.kind != SPEED and track.clock.rows >= track.next_try
        for axis in range(first, end if locates(channel.known) else first):
            hopeful &= not track.survey.open[axis]
        return hopeful
    run, review = channel.faults.run, channel.recent.judged % RECENT == RECENT - 1
    astray = run > 0 and run % (LOST if locates(channel.known) else DISSENT) == 0
    return astray or (review and (channel.faults.outlying or wanders(channel) or jitters(channel)))


@inner
def is_bloated(channel: Channel) -> bool:
    """Whether what was learned is far too large for its readings, and not just for the one after a gap."""
    given = channel.known.noise if math.isnan(channel.std) else channel.known.std_scale
    return channel.habit.bloated > 1 and math.isnan(given)


@inner
def wanders(channel: Channel) -> bool:
    """Whether its residuals are too much alike for white noise."""
    habit = channel.habit
    return channel.recent.judged > MATURE and not channel.places.error and habit.echo > _CORRELATED * habit.power


@inner
def jitters(channel: Channel) -> bool:
    """Whether its residuals go up and down in turn, as when a track chases noise."""
    return channel.recent.judged > MATURE and channel.habit.echo < _ALTERNATING * channel.habit.power


@tiny
def rate_noise(channel: Channel, value: float, memory: float) -> None:
    """`value` is its noise parameter, or what rounding makes of that."""
    habit = channel.habit
    if channel.recent.judged < MATURE or not habit.usual or channel.variance <= channel.least:
        habit.usual = value
    excess = value / habit.usual
    rate = 1 / min(channel.recent.judged + 1, memory)
    habit.usual += (value - habit.usual) * (rate * _HABITUATION / excess if excess > _WORSE else rate)
    faults.rate_noise(channel.faults, excess, channel.faults.peak)


@tiny
def write_sensors(channels: Records[Channel], status: Codes, row: int) -> None:
    """A sensor has the worst status of its channels, but is silent only if all are."""
    for line in range(1, len(status)):
        status[line, row] = UNSEEN
    for channel in channels:
        if channel.rhythm.readings:
            line, own = 1 + channel.known.owner, _status(channel)
            low, high = min(status[line, row], own), max(status[line, row], own)
            status[line, row] = OK if low == OK and high == SILENT else high


@tiny
def _status(channel: Channel) -> int:
    return faults.status(channel.faults, channel.rhythm.silent, channel.repeats.stuck, False)


@tiny
def row_status(track: Track, channels: Records[Channel]) -> int:
    heard, doubted, witnesses, dissenters = False, False, 0, 0
    for channel in channels:
        if channel.known.excluded or not channel.rhythm.readings:
            continue
        heard |= channel.role >= IDLE
        lately = track.clock.rows - channel.rhythm.heard_row < track.rules.memory
        doubted |= channel.role == REFUSED or (lately and (_status(channel) != OK or channel.faults.run > 0))
        doubted |= channel.role == REJECTED
    if not heard:
        return ROW_NO_DATA
    placed = True
    for axis in range(track.rules.axes):
        placed &= knows(track, axis, POSITION)
        witnesses = dissenters = 0
        for channel in channels:
            first, end = seen_axes(channel.known, track.rules.axes)
            if channel.live and locates(channel.known) and first <= axis < end:
                witnesses, dissenters = witnesses + 1, dissenters + (channel.faults.run >= DISSENT)
        if witnesses > 1 and 2 * dissenters >= witnesses:
            return ROW_DISAGREEMENT
    if track.survey.verdict != fix.FOUND or (not placed and track.tries > WARM_UP):
        return ROW_DEGRADED if track.clock.rows > WARM_UP else ROW_WARMING_UP
    if not placed or (track.located < 2 if track.rules.plain else track.rounds < WARM_UP):
        return ROW_WARMING_UP
    return ROW_DEGRADED if doubted else ROW_OK
