"""The guard's record of each reading: what it offers to the verdict, and what is noted of it afterwards."""

import math
from typing import NamedTuple

from sensorfuse.arrays import Indices, Mask, Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.sensors import faults, repeats, rhythm
from sensorfuse.sensors.faults import GATE, Faults
from sensorfuse.sensors.repeats import Repeats
from sensorfuse.sensors.rhythm import Rhythm
from sensorfuse.sensors.verdict import NOTHING, READING, Evidence

_NOISE_MEMORY = 32.0  # readings: enough that a few spikes do not pass for noise


class Watch(Record):
    rhythm: Rhythm  # in rows
    repeats: Repeats
    faults: Faults
    score: float  # its last residual, in standard deviations
    excess: float  # its variance lately, as a multiple of the model's


class Company(NamedTuple):
    """Counts of peers."""

    heard: int
    offered: int
    awaited: int  # those that are not in the row, but can be counted on for a fresh reading soon
    codes: int  # of the offered, those that give a known error code


class Outcome(NamedTuple):
    """Where a row's sound readings leave the quantity."""

    moved: float  # from the prediction
    variance: float
    believed: int  # readings
    afresh: bool  # the prediction had no say
    undone: bool  # it is back where it was before the last row's jump


@inner
def hear(watches: Records[Watch], members: Indices, values: Vector, now: float, evidence: Records[Evidence]) -> Company:
    """A repetition that is no fresh measurement gives way to those that are. Failing them it is taken at its word."""
    heard = expected = offered = awaited = codes = 0
    for reading in members:
        watch = watches[reading]
        if not math.isnan(values[reading]):
            rhythm.hear(watch.rhythm, now, 0, repeats.note(watch.repeats, values[reading], now))
            heard += 1
        expected += _is_expected(watch, now)
    for place in range(len(members)):
        watch, said, raw = watches[members[place]], evidence[place], values[members[place]]
        said.kind = NOTHING
        if math.isnan(raw):
            awaited += _is_expected(watch, now)
        elif _is_fresh(watch) or not (expected or watch.repeats.stuck):
            said.kind, said.caution, said.voice = READING, 1.0, 1.0
            said.outlier, said.exact = faults.outlier_chance(watch.faults, raw), faults.is_code(watch.faults, raw)
            said.persistence = faults.persistence(watch.faults, expected > _is_expected(watch, now))
            offered += 1
            codes += said.exact
    return Company(heard, offered, awaited, codes)


@inner
def _is_fresh(watch: Watch) -> bool:
    return not (repeats.is_frozen(watch.repeats) or repeats.side_clipped(watch.repeats))


@inner
def _is_expected(watch: Watch, now: float) -> bool:
    return watch.rhythm.readings > 0 and _is_fresh(watch) and rhythm.is_expected(watch.rhythm, now)


@inner
def review(
    watches: Records[Watch],
    members: Indices,
    values: Vector,
    judged: tuple[Records[Evidence], Mask],
    outcome: Outcome,
    tolerances: Vector,
) -> None:
    """Hold each reading against the outcome."""
    evidence, sound = judged
    witnessed = -math.inf  # when a peer that is believed last changed
    for place in range(len(members)):
        watch = watches[members[place]]
        if sound[place] or (math.isnan(values[members[place]]) and watch.repeats.changes and not watch.faults.run):
            witnessed = max(witnessed, watch.repeats.changed_at)
    for place in range(len(members)):
        watch, said, reading = watches[members[place]], evidence[place], members[place]
        residual, doubt = said.residual - said.slope * outcome.moved, said.slope**2 * outcome.variance
        if said.kind == READING:
            _record(watch, sound[place], residual, said.variance + doubt, outcome)
            # An estimate leans towards the readings that it is made of, so their residuals are the smaller.
            variance = said.variance - doubt if sound[place] else said.variance + doubt
            if variance > 0 and not outcome.afresh:
                _rate(watch, residual / math.sqrt(variance) if abs(residual) > tolerances[reading] else 0.0)
        repeated = watch.repeats.run > 0 and not (sound[place] or math.isnan(values[reading]))
        if repeated and witnessed > watch.repeats.changed_at and abs(residual) > _reach(watch, said.variance + doubt):
            repeats.contradict(watch.repeats, residual)
        if outcome.believed:
            faults.overrule(watch.faults)


@inner
def _record(watch: Watch, sound: bool, residual: float, variance: float, outcome: Outcome) -> None:
    values = watch.repeats
    if not sound:
        faults.reject(watch.faults, values.last, residual, 2 * variance, False)
        return
    if outcome.afresh:
        faults.acquit(watch.faults)
    if outcome.undone and outcome.believed == 1:
        faults.convict(watch.faults, values.previous)
    faults.accept(watch.faults, not values.lowest <= watch.faults.rejected <= values.highest)
    repeats.trust(values)


@inner
def _rate(watch: Watch, score: float) -> None:
    """Noise shows in the change from one residual to the next, which a lasting offset leaves alone."""
    watch.excess += (min(0.5 * (score - watch.score) ** 2, GATE**2) - watch.excess) / _NOISE_MEMORY
    watch.score = score
    faults.rate_noise(watch.faults, watch.excess, watch.faults.peak)


@inner
def _reach(watch: Watch, variance: float) -> float:
    """How far the signal may be from a value that is rightly repeated. A fine sensor would show a few of its steps."""
    values, spread = watch.repeats, math.sqrt(variance)
    fine = values.step > 0 and not repeats.resolution(values) and repeats.is_frozen(values)
    return GATE * (min(values.step, spread) if fine else spread)


@inner
def status(watch: Watch) -> int:
    return faults.status(watch.faults, False, watch.repeats.stuck, False)
