"""Learn each sensor's white noise from its residual against the new estimate."""

import math

from sensorfuse.arrays import Matrix
from sensorfuse.auto.intake import OFFERED
from sensorfuse.auto.row import Row, leverage_of, residual_of
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.standing import is_fresh, is_member, learns_noise
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.robust import TINY, window
from sensorfuse.sensors import discord, noise, repeats, rhythm
from sensorfuse.sensors.verdict import READING

_LARGEST_SQUARE = 16.0  # of a normalised residual
_MODESTY = 1.0  # a prior against one reading outweighing all its witnesses, which they could never disprove
_UNCHECKED = 0.03  # of the estimate: peers with less than this cannot show that it is as good as it seems
_CAUTION = 0.2  # the pull towards more noise that this gives, per unit of its doubt
_LEAST_REST = 1e-6


@inner
def learn_noises(rules: Rules, sensors: Records[Sensor], row: Row, work: Matrix) -> None:
    fused, update = row.fused, row.update
    for index in range(len(sensors)):
        sensor, said, errors = sensors[index], row.readings.evidence[index], row.readings.errors[index]
        if not is_member(sensor) or not learns_noise(sensor):
            continue
        if fused.used:
            added = leverage_of(row, sensor) * errors.white / said.variance * residual_of(row, index) / said.slope
            pull, precision = (fused.distance - update.moved) / fused.variance, update.retained / fused.variance
            noise.look_back(sensor.noise, pull, precision, update.retained, -added if said.kind == READING else 0.0)
        if sensor.intake.role == OFFERED and is_fresh(rules, sensor):
            _learn(rules, sensor, row, index, work)
            noise.cap(sensor.noise, errors.place, rhythm.most_noise(sensor.rhythm) / abs(sensor.known.scale))
            noise.bound_by_change(sensor.noise, errors.place, sensor.intake.change)
            if discord.is_overstated(sensor.discord):
                noise.cap(sensor.noise, errors.place, math.sqrt(discord.most_variance(sensor.discord)))
            least = repeats.resolution(sensor.repeats) / math.sqrt(12) / abs(sensor.known.scale) + math.sqrt(TINY)
            noise.settle(sensor.noise, errors.place, least, rules.memory)


@inner
def _learn(rules: Rules, sensor: Sensor, row: Row, index: int, work: Matrix) -> None:
    """With w a reading's leverage and u its residual, 2 × score = u²/r − (1 − w), and 2 × information = (1 − w)²."""
    said, errors = row.readings.evidence[index], row.readings.errors[index]
    leverage, own = leverage_of(row, sensor), errors.white / said.variance
    rest = 1 - leverage + TINY
    square = min(residual_of(row, index) ** 2 / said.variance / rest, _LARGEST_SQUARE)
    if row.sound[index] or (sensor.drift.drifting and not sensor.faults.run):
        score = own * (rest * (square - 1) + row.sound[index] * said.slope**2 * row.update.scatter / said.variance)
        score += _MODESTY * max(2 * leverage - 1, 0.0) / window(sensor.noise.age, rules.memory)
        if row.fused.used > 1 and rest < _UNCHECKED and not row.update.jumped:
            score += _CAUTION * math.log(_UNCHECKED / max(rest, _LEAST_REST)) * noise.doubt(sensor.noise, errors.place)
        noise.learn(sensor.noise, errors.place, score, (own * rest) ** 2, rules.memory, work)
        noise.watch(sensor.noise, errors.place, square, own * rest)
    elif sensor.faults.run > 1 and sensor.faults.alike == 1 and sensor.faults.overruled:
        noise.watch(sensor.noise, errors.place, square, 1.0)  # a spike says nothing of the noise, but a scatter does
