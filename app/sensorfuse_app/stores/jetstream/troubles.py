"""Which sessions have troubles: a mark for each, so that finding them reads no others.

A mark is set before the entry that needs it and cleared after the one that does not. So a crash can leave one too
many, which the session's last record then belies, and never one too few.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from sensorfuse_app.stores.base import StoreError
from sensorfuse_app.stores.jetstream.layout import PARTS, own_name, own_subject
from sensorfuse_app.stores.jetstream.streams import Streams

_KIND = "trouble"


class Troubles:
    def __init__(self, streams: Streams) -> None:
        self._streams = streams

    async def ids(self) -> list[str]:
        return sorted(map(own_name, await self._streams.subjects(PARTS, own_subject(_KIND, "*"))))

    async def mark(self, session_id: str) -> None:
        await self._streams.publish(own_subject(_KIND, session_id), b"")

    @asynccontextmanager
    async def clearing(self, session_id: str) -> AsyncIterator[None]:
        """Around a write. Only the marks from before it go, since another replica may set one right after it."""
        mark = await self._streams.last(PARTS, name := own_subject(_KIND, session_id))
        yield
        if mark:
            with suppress(StoreError):
                await self._streams.purge(PARTS, name, mark.position + 1)
