"""Pair readings with the reference's, and keep a bounded sample of the pairs, with whatever stood beside them."""

import math
from typing import Annotated

import numpy as np

from sensorfuse.arrays import Indices, Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record

KEPT = 512  # pairs: a line is then known to a twentieth of the noise
FEWEST = 6  # for a first regression
AWAY = 16  # readings without the reference, after which it has left

_NEAR = 1.5  # times the shorter of their last waits, within which two readings are taken to be of one moment
_GROWTH = 0.4  # the share by which the sample changes between regressions
_LEAST_NEWS = 1 / 32  # and that which is worth one when the reference leaves
_NEW_VISIT = 256  # readings without the reference
_FIRST_OF_VISIT = 16  # pairs, which are all kept
_GOLDEN = (math.sqrt(5) - 1) / 2  # a sample at even strides could hit the same three hours of every day


class Latest(Record):
    value: float
    time: float
    wait: float  # since the reading before
    heard: bool
    unpaired: bool


class Pairs(Record):
    own: Latest
    reference: Latest
    alone: int  # readings since the reference's last
    seen: int
    visit: int  # those of them since it came back
    thinned: int  # how often the sample was halved
    count: int
    next: int  # the place of the next pair, which is that of the oldest once the sample is full
    new: int  # since the last regression
    references: Annotated[Vector, KEPT]
    readings: Annotated[Vector, KEPT]


def in_order(pairs: Pairs) -> Indices:
    """The places of those that are kept, oldest first."""
    return np.roll(np.arange(pairs.count), -pairs.next)


@inner
def hear(pairs: Pairs, time: float, reading: float, reference: float) -> bool:
    """Whether these make a pair; either may be NaN. A repeated reading may be stuck or clipped, and makes none."""
    own, other = pairs.own, pairs.reference
    if math.isnan(reading) and not own.heard:  # so that a sensor can be added as if it had always been there
        return False
    _note(own, time, reading, not (own.heard and reading == own.value))
    _note(other, time, reference, True)
    pairs.alone = pairs.alone + (not math.isnan(reading)) if math.isnan(reference) else 0
    pairs.visit *= pairs.alone < _NEW_VISIT
    paired = own.unpaired and other.unpaired and abs(own.time - other.time) <= _NEAR * min(own.wait, other.wait)
    if paired:
        own.unpaired = other.unpaired = False
    return paired


@inner
def _note(latest: Latest, time: float, value: float, usable: bool) -> None:
    if not math.isnan(value):
        latest.wait = time - latest.time if latest.heard else 0.0
        latest.value, latest.time, latest.heard, latest.unpaired = value, time, True, usable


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
        pairs.thinned += 1
        for place in range(pairs.count):
            source = 2 * place + 1
            pairs.references[place], pairs.readings[place] = pairs.references[source], pairs.readings[source]
            for values in beside:
                values[place] = values[source]
    place = pairs.next
    pairs.references[place], pairs.readings[place] = pairs.reference.value, pairs.own.value
    pairs.next, pairs.count, pairs.new = (place + 1) % KEPT, min(pairs.count + 1, KEPT), pairs.new + 1
    return place


@inner
def is_due(pairs: Pairs) -> bool:
    """Whether a regression is; it is then taken to follow."""
    due = pairs.count >= FEWEST and pairs.new > (_LEAST_NEWS if pairs.alone >= AWAY else _GROWTH) * pairs.count
    pairs.new *= not due
    return due
