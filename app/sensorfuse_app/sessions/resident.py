"""The sessions in memory: one user at a time for each, loaded on demand, snapshotted now and then, and let go."""

import asyncio
import logging
import time
from collections import OrderedDict
from functools import partial
from types import TracebackType
from typing import Self

import orjson

from sensorfuse import Spec
from sensorfuse.errors import NewerFormatError, SnapshotError
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.sessions.compute import Compute
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Head, Life, Snapshot, Store, StoreError

log = logging.getLogger(__name__)

# A snapshot is taken when either is passed, which bounds what a restart replays.
_MOST_UNSAVED_ENTRIES = 500
_MOST_UNSAVED_SECONDS = 1.0
_SAVED_AT_ONCE = 64


class Slot:
    """A session id's place in memory. `async with` it to be its only user."""

    __slots__ = (
        "_lock",
        "_slots",
        "contended_until",
        "id",
        "saved_seq",
        "state",
        "unsaved_seconds",
        "unshelved_bytes",
        "used",
        "users",
    )

    def __init__(self, session_id: str, slots: dict[str, "Slot"]) -> None:
        self.id = session_id
        self.state: SessionState | None = None  # never ahead of the store; None until it is loaded
        self.saved_seq = 0
        self.unsaved_seconds = 0.0  # the work done since the snapshot
        self.unshelved_bytes = 0  # of the results since history was last shelved
        self.contended_until = 0.0  # until then, expect another replica to write as well
        self.used = time.monotonic()
        self.users = 0
        self._lock = asyncio.Lock()
        self._slots = slots

    async def __aenter__(self) -> Self:
        self.users += 1
        try:
            await self._lock.acquire()
        except BaseException:
            self._leave()
            raise
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._lock.release()
        self._leave()

    def needs_snapshot(self, seq: int) -> bool:
        return seq - self.saved_seq >= _MOST_UNSAVED_ENTRIES or self.unsaved_seconds > _MOST_UNSAVED_SECONDS

    def _leave(self) -> None:
        self.users -= 1
        if not self.users and self.state is None:
            del self._slots[self.id]


class Resident:
    def __init__(self, store: Store, compute: Compute) -> None:
        self._store, self._compute = store, compute
        self._slots: OrderedDict[str, Slot] = OrderedDict()  # the least recently used first

    def __len__(self) -> int:
        return len(self._slots)

    def slot(self, session_id: str) -> Slot:
        """Enter it at once: a slot that nobody holds may be dropped at any `await`."""
        if slot := self._slots.get(session_id):
            self._slots.move_to_end(session_id)
            slot.used = time.monotonic()
        else:
            slot = self._slots[session_id] = Slot(session_id, self._slots)
        return slot

    async def current(self, slot: Slot) -> SessionState | None:
        """The session as the store has it now, if it exists."""
        if slot.state and not self._store.shared:
            return slot.state
        head = await self._store.head(slot.id)
        state, slot.state = slot.state, None
        # A copy that lay idle while other replicas wrote on is quicker to replace, and retention may have cut its log.
        near = state and head and state.life == head.life and head.seq - state.seq <= _MOST_UNSAVED_ENTRIES
        if state and head and near and await self._catch_up(state, head):
            slot.state = state
        while head and not slot.state:
            slot.state = await self._load(slot, head)
            if not slot.state and head == (head := await self._store.head(slot.id)):
                raise SnapshotError(
                    f"session {slot.id!r} has no sound snapshot and its log is incomplete; "
                    "restore it from a backup, or delete it"
                )
        return slot.state

    async def spec(self, life: Life) -> Spec | None:
        """The present spec. It takes no slot, since the slot's user may be waiting for the caller."""
        state, head = await self._restore(life), await self._store.head(life.id)
        return state.spec if state and head and head.life == life and await self._catch_up(state, head) else None

    async def save(self, slot: Slot) -> None:
        """A snapshot only shortens a replay, so a failure loses nothing and is not the caller's concern."""
        if state := slot.state:
            try:
                data = await self._compute.run(state.to_bytes)
                await self._store.save_snapshot(state.life, Snapshot(state.seq, data))
            except StoreError as error:
                log.warning("a snapshot was not saved", extra={"session": slot.id, "cause": str(error)})
            else:
                slot.saved_seq, slot.unsaved_seconds = state.seq, 0.0

    async def compact(self, life: Life, through: int) -> None:
        """Put a snapshot in the place of the entries up to this seq."""
        async with self.slot(life.id) as slot:
            if not (state := await self.current(slot)) or state.life != life:
                return
            snapshot = Snapshot(state.seq, await self._compute.run(state.to_bytes))
        await self._store.compact(life, snapshot, through)

    async def evict(self, idle_after: float, most: int) -> None:
        """Let go of the sessions that have been idle so long, and of the least recently used beyond `most`."""
        while leaving := self._leaving(time.monotonic() - idle_after, len(self._slots) - most):
            await asyncio.gather(*map(self._evict, leaving))

    def _leaving(self, used_before: float, excess: int) -> list[str]:
        leaving: list[str] = []
        for slot in self._slots.values():
            if len(leaving) == _SAVED_AT_ONCE or (slot.used > used_before and len(leaving) >= excess):
                break
            if not slot.users:
                leaving.append(slot.id)
        return leaving

    async def _evict(self, session_id: str) -> None:
        if slot := self._slots.get(session_id):
            async with slot:
                if slot.state and slot.state.seq > slot.saved_seq:
                    await self.save(slot)
                if slot.users == 1:
                    slot.state = None

    async def _load(self, slot: Slot, head: Head) -> SessionState | None:
        if state := await self._restore(head.life):
            slot.saved_seq, slot.unsaved_seconds = state.seq, 0.0
        return state if state and await self._catch_up(state, head) else None

    async def _restore(self, life: Life) -> SessionState | None:
        """From the latest snapshot that is sound, or else from the beginning."""
        for snapshot in await self._store.snapshots(life):
            try:
                return await self._compute.run(partial(SessionState.from_bytes, life, snapshot.data), session=life.id)
            except NewerFormatError:
                raise
            except SnapshotError as error:
                log.warning("a damaged snapshot was passed over", extra={"session": life.id, "cause": str(error)})
        if (stored := await self._store.spec(life)) is None:
            return None
        return SessionState(life, await self._compute.run(lambda: Pipeline(Spec.from_dict(orjson.loads(stored)))))

    async def _catch_up(self, state: SessionState, head: Head) -> bool:
        """False if the log lacks an entry, as when the session is trimmed or deleted meanwhile."""
        while state.seq < head.seq:
            entries = await self._store.read(state.life, state.seq, _MOST_UNSAVED_ENTRIES)
            if not entries or entries[-1].seq != state.seq + len(entries):
                return False
            await self._compute.run(partial(state.replay, entries), session=state.life.id)
        return True
