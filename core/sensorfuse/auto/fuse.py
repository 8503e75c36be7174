"""Fuse: pool a row's believed readings into one, and filter it."""

import math
from typing import NamedTuple

from sensorfuse.arrays import Mask, Vector
from sensorfuse.auto import shares, signal
from sensorfuse.auto.calibrate import View
from sensorfuse.auto.intake import OFFERED
from sensorfuse.auto.signal import Mixture, Update
from sensorfuse.auto.standing import calibrated, is_member, is_working, slow_error
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.robust import clip
from sensorfuse.sensors import noise, repeats
from sensorfuse.sensors.faults import GATE
from sensorfuse.sensors.verdict import NOTHING, READING

_LONGEST_SPIKE = 10  # readings


class Fused(NamedTuple):
    used: int  # readings and silences
    believed: bool  # a reading is among them
    fresh: bool  # and one that is no mere repetition: exact rest says nothing of the movement that will follow it
    distance: float  # from the prediction
    white: float  # its variance from white noise alone
    variance: float


@inner
def pool(view: View, usual: View, sound: Mask, sensors: Records[Sensor], prediction: float) -> Fused:
    """The mean by inverse variances. A calibration's error counts as far as the prediction does not share it,
    and as it stands in the `usual` view: doubt about a gain must not explain away the jump that first tests it."""
    used, believed, fresh, precision = 0, False, False, 0.0
    for index in range(len(sensors)):
        said, errors = view.evidence[index], view.errors[index]
        if said.kind != NOTHING:
            own = (errors.white + errors.trail) / (said.slope**2 * said.voice * errors.worth)
            shares.offer(sensors[index].share, prediction + said.residual / said.slope, own, said.slope)
        if sound[index]:
            used += 1
            believed |= said.kind == READING
            fresh |= said.kind == READING and not repeats.is_frozen(sensors[index].repeats)
            precision += said.voice * errors.worth * said.slope**2 / said.variance
    distance = white = variance = 0.0
    for index in range(len(sensors) if used else 0):
        sensor, said, errors = sensors[index], view.evidence[index], view.errors[index]
        if sound[index]:
            weight = said.voice * errors.worth
            share = weight * said.slope**2 / said.variance / precision
            shares.give(sensor.share, share)
            distance += share * said.residual / said.slope
            white += share**2 / weight * errors.white
            variance += (share / said.slope) ** 2 / weight * (errors.white + errors.trail)
        if is_member(sensor):
            variance += (sensor.share.row - sensor.share.past) ** 2 * min(errors.doubt, usual.errors[index].doubt)
    return Fused(used, believed, fresh, distance, white, variance)


@inner
def take_in(mixture: Mixture, fused: Fused, jump: float, work: Vector) -> Update:
    """`jump` is the fused reading's density jointly with a jump."""
    if not fused.used:
        return Update(0.0, 1.0, 0.0, False)
    return signal.update(mixture, fused.distance, fused.variance, jump, fused.fresh, work)


@inner
def leash(mixture: Mixture, update: Update, sensors: Records[Sensor], sound: Mask, centre: float) -> Update:
    """Whatever was learned, an estimate far outside all that the working sensors last said is wrong."""
    low, high, estimate = math.inf, -math.inf, mixture.signal.estimate
    prediction = estimate - update.moved
    for index in range(len(sensors)):
        sensor = sensors[index]
        if is_working(sensor):
            # A slow error that runs away must not take the leash along.
            slow = slow_error(sensor, centre) - sensor.drift.shift
            reach = (
                math.inf if sensor.drift.drifting else GATE * math.sqrt(sensor.drift.wander) / sensor.calibration.gain
            )
            said = calibrated(sensor, centre) + slow - clip(slow, -reach, reach)
            doubted = not sound[index] and (sensor.faults.run or sensor.intake.role == OFFERED)
            if doubted and sensor.faults.run < _LONGEST_SPIKE:
                low, high = min(low, prediction), max(high, prediction)  # it may be a spike
            slack = GATE * math.sqrt(noise.present_variance(sensor.noise)) / sensor.calibration.gain
            if sensor.known.lag > 0:  # the spec vouches that the signal can be far ahead of it
                slack = math.inf
            low, high = min(low, said - slack), max(high, said + slack)
    if low <= estimate <= high or low > high:
        return update
    pull = min(max(estimate, low), high) - estimate
    signal.shift(mixture, pull)
    return Update(update.moved + pull, update.retained, update.scatter, update.jumped)
