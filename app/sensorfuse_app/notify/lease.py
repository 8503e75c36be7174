"""Work that one replica does at a time. It holds a note, which it writes again and again to show that it lives."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from sensorfuse import SensorfuseError
from sensorfuse_app.stores.base import Conflict, Store, StoreError
from sensorfuse_app.tasks import cancel

log = logging.getLogger(__name__)

_KIND = "lease"
_RENEW_SECONDS, _LAPSE_SECONDS, _RETRY_SECONDS = 2.0, 8.0, 2.0


async def alone(store: Store, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run it for good, and afresh after a failure. A replica that stalls may overlap with its successor briefly."""
    while True:
        try:
            await (_holding(store, name, work) if store.shared else work())
        except Conflict:
            pass
        except Exception as error:
            fields = {"work": name, "cause": str(error)}
            log.warning("work is started again", extra=fields, exc_info=not isinstance(error, SensorfuseError))
        await asyncio.sleep(_RETRY_SECONDS)


async def _holding(store: Store, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    version = await store.write_note(_KIND, name, await _lapsed(store, name), b"")
    working = asyncio.create_task(work())
    try:
        while not (await asyncio.wait([working], timeout=_RENEW_SECONDS))[0]:
            version = await store.write_note(_KIND, name, version, b"")
        working.result()
    finally:
        await cancel(working)
        with suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_RENEW_SECONDS):
                await store.drop_note(_KIND, name, version)


async def _lapsed(store: Store, name: str) -> int:
    """The note's version, once it has stood still for long or is gone. So replicas' clocks need not agree."""
    seen, since = 0, 0.0
    while note := await store.note(_KIND, name):
        if note.version != seen:
            seen, since = note.version, time.monotonic()
        elif time.monotonic() - since > _LAPSE_SECONDS:
            return seen
        await asyncio.sleep(_RENEW_SECONDS / 2)
    return 0
