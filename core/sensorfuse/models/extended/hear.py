"""What a channel's own readings show, whatever the state: its rhythm, its roughness, and whether it has frozen."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.models.extended import parts
from sensorfuse.models.extended.state import ABSENT, IDLE, NONE, OFFERED, REFUSED, RING, Channel, Filter
from sensorfuse.robust import around, least_variance, median
from sensorfuse.sensors import rhythm, values

ENOUGH = 3  # bends, for a first guess of the noise
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_LOOSENING = 1.05
_DRIVE_MEMORY = 10.0  # rings
_OUTAGE = 5.0  # usual waits: a longer gap counts as no more
_PACE_MEMORY = 20.0  # rows
_COINCIDENCE = 1e-3  # the chance of a repeat, in a sensor that is not known to round


@inner
def hear(it: Filter, time: float, sent: Vector) -> None:
    """Give each channel its role."""
    core, moving = it.core, 0
    if not core.rows:
        core.started_at = time
    else:
        waited = min(time - core.time, _OUTAGE * core.pace or math.inf)
        core.pace += (waited - core.pace) / min(core.rows, _PACE_MEMORY)
    for index in range(len(it.channels)):
        channel = it.channels[index]
        channel.role = ABSENT
        if not math.isnan(sent[index]):
            _note(it, channel, time, sent, sent[index])
        elif channel.rhythm.readings > (0 if channel.known.timeout else 1):
            rhythm.wait(channel.rhythm, time, core.pace, channel.known.timeout)
        moving += channel.live and channel.known.locates and not channel.values.run
    for channel in it.channels:
        own = channel.values
        if channel.role == OFFERED and own.run and own.last and core.rules.guard:
            witnessed = not channel.known.holds or _has_moving_peer(it, channel)
            values.hold(own, _COINCIDENCE if witnessed and moving and not values.resolution(own) else 1.0, False, True)
        channel.role = IDLE if channel.role == OFFERED and (own.frozen or not channel.joined) else channel.role
        live = own.count > 0 and not (channel.rhythm.silent or own.frozen or channel.known.excluded)
        core.attention |= live != channel.live and core.running
        channel.live = live


@inner
def _has_moving_peer(it: Filter, channel: Channel) -> bool:
    """Whether another sensor of the same quantity changes by more than its noise."""
    found = False
    for other in it.channels:
        alike = other.known.kind == channel.known.kind and other.known.axis == channel.known.axis
        found |= alike and other.live and not other.values.run
    return found


@tiny
def _note(it: Filter, channel: Channel, time: float, sent: Vector, raw: float) -> None:
    known = channel.known
    rhythm.hear(channel.rhythm, time, it.core.rows, 0.0)
    if not known.low <= raw <= known.high:
        channel.role = REFUSED
        return
    channel.partner = sent[known.partner] if known.partner != NONE else math.nan
    channel.std = sent[known.stated] if known.stated != NONE else math.nan
    channel.tightest = (
        min(channel.std, _LOOSENING * channel.tightest or math.inf) if channel.std > 0 else channel.tightest
    )
    change = around(values.note(channel.values, raw), known.wrap)
    channel.unit = parts.unit(it, channel)
    channel.role = IDLE if known.excluded or not known.floor < raw < known.ceiling else OFFERED
    change, wait = change * channel.unit, channel.rhythm.waited
    if channel.values.count > 2 and (
        change or channel.change or ((known.locates or known.drives) and not channel.values.changes)
    ):
        share = wait / (wait + channel.wait)
        bend = (share * channel.change - (1 - share) * change) ** 2 / (1 + share**2 + (1 - share) ** 2)
        channel.bends[channel.count % RING], channel.count = bend, channel.count + 1
        if channel.count < RING or not channel.count % RING:
            _rate_roughness(channel, it.work[0])
            if known.drives and channel.joined and math.isnan(known.noise):  # no innovation tells its noise
                channel.white.value += (max(channel.smoothest, finest(channel)) - channel.white.value) / _DRIVE_MEMORY
    channel.change, channel.wait = change, wait


@inner
def _rate_roughness(channel: Channel, work: Vector) -> None:
    count = 0
    for bend in channel.bends[: min(channel.count, RING)]:
        work[count], count = bend, count + (bend > 0)
    found = median(work, count) / _MEDIAN_SQUARE if count else 0.0
    channel.smoothest = min(found, 2 * channel.smoothest) * (channel.count > RING) or found
    channel.roughness = max(found, math.sqrt(found * channel.roughness) * (channel.count > RING))


@tiny
def is_ready(channel: Channel) -> bool:
    """Whether its noise can be guessed."""
    told = channel.white.value > 0 or not (math.isnan(channel.std) and math.isnan(channel.known.noise))
    return channel.values.count > 0 and not channel.known.excluded and (told or channel.count >= ENOUGH)


@tiny
def is_sudden(channel: Channel) -> bool:
    """Whether its fault began with a leap. The state's own errors grow gradually."""
    return 2 * abs(channel.fault.last - channel.leap) < abs(channel.leap)


@tiny
def finest(channel: Channel) -> float:
    """The variance that its rounding causes."""
    step = values.resolution(channel.values) * channel.unit
    return step * step / 12 + least_variance(channel.values.last * channel.unit)


@tiny
def white(channel: Channel) -> float:
    """The variance of its latest reading."""
    noise = channel.white.value if math.isnan(channel.std) else channel.scale.value * channel.std**2
    learned = math.isnan(channel.std) and math.isnan(channel.known.noise)
    return max(noise, finest(channel) if learned else least_variance(channel.values.last * channel.unit))
