"""A sensor's slow error: what is left of its residuals when the calibration and the white noise are taken out.

Running means of several speeds follow it, and the one that has lately predicted best is used. The first stands
still, and is presumed. A jump of the offset is kept apart from them.
"""

from typing import Annotated

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import clip, window
from sensorfuse.sensors.faults import GATE

RATES = (0.0, 1 / 128, 1 / 32, 1 / 8, 1 / 2, 1.0)
CORRELATED = 30.0  # readings over which a slow error is taken to last

_QUICKER, _SLOWER = 7.0, 2.0  # nats by which another running mean must lead to be chosen
_PERSISTENT = 20  # readings out of line that make it drifting, and readings back in line that end that
_IN_LINE = 1 / 3  # of the square that is out of line
_RETURNED = 0.2  # of a jump: an offset that jumps back to within this much has returned
_RECEDED = 0.5  # of its departure
_PRESENCE_MEMORY = 20.0  # rows over which a sensor that comes or goes gains or loses its pull on the others


class Drift(Record):
    means: Annotated[Vector, len(RATES)]
    leads: Annotated[Vector, len(RATES)]  # in nats, over the chosen one
    chosen: int
    shift: float  # by how much its offset has jumped
    settled: float  # an error that has held still for long, and is no longer held against it
    readings: float
    wander: float  # the slow error's mean square, in the sensor's own unit
    presence: float
    drifting: bool
    streak: int  # readings in a row that speak against `drifting` as it stands
    held: float  # while it is drifting, the departure that it has kept to
    holding: int  # for this many readings


@inner
def error(drift: Drift) -> float:
    return float(drift.shift + drift.means[drift.chosen])


@inner
def follow(drift: Drift, target: float, residual: float, variance: float) -> None:
    """Score the running means by a reading's `residual` from all else, and move them towards its apparent error."""
    used, best = drift.means[drift.chosen], drift.chosen
    for index in range(len(RATES)):
        other = residual + used - drift.means[index]
        gained = 0.5 * (min(residual**2 / variance, GATE**2) - min(other**2 / variance, GATE**2))
        drift.leads[index] = max(drift.leads[index] + gained, 0.0)
        drift.means[index] += RATES[index] * (target - drift.shift - drift.means[index])
        if drift.leads[index] > max(_QUICKER if index > drift.chosen else _SLOWER, drift.leads[best]):
            best = index
    if best != drift.chosen:
        drift.chosen = best
        for index in range(len(RATES)):
            drift.leads[index] = 0.0


@inner
def jump(drift: Drift, by: float, harmless: float) -> None:
    """Its offset has jumped. `harmless` is the square of an error too small to matter."""
    drift.shift += by
    harmless += (_RETURNED * by) ** 2
    if drift.settled and (drift.shift + drift.settled) ** 2 < harmless:
        drift.shift, drift.settled = drift.shift + drift.settled, 0.0
    if drift.shift**2 < harmless:
        drift.shift = 0.0


@inner
def attend(drift: Drift, present: bool) -> None:
    drift.presence = clip(drift.presence + (2 * present - 1) / _PRESENCE_MEMORY, 0.0, 1.0)


@inner
def assess(drift: Drift, departure: float, limit: float, ordinary: float, memory: float) -> None:
    """After a reading, judge its `departure` from its peers, of which `limit` is the largest square that is in order.

    Its wander grows by no more than what is `ordinary`, or a drift would raise its own bar.
    """
    drift.readings += 1
    against = departure**2 < _IN_LINE * limit if drift.drifting else departure**2 > limit
    drift.streak = drift.streak + 1 if against else 0
    if drift.streak > _PERSISTENT or (against and drift.shift and not drift.drifting):
        drift.drifting, drift.streak, drift.held, drift.holding = not drift.drifting, 0, departure, 0
        if not drift.drifting:
            forget(drift)
    if not drift.drifting:
        drift.wander += min(departure**2 - drift.wander, ordinary) / window(drift.readings, memory / 2)


@inner
def hold(drift: Drift, departure: float, gain: float, limit: float, memory: float) -> None:
    """Take a drifting sensor back once it has kept to a new offset."""
    drift.holding += 1
    receded = departure / drift.held < _RECEDED
    if receded or (departure - drift.held) ** 2 > limit + (_RETURNED * drift.held) ** 2:
        drift.held, drift.holding = departure, 0
    elif drift.holding > memory:
        drift.settled += departure / gain
        forget(drift)


@inner
def acquit(drift: Drift) -> None:
    drift.drifting, drift.streak = False, 0


@inner
def forget(drift: Drift) -> None:
    drift.shift, drift.drifting, drift.streak, drift.chosen = 0.0, False, 0, 0
    for index in range(len(RATES)):
        drift.means[index] = drift.leads[index] = 0.0


@inner
def restore(drift: Drift) -> None:
    """Back to the offset that it had at first."""
    forget(drift)
    drift.settled, drift.presence = 0.0, 1.0
