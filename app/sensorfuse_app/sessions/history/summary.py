"""Summaries of runs of rows, which can be combined into those of longer runs, and read as buckets."""

from typing import Any

import numpy as np

from sensorfuse import Spec
from sensorfuse.arrays import Indices, Vector
from sensorfuse.status import ROW_STATUSES
from sensorfuse_app.sessions import quantities
from sensorfuse_app.sessions.frames import Path
from sensorfuse_app.sessions.history.buckets import Buckets
from sensorfuse_app.sessions.history.table import ABSENT, RECEIVED, SEQ, STATUS, TIME, Table

# A line of a summary is named by how it combines, and by what it is of.
FIRST, LAST, FIRST_SEQ, LAST_SEQ = ("min", *TIME), ("max", *TIME), ("min", *SEQ), ("max", *SEQ)
ROWS = ("sum", "rows")
_GRAVEST = ("max", "gravity")
_BY_GRAVITY = [ROW_STATUSES.index(name) for name in ("ok", "warming_up", "degraded", "no_data", "disagreement")]
_GRAVITY = np.argsort(_BY_GRAVITY).astype(np.float64)
_REDUCERS: dict[str, Any] = {"sum": np.add, "min": np.fmin, "max": np.fmax}


def is_summarised(path: Path) -> bool:
    return path[0] in ("estimate", "std", "weights") or len(path) == 1


def summarise(table: Table, starts: Indices, spec: Spec) -> Table:
    """Of the runs of rows that begin at `starts`."""
    time, seq, ends = table.line(TIME), table.line(SEQ), np.append(starts[1:], table.rows)
    summary: dict[Path, Any] = {FIRST: time[starts], LAST: time[ends - 1]}
    summary[FIRST_SEQ], summary[LAST_SEQ] = seq[starts], seq[ends - 1]
    summary[ROWS] = (ends - starts).astype(np.float64)
    summary[_GRAVEST] = np.maximum.reduceat(_GRAVITY[table.line(STATUS).astype(np.intp)], starts)

    def add(how: str, path: Path, values: Any) -> None:
        summary[(how, *path)] = _REDUCERS[how].reduceat(values, starts)

    for path, values in table.lines().items():
        if path == RECEIVED:
            add("max", path, values)
        if path[0] not in ("estimate", "std", "weights"):
            continue
        known = np.isfinite(values)
        if complete := known.all():
            summary["sum", "known", *path] = summary[ROWS]
        else:
            add("sum", ("known", *path), known.astype(np.float64))
            values = np.where(known, values, np.nan)
        summed, bounded = {path: values}, {path: values} if path[0] == "estimate" else {}
        if bounded and (wrap := quantities.circle(spec, path[1]).wrap):
            angle = values * (2 * np.pi / wrap)
            summed = {("sin", *path): np.sin(angle), ("cos", *path): np.cos(angle)}
            bounded = {path: values % wrap, ("turned", *path): (values + wrap / 2) % wrap}
        for name, line in summed.items():
            add("sum", name, line if complete else np.nan_to_num(line))
        for name, line in bounded.items():
            add("min", name, line)
            add("max", name, line)
    return Table.of(summary)


def combine(summary: Table, starts: Indices) -> Table:
    """Of the runs of summaries that begin at `starts`."""
    lines = {}
    for path, values in summary.lines().items():
        if (absent := values == ABSENT).any():
            values = np.where(absent, 0.0 if path[0] == "sum" else np.nan, values)
        lines[path] = _REDUCERS[path[0]].reduceat(values, starts)
    return Table.of(lines)


def bucket_starts(time: Vector, every: Buckets) -> Indices:
    return np.flatnonzero(np.diff(every.floor(time), prepend=-np.inf))


def as_buckets(summary: Table, every: Buckets, spec: Spec) -> Table:
    """From a combined summary of each bucket."""
    lines = summary.lines()
    rows: dict[Path, Any] = {TIME: every.floor(lines[FIRST]), ("count",): lines[ROWS]}
    rows[STATUS] = np.take(_BY_GRAVITY, lines[_GRAVEST].astype(np.intp)).astype(np.float64)
    if ("max", *RECEIVED) in lines:
        rows[RECEIVED] = lines["max", *RECEIVED]
    for path in (path[2:] for path in lines if path[:2] == ("sum", "known")):
        known = lines["sum", "known", *path]
        known = np.where(known > 0, known, np.nan)
        if path[0] == "weights":  # a sensor that was not there had a weight of 0
            rows[path] = np.where(known > 0, lines["sum", *path] / lines[ROWS], ABSENT)
        elif path[0] == "std":
            rows[path] = lines["sum", *path] / known
        elif (circle := quantities.circle(spec, path[1])).wrap:
            angles = map(circle.shown, _angles(lines, path, known, circle.wrap))
            rows[path], rows["min", path[1]], rows["max", path[1]] = angles
        else:
            rows[path] = lines["sum", *path] / known
            rows["min", path[1]], rows["max", path[1]] = lines["min", *path], lines["max", *path]
    return Table.of(rows)


def _angles(lines: dict[Path, Vector], path: Path, known: Vector, wrap: float) -> tuple[Vector, Vector, Vector]:
    """The circular mean, and the ends of the arc that the rows span. An arc across the cut is whole when turned."""
    low, high = lines["min", *path], lines["max", *path]
    turned_low, turned_high = lines["min", "turned", *path], lines["max", "turned", *path]
    across = (high - low > wrap / 2) & (turned_high - turned_low < high - low)
    mean = np.arctan2(lines["sum", "sin", *path] / known, lines["sum", "cos", *path] / known) * (wrap / (2 * np.pi))
    return mean, np.where(across, turned_low - wrap / 2, low), np.where(across, turned_high - wrap / 2, high)
