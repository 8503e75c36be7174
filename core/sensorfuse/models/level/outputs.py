"""The extra outputs: prediction, fixed-lag smoothing and each sensor's own filter.

They read the filter after each row and never write to it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.simd import WIDTH, aligned
from sensorfuse.kalman.tape import Cursor, Operation, Tape
from sensorfuse.models.level.bounds import on_scale
from sensorfuse.models.level.dynamics import move_signal, span_of
from sensorfuse.models.level.memory import Memory
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.state import (
    BOUND,
    LEADER,
    LEVEL,
    SIGNAL_STATES,
    SPARE,
    Channel,
    Hypothesis,
    Sensor,
)
from sensorfuse.records import Record, Records, blank
from sensorfuse.spec import Outputs

BY_INPUT = ("sensors.", "own")  # the names of the records that have an entry for each input, and not for each channel
_MOST_STEPS = 1000  # of a prediction; a longer one takes longer steps
_JUMP = 25.0  # squared standard deviations


class Past(Record):
    """An earlier row's estimate, as far as it has been smoothed."""

    known: bool
    estimate: float
    variance: float
    besides: float  # what later rows cannot lessen
    operations: int  # that the row put on the tape


class Own(Record):
    """Of a sensor's own filter."""

    started: bool
    time: float


def blank_records(channels: int, inputs: int, asked: Outputs) -> dict[str, Any]:
    records: dict[str, Any] = {}
    if asked.smooth is not None:
        records["pasts"] = blank(Past, channels, asked.smooth + 1)  # the newest first
    if asked.local:
        records["own"], records["own_gaussians"] = blank(Own, inputs), np.zeros((inputs, SIGNAL_STATES + 1, WIDTH))
    return records


class Workspace(NamedTuple):
    cursors: Any
    operations: Any
    gaussian: Matrix

    @classmethod
    def blank(cls) -> "Workspace":
        return cls(blank(Cursor, 1), blank(Operation, WIDTH), aligned(SIGNAL_STATES + 1, SIGNAL_STATES))


def smooth(channel: Channel, memory: Memory, pasts: Any, written: int, work: Vector) -> tuple[float, float]:
    """x(t−N|t) and its standard deviation, after a row that has `written` so many operations."""
    pasts[1:] = pasts[:-1].copy()
    pasts[0] = channel.known, channel.estimate, channel.error - channel.besides, channel.besides, max(written, 0)
    smoothed = memory.smoothed(channel, len(pasts), work)
    pasts["estimate"][: len(smoothed)], pasts["variance"][: len(smoothed)] = smoothed.T
    needless = min(channel.cursor.operations - int(pasts["operations"].sum()), channel.block)
    if 2 * needless > channel.cursor.operations:
        memory.drop(channel, needless)
    known, estimate, variance, besides, _ = pasts[-1].item()
    if not math.isfinite(estimate + variance):
        estimate, variance = channel.estimate, channel.error
    return (
        (on_scale(channel.rules, estimate), math.sqrt(max(variance, 0.0) + besides)) if known else (math.nan, math.nan)
    )


@entry
def look_ahead(
    channels: Records[Channel],
    sensors: Records[Sensor],
    hypotheses: Records[Hypothesis],
    gaussians: Matrix,
    guests: Matrix,
    cursors: Records[Cursor],
    operations: Records[Operation],
    ahead: Matrix,
    owns: Records[Own],
    own_gaussians: Matrix,
    place: int,
    horizon: float,
    predictions: Matrix,
    local: Matrix,
    row: int,
) -> None:
    """Predict over the `horizon`, unless that is 0; and run each sensor's own filter, if there are `owns`."""
    channel, leader, tape, scale = channels[place], gaussians[LEADER], Tape(cursors[0], operations, ahead), 1.0
    for sensor in sensors[channel.rules.first : channel.rules.end]:
        scale += sensor.share * errors(leader, guests, sensor)[1] if sensor.share else 0.0
    if horizon:
        moved = grown = 0.0
        if channel.seats:
            _take_signal(ahead, leader)
            steps = min(math.ceil(horizon / channel.tick - 0.5), _MOST_STEPS) or 1
            for _ in range(steps):
                _move(tape, channel, hypotheses, ahead, horizon / steps)
            moved, grown = ahead[MEAN, LEVEL] - leader[MEAN, LEVEL], ahead[LEVEL, LEVEL] - leader[LEVEL, LEVEL]
        found = channel.estimate + scale * moved, channel.error + scale**2 * max(grown, 0.0)
        _write(channel, channel.known, found, predictions[place], predictions[len(channels) + place], row)
    for index in range(channel.rules.first, channel.rules.end if len(owns) else 0):
        sensor, own, gaussian = sensors[index], owns[index], own_gaussians[index]
        found = sensor.value, channel.error
        if sensor.joined:
            offset, gain, _, _ = errors(leader, guests, sensor)
            if not own.started:
                _take_signal(gaussian, leader)
            else:
                _move(tape, channel, hypotheses, gaussian, channel.time - own.time)
            own.started, own.time = True, channel.time
            if sensor.role > BOUND and sensor.weight:
                innovation = (sensor.value - channel.pivot - offset) / (1 + gain) - gaussian[MEAN, LEVEL]
                noise = sensor.noise / (1 + gain) ** 2
                gaussian[LEVEL, LEVEL] += innovation**2 * (innovation**2 > _JUMP * (gaussian[LEVEL, LEVEL] + noise))
                information = 1 / (gaussian[LEVEL, LEVEL] + noise)
                joint.combine(ahead[0], 0.0, gaussian[LEVEL], 1.0, SIGNAL_STATES)
                joint.update(gaussian, ahead[0], innovation * information, information, SIGNAL_STATES)
            moved = gaussian[MEAN, LEVEL] - leader[MEAN, LEVEL]
            found = channel.estimate + scale * moved, scale**2 * gaussian[LEVEL, LEVEL] + sensor.wander
            own.started = math.isfinite(found[0] + found[1])
        line = 2 * sensor.known.output
        _write(channel, sensor.values.count > 0, found, local[line], local[line + 1], row)


@inner
def _take_signal(target: Matrix, source: Matrix) -> None:
    for row in range(MEAN, SIGNAL_STATES):
        for column in range(WIDTH):
            target[row, column] = source[row, column] if column < SIGNAL_STATES else 0.0


@inner
def _move(tape: Tape, channel: Channel, hypotheses: Records[Hypothesis], gaussian: Matrix, elapsed: float) -> None:
    hypotheses[SPARE], tape.cursor.operations = hypotheses[LEADER], 0
    move_signal(tape, channel, hypotheses[SPARE], gaussian, span_of(channel, elapsed), SIGNAL_STATES)


@inner
def _write(
    channel: Channel, known: bool, found: tuple[float, float], estimates: Vector, stds: Vector, row: int
) -> None:
    estimate, variance = (
        found if math.isfinite(found[0] + found[1]) and found[1] >= 0 else (channel.estimate, channel.error)
    )
    estimates[row] = on_scale(channel.rules, estimate) if known else math.nan
    stds[row] = math.sqrt(variance) if known else math.nan
