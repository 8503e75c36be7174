"""The verdict on one row's peers, the readings of one quantity, and whether that quantity has jumped."""

import math

from sensorfuse.arrays import Indices, Mask, Vector
from sensorfuse.compiled import inner
from sensorfuse.linear.evidence import Desk, Expectation, centre_on_median, offer_prediction
from sensorfuse.linear.watch import Company, Outcome
from sensorfuse.records import Record, Records
from sensorfuse.sensors import verdict
from sensorfuse.sensors.verdict import CHANCE, MEAN, NOTHING, VARIANCE, Evidence, Jumps, Outlook, Verdict

# Rows in which no peer is believed, at the last of which the prediction is given up. The verdict follows readings that
# hold a new level; this is for those that scatter too widely for that, as they do when the model is wrong.
LOST_AFTER = 3
_NO_PRECEDENT = 0.0  # as the signal's extent: the model says how it moves, so every jump is a surprise


class Quantity(Record):
    now: float  # in rows
    jumps: Jumps
    unheeded: int  # rows in succession in which nothing was believed


@inner
def tick(quantity: Quantity) -> float:
    quantity.now += 1.0
    return quantity.now


@inner
def decide(
    quantity: Quantity, company: Company, expected: Expectation, desk: Desk, members: Indices, tolerances: Vector
) -> Outcome:
    """Mark the sound readings on the desk. A reading that reveals what the filter does not know is always one."""
    evidence, sound, jumps = desk.evidence[: len(members)], desk.sound[: len(members)], quantity.jumps
    if not company.offered:
        sound.fill(False)
        return Outcome(0.0, expected.variance, 0, False, False)
    unaided = not company.awaited and company.codes < company.offered
    outlook, decided = _judge(jumps, expected, desk, members, tolerances)
    believed, distance, variance = _pool(evidence, sound)
    lost = not believed and unaided and quantity.unheeded + 1 >= LOST_AFTER
    if lost:
        outlook, decided = _judge(jumps, Expectation(0.0, expected.noise, True), desk, members, tolerances)
        believed, distance, variance = _pool(evidence, sound)
    quantity.unheeded = 0 if believed else quantity.unheeded + unaided
    if lost or expected.diffuse:
        outcome, decided, counted = Outcome(distance, variance, believed, True, False), Verdict(False, 0.0, 0.0, 0.0), 0
    elif decided.dissents and abs(distance) > tolerances[members[0]] and _is_jump(jumps, outlook, distance, variance):
        undone = verdict.is_undone(jumps, distance)
        outcome, counted = Outcome(distance, variance, believed, True, undone), -1 if undone else 1
    else:
        gain = outlook.variance / (outlook.variance + variance)
        left = gain * variance if believed else outlook.variance
        outcome, counted = Outcome(gain * distance, left, believed, False, False), 0
    verdict.conclude(jumps, decided, quantity.now, outcome.moved, float(counted))
    return outcome


@inner
def _judge(
    jumps: Jumps, expected: Expectation, desk: Desk, members: Indices, tolerances: Vector
) -> tuple[Outlook, Verdict]:
    evidence, sound = desk.evidence[: len(members)], desk.sound[: len(members)]
    variance = centre_on_median(evidence, desk.spare) + expected.noise if expected.diffuse else expected.variance
    desk.forecast[0, CHANCE], desk.forecast[0, MEAN], desk.forecast[0, VARIANCE] = 1.0, 0.0, variance
    outlook, tolerated = Outlook(desk.forecast, variance, _NO_PRECEDENT, 1.0), True
    for place in range(len(members)):
        sound[place] = evidence[place].kind != NOTHING
        tolerated &= not sound[place] or abs(evidence[place].residual) <= tolerances[members[place]]
    dissent = math.nan if tolerated else verdict.find_dissent(evidence, outlook, desk.spare)
    if math.isnan(dissent):
        return outlook, Verdict(False, 0.0, 0.0, 0.0)
    offer_prediction(desk.evidence[len(members)], variance)
    decided = verdict.judge(jumps, outlook, desk.evidence[: len(members) + 1], evidence, dissent, desk.sound)
    if decided.dissents:  # the rival is the prediction, which is known this well even if no reading backs it
        decided = Verdict(True, decided.odds, decided.rival, min(decided.rival_variance, variance))
    believed, distance, _ = _pool(evidence, sound)
    for place in range(len(members)):
        said = evidence[place]
        apart = abs(said.residual - said.slope * distance)
        reveals = expected.diffuse and not believed and abs(said.residual) <= math.sqrt(said.variance)
        sound[place] |= said.kind != NOTHING and (reveals or apart < tolerances[members[place]])
    return outlook, decided


@inner
def _pool(evidence: Records[Evidence], sound: Mask) -> tuple[int, float, float]:
    """How many readings are sound, where they put the quantity less the prediction, and the variance of that."""
    count, precision, distance = 0, 0.0, 0.0
    for place in range(len(evidence)):
        if sound[place]:
            said = evidence[place]
            weight = said.slope**2 / said.variance
            count, precision = count + 1, precision + weight
            distance += weight / precision * (said.residual / said.slope - distance)
    return count, distance, 1 / precision


@inner
def _is_jump(jumps: Jumps, outlook: Outlook, distance: float, variance: float) -> bool:
    carried_on = verdict.gaussian(distance, outlook.variance + variance)
    return verdict.jump_density(jumps, outlook, distance, variance) > carried_on
