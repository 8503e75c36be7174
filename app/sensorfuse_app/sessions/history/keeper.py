"""Keeping the shelf up with the log. Any replica may: new things are shelved first, and then one root is moved."""

import asyncio
import logging
import math
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import orjson

from sensorfuse import SensorfuseError, Spec
from sensorfuse_app.sessions import entries
from sensorfuse_app.sessions.compute import Compute
from sensorfuse_app.sessions.history import episodes, fold
from sensorfuse_app.sessions.history.catalog import (
    LEAF_ROWS,
    VOLUME_LEAVES,
    Catalog,
    Checkpoint,
    Gone,
    Listing,
    Shelved,
    Volume,
    from_leaves,
    to_leaves,
)
from sensorfuse_app.sessions.history.episodes import PAGE_EPISODES, Index
from sensorfuse_app.sessions.history.summary import LAST, LAST_SEQ, ROWS
from sensorfuse_app.sessions.history.table import SEQ, Table, join
from sensorfuse_app.sessions.history.thinning import thinned
from sensorfuse_app.stores.base import Conflict, Entry, Life, Store, StoreError, StoreFull

log = logging.getLogger(__name__)

# The log's tail is shelved when it passes either, which bounds what every read of history parses.
TAIL_ENTRIES = 512
TAIL_BYTES = 2**19
_PAGE = 8 * TAIL_ENTRIES


class Moment(NamedTuple):
    """A pipeline, offered as a checkpoint."""

    seq: int
    steps: int
    newest: float
    held: int  # rows
    data: bytes


class Keeper:
    def __init__(
        self,
        store: Store,
        compute: Compute,
        max_backfill: float,
        loaded_spec: Callable[[Life], Coroutine[Any, Any, Spec | None]],
    ) -> None:
        self.store, self.compute = store, compute
        self._max_backfill, self._loaded_spec = max_backfill, loaded_spec
        self._locks: WeakValueDictionary[Life, asyncio.Lock] = WeakValueDictionary()
        self._tasks: dict[asyncio.Task[None], Life] = {}

    def start(self, life: Life, seq: int, moment: Moment | None) -> asyncio.Task[None]:
        """Catch up in the background. The log has it all, so a failure loses nothing."""

        async def work() -> None:
            try:
                await self.catch_up(life, seq, moment)
            except Exception as error:
                fields = {"session": life.id, "cause": str(error)}
                log.warning("history was not indexed", extra=fields, exc_info=not isinstance(error, SensorfuseError))

        self._tasks[task := asyncio.create_task(work())] = life
        task.add_done_callback(self._tasks.pop)
        return task

    async def finish(self, session_id: str | None = None) -> None:
        """Wait for the work on this session, or on all."""
        if tasks := [task for task, life in self._tasks.items() if session_id in (None, life.id)]:
            await asyncio.wait(tasks)

    async def catch_up(self, life: Life, seq: int, moment: Moment | None = None) -> None:
        """Shelve the entries up to this seq."""
        shelved = Shelved(self.store, life)
        async with self._locks.setdefault(life, asyncio.Lock()):
            while (catalog := await shelved.catalog()).episodes.seq < seq:
                try:
                    if catalog.episodes.seq < catalog.seq:
                        await self._shelve_older_episodes(shelved, catalog)
                    elif page := await self.store.read(life, catalog.seq, min(_PAGE, seq - catalog.seq)):
                        await self._shelve(shelved, catalog, page, moment if page[-1].seq == seq else None)
                    else:
                        return
                except Gone:
                    await self.start_over(life, catalog)
                except Conflict:
                    continue

    async def unindexed(self, life: Life, index: Index, through: int) -> list[Entry]:
        """The next page of the entries up to this seq that the index lacks."""
        page = await self.store.read(life, index.seq, min(_PAGE, through - index.seq)) if index.seq < through else []
        return [entry for entry in page if entry.seq <= through]

    async def start_over(self, life: Life, catalog: Catalog) -> None:
        """Unless the catalog has been replaced, what it lists is damaged. The rows are then shelved again."""
        if await self.store.root(life) == catalog.handle:
            with suppress(Conflict):
                await self._replace(life, catalog, Catalog(checkpoints=catalog.checkpoints), [], [])
                log.warning("a damaged index of history is made again", extra={"session": life.id})
                await self._unshelve_volumes(Shelved(self.store, life), catalog.listing.handle, math.inf)
                await self.store.unshelve(life, [page.handle for page in catalog.episodes.pages])

    async def spec_after(self, life: Life, catalog: Catalog, page: Sequence[Entry]) -> Spec:
        """Right in all that bears on history: the period, the angles, the lateness and the time zone."""
        for entry in reversed(page):
            if (logged := entries.change_of(entry)) and logged.change.spec is not None:
                return Spec.from_dict(logged.change.spec)
        if page and page[0].seq > catalog.seq + 1 and (spec := await self._loaded_spec(life)):
            return spec  # retention may have dropped a change
        if catalog.spec is not None:
            return Spec.from_dict(catalog.spec)
        return Spec.from_dict(orjson.loads(await self.store.spec(life) or b"{}"))

    async def expire(self, life: Life) -> None:
        """Free what retention has cut from the log. Readers pass over it already, so that needs no write first."""
        shelved, first_kept = Shelved(self.store, life), await self.store.seek(life, "received", 0) or 0
        async with self._locks.setdefault(life, asyncio.Lock()):
            catalog = await shelved.catalog()
            over = int(catalog.listing.last_seq.searchsorted(first_kept))
            await self._unshelve_volumes(shelved, catalog.listing.handle[: over + 1], first_kept)
            useless = [checkpoint for checkpoint in catalog.checkpoints if checkpoint.seq + 1 < first_kept]
            pages = [page for page in catalog.episodes.pages if page.last_seq < first_kept]
            await self.store.unshelve(life, [*(it.handle for it in useless), *(it.handle for it in pages)])
            if over or useless or pages:
                shorter = catalog._replace(
                    volumes=catalog.volumes[over:],
                    checkpoints=catalog.checkpoints[len(useless) :],
                    episodes=catalog.episodes._replace(pages=catalog.episodes.pages[len(pages) :]),
                )
                with suppress(Conflict, StoreFull):
                    await self._replace(life, catalog, shorter, [], [])

    async def _unshelve_volumes(self, shelved: Shelved, handles: Any, before_seq: float) -> None:
        """Their leaves from before this seq, and those of them that have no others."""
        for handle in handles:
            with suppress(Gone):
                (volume,) = await shelved.volumes([handle])
                count = int(volume.summary.line(LAST_SEQ).searchsorted(before_seq))
                itself = [int(handle)] * (count == len(volume.handles))
                await self.store.unshelve(shelved.life, volume.handles[:count] + itself)

    async def _shelve(self, shelved: Shelved, catalog: Catalog, page: list[Entry], moment: Moment | None) -> None:
        life, spec = shelved.life, await self.spec_after(shelved.life, catalog, page)
        firsts = list(map(entries.first_time, page))
        new = catalog._replace(seq=page[-1].seq, spec=spec.to_dict(), revised=_last_revision(catalog, page, firsts))
        made: list[int] = []
        replaced: list[int] = []
        try:
            if (first := min(firsts)) < math.inf:
                new = new._replace(volumes=await self._shelve_rows(shelved, catalog, page, first, spec, made, replaced))
            new = new._replace(episodes=await self._shelve_episodes(shelved, catalog.episodes, page, made, replaced))
            if moment:
                new = new._replace(checkpoints=await self._checkpoints(life, catalog, moment, made, replaced))
            if self.store.rewrites:
                new = new._replace(thinned=await self._thin(life, new, page[-1].newest - spec.lateness, spec.period))
        except (StoreError, Gone):
            await self.store.unshelve(life, made)
            raise
        await self._replace(life, catalog, new, made, replaced)

    async def _shelve_older_episodes(self, shelved: Shelved, catalog: Catalog) -> None:
        """Of entries whose rows were shelved before there were episodes."""
        made: list[int] = []
        replaced: list[int] = []
        index = catalog.episodes._replace(seq=catalog.seq)
        try:
            if page := await self.unindexed(shelved.life, catalog.episodes, catalog.seq):
                index = await self._shelve_episodes(shelved, catalog.episodes, page, made, replaced)
        except (StoreError, Gone):
            await self.store.unshelve(shelved.life, made)
            raise
        await self._replace(shelved.life, catalog, catalog._replace(episodes=index), made, replaced)

    async def _shelve_episodes(
        self, shelved: Shelved, index: Index, page: list[Entry], made: list[int], replaced: list[int]
    ) -> Index:
        pages, opened = list(index.pages[: index.settled(page)]), index.pages[index.settled(page) :]
        before = await shelved.episodes(await self._unexpired(shelved.life, opened))
        index, after = await self.compute.run(partial(episodes.fold, index, before, page))
        if after == before:
            return index
        replaced += [old.handle for old in opened]
        for start in range(0, len(after), PAGE_EPISODES):
            pages.append(await shelved.shelve_episodes(after[start : start + PAGE_EPISODES]))
            made.append(pages[-1].handle)
        return index._replace(pages=pages)

    async def _unexpired(self, life: Life, pages: Sequence[episodes.Page]) -> list[episodes.Page]:
        first_kept = (await self.store.seek(life, "received", 0) or 0) if pages else 0
        return [page for page in pages if page.last_seq >= first_kept]

    async def _replace(self, life: Life, old: Catalog, new: Catalog, made: list[int], replaced: list[int]) -> None:
        try:
            made += await self.store.shelve(life, [new.to_bytes()])
            await self.store.move_root(life, old.handle, made[-1])
        except (Conflict, StoreFull):
            await self.store.unshelve(life, made)
            raise
        await self.store.unshelve(life, [*replaced, old.handle])

    async def _shelve_rows(
        self,
        shelved: Shelved,
        catalog: Catalog,
        page: list[Entry],
        first: float,
        spec: Spec,
        made: list[int],
        replaced: list[int],
    ) -> Any:
        """The new list of volumes. The leaves from `first` on are written again, as is one that is not full."""
        listing, first_kept = catalog.listing, await self.store.seek(shelved.life, "received", 0) or 0
        untouched = min(int(listing.last.searchsorted(first)), max(0, len(listing.last) - 1))
        untouched = max(untouched, int(listing.last_seq.searchsorted(first_kept)))
        opened = await shelved.volumes(listing.handle[untouched:])
        volumes, layouts, handles = [], [], []
        for volume in opened:
            line = volume.summary.line
            expired = int(line(LAST_SEQ).searchsorted(first_kept))
            whole = len(volume.handles) - int(volume is opened[-1] and line(ROWS)[-1] < LEAF_ROWS)
            kept = max(expired, min(int(line(LAST).searchsorted(first)), whole))
            volumes += [volume.take(slice(expired, kept))] * (kept > expired)
            layouts += [volume.paths] * len(volume.handles[kept:])
            handles += volume.handles[kept:]
            replaced += volume.handles[:expired]
        leaves = await shelved.fetch(handles)

        def folded() -> tuple[Table, list[bytes], Table]:
            earlier = from_leaves(layouts, leaves)
            table = fold.fold(earlier.take(earlier.line(SEQ) >= first_kept), page, spec.period).pruned()
            return table, *to_leaves(table, spec)

        table, new_leaves, summary = await self.compute.run(folded)
        made += (new_handles := await self.store.shelve(shelved.life, new_leaves))
        run = Volume(table.paths, new_handles, summary)
        if volumes and volumes[-1].paths == run.paths:
            before = volumes.pop()
            run = Volume(run.paths, before.handles + run.handles, join([before.summary, run.summary]))
        volumes += [run.take(slice(at, at + VOLUME_LEAVES)) for at in range(0, len(run.handles), VOLUME_LEAVES)]
        made += (stored := await self.store.shelve(shelved.life, [volume.to_bytes() for volume in volumes]))
        replaced += [*handles, *map(int, listing.handle[untouched:])]
        listed = np.reshape(list(map(Volume.listing, volumes, stored)), (-1, len(Listing._fields)))
        return np.vstack([catalog.volumes[:untouched], listed])

    async def _checkpoints(
        self, life: Life, catalog: Catalog, moment: Moment, made: list[int], replaced: list[int]
    ) -> tuple[Checkpoint, ...]:
        """They lie at least their own rows apart, so that together they take no more room than the readings."""
        kept = list(catalog.checkpoints)
        if not kept or moment.steps - kept[-1].steps >= moment.held:
            made += await self.store.shelve(life, [moment.data])
            kept.append(Checkpoint(moment.seq, moment.steps, moment.newest, made[-1]))
        while len(kept) > 1 and kept[1].newest < moment.newest - self._max_backfill:
            replaced.append(kept.pop(0).handle)
        return tuple(kept)

    async def _thin(self, life: Life, catalog: Catalog, settled: float, period: float | None) -> int:
        """Thin the entries whose rows all lie before `settled`. Returns the seq that this has reached."""
        seq = catalog.thinned
        if catalog.revised <= seq:
            return catalog.seq
        through = min(catalog.seq, (await self.store.seek(life, "newest", settled) or 1) - 1)
        while seq < through and (page := await self.store.read(life, seq, min(_PAGE, through - seq + TAIL_ENTRIES))):
            if len(page) == 1:  # a long one, which can only be thinned beside its successor
                page += await self.store.read(life, page[0].seq, 1)
            due = [entry for entry in page[:-1] if entry.seq <= through]
            if not due:
                break
            if (thin := (await self.compute.run(partial(thinned, page, period)))[: len(due)]) != due:
                await self.store.rewrite(life, thin)
            seq = due[-1].seq
        return seq


def _last_revision(catalog: Catalog, page: Sequence[Entry], firsts: list[float]) -> int:
    revised, newest = catalog.revised, catalog.listing.last[-1] if len(catalog.volumes) else -math.inf
    for entry, first in zip(page, firsts, strict=True):
        if first < newest:
            revised = entry.seq
        newest = entry.newest
    return revised
