"""Making a change to a session durable: log it, and only then publish it, snapshot it and index its history."""

import asyncio
import logging
import random
import secrets
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple, TypeVar

from sensorfuse import Episode, SensorfuseError, Spec
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.metrics import Metrics
from sensorfuse_app.problems import no_session
from sensorfuse_app.sessions import frames, limits
from sensorfuse_app.sessions.compute import Compute
from sensorfuse_app.sessions.entries import Logged
from sensorfuse_app.sessions.feeds import Feeds
from sensorfuse_app.sessions.history.keeper import TAIL_BYTES, TAIL_ENTRIES, Keeper, Moment
from sensorfuse_app.sessions.resident import Resident, Slot
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import PAGE_BYTES, Conflict, Entry, Life, Store, StoreError

T = TypeVar("T")
Listener = Callable[[str, Entry], None]
log = logging.getLogger(__name__)

# Under `diagnostics`, which a spec ignores, this marks the stored spec of a session that a batch started.
UNASKED = {"started_by": "batch"}
_EMPTY_SPEC = Spec()
_CONTENDED_SECONDS = 30.0
_PATIENCE_SECONDS = 15.0


class Before(NamedTuple):
    """A session as it was before an entry."""

    troubles: list[Episode]
    newest: float | None


Herald = Callable[[SessionState, Entry, Before], Awaitable[None]]


class Commits:
    """Its callers hold the session's slot."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self.settings = store, settings
        self.compute = Compute()
        self.resident = Resident(store, self.compute)
        self.history = Keeper(store, self.compute, settings.max_backfill, self.resident.spec)
        self.feeds = Feeds(store, settings)
        self.metrics = Metrics(settings, loaded=self.resident.__len__, subscribers=self.feeds.__len__)
        self.listeners: list[Listener] = []
        self.herald: Herald | None = None
        self.preset: Callable[[str], Spec | None] = lambda session_id: None

    async def insist(self, slot: Slot, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try again while other replicas get their appends in first."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                return await attempt()
            except Conflict:
                self.metrics.conflicts.inc()
                if time.monotonic() > deadline:
                    raise StoreError(f"other replicas keep writing to session {slot.id!r} first") from None
                slot.contended_until = time.monotonic() + _CONTENDED_SECONDS
                await asyncio.sleep(random.uniform(0, 0.002))

    async def begin(self, session_id: str, spec: Spec | None) -> SessionState:
        """A new session, as yet in memory only."""
        if spec is None and self.settings.no_auto_create:
            raise no_session(session_id)
        spec = (spec or self.preset(session_id) or _EMPTY_SPEC).model_copy(update={"id": session_id})
        limits.check_spec(spec, self.settings)
        count = await self.store.count() + 1
        limits.require(self.settings, "max_sessions", count, "id: {} sessions with this one", "delete some", 429)
        brief = self.compute.is_compiled(spec)
        pipeline = await self.compute.run(partial(Pipeline.new, spec), brief=brief, session=session_id)
        self.compute.prepare(spec)
        return SessionState(Life(session_id, secrets.token_hex(8), time.time()), pipeline)

    async def log_change(self, slot: Slot, state: SessionState, logged: Logged) -> None:
        await self.commit(slot, state, partial(state.change, logged, time.time(), self.settings.quiet_after), False)
        fields = {"session": slot.id, "change": logged.change.kind, "sensor": logged.change.sensor or None}
        log.info("a session was changed", extra=fields)

    async def commit(
        self,
        slot: Slot,
        state: SessionState,
        change: Callable[[], Entry],
        brief: bool,
        key: str | None = None,
        digest: str | None = None,
    ) -> Entry:
        """Change the state and log that. The slot is empty meanwhile, so any failure rolls back to what is stored."""
        stored, slot.state = slot.state, None
        undo = await self.compute.run(state.to_bytes) if stored and slot.contended_until > time.monotonic() else None
        before = self.herald and Before(state.pipeline.troubles, state.newest if state.pipeline.steps else None)
        started = time.perf_counter()
        try:
            entry = change() if brief else await self.compute.run(change, session=slot.id)
        except SensorfuseError:
            slot.state = stored  # a refused batch has changed nothing
            raise
        slot.unsaved_seconds += time.perf_counter() - started
        if key is not None:
            entry = entry._replace(key=key, digest=digest)
        if self.herald and before:
            await self.herald(state, entry, before)
        try:
            if stored:
                await self.store.append(state.life, entry, state.health())
            else:
                spec = frames.dumps(state.spec.to_dict() | {"diagnostics": UNASKED})
                await self.store.create(state.life, spec, entry, state.health())
                slot.saved_seq = 0
        except Conflict:
            if undo:
                slot.state = await self.compute.run(partial(SessionState.from_bytes, state.life, undo))
            raise
        slot.state = state
        self._publish(state, entry)
        if slot.needs_snapshot(entry.seq):
            await self.resident.save(slot)
        slot.unshelved_bytes += len(entry.frame)
        if entry.seq % TAIL_ENTRIES == 0 or slot.unshelved_bytes >= TAIL_BYTES:
            await self._shelve(slot, state, entry)
        return entry

    async def _shelve(self, slot: Slot, state: SessionState, entry: Entry) -> None:
        slot.unshelved_bytes, pipeline, moment = 0, state.pipeline, None
        if pipeline.timed and self.settings.max_backfill:
            data = await self.compute.run(pipeline.to_bytes)
            moment = Moment(entry.seq, entry.steps, entry.newest, len(pipeline.window_times), data)
        task = self.history.start(state.life, entry.seq, moment)
        if len(entry.frame) > PAGE_BYTES:  # its sender waits, rather than whoever reads history next
            await asyncio.wait([task])

    def _publish(self, state: SessionState, entry: Entry) -> None:
        self.feeds.publish(state.life, entry)
        self.metrics.committed(state, entry)
        for listener in self.listeners:
            try:
                listener(state.life.id, entry)
            except Exception:  # the entry is stored, so its sender must still hear so
                log.exception("a listener failed", extra={"session": state.life.id})
