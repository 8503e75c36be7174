"""From a recording's rows to its result."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Codes, Mask, Matrix
from sensorfuse.auto import traces
from sensorfuse.auto.engine import AutoEngine
from sensorfuse.auto.settings import DEFAULT_MEMORY, Rules
from sensorfuse.engine import Column, Extra, Hindsight, Output, Rows
from sensorfuse.hindsight import combine
from sensorfuse.hindsight.evidence import Readings
from sensorfuse.hindsight.onsets import backdate
from sensorfuse.hindsight.smoother import PIECE, smooth_channel
from sensorfuse.spec import Outputs, Spec
from sensorfuse.status import OK, ROW_DEGRADED, ROW_OK, UNSEEN
from sensorfuse.stopping import pieces


class Fusion(NamedTuple):
    """What the estimator made of all rows."""

    engine: AutoEngine
    output: Output
    readings: Readings  # rows × inputs, like the next two
    log_scales: Matrix
    faults: Codes
    levels: Matrix  # rows × channels × (level, passing, filter's variance)


def smooth_recording(
    spec: Spec, inputs: Sequence[Column], extras: Sequence[Extra], rows: Rows, timed: bool
) -> Hindsight:
    blank = AutoEngine(spec.model_copy(update={"outputs": Outputs()}), inputs, extras)
    with np.errstate(all="ignore"):
        fusion = _fuse(blank, rows, timed)
        if fusion.faults.any():
            faults, status = _backdate(fusion, rows), fusion.output.status
            del fusion
            values = rows.values.copy()
            values[:, : len(inputs)][faults > 0] = np.nan
            fusion = _fuse(blank, Rows(rows.time, values), timed)
            _mark(fusion, status, faults)
        residuals, log_likelihood = np.empty((len(inputs), len(rows.time))), 0.0
        for place in range(len(blank.estimator.channels)):
            log_likelihood += _smooth(fusion, place, rows, residuals)
    for line, name in enumerate(blank.sensors, 1):
        heard = ~np.isnan(rows.values[:, [at for at, (sensor, _) in enumerate(inputs) if sensor == name]]).all(axis=1)
        fusion.output.status[line, ~np.maximum.accumulate(heard)] = UNSEEN
    return Hindsight(blank.outputs, fusion.output, fusion.engine.learned(), log_likelihood, residuals)


def _fuse(blank: AutoEngine, rows: Rows, timed: bool) -> Fusion:
    """By an estimator that has seen the first rows before, and knows all that a reference will show."""
    engine, (count, inputs) = blank.copy(), (len(rows.time), len(blank.inputs))
    if engine.has_reference:
        for start, stop in pieces(count, PIECE):
            engine.run(Rows(rows.time[start:stop], rows.values[start:stop]), timed)
        engine = engine.unfused()
    lesson = slice(min(engine.estimator.spec.memory or DEFAULT_MEMORY, 4 * PIECE))
    # Its clocks cannot go back, so each showing of the recording follows on from the one before.
    time = rows.time - rows.time[0] + _length(rows) * engine.has_reference
    engine.rewind(engine.run(Rows(time[lesson], rows.values[lesson]), timed).table)
    time = time + _length(Rows(time[lesson], rows.values))
    fusion = _room(engine, count)
    firsts = [min(engine.estimator.part(place).start, inputs - 1) for place in range(len(engine.estimator.channels))]
    for start, stop in pieces(count, PIECE):
        at = slice(start, stop)
        task = engine.trace(Rows(time[at], rows.values[at]), timed)
        fusion.output.table[:, at], fusion.output.status[:, at] = task.table, task.status
        columns = traces.SAID, traces.DOUBT, traces.FRESH, traces.BELIEVED, traces.LOG_SCALE, traces.FAULT
        fields: tuple[Matrix | Mask | Codes, ...] = *fusion.readings, fusion.log_scales, fusion.faults
        for field, column in zip(fields, columns, strict=True):
            field[at] = (
                np.nan_to_num(task.traces[:, :, column]) if field.dtype.kind != "f" else task.traces[:, :, column]
            )
        if inputs:
            fusion.levels[at] = task.traces[:, firsts, traces.LEVEL : traces.LEVEL + 3]
    return fusion


def _length(rows: Rows) -> float:
    """With one more usual interval."""
    return float(rows.time[-1] - rows.time[0] + (np.median(np.diff(rows.time)) if len(rows.time) > 1 else 1.0))


def _room(engine: AutoEngine, count: int) -> Fusion:
    shape, channels = (count, len(engine.inputs)), len(engine.estimator.channels)
    output = Output(np.empty((len(engine.outputs), count)), np.empty((1 + len(engine.sensors), count), np.int8))
    readings = Readings(np.empty(shape), np.empty(shape), np.empty(shape, bool), np.empty(shape, bool))
    return Fusion(engine, output, readings, np.empty(shape), np.empty(shape, np.int8), np.zeros((count, channels, 3)))


def _backdate(fusion: Fusion, rows: Rows) -> Codes:
    estimator, faults = fusion.engine.estimator, fusion.faults.copy()
    for index, (_, channel) in enumerate(estimator.inputs):
        place = estimator.channels.index(channel)
        readings, estimate = rows.values[:, index], fusion.output.table[place]
        if wrap := estimator.channel(place)[0].rules.wrap:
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


def _smooth(fusion: Fusion, place: int, rows: Rows, residuals: Matrix) -> float:
    """Revise a channel's part of the output. Returns its log-likelihood."""
    estimator, (table, status) = fusion.engine.estimator, fusion.output
    own, rules, channels = estimator.part(place), estimator.channel(place)[0].rules, len(estimator.channels)
    readings = Readings._make(np.ascontiguousarray(field[:, own]) for field in fusion.readings)
    at_first = readings.believed.copy()
    found = smooth_channel(rows.time - rows.time[0], readings, rules.memory, rules.guard).T
    level, passing, variance = fusion.levels[:, place].T
    moved = found[combine.ESTIMATE] - level
    moved -= np.clip(passing, np.minimum(moved, 0), np.maximum(moved, 0))  # the estimate had already come that far
    known = ~np.isnan(moved)
    table[place, known] = _on_scale(rules, table[place] + moved)[known]
    besides = np.maximum(table[channels + place] ** 2 - variance, 0)
    table[channels + place, known] = np.sqrt(besides + found[combine.VARIANCE])[known]
    precisions = np.where(readings.believed, 1 / readings.variances, 0.0)
    shares, revised = (
        np.nan_to_num(precisions / precisions.sum(axis=1)[:, None]),
        (at_first != readings.believed).any(axis=1),
    )
    for sensor, column in zip(estimator.records()[own], shares.T, strict=True):
        table[2 * channels + sensor.known.output, revised] = column[revised]
    status[0, (status[0] == ROW_OK) & (at_first & ~readings.believed).any(axis=1)] = ROW_DEGRADED
    errors = (readings.values - found[combine.PREDICTED, :, None]) / np.sqrt(
        readings.variances + found[combine.DOUBT, :, None]
    )
    residuals[own] = np.where(np.isnan(rows.values[:, own]), np.nan, errors).T
    return _log_likelihood(readings, shares, fusion.log_scales[:, own], found)


def _log_likelihood(readings: Readings, shares: Matrix, log_scales: Matrix, found: Matrix) -> float:
    """The density of each row's pooled reading, times that of its readings about it, in the sensors' own units."""
    used = (readings.believed & readings.fresh).any(axis=1) & ~np.isnan(found[combine.PREDICTED])
    mean, noise = (np.nansum(it, axis=1) for it in (shares * readings.values, shares**2 * readings.variances))
    each = (readings.values - mean[:, None]) ** 2 / readings.variances + np.log(2 * math.pi * readings.variances)
    about = 0.5 * np.log(2 * math.pi * noise) - np.where(readings.believed, 0.5 * each + log_scales, 0).sum(axis=1)
    return float((found[combine.LOG_DENSITY] + about)[used].sum())


def _on_scale(rules: Rules, values: Matrix) -> Matrix:
    if rules.wrap:
        low = rules.low if math.isfinite(rules.low) else 0.0
        values = low + (values - low) % rules.wrap % rules.wrap  # a tiny negative remainder rounds up to the period
    return np.clip(values, rules.low, rules.high)
