"""Sizes that a spec and a batch must keep to, checked before any work is done on them."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sensorfuse import Spec
from sensorfuse.batch import Batch
from sensorfuse.engine import Column
from sensorfuse.pipeline import Pipeline
from sensorfuse.spec import ArmaModel, Disturbance, StateSpaceModel
from sensorfuse.timeline import MOST_CELLS, MOST_ROWS, STRIDE
from sensorfuse_app.problems import Problem
from sensorfuse_app.settings import Settings, flag

_CHANNEL_BYTES, _COLUMN_BYTES = 4096, 2048  # at most, in a checkpoint of `auto` and the rows that follow it
_JOINT_STATES = 8  # local filters have a cross-covariance over sensors × states, bounded at this many times the states


def require(settings: Settings, limit: str, amount: float, what: str, fix: str, status: int = 422) -> None:
    """`what` is the field and the quantity, with {} for the amount."""
    if amount > (most := getattr(settings, limit)):
        detail = f"{what.format(f'{amount:,.0f}')}, over the limit of {most:,.0f}; {fix}, or raise {flag(limit)}"
        raise Problem(status, "limit", detail)


def check_spec(spec: Spec, settings: Settings) -> None:
    channels = {*spec.channels, *(name for sensor in spec.sensors.values() for name in sensor.channels or ())}
    _check_width(len(spec.sensors), len(channels), "sensors", "channels", settings)
    require(settings, "max_lateness", spec.lateness, "lateness: {} seconds", "lower it")
    for name in ("predict", "smooth", "input_noise"):
        require(settings, "max_horizon", getattr(spec.outputs, name) or 0, f"outputs.{name}: {{}} steps", "lower it")
    if spec.model.kind == "auto":
        columns = sum(len(sensor.channels or ()) for sensor in spec.sensors.values())
        memory = _auto_bytes(columns, len(channels), 0)
        require(settings, "max_session_memory", memory, "sensors: their state takes {} bytes", "use several sessions")
        return
    width = max(len(channels), *(len(sensor.observation or ()) for sensor in spec.sensors.values()), 1)
    if isinstance(spec.model, StateSpaceModel):
        width = max(width, len(spec.model.observation or ()))
    require(settings, "max_channels", width, "observation: {} rows", "use fewer")
    states = _states(spec, width)
    require(settings, "max_states", states, "model: {} states", "use a smaller model")
    if spec.fusion not in ("measurement", "centralized") or spec.outputs.local:
        what = f"fusion: {len(spec.sensors)} local filters weigh as much as {{}} states"
        require(settings, "max_states", len(spec.sensors) * states / _JOINT_STATES, what, "use `measurement` fusion")
    memory = 8 * (states + width * len(spec.sensors)) ** 2 * _JOINT_STATES
    require(settings, "max_session_memory", memory, "sensors: their covariances take {} bytes", "use fewer")


def check_change(spec: Spec, pipeline: Pipeline, settings: Settings) -> None:
    check_spec(spec, settings)
    channels = {*spec.channels, *(channel for _, channel in pipeline.inputs)}
    _check_width(len({*spec.sensors, *pipeline.sensors}), len(channels), "sensors", "channels", settings)


def row_cells(batch: Batch, pipeline: Pipeline) -> int:
    """About how many cells a row takes to fuse."""
    columns = {*pipeline.inputs, *batch.columns}
    if pipeline.spec.model.kind == "auto":
        return max(1, len(columns))
    sensors, channels = (len({column[part] for column in columns}) for part in (0, 1))
    return len(columns) + _states(pipeline.spec, channels) * max(1, sensors)  # a weight for each sensor and state


def check_batch(batch: Batch, pipeline: Pipeline, settings: Settings, leaving: Collection[str] = ()) -> None:
    """`leaving` are the sensors that give way to it."""
    rows = len(batch.values)
    require(settings, "max_rows", rows, "readings: {} rows", "send smaller batches", 413)
    columns: Collection[Column] = pipeline.inputs
    if batch.columns != columns:
        columns = {column for column in (*columns, *batch.columns) if column[0] not in leaving}
    if rows == 1 and len(columns) == len(pipeline.inputs) and not leaving and (pipeline.steps + 1) % STRIDE:
        return  # the commonest batch: it adds no column, and no checkpoint
    sensors, channels = (len({column[part] for column in columns}) for part in (0, 1))
    if len(columns) > len(pipeline.inputs) or leaving:
        _check_width(sensors, channels, "readings", "readings", settings)
    require(
        settings,
        "max_cells",
        rows * row_cells(batch, pipeline),
        "readings: {} cells to fuse",
        "send smaller batches",
        413,
    )
    if pipeline.spec.model.kind == "auto":
        memory = _auto_bytes(len(columns), channels, _open_rows(batch, pipeline))
        fix = "use several sessions or a shorter `lateness`"
        require(settings, "max_session_memory", memory, "readings: the session's state would take {} bytes", fix)


def _check_width(sensors: int, channels: int, sensor_field: str, channel_field: str, settings: Settings) -> None:
    require(settings, "max_sensors", sensors, f"{sensor_field}: {{}} sensors in the session", "use several sessions")
    require(
        settings, "max_channels", channels, f"{channel_field}: {{}} channels in the session", "use several sessions"
    )


def _auto_bytes(columns: int, channels: int, open_rows: int) -> int:
    held = min(open_rows, MOST_ROWS, MOST_CELLS // max(1, columns))
    return (channels * _CHANNEL_BYTES + columns * _COLUMN_BYTES) * (2 + held // STRIDE)


def _open_rows(batch: Batch, pipeline: Pipeline) -> int:
    """At most how many rows a late reading could revise after this batch."""
    if batch.time is None or not len(batch.time):
        return 0
    held, oldest = pipeline.window_times, batch.time.max() - pipeline.spec.lateness
    return len(held) - int(np.searchsorted(held, oldest)) + int(np.count_nonzero(batch.time >= oldest))


def _states(spec: Spec, channels: int) -> int:
    states = _order(spec.disturbance) * channels if spec.disturbance else 0
    if isinstance(spec.model, ArmaModel):
        return states + _order(spec.model) * channels
    if isinstance(spec.model, StateSpaceModel):
        # The noises and the controls size matrices just as the states do.
        matrices = (spec.model.transition, spec.model.noise_gain or [], spec.model.control or [])
        return states + max(len(spec.model.transition), *(len(row) for matrix in matrices for row in matrix), 0)
    return states


def _order(model: ArmaModel | Disturbance) -> int:
    def lags(polynomial: Any) -> int:
        return len(polynomial) if isinstance(polynomial, list) else polynomial or 0

    return max(lags(model.ar), lags(model.ma) + 1)
