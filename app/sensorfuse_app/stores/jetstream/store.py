"""The `Store` protocol on JetStream."""

import asyncio
import hashlib
import math
import secrets
import time
from bisect import bisect_right
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, nullcontext, suppress
from typing import Self

import orjson
from nats.aio.msg import Msg

from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import (
    KEPT_SNAPSHOTS,
    PAGE_BYTES,
    Conflict,
    Entry,
    Head,
    Health,
    Life,
    Note,
    Rising,
    Snapshot,
    StoreError,
    StoreFull,
)
from sensorfuse_app.stores.jetstream.alarms import Alarms
from sensorfuse_app.stores.jetstream.connection import Connection
from sensorfuse_app.stores.jetstream.layout import (
    KEYS,
    LOG,
    PARTS,
    Record,
    own_name,
    own_subject,
    part,
    session_of,
    set_up,
    subject,
)
from sensorfuse_app.stores.jetstream.log import Log, stored_form
from sensorfuse_app.stores.jetstream.shelf import Shelf
from sensorfuse_app.stores.jetstream.snapshots import Snapshots
from sensorfuse_app.stores.jetstream.streams import NO_MESSAGE, Streams
from sensorfuse_app.stores.jetstream.troubles import Troubles
from sensorfuse_app.tasks import cancel

_MANY_SESSIONS = 10_000  # from here on, a listing's later pages reuse the ids that its first page fetched
_LISTING_SECONDS = 60.0
_PAGE = 256
_NONCE_BYTES = 8  # by which a writer knows its own message


class JetStreamStore:
    shared = True
    rewrites = False  # a message cannot be changed

    def __init__(self, streams: Streams, alarms: Alarms) -> None:
        self._streams, self._alarms = streams, alarms
        self._log = Log(streams)
        self._snapshots = Snapshots(streams, self._log)
        self._shelf = Shelf(streams, self._log)
        self._troubles = Troubles(streams)
        self._unparking = asyncio.create_task(self._snapshots.keep_unparking())
        self._listing: tuple[float, list[str]] = (-math.inf, [])

    @classmethod
    async def connect(cls, urls: str, settings: Settings) -> Self:
        streams = Streams(await Connection.open(urls, settings.store_credentials))
        try:
            await set_up(streams, settings.store_replicas, settings.store_max_bytes)
            return cls(streams, await Alarms.join(streams))
        except BaseException:
            await streams.connection.close()
            raise

    async def create(self, life: Life, spec: bytes, first: Entry | None = None, health: Health | None = None) -> None:
        if last := await self._log.last(life.id):
            if not last.deleted:
                raise Conflict
            await self._log.clear(last)
        parts = await self._streams.put(PARTS, part(life, "spec"), spec)
        nothing = Entry(0, life.created, 0, -math.inf, None, None, None, b"", b"")
        try:
            await self._alarms.cover(life.id, None, first or nothing)
            await self._follow(Record(0, life, parts, nothing, [], 0), first or nothing, health)
        except (Conflict, StoreFull):
            await self._streams.discard(PARTS, parts)
            raise

    async def append(self, life: Life, entry: Entry, health: Health | None = None) -> None:
        tail = await self._log.tail_of(life, entry.seq - 1)
        if tail is None or tail.entry.seq != entry.seq - 1:
            raise Conflict
        await self._alarms.cover(life.id, tail.entry.due, entry)
        await self._follow(tail, entry, health)

    async def _follow(self, tail: Record, entry: Entry, health: Health | None) -> None:
        troubled = bool(health and health.troubles)
        if troubled and not (tail.health and tail.health.troubles):
            await self._troubles.mark(tail.life.id)
        clears = health and not troubled and _may_be_marked(tail)
        async with self._troubles.clearing(tail.life.id) if clears else nullcontext():
            await self._log.follow(tail, entry, health)

    async def delete(self, session_id: str) -> bool:
        while tail := await self._log.tail(session_id):
            with suppress(Conflict):
                async with self._troubles.clearing(session_id):
                    try:
                        await self._log.clear(await self._log.write(tail._replace(deleted=True)))
                    except StoreFull:
                        await self._log.erase(tail)
                return True
        return False

    async def head(self, session_id: str) -> Head | None:
        return tail.head if (tail := await self._log.tail(session_id)) else None

    async def heads(self, after: str, limit: int, *, troubled: bool = False, search: str = "") -> list[Head]:
        ids = await self._troubles.ids() if troubled else await self._ids(after)
        ids = [name for name in ids if search.lower() in name.lower()] if search else ids
        heads: list[Head] = []
        start = bisect_right(ids, after)
        while page := ids[start : start + min(64, limit - len(heads))]:
            found = filter(None, await asyncio.gather(*map(self._head_with_health, page)))
            heads += [head for head in found if not troubled or (head.health and head.health.troubles)]
            start += len(page)
        return heads

    async def add_health(self, life: Life, health: Health) -> None:
        if await self._log.tail_of(life, math.inf):
            if health.troubles:
                await self._troubles.mark(life.id)
            await self._streams.publish(part(life, "health"), orjson.dumps([*health[:-1], health.troubles.decode()]))

    async def _head_with_health(self, session_id: str) -> Head | None:
        head = await self.head(session_id)
        if (
            head
            and head.seq
            and not head.health
            and (added := await self._streams.last(PARTS, part(head.life, "health")))
        ):
            status, last_reading, troubles = orjson.loads(added.data)
            return head._replace(health=Health(status, last_reading, troubles.encode()))
        return head

    async def _ids(self, after: str) -> list[str]:
        listed, ids = self._listing
        if not after or len(ids) < _MANY_SESSIONS or time.monotonic() - listed > _LISTING_SECONDS:
            ids = sorted(map(session_of, await self._streams.subjects(LOG, subject("log", "*"))))
            self._listing = (time.monotonic(), ids)
        return ids

    async def count(self) -> int:
        return int((await self._streams.api(f"STREAM.INFO.{LOG}", {}))["state"].get("num_subjects", 0))

    async def spec(self, life: Life) -> bytes | None:
        tail = await self._log.tail_of(life, 0)
        return await self._streams.fetch(PARTS, tail.spec) if tail else None

    async def read(self, life: Life, after: int, limit: int) -> list[Entry]:
        if not (tail := await self._log.tail_of(life, after + 1)) or tail.entry.seq <= after:
            return []
        position = await self._log.position_after(tail, after)
        entries, size = [], 0
        for record in await self._log.scan(life, position, min(limit, tail.entry.seq - after)):
            if size > PAGE_BYTES or not (entry := await self._log.whole(record)):
                break
            if entry.seq > after:
                entries.append(entry)
                size += len(entry.batch) + len(entry.frame)
        return entries

    async def seek(self, life: Life, field: Rising, value: float) -> int | None:
        tail = await self._log.tail_of(life, math.inf)
        return first.entry.seq if tail and (first := await self._log.bisect(tail, field, value)) else None

    async def recall(self, life: Life, key: str) -> Entry | None:
        """The first to ask leaves a note of how far the log had got. An entry with the key can only lie after that."""
        name = subject("key", life.epoch, hashlib.blake2b(key.encode(), digest_size=16).hexdigest())
        mine = orjson.dumps([self._log.known_position(life.id), secrets.token_hex(8)])
        note = await self._streams.publish_after(KEYS, name, mine, 0)
        if note is None or note.data == mine:
            return None
        position = orjson.loads(note.data)[0]
        while records := await self._log.scan(life, position + 1, 256):
            if found := next((record for record in records if record.entry.key == key), None):
                return await self._log.whole(found)
            position = records[-1].position
        return None

    async def trim(self, life: Life, through: int) -> None:
        if not (tail := await self._log.tail_of(life, math.inf)):
            return
        first = await self._log.bisect(tail, "seq", through + 1) or tail
        await self._streams.purge(LOG, subject("log", life.id), first.position)
        for name in await self._streams.subjects(PARTS, part(life, "entry", "*")):
            if int(name.rpartition(".")[2]) < first.entry.seq:
                await self._streams.purge(PARTS, name)

    async def compact(self, life: Life, snapshot: Snapshot, through: int) -> None:
        try:
            for _ in range(KEPT_SNAPSHOTS):
                await self._snapshots.save(life, snapshot)
        except StoreFull:
            # Memory is no place to stay, so a snapshot is parked only if the room that it will need comes of it.
            if await self._holds(life, through, KEPT_SNAPSHOTS * len(snapshot.data)):
                await self._snapshots.park(life, snapshot)
                await self.trim(life, through)
                with suppress(StoreFull):
                    await self._snapshots.unpark(life)
        else:
            kept = await self.snapshots(life)  # another replica's save may have come between
            await self.trim(life, min([through, *(saved.seq for saved in kept)]) if kept else 0)

    async def _holds(self, life: Life, through: int, size: int) -> bool:
        """Whether the entries up to this seq take so many bytes."""
        seq = 0
        while size > 0 and seq < through and (entries := await self.read(life, seq, _PAGE)):
            size -= sum([len(await stored_form(entry)) for entry in entries if entry.seq <= through])
            seq = entries[-1].seq
        return size <= 0

    async def save_snapshot(self, life: Life, snapshot: Snapshot) -> None:
        await self._snapshots.save(life, snapshot)

    async def snapshots(self, life: Life) -> list[Snapshot]:
        return await self._snapshots.kept(life)

    async def rewrite(self, life: Life, entries: Sequence[Entry]) -> None:
        return

    async def shelve(self, life: Life, blobs: Sequence[bytes]) -> list[int]:
        return await self._shelf.put(life, blobs)

    async def fetch(self, life: Life, handles: Sequence[int]) -> list[bytes | None]:
        return await self._shelf.get(handles)

    async def unshelve(self, life: Life, handles: Sequence[int]) -> None:
        await self._shelf.drop(handles)

    async def root(self, life: Life) -> int:
        return await self._shelf.root(life)

    async def move_root(self, life: Life, old: int, new: int) -> None:
        await self._shelf.move_root(life, old, new)

    async def overdue(self, now: float, limit: int) -> list[str]:
        return await self._alarms.overdue(now, limit, self._log.tail)

    @asynccontextmanager
    async def watch(self, session_id: str) -> AsyncIterator[asyncio.Event]:
        event = asyncio.Event()

        async def wake(_: Msg) -> None:
            event.set()

        await self._streams.connection.subscribe(subject("wake", session_id), wake)
        try:
            yield event
        finally:
            await self._streams.connection.unsubscribe(wake)

    async def keep(self, name: str, value: str) -> str:
        kept = await self._streams.last(PARTS, subject("kept", name))  # a server must start on a full store too
        kept = kept or await self._streams.publish_after(PARTS, subject("kept", name), value.encode(), 0)
        return kept.data.decode() if kept else value

    async def notes(self, kind: str) -> list[str]:
        return list(map(own_name, await self._streams.subjects(PARTS, own_subject(kind, "*"))))

    async def note(self, kind: str, name: str) -> Note | None:
        message = await self._streams.last(PARTS, own_subject(kind, name))
        return Note(message.position, message.data[_NONCE_BYTES:]) if message else None

    async def write_note(self, kind: str, name: str, replaced: int, data: bytes) -> int:
        place, mine = own_subject(kind, name), secrets.token_bytes(_NONCE_BYTES) + data
        stored = await self._streams.publish_after(PARTS, place, mine, replaced)
        if stored is None or stored.data != mine:
            raise Conflict
        if replaced:
            await self._streams.purge(PARTS, place, stored.position)
        return stored.position

    async def drop_note(self, kind: str, name: str, version: int) -> None:
        await self._streams.purge(PARTS, own_subject(kind, name), version + 1)

    async def check(self) -> None:
        if not self._streams.client.is_connected:
            raise StoreError("NATS cannot be used (not connected)")
        await self._streams.api(f"STREAM.MSG.GET.{LOG}", {"last_by_subj": subject("log", "-")}, NO_MESSAGE, patience=0)
        await self._streams.request(subject("key", "probe"), b"", patience=0)

    async def close(self) -> None:
        await cancel(self._unparking)
        await self._streams.connection.close()


def _may_be_marked(tail: Record) -> bool:
    return bool(tail.health.troubles if tail.health else tail.entry.seq)
