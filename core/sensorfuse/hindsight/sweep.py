"""The signal's mixture of filters, run over a stretch of readings in either direction."""

import math

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.auto import signal
from sensorfuse.auto.dynamics import SIGNAL, SLOPE, Lane
from sensorfuse.auto.signal import BASES, MODES, Mixture, Signal
from sensorfuse.auto.tuning import Shape
from sensorfuse.compiled import entry, inner
from sensorfuse.hindsight.evidence import Readings, pool
from sensorfuse.records import Record, Records
from sensorfuse.sensors import verdict
from sensorfuse.sensors.verdict import Jumps, Outlook, Verdict


class Sweep(Record):
    signal: Signal
    jumps: Jumps
    turning: bool  # what it knows of where the signal is came from the readings that it is about to see


class Prediction(Record):
    """Of one mode for one row. The slope is by the recording's time, in either direction."""

    chance: float
    share: float  # its long-run chance
    mean: float
    slope: float
    variance: float
    covariance: float
    slope_variance: float
    jump: float  # the chance that the signal jumped on the way here


def turn(sweep: Sweep) -> None:
    sweep.turning = True


@entry
def run(
    sweeps: Records[Sweep],
    shapes: Records[Shape],
    lanes: Records[Lane],
    forecast: Matrix,
    work: Vector,
    time: Vector,
    values: Matrix,
    variances: Matrix,
    fresh: Mask,
    believed: Mask,
    direction: int,
    pace: float,
    memory: float,
    predictions: Records[Records[Prediction]],
) -> None:
    """Fill in what it predicts for each row before it sees it; no mode has a chance until it has seen a reading."""
    sweep, readings = sweeps[0], Readings(values, variances, fresh, believed)
    inside, mixture = sweep.signal, Mixture(sweep.signal, shapes, lanes)
    for step in range(len(time)):
        row = step if direction > 0 else len(time) - 1 - step
        now, (value, noise, learns) = direction * time[row], pool(readings, row)
        if not inside.running or sweep.turning:
            for prediction in predictions[row]:
                prediction.chance = 0.0
            if math.isfinite(noise):
                if inside.running:
                    signal.resume(mixture, now, value, noise)
                else:
                    signal.start(mixture, now, pace, value, noise, 0.0)
                sweep.turning = False
            continue
        rows = max((now - inside.time) / pace, 1.0)
        signal.advance(mixture, now, pace, forecast)
        _note(predictions[row], mixture, direction, verdict.jump_chance(sweep.jumps, rows))
        if math.isfinite(noise):
            outlook, distance = (
                Outlook(forecast, inside.variance, inside.high - inside.low, rows),
                value - inside.estimate,
            )
            jump = verdict.jump_density(sweep.jumps, outlook, distance, noise)
            update = signal.update(mixture, distance, noise, jump, learns, work)
            verdict.conclude(sweep.jumps, Verdict(False, 0.0, 0.0, 0.0), now, update.moved, 1.0 * update.jumped)
            signal.cover(inside, memory)
            if learns:
                signal.learn(mixture, noise, update.jumped, pace, memory, work)


@inner
def _note(predictions: Records[Prediction], mixture: Mixture, direction: int, jump: float) -> None:
    inside, unit = mixture.signal, direction * mixture.signal.unit
    for mode in range(MODES):
        lane, it = mixture.lanes[BASES[mode]], predictions[mode]
        it.chance, it.share, it.jump = inside.chances[mode], inside.shares[mode], jump
        it.mean, it.slope, it.variance = lane.state[SIGNAL], lane.state[SLOPE] / unit, lane.covariance[SIGNAL, SIGNAL]
        it.covariance, it.slope_variance = (
            lane.covariance[SIGNAL, SLOPE] / unit,
            lane.covariance[SLOPE, SLOPE] / unit**2,
        )
