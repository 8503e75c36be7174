"""Reading history as of one entry: the shelf up to the time where the log's tail takes over."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sensorfuse import SnapshotError, Spec
from sensorfuse_app.sessions.frames import Path
from sensorfuse_app.sessions.history import episodes, fold
from sensorfuse_app.sessions.history.buckets import Buckets
from sensorfuse_app.sessions.history.catalog import LEAF_ROWS, VOLUME_LEAVES, Catalog, Gone, Shelved, from_leaves
from sensorfuse_app.sessions.history.keeper import TAIL_BYTES, TAIL_ENTRIES, Keeper
from sensorfuse_app.sessions.history.selection import Episodes
from sensorfuse_app.sessions.history.summary import (
    FIRST,
    FIRST_SEQ,
    LAST,
    LAST_SEQ,
    as_buckets,
    bucket_starts,
    combine,
    summarise,
)
from sensorfuse_app.sessions.history.table import EMPTY, SENT, SEQ, TIME, Table, join
from sensorfuse_app.stores.base import Entry, Head, StoreError

T = TypeVar("T")

_CELLS_AT_ONCE = 2**19  # of leaves that are read in one go: 4 MiB, which the processor's cache holds
_ATTEMPTS = 20  # each fails only if the shelf moves on beneath it
_SLACK = 2  # times its bound, the tail may be long before a reader waits for it to be shelved


class Page(NamedTuple):
    rows: Table
    following: float | None  # the time of the first row that did not fit


class _Leaves(NamedTuple):
    layouts: list[tuple[Path, ...]]
    handles: list[int]
    summary: Table

    def pieces(self, wanted: list[int], most_cells: int) -> list[list[int]]:
        count = max(1, most_cells // (LEAF_ROWS * max(map(len, self.layouts))))
        return [wanted[start : start + count] for start in range(0, len(wanted), count)]


class View:
    """Its methods may raise `Gone`."""

    def __init__(
        self, keeper: Keeper, head: Head, catalog: Catalog, spec: Spec, first_kept: int, most_cells: int
    ) -> None:
        self.seq, self.spec = max(head.seq, catalog.seq), spec
        self._shelved, self._run = Shelved(keeper.store, head.life), keeper.compute.run
        self._listing, self._first_kept, self._most_cells = catalog.listing, first_kept, most_cells
        self._tail, self._tail_from = EMPTY, math.inf
        self._keeper, self._catalog, self._entries = keeper, catalog, list[Entry]()

    async def take_tail(self, tail: list[Entry]) -> bool:
        """False if the tail was thinned meanwhile, so that it takes later entries to complete it."""
        first, self._entries = fold.first_time(tail), tail
        revised = join([rows async for rows in self._shelved_rows(first, math.inf, math.inf)])
        self._tail, self._tail_from = await self._run(partial(fold.fold, revised, tail, self.spec.period)), first
        return fold.is_whole(self._tail)

    async def episodes(self) -> Episodes:
        life, index = self._shelved.life, self._catalog.episodes
        # An index that is behind the rows holds only what older releases logged, which revises nothing.
        settled = index.settled(self._entries)
        recent = await self._shelved.episodes([it for it in index.pages[settled:] if it.last_seq >= self._first_kept])
        while older := await self._keeper.unindexed(life, index, self._catalog.seq):
            index, recent = await self._run(partial(episodes.fold, index, recent, older))
        if index is not self._catalog.episodes:
            self._keeper.start(life, self._catalog.seq, None)
        index, recent = await self._run(partial(episodes.fold, index, recent, self._entries))
        return Episodes(self._shelved, index.pages[:settled], recent, index.open, self._first_kept)

    async def between(self, start: float, end: float, limit: int, *, readings: bool) -> Page:
        """Up to `limit` rows with start <= time < end. Wide rows lower the limit, to bound the cells."""
        parts, count = [], 0
        async for rows in self._rows(start, end, limit + 1):
            parts.append(rows := _chosen(rows, readings))
            if (count := count + rows.rows) > (limit := min(limit, self._room(rows) - 1)):
                break
        return _page(await self._run(partial(join, parts)), limit, TIME)

    async def last(self, count: int, *, readings: bool) -> Page:
        parts = [_chosen(self._tail, readings)]
        count = min(count, self._room(parts[0]))
        found, end = self._tail.rows, self._tail_from
        for place in reversed(self._volumes(-math.inf, end)):
            if found >= count:
                break
            leaves = await self._leaves(range(place, place + 1), -math.inf, end)
            wanted = list(range(len(leaves.handles)))[-(count - found) // LEAF_ROWS - 2 :]
            for piece in reversed(leaves.pieces(wanted, _CELLS_AT_ONCE) if wanted else []):
                if found < count:
                    parts.append(_chosen(await self._read(leaves, piece, -math.inf, end), readings))
                    found, count = found + parts[-1].rows, min(count, self._room(parts[-1]))
        return Page((await self._run(partial(join, parts[::-1]))).take(slice(-count, None)).pruned(), None)

    async def buckets(self, start: float, end: float, every: Buckets, limit: int) -> Page:
        """Only a leaf that lies across an edge is read. The others' summaries do."""
        parts: list[Table] = []
        count, last = 0, None
        async for summary in self._summaries(start, end, every):
            if summary.rows:
                parts.append(summary)
                first = every.floor(summary.line(FIRST))
                count, last = count + summary.rows - int(first[0] == last), first[-1]
                if count > (limit := min(limit, self._room(summary))):
                    break
        if not parts:
            return Page(EMPTY, None)
        summary, following = _page(await self._run(partial(_by_bucket, parts, every)), limit, FIRST)
        return Page(as_buckets(summary, every, self.spec).pruned(), following)

    async def _summaries(self, start: float, end: float, every: Buckets) -> AsyncIterator[Table]:
        """Each is combined by bucket, and follows the one before."""

        def of_rows(rows: Table) -> list[Table]:
            return [summarise(rows, bucket_starts(rows.line(TIME), every), self.spec)] if rows.rows else []

        def of_leaves(whole: Table, rows: Table) -> Table:
            return _by_bucket([whole, *of_rows(rows)], every)

        stop = min(end, self._tail_from)
        async for leaves in self._leaves_between(start, stop, math.inf):
            first, last = leaves.summary.line(FIRST), leaves.summary.line(LAST)
            whole = (every.floor(first) == every.floor(last)) & (first >= start) & (last < stop)
            whole &= leaves.summary.line(FIRST_SEQ) >= self._first_kept
            done = 0
            for piece in [*leaves.pieces(np.flatnonzero(~whole).tolist(), _CELLS_AT_ONCE), []]:
                span = np.arange(done, done := piece[-1] + 1 if piece else len(whole))
                rows = await self._read(leaves, piece, start, stop, summarised=True)
                yield await self._run(partial(of_leaves, leaves.summary.take(span[whole[span]]), rows))
        for summary in await self._run(partial(of_rows, self._tail.between(start, end))):
            yield summary

    async def _rows(self, start: float, end: float, wanted: int) -> AsyncIterator[Table]:
        async for rows in self._shelved_rows(start, min(end, self._tail_from), wanted):
            yield rows
        yield self._tail.between(start, end)

    async def _shelved_rows(self, start: float, end: float, wanted: float) -> AsyncIterator[Table]:
        """In pieces of about as many rows as are wanted, if those are few."""
        async for leaves in self._leaves_between(start, end, wanted):
            most_cells = min(_CELLS_AT_ONCE, (wanted + 2 * LEAF_ROWS) * max(map(len, leaves.layouts)))
            for piece in leaves.pieces(list(range(len(leaves.handles))), int(most_cells)):
                yield await self._read(leaves, piece, start, end)

    async def _leaves_between(self, start: float, end: float, wanted: float) -> AsyncIterator[_Leaves]:
        volumes, count = self._volumes(start, end), 1
        while volumes:
            leaves = await self._leaves(volumes[:count], start, end)
            if leaves.handles:
                yield leaves
            by_cells = _CELLS_AT_ONCE // (VOLUME_LEAVES * len(leaves.summary.paths))
            volumes, count = volumes[count:], max(1, int(min(by_cells, wanted / (VOLUME_LEAVES * LEAF_ROWS))))

    def _volumes(self, start: float, end: float) -> range:
        listing = self._listing
        first = max(listing.last.searchsorted(start), listing.last_seq.searchsorted(self._first_kept))
        return range(first, listing.first.searchsorted(end) if start < end else first)

    async def _leaves(self, places: range, start: float, end: float) -> _Leaves:
        volumes = await self._shelved.volumes(self._listing.handle[places.start : places.stop])
        summary = join([volume.summary for volume in volumes])
        first = max(summary.line(LAST).searchsorted(start), summary.line(LAST_SEQ).searchsorted(self._first_kept))
        span = slice(first, summary.line(FIRST).searchsorted(end))
        layouts = [volume.paths for volume in volumes for _ in volume.handles]
        handles = [handle for volume in volumes for handle in volume.handles]
        return _Leaves(layouts[span], handles[span], summary.take(span))

    async def _read(
        self, leaves: _Leaves, piece: list[int], start: float, end: float, summarised: bool = False
    ) -> Table:
        data = await self._shelved.fetch([leaves.handles[place] for place in piece])
        layouts = [leaves.layouts[place] for place in piece]
        rows = (await self._run(partial(from_leaves, layouts, data, summarised=summarised))).between(start, end)
        return rows.take(slice(rows.line(SEQ).searchsorted(self._first_kept), None))

    def _room(self, rows: Table) -> int:
        columns = [path for path in rows.paths if path != SEQ and path[0] not in SENT]
        return max(2, self._most_cells // len(columns))


async def read(keeper: Keeper, head: Head, most_cells: int, question: Callable[[View], Awaitable[T]]) -> T:
    shelved = Shelved(keeper.store, head.life)
    for _ in range(_ATTEMPTS):
        catalog = await shelved.catalog()
        tail = await _tail(keeper, head, catalog)
        if tail is None:
            continue
        first_kept = await keeper.store.seek(head.life, "received", 0) or 0
        view = View(keeper, head, catalog, await keeper.spec_after(head.life, catalog, tail), first_kept, most_cells)
        try:
            if await view.take_tail(tail):
                return await question(view)
        except Gone:
            if first_kept == (await keeper.store.seek(head.life, "received", 0) or 0):  # else retention took it
                await keeper.start_over(head.life, catalog)
        if (newer := await keeper.store.head(head.life.id)) and newer.life == head.life:
            head = newer
    raise SnapshotError(
        f"the history of session {head.life.id!r} cannot be read; try again, or restore it from a backup"
    )


async def _tail(keeper: Keeper, head: Head, catalog: Catalog) -> list[Entry] | None:
    """The entries that are not on the shelf; or None if they were many, and now are."""
    tail: list[Entry] = []
    seq, size, can_shelve = catalog.seq, 0, True
    while seq < head.seq:
        if not (page := await keeper.store.read(head.life, seq, min(_SLACK * TAIL_ENTRIES + 1, head.seq - seq))):
            break
        tail += page
        seq, size = page[-1].seq, size + sum(len(entry.frame) for entry in page)
        if can_shelve and (len(tail) > _SLACK * TAIL_ENTRIES or size > _SLACK * TAIL_BYTES):
            try:
                await keeper.catch_up(head.life, head.seq)
            except StoreError:  # a full store can still be read, at the cost of holding the whole tail
                can_shelve = False
            else:
                return None
    return tail


def _chosen(rows: Table, readings: bool) -> Table:
    if readings:
        return rows.pruned()
    return Table.of({path: line for path, line in rows.lines().items() if path[0] not in SENT}).pruned()


def _by_bucket(parts: list[Table], every: Buckets) -> Table:
    summary = join(parts)
    if not summary.rows:
        return summary
    summary = summary.take(np.argsort(summary.line(FIRST), kind="stable"))
    return combine(summary, bucket_starts(summary.line(FIRST), every))


def _page(rows: Table, limit: int, time: Path) -> Page:
    return Page(rows.take(slice(limit)).pruned(), float(rows.line(time)[limit]) if rows.rows > limit else None)
