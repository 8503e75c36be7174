"""What a log entry holds beside its frame: a batch, a change, or a backfill with the state that it led to."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensorfuse import snapshot
from sensorfuse.arrays import Vector
from sensorfuse.batch import FIELDS, Batch
from sensorfuse.changes import Change
from sensorfuse.pipeline import on_grid
from sensorfuse_app.sessions import frames
from sensorfuse_app.stores.base import Entry

_first_time = re.compile(rb'\{"type":"result",[^\[]*"time":\[([^,\]]+)').match


class Logged(NamedTuple):
    change: Change
    table: dict[str, Any] | None = None  # the config file's, if the change came from there


def is_result(entry: Entry) -> bool:
    return frames.is_result(entry.frame)


def first_time(entry: Entry) -> float:
    """Of the result's rows; infinite if it has none."""
    return float(found[1]) if (found := _first_time(entry.frame)) else math.inf


def pack_change(logged: Logged) -> bytes:
    return snapshot.pack("change", logged._asdict(), {})


def change_of(entry: Entry) -> Logged | None:
    if not snapshot.holds("change", entry.batch):
        return None
    fields, _ = snapshot.unpack("change", entry.batch)
    return Logged(Change(*fields["change"]), fields["table"])


def pack_backfill(batch: bytes, state: bytes) -> bytes:
    """With the state, a replay needs neither the checkpoint nor the entries that the backfill started from."""
    return snapshot.pack(
        "backfill", {}, {"batch": np.frombuffer(batch, np.uint8), "state": np.frombuffer(state, np.uint8)}
    )


def state_of(entry: Entry) -> bytes | None:
    return _backfilled(entry, "state")


def batch_of(entry: Entry) -> Batch:
    """Of a result."""
    return Batch.from_bytes(_backfilled(entry, "batch") or entry.batch)


def used_rows(entry: Entry, period: float | None) -> Batch:
    """A result's batch without the rows that were skipped, under the times of the result."""
    batch, sent = _timed_batch(entry)
    if batch.time is None:
        return batch._replace(time=sent.astype(np.float64))
    time = on_grid(sent, period) if period else sent
    first, until = first_time(entry), math.inf if batch.until is None else batch.until
    if len(time) == 1 and first < math.inf:  # the commonest batch is quicker without NumPy
        return batch._replace(time=time)
    used = (time >= first) & (time <= entry.newest) & (sent <= until)
    return batch._replace(time=time[used], values=batch.values[used])


def used_runs(results: Sequence[Entry], period: float | None) -> Iterator[Batch]:
    """Their `used_rows`, of results that have rows. Single rows with the same columns are read as one batch."""
    for _, alike in groupby(results, lambda entry: snapshot.header_of(entry.batch)):
        run = list(alike)
        first = used_rows(run[0], period)
        if len(run) > 1 and snapshot.holds("batch", run[0].batch) and len(batch_of(run[0]).values) == 1:
            arrays = snapshot.unpack_alike("batch", [entry.batch for entry in run])
            if (time := arrays.get("time")) is None:
                time = np.array([entry.steps - 1.0 for entry in run])
            elif period:
                time = on_grid(time, period)
            yield first._replace(values=arrays["values"], time=time)
        else:
            yield first
            yield from (used_rows(entry, period) for entry in run[1:])


def logged_batch(entry: Entry) -> dict[str, Any]:
    """What a result was sent, in the JSON form of a batch."""
    batch, time = _timed_batch(entry)
    return {"time": time, "readings": {}} | frames.nest(sent_lines(batch, "std"))


def sent_lines(batch: Batch, std_field: str) -> dict[frames.Path, Vector]:
    """The readings, stated stds, covariates and controls, by their places in JSON."""
    lines: dict[frames.Path, Vector] = {("readings", *it): batch.values[:, at] for at, it in enumerate(batch.columns)}
    for place, (kind, name, channel) in enumerate(batch.extras, len(batch.columns)):
        lines[(std_field, name, channel) if kind == "std" else (FIELDS[kind], name)] = batch.values[:, place]
    return lines


def _timed_batch(entry: Entry) -> tuple[Batch, NDArray[Any]]:
    """With its rows' times, which are their steps if it has none."""
    batch = batch_of(entry)
    return batch, np.arange(entry.steps - len(batch.values), entry.steps) if batch.time is None else batch.time


def _backfilled(entry: Entry, part: str) -> bytes | None:
    if not snapshot.holds("backfill", entry.batch):
        return None
    return snapshot.unpack("backfill", entry.batch)[1][part].tobytes()
