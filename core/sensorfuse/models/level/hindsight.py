"""A whole recording, smoothed by the backward pass over the filter's tape."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Codes, Mask, Matrix, Vector
from sensorfuse.engine import Column, Extra, Hindsight, Output, Rows
from sensorfuse.models.level import traces
from sensorfuse.models.level.engine import AutoEngine
from sensorfuse.models.level.onsets import backdate
from sensorfuse.models.level.settings import DEFAULT_MEMORY, Rules
from sensorfuse.spec import Outputs, Spec
from sensorfuse.status import OK, ROW_DEGRADED, ROW_OK, UNSEEN
from sensorfuse.stopping import pieces

PIECE = 512  # rows. The tape holds two pieces, so each row is smoothed by at least this many that follow it
_LONGEST_LESSON = 16_384  # rows
_UNTIMED_JUMP = 0.1  # the least chance that a jump had already happened, in a row without readings


class Fusion(NamedTuple):
    """What the filter made of all rows."""

    engine: AutoEngine
    output: Output
    faults: Codes  # rows × inputs, like the next
    residuals: Matrix
    log_likelihood: float


def smooth_recording(
    spec: Spec, inputs: Sequence[Column], extras: Sequence[Extra], rows: Rows, timed: bool
) -> Hindsight:
    blank = AutoEngine(spec.model_copy(update={"outputs": Outputs()}), inputs, extras)
    with np.errstate(all="ignore"):
        if blank.has_reference:
            for start, stop in pieces(len(rows.time), _LONGEST_LESSON):
                blank.run(Rows(rows.time[start:stop], rows.values[start:stop]), timed)
            blank = blank.unfused()
        fusion = _fuse(blank, rows, timed)
        if fusion.faults.any():
            faults, status = _backdate(fusion, rows), fusion.output.status
            del fusion
            values = rows.values.copy()
            values[:, : len(inputs)][faults > 0] = np.nan
            fusion = _fuse(blank, Rows(rows.time, values), timed)
            _mark(fusion, status, faults)
    for line, name in enumerate(blank.sensors, 1):
        heard = ~np.isnan(rows.values[:, [at for at, (sensor, _) in enumerate(inputs) if sensor == name]]).all(axis=1)
        fusion.output.status[line, ~np.maximum.accumulate(heard)] = UNSEEN
    return Hindsight(
        blank.outputs, fusion.output, fusion.engine.learned(), fusion.log_likelihood, fusion.residuals.T.copy()
    )


def _taught(blank: AutoEngine, rows: Rows, timed: bool) -> tuple[AutoEngine, Vector]:
    """An engine that has seen the first rows before, and the times for it."""
    engine = blank.copy()
    lesson = slice(min(engine.estimator.spec.memory or DEFAULT_MEMORY, _LONGEST_LESSON))
    # Its clocks cannot go back, so the second showing follows on from the first.
    time = rows.time - rows.time[0]
    engine.rewind(engine.run(Rows(time[lesson], rows.values[lesson]), timed).table)
    return engine, time + _length(time[lesson])


def _length(time: Vector) -> float:
    """With one more usual interval."""
    return float(time[-1] - time[0] + (np.median(np.diff(time)) if len(time) > 1 else 1.0))


def _fuse(blank: AutoEngine, rows: Rows, timed: bool) -> Fusion:
    (engine, time), count = _taught(blank, rows, timed), len(rows.time)
    estimator, channels = engine.estimator, len(engine.estimator.channels)
    output = Output(np.empty((len(engine.outputs), count)), np.empty((1 + len(engine.sensors), count), np.int8))
    faults, residuals = np.empty((count, len(engine.inputs)), np.int8), np.empty((count, len(engine.inputs)))
    filtered, smoothed, log_likelihood = np.zeros((channels, count, 2)), np.full((channels, count, 2), np.nan), 0.0
    estimator.taped = True
    for start, stop in pieces(count, PIECE):
        at, before = slice(start, stop), [estimator.channel(place).block for place in range(channels)]
        task = engine.trace(Rows(time[at], rows.values[at]), timed)
        output.table[:, at], output.status[:, at] = task.table, task.status
        faults[at], residuals[at] = task.traces[:, :, traces.FAULT], task.traces[:, :, traces.RESIDUAL]
        log_likelihood += float(task.traces[int(start == 0) :, :, traces.LOG_DENSITY].sum())
        for place in range(channels):
            if estimator.channel(place).seats:
                filtered[place, at] = task.traces[:, estimator.part(place).start, [traces.ESTIMATE, traces.FILTERED]]
                found = estimator.smoothed(place, stop - max(start - PIECE, 0), before[place])
                smoothed[place, stop - len(found) : stop] = found[::-1]
    for place in range(channels):
        (estimate, variance), (was, lessened) = smoothed[place].T, filtered[place].T
        heard = np.asarray(~np.isnan(rows.values[:, estimator.part(place)]).all(axis=1))
        variance = np.maximum(variance, 0.0) + _untimed_jumps(rows.time, estimate, heard)
        # A calibration by a reference may have moved the row's estimate and widened its band, which both stay.
        table, known = output.table, np.isfinite(estimate + variance)
        table[place, known] = _on_scale(estimator.channel(place).rules, table[place] + estimate - was)[known]
        table[channels + place, known] = np.sqrt(variance + np.maximum(table[channels + place] ** 2 - lessened, 0.0))[
            known
        ]
    return Fusion(engine, output, faults, residuals, log_likelihood)


def _untimed_jumps(time: Vector, estimate: Vector, heard: Mask) -> Vector:
    """The filter puts a jump at the reading that shows it. It may have been anywhere in the gap before."""
    rows = np.arange(len(time))
    last, following = (
        np.maximum.accumulate(rows * heard),
        np.minimum.accumulate(np.where(heard, rows, rows[-1])[::-1])[::-1],
    )
    chance = np.maximum((time - time[last]) / (time[following] - time[last]), _UNTIMED_JUMP)
    return np.where(heard, 0.0, np.nan_to_num(chance * (estimate[following] - estimate[following - 1]) ** 2))


def _backdate(fusion: Fusion, rows: Rows) -> Codes:
    estimator, faults = fusion.engine.estimator, fusion.faults.copy()
    for index, (_, channel) in enumerate(estimator.inputs):
        place = estimator.channels.index(channel)
        readings, estimate = rows.values[:, index], fusion.output.table[place]
        if wrap := estimator.channel(place).rules.wrap:
            readings = estimate + (readings - estimate + wrap / 2) % wrap - wrap / 2
        faults[:, index] = backdate(faults[:, index], readings, estimate)
    return faults


def _mark(fusion: Fusion, first: Codes, faults: Codes) -> None:
    """Give the sensors whose readings were left out the statuses that they had with them, and their faults."""
    status = fusion.output.status
    for index in np.flatnonzero(faults.any(axis=0)):
        line = 1 + fusion.engine.sensors.index(fusion.engine.inputs[index][0])
        status[line] = np.maximum(first[line], np.where(faults[:, index] > OK, faults[:, index], UNSEEN))
    status[0, (status[0] == ROW_OK) & faults.any(axis=1)] = ROW_DEGRADED


def _on_scale(rules: Rules, values: Matrix) -> Matrix:
    if rules.wrap:
        low = rules.low if math.isfinite(rules.low) else 0.0
        values = low + (values - low) % rules.wrap % rules.wrap  # a tiny negative remainder rounds up to the period
    return np.clip(values, rules.low, rules.high)
