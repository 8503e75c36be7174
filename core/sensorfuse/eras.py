"""The stretches of a timed session between its changes. A late reading is fused under the spec of its own time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorfuse.arrays import Arrays, Vector
from sensorfuse.changes import Change
from sensorfuse.engine import Extra, Output, OutputPath
from sensorfuse.health.flags import fill_flags
from sensorfuse.health.monitored import Monitored
from sensorfuse.spec import Spec
from sensorfuse.status import UNSEEN
from sensorfuse.timeline import Timeline

# Each holds a lateness window, and a burst of changes must not multiply the memory without bound.
MOST_ERAS = 16
_SPARSE = 4  # where fewer than one cell in so many has a reading, only those are stored, with their places


class Era(NamedTuple):
    spec: Spec
    timeline: Timeline
    change: Change  # that ended it


class Stretch(NamedTuple):
    """Results in the layout of the engine that gave them."""

    time: Vector
    output: Output
    engine: Monitored


def save(spec: Spec, engine: Monitored, timeline: Timeline | None) -> tuple[dict[str, Any], Arrays]:
    """A timeline is stored as the engine before its window, and the window's rows."""
    fields = {
        "spec": spec.to_dict(),
        "inputs": engine.inputs,
        "steps": timeline.settled if timeline else 0,
        "settled_until": timeline.settled_until if timeline and timeline.settled else None,
    }
    if extras := [extra for extra in engine.extras if extra.kind != "control"]:  # the spec tells the controls
        fields["extras"] = extras
    arrays = {f"engine.{name}": array for name, array in (timeline.origin if timeline else engine).save().items()}
    if timeline:
        arrays["window.time"], values = timeline.window
        present = ~np.isnan(values.ravel())
        if np.count_nonzero(present) * _SPARSE < values.size:
            arrays["window.cells"], values = np.flatnonzero(present), values.ravel()[present]
        arrays["window.values"] = values
    return fields, arrays


def load(fields: dict[str, Any], arrays: Arrays, max_backfill: float) -> tuple[Spec, Monitored, Timeline | None]:
    spec = Spec.from_dict(fields["spec"])
    engine = Monitored.from_spec(spec)
    known = set(engine.inputs)
    new = [(sensor, channel) for sensor, channel in fields["inputs"] if (sensor, channel) not in known]
    if new or "extras" in fields:
        engine = engine.admit(new, [Extra(*extra) for extra in fields.get("extras", ())])
    engine.load(under("engine.", arrays))
    if "window.time" not in arrays:
        return spec, engine, None
    settled_until = fields["settled_until"] if fields["steps"] else -math.inf
    timeline = Timeline(engine, max(spec.lateness, max_backfill), fields["steps"], settled_until)
    time, values = arrays["window.time"], arrays["window.values"]
    if "window.cells" in arrays:
        values = np.full((len(time), len(engine.inputs) + len(engine.extras)), np.nan)
        values.put(arrays["window.cells"], arrays["window.values"])
    if len(time):
        timeline.insert(time, values)
        timeline.engine.watch.ended.clear()  # they were told when these rows came
    return spec, timeline.engine, timeline


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {name[len(prefix) :]: array for name, array in arrays.items() if name.startswith(prefix)}


def stitch(stretches: Sequence[Stretch], engine: Monitored) -> tuple[Vector, tuple[OutputPath, ...], Output]:
    """One result with the engine's sensors and every stretch's outputs. Where a sensor was not, its weight is 0."""
    paths = tuple(dict.fromkeys([*engine.outputs, *(path for part in stretches for path in part.engine.outputs)]))
    lines = {path: line for line, path in enumerate(paths)}
    time = np.concatenate([part.time for part in stretches])
    table = np.full((len(paths), len(time)), np.nan)
    table[[is_weight(path) for path in paths]] = 0.0
    status = np.full((1 + len(engine.sensors), len(time)), UNSEEN, np.int8)
    start = 0
    for part in stretches:
        rows = slice(start, start + len(part.time))
        table[[lines[path] for path in part.engine.outputs], rows] = part.output.table
        status[0, rows] = part.output.status[0]
        # What an earlier era says of a sensor is no news.
        if part.engine is engine:
            status[1:, rows] = part.output.status[1:]
        start = rows.stop
    fill_flags([table[line] for path, line in lines.items() if path[0] == "flags"])
    return time, paths, Output(table, status)


def is_weight(path: OutputPath) -> bool:
    return path[0] == "weights" or path[:2] == ("prediction", "weights")
