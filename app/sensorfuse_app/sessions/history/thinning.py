"""Dropping from old results the revisions that later results replaced. A replay of the log ends with the same rows."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import orjson

from sensorfuse_app.sessions import entries, frames
from sensorfuse_app.sessions.history.fold import superseded_from
from sensorfuse_app.stores.base import PAGE_BYTES, Entry


def thinned(page: Sequence[Entry], period: float | None) -> list[Entry]:
    return [_thinned(entry, end, period) for entry, end in zip(page, superseded_from(page), strict=True)]


def _thinned(entry: Entry, end: float, period: float | None) -> Entry:
    """It keeps the rows up to its own last reading, by which the log tells which readings were used."""
    if end > entry.newest or entries.first_time(entry) >= entry.newest or len(entry.frame) > PAGE_BYTES:
        return entry
    frame, own = orjson.loads(entry.frame), entries.used_rows(entry, period).time
    assert own is not None
    count = max(bisect_left(frame["time"], end), bisect_right(frame["time"], own.max()))
    kept = frames.nest({path: values[:count] for path, values in frames.columns(frame)})
    return entry._replace(frame=frames.dumps(frame | kept))
