"""Data that is derived from a session's log. A handle is the position of a message, which holds it or its parts'."""

import asyncio
import math
import secrets
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import orjson

from sensorfuse_app.stores.base import Conflict, Life, StoreError
from sensorfuse_app.stores.jetstream.layout import PARTS, part
from sensorfuse_app.stores.jetstream.log import Log
from sensorfuse_app.stores.jetstream.streams import Streams

T = TypeVar("T")
R = TypeVar("R")

_WHOLE, _IN_PARTS = b"w", b"p"
_AT_ONCE = 32  # enough requests under way to hide the round trip, and too few to hold up other sessions'


class Shelf:
    def __init__(self, streams: Streams, records: Log) -> None:
        self._streams, self._log = streams, records

    async def put(self, life: Life, blobs: Sequence[bytes]) -> list[int]:
        if not await self._log.tail_of(life, math.inf):
            return [0] * len(blobs)
        name = part(life, "shelf")
        written: list[int] = []

        async def put_one(blob: bytes) -> int:
            if len(blob) < self._streams.part_size:
                message = _WHOLE + blob
            else:
                written.extend(parts := await self._streams.put(PARTS, name, blob))
                message = _IN_PARTS + orjson.dumps(parts)
            written.append(handle := await self._streams.publish(name, message))
            return handle

        try:
            return await _each(put_one, blobs)
        except StoreError:
            await self._streams.discard(PARTS, written)  # or each refused write would use up what room is left
            raise

    async def get(self, handles: Sequence[int]) -> list[bytes | None]:
        return await _each(self._get_one, handles)

    async def drop(self, handles: Sequence[int]) -> None:
        await _each(self._drop_one, handles)

    async def root(self, life: Life) -> int:
        last = await self._streams.last(PARTS, part(life, "root"))
        return orjson.loads(last.data)[0] if last else 0

    async def move_root(self, life: Life, old: int, new: int) -> None:
        name, mine = part(life, "root"), orjson.dumps([new, secrets.token_hex(8)])
        last = await self._streams.last(PARTS, name)
        if (orjson.loads(last.data)[0] if last else 0) != old or not await self._log.tail_of(life, math.inf):
            raise Conflict
        stored = await self._streams.publish_after(PARTS, name, mine, last.position if last else 0)
        if stored is None or stored.data != mine:
            raise Conflict
        await self._streams.purge(PARTS, name, stored.position)

    async def _message(self, handle: int) -> bytes | None:
        return await self._streams.fetch(PARTS, [handle]) if handle else None

    async def _get_one(self, handle: int) -> bytes | None:
        if not (message := await self._message(handle)):
            return None
        return message[1:] if message[:1] == _WHOLE else await self._streams.fetch(PARTS, orjson.loads(message[1:]))

    async def _drop_one(self, handle: int) -> None:
        if message := await self._message(handle):
            parts = orjson.loads(message[1:]) if message[:1] == _IN_PARTS else []
            await self._streams.discard(PARTS, [*parts, handle])


async def _each(act: Callable[[T], Awaitable[R]], items: Sequence[T]) -> list[R]:
    """A failure is raised only when nothing is under way any more."""
    results: list[R] = []
    for start in range(0, len(items), _AT_ONCE):
        for outcome in await asyncio.gather(*map(act, items[start : start + _AT_ONCE]), return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
            results.append(outcome)
    return results
