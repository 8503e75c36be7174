"""A whole recording: learning from all rows, then estimating each from the readings before and after it."""

import math
import time as clock
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorfuse.batch import Batch, parse_batch
from sensorfuse.engine import Column, Extra, Hindsight, Output, Rows
from sensorfuse.events import Announcer
from sensorfuse.frames import from_pandas, uses_pandas
from sensorfuse.health.rules import Layout, for_engine
from sensorfuse.health.watch import Watch
from sensorfuse.models.level.hindsight import smooth_recording as smooth_auto
from sensorfuse.pipeline import Pipeline
from sensorfuse.result import Smoothed
from sensorfuse.spec import Spec


def smooth(
    readings: Any,
    time: Any = None,
    *,
    spec: Spec | Mapping[str, Any] | None = None,
    std: Mapping[str, Any] | None = None,
    covariates: Mapping[str, Any] | None = None,
    control: Mapping[str, Any] | None = None,
) -> Smoothed:
    """The best estimate of every row of a finished recording; or `SpecError` or `BatchError`.

    The arguments are those of `Fuser` and its `update`. Rows may come in any order, and none is too late.
    """
    spec = spec if isinstance(spec, Spec) else Spec.from_dict({} if spec is None else spec)
    if uses_pandas(readings, time, std, covariates, control):
        readings, time, std, covariates, control = from_pandas(readings, time, std, covariates, control)
    batch = parse_batch(
        readings, time, control, std=std, covariates=covariates, timezone=spec.timezone, now=clock.time()
    )
    return smooth_batch(Pipeline.new(spec), batch)


def smooth_batch(pipeline: Pipeline, batch: Batch) -> Smoothed:
    """`pipeline` is a new one, which only lays the batch out."""
    rows, skipped = pipeline.lay_out(batch)
    timed = batch.time is not None
    found = _smooth_rows(for_engine(pipeline.spec), pipeline.inputs, pipeline.extras, rows, timed)
    watch = Watch(pipeline.spec, Layout(pipeline.sensors, pipeline.inputs, found.paths))
    output = watch.observe(rows, Output._make(map(np.ascontiguousarray, found.output)), timed)
    found = found._replace(paths=watch.outputs, output=output)
    time, announcer = rows.time if timed else np.arange(len(rows.time)), Announcer({})
    events = announcer.announce(pipeline.sensors, time, found.output.status)
    for name, sensor in found.learned["sensors"].items():
        sensor["status"] = announcer.status(name)
    return Smoothed(time, pipeline.inputs, found, skipped, events, watch.take(-math.inf))


def _smooth_rows(
    spec: Spec, inputs: tuple[Column, ...], extras: tuple[Extra, ...], rows: Rows, timed: bool
) -> Hindsight:
    if spec.model.kind == "auto":
        return smooth_auto(spec, inputs, extras, rows, timed)
    if spec.model.kind == "motion":
        from sensorfuse.motion import whole

        return whole.smooth_recording(spec, inputs, extras, rows)
    # Imported on demand: the linear models need SciPy, which would slow every start.
    from sensorfuse.linear.whole.recording import smooth_recording

    return smooth_recording(spec, extras, rows, timed)
