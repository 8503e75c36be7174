"""The extra outputs: prediction, fixed-lag smoothing and each sensor's own filter.

They read the filters after each row and never write to them. Each runs under all the signal's modes, and is mixed with
the probabilities that the estimate was.
"""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto import dynamics, level, signal
from sensorfuse.auto.answer import on_scale
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.dynamics import SIGNAL, Lane
from sensorfuse.auto.intake import OFFERED
from sensorfuse.auto.signal import BASES, MODES, NEGLIGIBLE, Mixture
from sensorfuse.auto.standing import calibrated, is_member
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.tuning import Shape
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.predict import move
from sensorfuse.records import Record, Records
from sensorfuse.sensors import noise
from sensorfuse.sensors.faults import GATE


class Past(Record):
    """An earlier row's estimate, as reported, with its error's covariance with each mode's present state."""

    known: bool
    time: float
    estimate: float
    variance: float
    besides: float  # the part of its variance that later rows cannot lessen
    covariances: Annotated[Matrix, MODES, 3]


class Own(Record):
    """A sensor's own filter, which has a lane for each mode."""

    started: bool
    time: float


@entry
def forecast(
    channels: Records[Channel],
    shapes: Records[Records[Shape]],
    lanes: Records[Records[Lane]],
    ahead: Records[Lane],
    steps: int,
    period: float,
    table: Matrix,
    row: int,
) -> None:
    """x(t+N|t): estimates, then standard deviations. Without a period, a step is the usual time between rows."""
    for index in range(len(channels)):
        channel, pace = channels[index], channels[index].clock.pace
        estimate, variance = channel.answer.estimate, channel.answer.variance
        if channel.signal.running:
            span = signal.span_of(channel.signal, steps * (period or pace), pace)
            for mode in range(MODES):
                signal.prepare(ahead[mode], Mixture(channel.signal, shapes[index], lanes[index]), mode, span, pace)
                dynamics.copy(ahead[mode], lanes[index][BASES[mode]])
                dynamics.predict(ahead[mode])
            estimate, variance = _mix(channel, ahead)
            variance += channel.answer.besides
        _write(channel, channel.answer.known, estimate, variance, table[index], table[len(channels) + index], row)


@entry
def smooth(
    channels: Records[Channel],
    lanes: Records[Records[Lane]],
    pasts: Records[Records[Past]],
    small: Matrix,
    table: Matrix,
    row: int,
) -> None:
    """x(t−N|t), from one fixed-point smoother for each of the last N + 1 rows, newest first."""
    for index in range(len(channels)):
        channel, past = channels[index], pasts[index]
        inside, oldest = channel.signal, past[len(past) - 1]
        # A row that took the filters two steps, or none, cannot be followed through.
        span = signal.span_of(inside, inside.time - past[0].time, channel.clock.pace)
        continues = inside.running and span == lanes[index][BASES[MODES - 1]].span
        for age in range(len(past) - 1, 0, -1):
            _revise(past[age], past[age - 1], channel, lanes[index], continues, small[0])
        _open(past[0], channel, lanes[index])
        variance = oldest.variance + oldest.besides
        _write(channel, oldest.known, oldest.estimate, variance, table[index], table[len(channels) + index], row)


@entry
def filter_locally(
    channels: Records[Channel],
    shapes: Records[Records[Shape]],
    lanes: Records[Records[Lane]],
    sensors: Records[Sensor],
    own: Records[Own],
    own_lanes: Records[Records[Lane]],
    table: Matrix,
    row: int,
) -> None:
    """What each sensor alone gives, with the calibration that was learned; two lines a sensor and channel."""
    for index in range(len(channels)):
        channel = channels[index]
        mixture = Mixture(channel.signal, shapes[index], lanes[index])
        for place in range(channel.rules.first, channel.rules.end):
            sensor, line = sensors[place], 2 * sensors[place].known.output
            estimate, variance = sensor.intake.value, channel.answer.variance
            if is_member(sensor):
                _step(channel, mixture, sensor, own[place], own_lanes[place])
                estimate, variance = _mix(channel, own_lanes[place])
                variance += sensor.drift.wander
            _write(channel, sensor.repeats.seen, estimate, variance, table[line], table[line + 1], row)


@inner
def _write(
    channel: Channel, known: bool, estimate: float, variance: float, estimates: Vector, stds: Vector, row: int
) -> None:
    if not math.isfinite(estimate + variance):
        estimate, variance = channel.answer.estimate, channel.answer.variance
    estimates[row] = on_scale(channel.rules, estimate) if known else math.nan
    stds[row] = math.sqrt(variance) if known else math.nan


@inner
def _mix(channel: Channel, lanes: Records[Lane]) -> tuple[float, float]:
    """The mean and variance, as reported, of a lane for each mode."""
    total = mean = variance = 0.0
    for mode in range(MODES):
        chance, distance = channel.signal.chances[mode], lanes[mode].state[SIGNAL] - mean
        if chance > NEGLIGIBLE:
            total += chance
            mean += chance / total * distance
            variance += chance * (lanes[mode].covariance[SIGNAL, SIGNAL] + (1 - chance / total) * distance**2)
    return level.report(channel.level, mean), channel.level.slope**2 * variance / total


@inner
def _open(past: Past, channel: Channel, lanes: Records[Lane]) -> None:
    given = channel.answer
    past.known, past.time, past.estimate = given.known, channel.signal.time, given.estimate
    past.variance, past.besides = max(given.variance - given.besides, 0.0), given.besides
    for mode in range(MODES):
        for state in range(3):
            past.covariances[mode, state] = channel.level.slope * lanes[BASES[mode]].covariance[SIGNAL, state]


@inner
def _revise(past: Past, was: Past, channel: Channel, lanes: Records[Lane], continues: bool, spare: Vector) -> None:
    """Carry the covariances through each lane's last transition and correction."""
    past.known, past.estimate, past.variance, past.besides = was.known, was.estimate, was.variance, was.besides
    for mode in range(MODES):
        lane, chance, covariance = lanes[BASES[mode]], channel.signal.chances[mode], past.covariances[mode]
        for state in range(3):
            covariance[state] = was.covariances[mode, state] if continues and not lane.jumped else 0.0
        move(lane.transition, covariance, spare)
        shared = covariance[SIGNAL]
        if lane.precision and chance > 0:
            past.estimate += chance * shared * lane.precision * lane.innovation
            past.variance = max(past.variance - chance * shared**2 * lane.precision, 0.0)
            for state in range(3):
                covariance[state] -= lane.gain[state] * shared


@inner
def _step(channel: Channel, mixture: Mixture, sensor: Sensor, own: Own, lanes: Records[Lane]) -> None:
    inside, pace = channel.signal, channel.clock.pace
    reading = calibrated(sensor, channel.blame.centre) - sensor.trail.behind
    variance = noise.variance_at(sensor.noise, sensor.noise.place) / sensor.calibration.gain**2
    for mode in range(MODES):
        lane = lanes[mode]
        if not own.started:
            dynamics.copy(lane, mixture.lanes[BASES[mode]])
            dynamics.jump(lane, reading, variance)
            continue
        signal.prepare(lane, mixture, mode, signal.span_of(inside, inside.time - own.time, pace), pace)
        dynamics.predict(lane)
        if sensor.intake.role == OFFERED and sensor.share.row:
            if (reading - lane.state[SIGNAL]) ** 2 < GATE**2 * (lane.covariance[SIGNAL, SIGNAL] + variance):
                dynamics.correct(lane, reading, variance)
            else:
                dynamics.jump(lane, reading, variance)
    own.started, own.time = True, inside.time
