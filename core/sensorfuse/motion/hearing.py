"""What is known of one channel of a sensor, and what is noted when it reports.

A snapshot stores the fields under their names. They stay zero until it first reports, so that a column can be added as
if it had always been there.
"""

import math
from typing import Annotated

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.motion import earth
from sensorfuse.motion.bounds import Roughness
from sensorfuse.motion.settings import FULL_CIRCLE, POLE, POSITION, Known, Rules
from sensorfuse.records import Record
from sensorfuse.robust import least_variance
from sensorfuse.sensors import faults, repeats, rhythm
from sensorfuse.sensors.faults import Faults
from sensorfuse.sensors.repeats import Repeats
from sensorfuse.sensors.rhythm import Rhythm

ABSENT = 0
REFUSED = 1  # impossible, or outside the axis's range
IDLE = 2  # excluded, at an end of the sensor's range, or of no use before the track has started
REJECTED = 3
BELIEVED = 4

RECENT = 16  # readings: enough that a quartile of them is not made of spikes
ENOUGH = 3  # changes, for a first guess of the noise
_GLOBE = 1e7  # metres, the size of the numbers that a latitude or longitude is rounded as


class Recent(Record):
    """Rings of the latest readings, from which first guesses are made. Latitudes and longitudes are in metres here."""

    count: int
    changes: Annotated[Vector, RECENT]
    waits: Annotated[Vector, RECENT]
    judged: int
    residuals: Annotated[Vector, RECENT]  # from the prediction


class Places(Record):
    """Where its parameters and its state are, or 0 for those that it has not needed yet."""

    noise: int
    scale: int  # the square of `std_scale`
    drift: int  # of its error
    error: int


class Habit(Record):
    """Running means over its readings."""

    leverage: float  # the share of a residual's variance that is the track's
    score: float  # its last residual, in standard deviations
    echo: float  # the product of successive scores
    power: float  # their square
    creep: float  # the mean of its latest scores
    precision: float  # one over the variance that it states
    place: int  # of its noise parameter
    usual: float  # that one's value in the long run
    bloated: int  # rings in a row whose readings have changed far less than their residuals were expected to
    doubted_since: float  # the time of the first of its latest rejections


class Channel(Record):
    known: Known
    rhythm: Rhythm
    repeats: Repeats
    faults: Faults
    recent: Recent
    places: Places
    habit: Habit
    roughness: Roughness
    role: int  # in this row
    live: bool  # it can be counted on for readings
    stale: bool  # its value is only repeated, while a peer's changes
    partner: float  # of its latest reading, as is the next; NaN where there is none
    std: float
    variance: float  # of that reading's noise; 0 until there is a guess
    least: float  # what rounding alone makes that
    flat: bool  # that guess was made before its value had ever changed
    bounded: bool  # its offset has been given a prior
    bound: float  # that prior variance


@tiny
def hear(channel: Channel, rules: Rules, values: Vector, column: int, time: float, row: int, lat: float) -> None:
    """Take a row's reading. `lat` is the latitude so far."""
    known, raw, recent = channel.known, values[column], channel.recent
    if not known.low <= raw <= known.high:
        rhythm.hear(channel.rhythm, time, row, 0.0)
        faults.refuse(channel.faults)
        channel.role = REFUSED
        return
    channel.partner = values[known.partner] if known.partner >= 0 else math.nan
    channel.std = values[known.stated] if known.stated >= 0 else math.nan
    seen, change = channel.repeats.seen, earth.around(repeats.note(channel.repeats, raw, time), known.wrap)
    guessed = math.isnan(known.noise) and math.isnan(channel.std)
    channel.least = max(least_variance(raw), repeats.resolution(channel.repeats) ** 2 / 12 if guessed else 0.0)
    if rules.geographic and known.kind == POSITION and known.axis < 2:
        channel.least = least_variance(_GLOBE)
        lat = raw if known.axis == 0 else channel.partner if abs(channel.partner) <= POLE else lat
        change = earth.around(change, FULL_CIRCLE) * earth.degree(lat, known.axis)
    rhythm.hear(channel.rhythm, time, row, change)
    if seen:
        recent.changes[recent.count % RECENT], recent.waits[recent.count % RECENT] = change, channel.rhythm.waited
        recent.count += 1
    channel.role = IDLE


@inner
def is_offered(channel: Channel) -> bool:
    """Whether its latest reading is a measurement that may be used."""
    known = channel.known
    return channel.repeats.seen and known.floor < channel.repeats.last < known.ceiling and not known.excluded


@inner
def noise_place(channel: Channel) -> int:
    """Of the parameter that the variance of its latest reading is proportional to."""
    return channel.places.noise if math.isnan(channel.std) else channel.places.scale


@inner
def caused(channel: Channel, value: float) -> float:
    """The variance of its latest reading, if that parameter has this value."""
    return value if math.isnan(channel.std) else value * channel.std**2


@inner
def awaits_guess(channel: Channel) -> bool:
    """Whether its latest reading needs a first guess of the noise, and allows one."""
    if noise_place(channel):
        return channel.flat and channel.repeats.changes > 0
    return channel.recent.count >= ENOUGH or not (math.isnan(channel.std) and math.isnan(channel.known.noise))


@tiny
def pace_squared(recent: Recent) -> float:
    """Of its latest changes."""
    changes = waits = 0.0
    for back in range(min(recent.count, ENOUGH)):
        changes += recent.changes[(recent.count - 1 - back) % RECENT] ** 2
        waits += recent.waits[(recent.count - 1 - back) % RECENT] ** 2
    return changes / waits if waits else 0.0
