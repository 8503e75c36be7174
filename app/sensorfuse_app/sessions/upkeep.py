"""What happens to sessions without a request: timeouts, eviction and retention."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial

from sensorfuse import SensorfuseError
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.stores.base import KEPT_SNAPSHOTS, Head, StoreError, StoreFull

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_RETRY_SECONDS = 2.0
_SET_ASIDE_SECONDS = 60.0
_AT_ONCE = 32


@asynccontextmanager
async def upkeep(hub: Hub) -> AsyncIterator[None]:
    """On leaving, every session is snapshotted, so that the next start, perhaps of a later release, replays nothing."""
    settings = hub.settings
    chores = [
        (partial(_announce_timeouts, hub, {}), _TICK_SECONDS),
        (partial(hub.resident.evict, settings.idle_after, settings.max_loaded), _TICK_SECONDS),
    ]
    if settings.retention:
        chores.append((partial(_expire_all, hub), min(3600, max(_TICK_SECONDS, settings.retention / 10))))
    tasks = [asyncio.create_task(repeat(chore, pause)) for chore, pause in chores]
    tasks.append(asyncio.create_task(_add_all_health(hub)))
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await hub.history.finish()
        try:
            await hub.store.check()
            await hub.resident.evict(0, 0)
        except StoreError as error:
            log.warning("no snapshots were saved; the next start replays the logs", extra={"cause": str(error)})
        hub.compute.close()


async def repeat(chore: Callable[[], Awaitable[None]], pause: float) -> None:
    while True:
        try:
            await chore()
        except Exception as error:
            log.warning("upkeep failed", extra={"cause": str(error)}, exc_info=not isinstance(error, SensorfuseError))
            await asyncio.sleep(_RETRY_SECONDS)
        await asyncio.sleep(pause)


async def expire(hub: Hub, head: Head, before: float) -> None:
    """Drop the entries received before this time, once every kept snapshot can do without them."""
    life, store = head.life, hub.store
    first_kept = await store.seek(life, "received", before) or head.seq
    if (await store.seek(life, "received", 0) or head.seq) >= first_kept:
        return
    covered = [snapshot.seq for snapshot in await store.snapshots(life)]
    through = min(first_kept - 1, *covered) if len(covered) == KEPT_SNAPSHOTS else 0
    if through:  # first, since it needs no room and may make some
        await store.trim(life, through)
        await hub.history.expire(life)
    if through < first_kept - 1:
        await hub.resident.compact(life, first_kept - 1)
        await hub.history.expire(life)


async def _add_all_health(hub: Hub) -> None:
    """Once, for the list of sessions: load those that an earlier release wrote last, and note how they are."""
    after = ""
    while True:
        try:
            if not (heads := await hub.store.heads(after, 1000)):
                return
            for head in heads:
                if head.seq and not head.health:
                    await _spare_the_rest(head.life.id, _add_health(hub, head.life.id))
            after = heads[-1].life.id
        except SensorfuseError as error:
            log.warning("upkeep failed", extra={"cause": str(error)})
            await asyncio.sleep(_RETRY_SECONDS)


async def _add_health(hub: Hub, session_id: str) -> None:
    async with hub.resident.slot(session_id) as slot:
        if state := await hub.resident.current(slot):
            await hub.store.add_health(state.life, state.health())


async def _expire_all(hub: Hub) -> None:
    after = ""
    while heads := await hub.store.heads(after, 1000):
        for head in heads:
            await _spare_the_rest(head.life.id, expire(hub, head, time.time() - hub.settings.retention))
        after = heads[-1].life.id


async def _announce_timeouts(hub: Hub, set_aside: dict[str, float]) -> None:
    """`set_aside` holds sessions that cannot be loaded, which would otherwise head the queue for good."""
    while True:
        now = time.time()
        for session_id in [session_id for session_id, until in set_aside.items() if until < now]:
            del set_aside[session_id]
        passed_over = set_aside.keys() | hub.compute.waiting.keys()
        due = [name for name in await hub.store.overdue(now, _AT_ONCE + len(passed_over)) if name not in passed_over]
        done = await asyncio.gather(*(_spare_the_rest(name, hub.time_out(name)) for name in due))
        set_aside.update({name: now + _SET_ASIDE_SECONDS for name, ok in zip(due, done, strict=True) if not ok})
        if len(due) < _AT_ONCE:
            return


async def _spare_the_rest(session_id: str, chore: Awaitable[None]) -> bool:
    """Whether it succeeded. One broken session must not stop the chore for all others."""
    try:
        await chore
    except StoreFull as error:  # the next session may be the one that makes room
        log.warning("a session cannot be kept up", extra={"session": session_id, "cause": str(error)})
        return False
    except StoreError:
        raise
    except Exception as error:
        log.error("a session cannot be kept up", extra={"session": session_id, "cause": repr(error)})
        return False
    return True
