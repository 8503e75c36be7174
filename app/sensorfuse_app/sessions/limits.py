"""Sizes that a spec and a batch must keep to, checked before any work is done on them."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sensorfuse import Spec
from sensorfuse.batch import Batch
from sensorfuse.engine import Column, Extra, named
from sensorfuse.pipeline import Pipeline
from sensorfuse.spec import ArmaModel, Disturbance, MotionModel, StateSpaceModel
from sensorfuse.timeline import MOST_CELLS, MOST_ROWS, STRIDE
from sensorfuse_app.problems import Problem
from sensorfuse_app.settings import Settings, flag

_CHANNEL_BYTES, _COLUMN_BYTES = 4096, 2048  # at most, in a checkpoint of `auto` and the rows that follow it
_SAMPLE_BYTES, _COVARIATE_BYTES = 26_100, 4300  # what a reference adds to each of them, and each covariate then
_OPEN_KINDS = ("auto", "motion")  # sensors join these by sending, so a batch can make their state grow
_MOTION_LEVELS = 3  # position, velocity and acceleration
# At most: the states for sensors' slow errors, the covariances without any sensor, and the parameters of a column.
_MOTION_ERRORS, _MOTION_COVARIANCES, _MOTION_PARAMETERS = 18, 16, 3
_JOINT_STATES = 8  # local filters have a cross-covariance over sensors × states, bounded at this many times the states


def require(settings: Settings, limit: str, amount: float, what: str, fix: str, status: int = 422) -> None:
    """`what` is the field and the quantity, with {} for the amount."""
    if amount > (most := getattr(settings, limit)):
        detail = f"{what.format(f'{amount:,.0f}')}, over the limit of {most:,.0f}; {fix}, or raise {flag(limit)}"
        raise Problem(status, "limit", detail)


class Census:
    """The names that count toward a session's limits: those in its spec, and those that it has been sent."""

    def __init__(self, spec: Spec, pipeline: Pipeline | None = None, leaving: Collection[str] = ()) -> None:
        """`leaving` are the sensors that are about to give way."""
        self.sensors, self.channels, self.covariates = set(spec.sensors), set(spec.channels), set[str]()
        self.columns: set[Column] = set()
        self.extras: set[Extra] = set()
        for name, sensor in spec.sensors.items():
            self.add([(name, channel) for channel in sensor.channels or ()])
            self.covariates.update(sensor.effects or ())
        if pipeline:
            staying = [extra for extra in pipeline.extras if extra.kind != "std" or extra.name not in leaving]
            self.add([column for column in pipeline.inputs if column[0] not in leaving], staying)

    def add(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> None:
        self.columns.update(columns)
        self.extras.update(extras)
        self.sensors.update(sensor for sensor, _ in columns)
        self.channels.update(channel for _, channel in columns)
        self.covariates.update(named(extras, "covariate"))

    def has_room(self, settings: Settings, **names: str) -> bool:
        """Whether these fit, as in `sensors="a", channels="x"`."""
        return all(
            name in (known := getattr(self, kind)) or len(known) < getattr(settings, f"max_{kind}")
            for kind, name in names.items()
        )

    def check(self, settings: Settings, field: str | None = None) -> None:
        """`field` is where the sensors and channels were named, if not in the spec."""
        for kind, place in (("sensors", field), ("channels", field), ("covariates", None)):
            what = f"{place or kind}: {{}} {kind} in the session"
            require(settings, f"max_{kind}", len(getattr(self, kind)), what, "use several sessions")


def has_reference(spec: Spec) -> bool:
    """Such a session keeps samples of its readings, and now and then fits a calibration to them."""
    return bool(spec.sensors) and spec.model.kind == "auto" and any(it.reference for it in spec.sensors.values())


def check_spec(spec: Spec, settings: Settings) -> None:
    census = Census(spec)
    census.check(settings)
    require(settings, "max_lateness", spec.lateness, "lateness: {} seconds", "lower it")
    for name in ("predict", "smooth", "input_noise"):
        require(settings, "max_horizon", getattr(spec.outputs, name) or 0, f"outputs.{name}: {{}} steps", "lower it")
    if spec.model.kind in _OPEN_KINDS:
        memory = _state_bytes(census, spec, 0)
        require(settings, "max_session_memory", memory, "sensors: their state takes {} bytes", "use several sessions")
        return
    width = max(len(census.channels), *(len(sensor.observation or ()) for sensor in spec.sensors.values()), 1)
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
    Census(spec, pipeline).check(settings)


def row_cells(census: Census, spec: Spec) -> int:
    """About how many cells a row takes to fuse."""
    states = _states(spec, len(census.channels))
    weights, covariances = states * max(1, len(census.sensors)), states**2 * spec.outputs.covariance
    return max(1, len(census.columns) + len(census.extras) + weights + covariances)


def check_batch(batch: Batch, pipeline: Pipeline, settings: Settings, census: Census | None = None) -> None:
    """`census` is the session's with the batch. Only a batch that brings new names needs one."""
    rows = len(batch.values)
    if not census and rows == 1 and (pipeline.steps + 1) % STRIDE:
        return  # the commonest batch: it adds no column, and no checkpoint
    require(settings, "max_rows", rows, "readings: {} rows", "send smaller batches", 413)
    if census:
        census.check(settings, "readings")
    census = census or Census(pipeline.spec, pipeline)
    cells = rows * row_cells(census, pipeline.spec)
    require(settings, "max_cells", cells, "readings: {} cells to fuse", "send smaller batches", 413)
    if pipeline.spec.model.kind in _OPEN_KINDS:
        memory = _state_bytes(census, pipeline.spec, _open_rows(batch, pipeline))
        fix = "use several sessions or a shorter `lateness`"
        require(settings, "max_session_memory", memory, "readings: the session's state would take {} bytes", fix)


def census_with(batch: Batch, pipeline: Pipeline) -> Census:
    census = Census(pipeline.spec, pipeline)
    census.add(batch.columns, batch.extras)
    return census


def _state_bytes(census: Census, spec: Spec, open_rows: int) -> int:
    columns = len(census.columns) + len(census.extras)
    held = min(open_rows, MOST_ROWS, MOST_CELLS // max(1, columns))
    checkpoint = len(census.channels) * _CHANNEL_BYTES + columns * _COLUMN_BYTES
    if has_reference(spec):
        sampled = len(census.channels) + len(census.columns)
        checkpoint += sampled * (_SAMPLE_BYTES + _COVARIATE_BYTES * len(census.covariates))
    if isinstance(spec.model, MotionModel):  # a covariance for each hypothesis and for each parameter's derivative
        states = _states(spec, 0) + min(len(census.columns), _MOTION_ERRORS)
        checkpoint += 8 * states**2 * (_MOTION_COVARIANCES + _MOTION_PARAMETERS * len(census.columns))
    return checkpoint * (2 + held // STRIDE)


def _open_rows(batch: Batch, pipeline: Pipeline) -> int:
    """At most how many rows a late reading could revise after this batch."""
    if batch.time is None or not len(batch.time):
        return 0
    held, oldest = pipeline.window_times, batch.time.max() - pipeline.spec.lateness
    return len(held) - int(np.searchsorted(held, oldest)) + int(np.count_nonzero(batch.time >= oldest))


def _states(spec: Spec, channels: int) -> int:
    states = _order(spec.disturbance) * channels if spec.disturbance else 0
    if isinstance(spec.model, MotionModel):
        return _MOTION_LEVELS * len(spec.model.axis_names)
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
