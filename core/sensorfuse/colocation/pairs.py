"""Pair readings with the reference's, and keep a bounded sample of the pairs, with whatever stood beside them."""

import math
from typing import Annotated

import numpy as np

from sensorfuse.arrays import Indices, Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record

KEPT = 512  # pairs: a line is then known to a twentieth of the noise

_NEAR = 0.55  # of the shorter of their last waits: two readings so close are each other's nearest
_LONGEST = 100.0  # times the shortest that most pairs have stood: one counts for no longer
_NEW_VISIT = 256  # readings without the reference
_FIRST_OF_VISIT = 16  # pairs, which are all kept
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
    thinned: int  # how often the sample was halved
    count: int
    next: int  # the place of the next pair, which is that of the oldest once the sample is full
    open: bool  # the last one kept still stands, and one of the two reports on change
    stood: Annotated[Vector, KEPT]  # for how long each did; −1 if it was presumed wrongly
    presumed: int  # the last ones kept that rest on the reference's silence, which may mean that it has left
    references: Annotated[Vector, KEPT]
    readings: Annotated[Vector, KEPT]


def in_order(pairs: Pairs) -> Indices:
    """The places of those that are kept and sure, oldest first."""
    places = np.roll(np.arange(pairs.count), -pairs.next)[: pairs.count - pairs.presumed]
    return places[pairs.stood[places] >= 0]


def worth(pairs: Pairs) -> Vector:
    """In that order. Sensors that report on change give many pairs in a transient, and one for a long rest."""
    stood = pairs.stood[in_order(pairs)]
    least = float(np.quantile(stood[stood > 0], 0.25)) if stood.any() else 1.0
    return np.clip(stood / least, 1.0, _LONGEST)


@inner
def hear(pairs: Pairs, time: float, own: tuple[float, bool], reference: tuple[float, bool]) -> bool:
    """Each is a reading or NaN, and whether its silence says that nothing has changed. Returns whether they pair.

    A repeated reading may be stuck or clipped, and does not.
    """
    if math.isnan(own[0]) and (not pairs.own.heard or math.isnan(reference[0])):
        return False
    if pairs.open:
        pairs.stood[pairs.next - 1], pairs.open = time - max(pairs.own.time, pairs.reference.time), False
    if not (reference[1] and math.isnan(reference[0])):
        for age in range(pairs.presumed if math.isnan(reference[0]) else 0):
            pairs.stood[pairs.next - 1 - age] = -1.0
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
def keep(pairs: Pairs, beside: Matrix, memory: float) -> int:
    """Sample the latest pair. Returns its place, which is its column of `beside`; or −1 if it is not kept.

    The sample is thinned until it spans `memory` pairs, and from then on loses its oldest.
    """
    pairs.seen += 1
    pairs.visit += 1
    if pairs.seen * _GOLDEN % 1 >= max(0.5**pairs.thinned, _FIRST_OF_VISIT / pairs.visit):
        return -1
    if pairs.count == KEPT and not pairs.next and KEPT * 2**pairs.thinned < memory:
        pairs.count = pairs.next = KEPT // 2
        pairs.thinned, pairs.presumed = pairs.thinned + 1, (pairs.presumed + 1) // 2
        for place in range(pairs.count):
            source = 2 * place + 1
            pairs.references[place], pairs.readings[place] = pairs.references[source], pairs.readings[source]
            pairs.stood[place] = pairs.stood[source]
            for values in beside:
                values[place] = values[source]
    place = pairs.next
    pairs.references[place], pairs.readings[place] = pairs.reference.value, pairs.own.value
    pairs.stood[place], pairs.open = 0.0, pairs.own.holds or pairs.reference.holds
    pairs.next, pairs.count = (place + 1) % KEPT, min(pairs.count + 1, KEPT)
    pairs.presumed = min(pairs.presumed + (pairs.alone > 0 and pairs.reference.holds), pairs.count)
    return place
