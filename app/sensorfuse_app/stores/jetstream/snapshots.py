"""Snapshots, and how one is saved when there is no room for it.

Entries may go only once a snapshot covers them, and a full JetStream takes no snapshot until entries have gone. Its
memory has a limit of its own, so the snapshot is parked there meanwhile, where every replica finds it.
"""

import asyncio
import math
from contextlib import suppress
from typing import Any

import orjson

from sensorfuse_app.stores.base import KEPT_SNAPSHOTS, Life, Snapshot, StoreError, StoreFull
from sensorfuse_app.stores.jetstream.layout import PARKED, PARTS, part, set_up_parking, subject
from sensorfuse_app.stores.jetstream.log import Log
from sensorfuse_app.stores.jetstream.streams import NO_STREAM, Streams

_RETRY_SECONDS = 0.5
_LOOK_SECONDS = 30.0


class Snapshots:
    def __init__(self, streams: Streams, records: Log) -> None:
        self._streams, self._log = streams, records
        self._waiting = asyncio.Event()  # set while something may be parked

    async def save(self, life: Life, snapshot: Snapshot) -> None:
        """An index lists the kept snapshots. If another replica changes it meanwhile, that one's snapshot will do."""
        if not await self._log.tail_of(life, math.inf):
            return
        name = part(life, "snapshots")
        index = await self._streams.last(PARTS, name)
        earlier = orjson.loads(index.data) if index else []
        if earlier and earlier[0][0] > snapshot.seq:
            return
        parts = await self._streams.put(PARTS, part(life, "snapshot"), snapshot.data)
        kept: list[Any] = [[snapshot.seq, parts], *earlier][:KEPT_SNAPSHOTS]
        data = orjson.dumps(kept)
        try:
            stored = await self._streams.publish_after(PARTS, name, data, index.position if index else 0)
        except StoreFull:
            await self._streams.discard(PARTS, parts)
            raise
        if index and stored and stored.data == data:
            # Whatever the kept snapshots need was written after the oldest of their parts.
            await self._streams.purge(PARTS, part(life, "snapshot"), min(parts[0] for _, parts in kept))
            await self._streams.purge(PARTS, name, stored.position)

    async def kept(self, life: Life) -> list[Snapshot]:
        # A parked one is dropped only after it is on disk, so in this order it cannot be missed.
        parked = await self._parked(life) if await self._is_parking() else None
        found = [parked[1], *await self._on_disk(life)] if parked else await self._on_disk(life)
        return sorted(found, key=lambda snapshot: -snapshot.seq)[:KEPT_SNAPSHOTS]

    async def park(self, life: Life, snapshot: Snapshot) -> None:
        await set_up_parking(self._streams)
        parts = await self._streams.put(PARKED, _parking(life, "part"), snapshot.data)
        await self._streams.publish(_parking(life, "index"), orjson.dumps([[*life], snapshot.seq, parts]))
        self._waiting.set()

    async def unpark(self, life: Life) -> None:
        """Move the parked snapshot to disk, or drop it if its session is gone; or raise `StoreFull`."""
        if parked := await self._parked(life):
            position, snapshot = parked
            for _ in range(KEPT_SNAPSHOTS):
                await self.save(life, snapshot)
            saved = any(other.seq >= snapshot.seq for other in await self._on_disk(life))
            if saved or not await self._log.tail_of(life, math.inf):
                await self._streams.purge(PARKED, _parking(life, "*"), position + 1)

    async def keep_unparking(self) -> None:
        """For those whose room came later, or whose replica died."""
        while True:
            self._waiting.clear()
            try:
                for life in await self._parked_lives():
                    self._waiting.set()
                    with suppress(StoreFull):
                        await self.unpark(life)
            except StoreError:
                self._waiting.set()
            await asyncio.sleep(_RETRY_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    await self._waiting.wait()

    async def _parked_lives(self) -> list[Life]:
        if not await self._is_parking():
            return []
        names = await self._streams.subjects(PARKED, subject("parked", "*", "*", "index"))
        indexes = [await self._streams.last(PARKED, name) for name in names]
        return [Life(*orjson.loads(index.data)[0]) for index in indexes if index]

    async def _on_disk(self, life: Life) -> list[Snapshot]:
        index = await self._streams.last(PARTS, part(life, "snapshots"))
        kept = orjson.loads(index.data) if index else []
        return [Snapshot(seq, data) for seq, parts in kept if (data := await self._streams.fetch(PARTS, parts))]

    async def _parked(self, life: Life) -> tuple[int, Snapshot] | None:
        """With the position of its index."""
        if index := await self._streams.last(PARKED, _parking(life, "index")):
            _, seq, parts = orjson.loads(index.data)
            if data := await self._streams.fetch(PARKED, parts):
                return index.position, Snapshot(seq, data)
        return None

    async def _is_parking(self) -> bool:
        return "error" not in await self._streams.api(f"STREAM.INFO.{PARKED}", {}, NO_STREAM)


def _parking(life: Life, kind: str) -> str:
    return subject("parked", life.id, life.epoch, kind)
