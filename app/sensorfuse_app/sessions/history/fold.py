"""Entries of the log as rows. A result holds every row from its first on, so it replaces all that came before there."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, groupby
from typing import Any

import numpy as np
import orjson

from sensorfuse.arrays import Vector
from sensorfuse.journal import gather
from sensorfuse.status import ROW_NO_DATA, ROW_STATUSES
from sensorfuse_app.sessions import entries, frames
from sensorfuse_app.sessions.history.table import ABSENT, RECEIVED, SENT, SEQ, STATED, STATUS, TIME, Table, join
from sensorfuse_app.stores.base import Entry

_CODES = {name: code for code, name in enumerate(ROW_STATUSES)}
_AWAITED = ROW_NO_DATA - len(ROW_STATUSES)  # no result's status, yet as an index it reads as `no_data`
# Parsing holds Python's lock, and makes an object of each number. This much JSON takes a few milliseconds.
_PARSED_AT_ONCE = 2**18
_SHORT, _SHORT_AT_ONCE = 2**14, 256
_find_text_or_column = re.compile(rb'"(?:[^"\\]|\\.)*"|\[(?=[^{\]])').search


def first_time(page: Sequence[Entry]) -> float:
    """The rows before this time are untouched by these entries."""
    return min(map(entries.first_time, page), default=math.inf)


def superseded_from(page: Sequence[Entry]) -> list[float]:
    """For each entry, the time from which later ones replace its rows."""
    return _ends(list(map(entries.first_time, page)))


def _ends(firsts: list[float]) -> list[float]:
    return list(accumulate(reversed(firsts), min, initial=math.inf))[-2::-1]


def fold(earlier: Table, page: Sequence[Entry], period: float | None) -> Table:
    """The rows after these entries. A row's readings outlast its revisions."""
    firsts = list(map(entries.first_time, page))
    kept = int(earlier.line(TIME).searchsorted(first := min(firsts, default=math.inf)))
    if first == math.inf:
        return earlier
    revised = earlier.take(slice(kept, None))
    with_rows = [entry for entry, time in zip(page, firsts, strict=True) if time < math.inf]
    sent = gather(list(entries.used_runs(with_rows, period)))
    assert sent.time is not None
    fresh = _with_every_row(
        join(list(_latest_revisions(page, firsts))), np.concatenate([revised.line(TIME), sent.time])
    )
    time = fresh.line(TIME)
    lines = {}
    for path, values in revised.lines().items():
        if path[0] in SENT:
            lines[path] = np.full(len(time), ABSENT)
            lines[path][time.searchsorted(revised.line(TIME))] = values
    rows = time.searchsorted(sent.time)
    for path, values in entries.sent_lines(sent, STATED).items():
        line = lines.setdefault(path, np.full(len(time), ABSENT))
        line[line == ABSENT] = np.nan
        given = ~np.isnan(values)
        line[rows[given]] = values[given]
        if path[0] == "readings" and (stated := lines.get((STATED, *path[1:]))) is not None:
            stated[rows[given]] = np.nan  # a std goes with the reading that is replaced; the new ones follow
    return join([earlier.take(slice(kept)), Table.of(fresh.lines() | lines)])


def is_whole(rows: Table) -> bool:
    """False if a thinned result lacks rows whose later revision is not among the entries that were folded."""
    return not (rows.line(STATUS) == _AWAITED).any()


def _with_every_row(rows: Table, times: Vector) -> Table:
    """A row whose revision is yet to come is held open, so that it keeps its readings."""
    time = rows.line(TIME)
    missing = np.unique(times[time[time.searchsorted(times).clip(max=len(time) - 1)] != times])
    if not len(missing):
        return rows
    seq = rows.line(SEQ)[(time.searchsorted(missing) - 1).clip(min=0)]
    whole = join([rows, Table.of({TIME: missing, SEQ: seq, STATUS: np.full(len(missing), _AWAITED)})])
    return whole.take(np.argsort(whole.line(TIME)))


def _latest_revisions(page: Sequence[Entry], firsts: list[float]) -> Iterator[Table]:
    current = [(entry, end) for entry, first, end in zip(page, firsts, _ends(firsts), strict=True) if first < end]
    # Short results are read together, since the overhead for each would exceed the work.
    for together, run in groupby(current, lambda it: len(it[0].frame) <= _SHORT and it[0].newest < it[1]):
        if together:
            alike = [entry for entry, _ in run]
            for start in range(0, len(alike), _SHORT_AT_ONCE):
                some = alike[start : start + _SHORT_AT_ONCE]
                yield from _joined([orjson.loads(entry.frame) for entry in some])
        else:
            yield from (Table.of(_columns(entry, end)) for entry, end in run)


def _joined(results: list[dict[str, Any]]) -> Iterator[Table]:
    """Where their columns differ, as when a sensor joins, each half is tried by itself."""
    try:
        lines = dict(frames.joined_columns(results))
    except KeyError:
        yield from chain(_joined(results[: len(results) // 2]), _joined(results[len(results) // 2 :]))
        return
    lines[STATUS] = [_CODES[name] for name in lines[STATUS]]
    rows = [len(result["time"]) for result in results]
    for path in (SEQ, RECEIVED):
        if path[0] in results[0]:
            lines[path] = np.repeat([result[path[0]] for result in results], rows)
    yield Table.of(lines)


def _columns(entry: Entry, end: float) -> dict[frames.Path, Any]:
    """Of the result's rows before `end`."""
    if len(entry.frame) > _PARSED_AT_ONCE:
        frame, arrays = _outline(entry.frame)
        columns = {path: arrays[place] for path, place in frames.columns(frame)}
    else:
        columns = dict(frames.columns(frame := orjson.loads(entry.frame)))
        columns[STATUS] = [_CODES[name] for name in columns[STATUS]]
    if columns[TIME][-1] >= end:
        count = bisect_left(columns[TIME], end)
        columns = {path: values[:count] for path, values in columns.items()}
    columns[SEQ] = [entry.seq] * len(columns[TIME])
    if "received" in frame:
        columns[RECEIVED] = [frame["received"]] * len(columns[TIME])
    return columns


def _outline(frame: bytes) -> tuple[dict[str, Any], list[Vector]]:
    """The frame with a number in the place of each column, and the columns by that number."""
    arrays: list[Vector] = []
    pieces, copied, at = [], 0, 0
    while found := _find_text_or_column(frame, at):
        at = found.end()
        if found[0] == b"[":
            end = frame.index(b"]", at)
            pieces += [frame[copied : found.start()], b"%d" % len(arrays)]
            arrays.append(np.concatenate(list(_pieces(frame, at, end))))
            copied = at = end + 1
    return orjson.loads(b"".join([*pieces, frame[copied:]])), arrays


def _pieces(frame: bytes, start: int, end: int) -> Iterator[Vector]:
    while start < end:
        stop = comma if (comma := frame.find(b",", start + _PARSED_AT_ONCE, end)) > 0 else end
        cells = orjson.loads(b"[%b]" % frame[start:stop])
        yield np.array([_CODES[name] for name in cells] if type(cells[0]) is str else cells, np.float64)
        start = stop + 1
