"""When a sensor reports: at intervals, or whenever its value has changed by more than a dead band."""

from sensorfuse.compiled import inner
from sensorfuse.records import Record

LEARNED, REGULAR, ON_CHANGE = range(3)  # what the spec says of it

_MEMORY = 20.0  # readings, for its usual interval
_LONG_MEMORY = 500.0  # readings over which its longest wait is forgotten
_OUTAGE = 5.0  # times the usual or longest wait: a longer gap counts as no more than this
_EXPECTED = 3.0  # such waits, within which its next reading is still awaited
_SILENT = 10.0  # usual intervals
_UNUSUAL = 2.0  # a wait this many times another is no mere jitter
_EARLY = 0.9  # of the longest wait: a reading that comes sooner is no heartbeat
_BRISK_DOWN, _BRISK_UP = 1.3, 1.015  # steps that balance where a twentieth of the waits are shorter
_FIRST_BEAT = 0.7  # of the dead band: a smaller change after an unusually long wait is a first heartbeat
_CROWDED = 7  # changes near the smallest. Without a dead band, each further one would be half as likely
_SPARSE_CROWD = 50.0  # readings for each further one: a real dead band goes on gathering them
_FEW = 100  # readings, within which the changes may not have crowded yet
_USUAL_BAND = 8.0  # standard deviations of its noise


class Rhythm(Record):
    readings: int
    heard_at: float
    heard_row: int
    waited: float  # for its last reading
    interval: float  # the usual time between its readings
    brisk: float  # and that when they come quickly
    longest: float
    band: float  # the smallest change that a reading has brought, other than a heartbeat
    crowd: int  # how many were less than twice as large
    on_change: bool
    silent: bool


@inner
def hear(rhythm: Rhythm, time: float, row: int, change: float) -> None:
    wait = rhythm.waited = time - rhythm.heard_at if rhythm.readings else 0.0
    if rhythm.readings == 1:
        rhythm.interval = rhythm.brisk = rhythm.longest = wait
    elif rhythm.readings:
        unusual = wait > _UNUSUAL * rhythm.longest and abs(change) > _FIRST_BEAT * rhythm.band
        if wait < _EARLY * rhythm.longest or unusual:
            _note_band(rhythm, abs(change))
        rhythm.interval += (min(wait, _OUTAGE * rhythm.interval) - rhythm.interval) / min(rhythm.readings, _MEMORY)
        least = rhythm.brisk / _BRISK_DOWN if rhythm.readings > _MEMORY else 0.0
        rhythm.brisk = min(max(wait, least), rhythm.brisk * _BRISK_UP)
        rhythm.longest = max(min(wait, _OUTAGE * rhythm.longest), rhythm.longest * (1 - 1 / _LONG_MEMORY))
    rhythm.readings += 1
    rhythm.heard_at, rhythm.heard_row, rhythm.silent = time, row, False


@inner
def _note_band(rhythm: Rhythm, change: float) -> None:
    if rhythm.crowd and change >= rhythm.band:
        rhythm.crowd += change < 2 * rhythm.band
    else:  # those that were near the old smallest are taken to be spread evenly
        still_near = max(2 * change / rhythm.band - 1, 0.0) if rhythm.crowd else 0.0
        rhythm.band, rhythm.crowd = change, int(still_near * rhythm.crowd) + 1


@inner
def is_irregular(rhythm: Rhythm) -> bool:
    return rhythm.longest > _UNUSUAL * rhythm.brisk


@inner
def crowding(rhythm: Rhythm) -> float:
    """A dead band shows as changes that crowd just above the smallest. From 1 on, it is plain."""
    return rhythm.crowd / (_CROWDED + rhythm.readings / _SPARSE_CROWD)


@inner
def dead_band(rhythm: Rhythm, noise: float) -> float:
    """Until the changes crowd above it, the smallest is only an upper bound."""
    return min(rhythm.band, max(rhythm.band * (rhythm.crowd / _CROWDED) ** 2, _USUAL_BAND * noise))


@inner
def classify(rhythm: Rhythm, stated: int, noise: float) -> None:
    """It is taken to report on change if it comes irregularly, and never with a change as small as its `noise`."""
    seems = is_irregular(rhythm) and (crowding(rhythm) >= 1 or (rhythm.band > noise / 2 and rhythm.readings < _FEW))
    rhythm.on_change = seems if stated == LEARNED else stated == ON_CHANGE


@inner
def may_report_on_change(rhythm: Rhythm) -> bool:
    return is_irregular(rhythm) and rhythm.band > 0 and rhythm.readings < _FEW


@inner
def is_expected(rhythm: Rhythm, time: float) -> bool:
    """Whether it can be counted on to speak up if the signal moves."""
    due = time - rhythm.heard_at <= _EXPECTED * (rhythm.longest if rhythm.on_change else rhythm.interval)
    return (due or (rhythm.on_change and not is_irregular(rhythm))) and not rhythm.silent


@inner
def wait(rhythm: Rhythm, time: float, pace: float, timeout: float) -> None:
    """Note a row without it. `pace` is the least that its usual interval is taken to be."""
    waited = time - rhythm.heard_at
    if timeout:
        rhythm.silent |= waited > timeout
    elif waited > _SILENT * max(rhythm.interval, pace) > 0:
        rhythm.silent |= not rhythm.on_change and waited > _UNUSUAL * rhythm.longest
