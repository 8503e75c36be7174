"""Sessions' records in the log stream. JetStream addresses them by position in the whole stream, not by seq."""

import asyncio
from collections import OrderedDict
from contextlib import suppress
from typing import TypeVar

import nats.errors

from sensorfuse_app.stores.base import Conflict, Entry, Health, Life, StoreFull
from sensorfuse_app.stores.compression import SHORTEST, compressed, expanded
from sensorfuse_app.stores.jetstream.layout import LOG, PARTS, Record, part, subject
from sensorfuse_app.stores.jetstream.streams import Streams

K = TypeVar("K")
V = TypeVar("V")
_REMEMBERED = 30_000


class Log:
    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        # These only save round trips: a stale one leads to a conflict, never to a wrong append.
        self._tails: OrderedDict[str, Record] = OrderedDict()
        self._positions: OrderedDict[tuple[Life, int], int] = OrderedDict()

    def known_position(self, session_id: str) -> int:
        """A position before every record that the session has yet to get."""
        return tail.position if (tail := self._tails.get(session_id)) else 0

    async def position_after(self, tail: Record, seq: int) -> int:
        """Where to scan from for the entries after `seq`."""
        if known := self._positions.get((tail.life, seq)):
            return known + 1
        return (await self.bisect(tail, "seq", seq + 1) or tail).position

    async def follow(self, tail: Record, entry: Entry, health: Health | None) -> None:
        """Append after `tail`. A large or compressed entry is stored in parts first, so the append is one message."""
        record = tail._replace(entry=entry, parts=[], split=len(entry.batch), health=health)
        data = await stored_form(entry)
        if len(data) > self._streams.part_size or len(data) < len(entry.batch) + len(entry.frame):
            parts = await self._streams.put(PARTS, part(tail.life, "entry", entry.seq), data)
            record = record.bare()._replace(parts=parts)
        try:
            await self.write(record)
        except (Conflict, StoreFull):
            await self._streams.discard(PARTS, record.parts)
            raise

    async def write(self, record: Record) -> Record:
        """Append it, if the log's last message is still at its position."""
        data, session_id = record.to_bytes(), record.life.id
        stored = await self._streams.publish_after(LOG, subject("log", session_id), data, record.position)
        if stored is None or stored.data != data:
            raise Conflict
        with suppress(nats.errors.Error):
            await self._streams.client.publish(subject("wake", session_id))
        return self._note(record._replace(position=stored.position))

    async def clear(self, tombstone: Record) -> None:
        """The tombstone goes last, so that after a crash the next creation finishes the job."""
        await self._streams.purge(PARTS, part(tombstone.life, ">"))
        await self._streams.purge(LOG, subject("log", tombstone.life.id), tombstone.position + 1)

    async def erase(self, tail: Record) -> None:
        """End a life where there is no room for a tombstone. Once its log is gone, no conditional append succeeds."""
        life = tail.life
        last: Record | None = tail
        while last and last.life == life:  # another replica may have got an append in
            await self._streams.purge(LOG, subject("log", life.id), last.position + 1)
            last = await self.last(life.id)
        await self._streams.purge(PARTS, part(life, ">"))

    async def last(self, session_id: str) -> Record | None:
        if message := await self._streams.last(LOG, subject("log", session_id)):
            return self._note(Record.from_message(message))
        self._tails.pop(session_id, None)
        return None

    async def tail(self, session_id: str) -> Record | None:
        return last.bare() if (last := await self.last(session_id)) and not last.deleted else None

    async def tail_of(self, life: Life, seq: float) -> Record | None:
        """The life's last record, or a remembered one that has reached `seq`."""
        tail = self._tails.get(life.id)
        if tail is None or tail.life != life or tail.entry.seq < seq:
            tail = await self.tail(life.id)
        return tail if tail and tail.life == life else None

    def _note(self, record: Record) -> Record:
        known = self._tails.get(record.life.id)
        if record.deleted:
            self._tails.pop(record.life.id, None)
            return record
        if known is None or known.position < record.position:
            _remember(self._tails, record.life.id, record.bare())
        _remember(self._positions, (record.life, record.entry.seq), record.position)
        return record

    async def scan(self, life: Life, position: int, limit: int) -> list[Record]:
        messages = await self._streams.scan(LOG, subject("log", life.id), position, limit)
        records = [
            record for record in map(Record.from_message, messages) if record.life == life and not record.deleted
        ]
        if records:
            _remember(self._positions, (life, records[-1].entry.seq), records[-1].position)
        return records

    async def bisect(self, tail: Record, field: str, value: float) -> Record | None:
        """The first entry up to `tail` whose field is at least `value`."""

        def reached(record: Record) -> bool:
            return record.entry.seq > 0 and getattr(record.entry, field) >= value

        if not reached(tail):
            return None
        found, low, high = tail, 0, tail.position  # no earlier match lies outside low <= position < high
        while low < high and not (field == "seq" and found.entry.seq == value):
            middle = (low + high) // 2 if low else 0  # the very first is the likeliest
            if not (records := await self.scan(tail.life, middle, 1)):
                return None
            if reached(record := records[0]):
                found, high = record, middle
            else:
                low = record.position + 1
        _remember(self._positions, (tail.life, found.entry.seq - 1), found.position - 1)
        return found

    async def whole(self, record: Record) -> Entry | None:
        if not record.parts:
            return record.entry
        if not (data := await self._streams.fetch(PARTS, record.parts)):
            return None
        data = await asyncio.to_thread(expanded, data)
        return record.entry._replace(batch=data[: record.split], frame=data[record.split :])


async def stored_form(entry: Entry) -> bytes:
    data = entry.batch + entry.frame
    return data if len(data) < SHORTEST else await asyncio.to_thread(compressed, data)


def _remember(cache: OrderedDict[K, V], key: K, value: V) -> None:
    cache[key] = value
    cache.move_to_end(key)
    if len(cache) > _REMEMBERED:
        cache.popitem(last=False)
