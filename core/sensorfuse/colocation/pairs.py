"""Pair readings with the reference's, and keep a bounded sample of the pairs, with whatever stood beside them."""

import math
from typing import Annotated

import numpy as np

from sensorfuse.arrays import Indices, Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import clip

KEPT = 512  # pairs: a line is then known to a twentieth of the noise

_NEAR = 0.55  # of the shorter of their last waits: two readings so close are each other's nearest
_LONGEST = 100.0  # times the shortest that most pairs have stood: one counts for no longer
_NEW_VISIT = 256  # readings without the reference
_FIRST_OF_VISIT = 16  # pairs, which are all kept
_THINNING = 0.25  # halvings at a time, so that the sample stays nearly full
_MOST_LEVERAGE = 31.0  # variances of the signal
_GOLDEN = (math.sqrt(5) - 1) / 2  # a sample at even strides could hit the same three hours of every day


class Latest(Record):
    value: float
    time: float
    wait: float  # since the reading before
    heard: bool
    unpaired: bool
    holds: bool  # it reports on change


class Pairs(Record):
    own: Latest
    reference: Latest
    alone: int  # readings since the reference's last
    seen: int
    visit: int  # those of them since it came back
    thinned: float  # how often the rate of sampling has halved
    count: int
    open: bool  # the last one kept still stands, and one of the two reports on change
    stood: Annotated[Vector, KEPT]  # for how long each did; −1 if it was presumed wrongly
    presumed: int  # the last ones kept that rest on the reference's silence, which may mean that it has left
    references: Annotated[Vector, KEPT]
    readings: Annotated[Vector, KEPT]
    leverages: Annotated[Vector, KEPT]


def in_order(pairs: Pairs) -> Indices:
    """The places of those that are kept and sure, oldest first."""
    places = np.arange(pairs.count - pairs.presumed)
    return places[pairs.stood[places] >= 0]


def unroll(pairs: Pairs, beside: Matrix, oldest: int) -> None:
    """Format 2 kept them in a ring, which began at `oldest` once it was full."""
    for values in (pairs.stood, pairs.references, pairs.readings, beside):
        values[...] = np.roll(values, -oldest * (pairs.count == KEPT), axis=-1)


def worth(pairs: Pairs) -> Vector:
    """In that order. Sensors that report on change give many pairs in a transient, and one for a long rest."""
    order = in_order(pairs)
    stood, favour = pairs.stood[order], np.minimum(1 + pairs.leverages[order], 2.0**pairs.thinned)
    least = float(np.quantile(stood[stood > 0], 0.25)) if stood.any() else 1.0
    return np.asarray(np.clip(stood / least, 1.0, _LONGEST) / favour)


@inner
def hear(pairs: Pairs, time: float, own: tuple[float, bool], reference: tuple[float, bool]) -> bool:
    """Each is a reading or NaN, and whether its silence says that nothing has changed. Returns whether they pair.

    A repeated reading may be stuck or clipped, and does not.
    """
    if math.isnan(own[0]) and (not pairs.own.heard or math.isnan(reference[0])):
        return False
    if pairs.open:
        pairs.stood[pairs.count - 1], pairs.open = time - max(pairs.own.time, pairs.reference.time), False
    if not (reference[1] and math.isnan(reference[0])):
        for age in range(pairs.presumed if math.isnan(reference[0]) else 0):
            pairs.stood[pairs.count - 1 - age] = -1.0
        pairs.presumed = 0
    _note(pairs.own, time, own, not (pairs.own.heard and own[0] == pairs.own.value))
    _note(pairs.reference, time, reference, True)
    pairs.alone = pairs.alone + 1 if math.isnan(reference[0]) else 0
    pairs.visit *= pairs.alone < _NEW_VISIT
    near = abs(pairs.own.time - pairs.reference.time) <= _NEAR * min(pairs.own.wait, pairs.reference.wait)
    paired = pairs.own.unpaired and pairs.reference.unpaired and near
    if paired:
        pairs.own.unpaired = pairs.reference.unpaired = False
    return paired


@inner
def _note(latest: Latest, time: float, said: tuple[float, bool], usable: bool) -> None:
    value, holds = said
    if not math.isnan(value):
        latest.wait = time - latest.time if latest.heard else 0.0
        latest.value, latest.time, latest.heard, latest.unpaired = value, time, True, usable
    elif holds and latest.heard:
        latest.time, latest.unpaired = time, True
    latest.holds = holds


@inner
def keep(pairs: Pairs, beside: Matrix, leverage: float) -> int:
    """Sample the latest pair. Returns its place, which is its column of `beside`; or −1 if it is not kept.

    The sample always spans all pairs. A slope rests on the rare ones far from the mean, so a pair's chance goes with
    1 + `leverage`, its squared distance in standard deviations, and `worth` makes up for that (Horvitz and Thompson).
    """
    pairs.seen, pairs.visit, leverage = pairs.seen + 1, pairs.visit + 1, min(leverage, _MOST_LEVERAGE)
    if pairs.seen * _GOLDEN % 1 >= max((1 + leverage) * 0.5**pairs.thinned, _FIRST_OF_VISIT / pairs.visit):
        return -1
    while pairs.count == KEPT:
        _thin(pairs, beside)
    place, pairs.count = pairs.count, pairs.count + 1
    pairs.references[place], pairs.readings[place] = pairs.reference.value, pairs.own.value
    pairs.stood[place], pairs.leverages[place], pairs.open = 0.0, leverage, pairs.own.holds or pairs.reference.holds
    pairs.presumed = min(pairs.presumed + (pairs.alone > 0 and pairs.reference.holds), pairs.count)
    return place


@inner
def _thin(pairs: Pairs, beside: Matrix) -> None:
    """Lower the rate of sampling, also for the pairs that are kept."""
    pairs.thinned, sure, credit = pairs.thinned + _THINNING, pairs.count - pairs.presumed, 0.0
    pairs.count = pairs.presumed = 0
    for source in range(KEPT):
        credit += clip((1 + pairs.leverages[source]) * 0.5**pairs.thinned, 0.5**_THINNING, 1.0)
        if credit >= 1:
            place, credit = pairs.count, credit - 1
            pairs.count, pairs.presumed = place + 1, pairs.presumed + (source >= sure)
            pairs.references[place], pairs.readings[place] = pairs.references[source], pairs.readings[source]
            pairs.stood[place], pairs.leverages[place] = pairs.stood[source], pairs.leverages[source]
            for values in beside:
                values[place] = values[source]
