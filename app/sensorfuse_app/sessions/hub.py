"""The one way in to sessions, for every protocol: fuse, store, and only then answer and publish."""

import asyncio
import hashlib
import logging
import math
import random
import re
import secrets
import time
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from sensorfuse import SensorfuseError, Spec
from sensorfuse.batch import Batch
from sensorfuse.changes import Change, patching
from sensorfuse.engine import Column
from sensorfuse.pipeline import Pipeline
from sensorfuse.result import Skipped
from sensorfuse.spec import ID_PATTERN
from sensorfuse.timeline import STRIDE
from sensorfuse_app.metrics import Metrics
from sensorfuse_app.problems import Problem, no_session
from sensorfuse_app.sessions import admission, backfill, frames, limits
from sensorfuse_app.sessions.compute import Compute
from sensorfuse_app.sessions.entries import Logged
from sensorfuse_app.sessions.feeds import Feeds
from sensorfuse_app.sessions.history.keeper import TAIL_BYTES, TAIL_ENTRIES, Keeper, Moment
from sensorfuse_app.sessions.resident import Resident, Slot
from sensorfuse_app.sessions.skips import SkipLog
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import PAGE_BYTES, Conflict, Entry, Head, Life, Store, StoreError, StoreFull

T = TypeVar("T")
Listener = Callable[[str, Entry], None]
Screen = Callable[[str, Collection[Column]], None]
log = logging.getLogger(__name__)

_is_id = re.compile(ID_PATTERN).fullmatch
# Under `diagnostics`, which a spec ignores, this marks the stored spec of a session that a batch started.
UNASKED = {"started_by": "batch"}
_EMPTY_SPEC = Spec()
_BRIEF_CELLS = 1500  # up to here, a batch takes a millisecond or two
_CONTENDED_SECONDS = 30.0
_PATIENCE_SECONDS = 15.0


class Unparsed(NamedTuple):
    """A batch that cannot be read without the session's spec, which holds its time zone."""

    parse: Callable[[Spec], Batch]
    brief: bool  # whether parsing may run on the event loop
    digest: str | None  # of the request; needed with an idempotency key
    backfill: bool = False  # whether readings older than `lateness` are fused too


class Receipt(NamedTuple):
    entry: Entry  # `entry.frame` is the result as JSON
    replayed: bool  # the idempotency key was known, and this is the first answer again


def digest_of(*parts: bytes) -> str:
    return hashlib.blake2b(b"\0".join(parts), digest_size=8).hexdigest()


class Hub:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self.settings = store, settings
        self.compute = Compute()
        self.resident = Resident(store, self.compute)
        self.history = Keeper(store, self.compute, settings.max_backfill, self.resident.spec)
        self.feeds = Feeds(store, settings)
        self.metrics = Metrics(settings, loaded=self.resident.__len__, subscribers=self.feeds.__len__)
        self._skips = SkipLog()
        self._listeners: list[Listener] = []
        self._deletion_listeners: list[Callable[[SessionState], None]] = []
        self._screens: list[Screen] = []

    def listen(self, listener: Listener) -> None:
        """Call it with the session's id and each entry that this replica commits, in order. It must not block.

        `entry.frame` is the JSON of a result or of a notice.
        """
        self._listeners.append(listener)

    def listen_for_deletions(self, listener: Callable[[SessionState], None]) -> None:
        """Call it with the last state of each session that this replica deletes, if that can be loaded."""
        self._deletion_listeners.append(listener)

    def screen(self, screen: Screen) -> None:
        """Call it with a session's id and each batch's columns. It may refuse the batch with a `SensorfuseError`."""
        self._screens.append(screen)

    async def submit(
        self, session_id: str, batch: Batch | Unparsed, *, spec: Spec | None = None, key: str | None = None
    ) -> Receipt:
        """Fuse a batch durably; or raise a `SensorfuseError`, which `as_problem` explains.

        A session that does not exist starts with `spec`, or with the empty spec if the settings allow that.
        """
        check_id(session_id)
        digest = None
        if key is not None:
            digest = batch.digest if isinstance(batch, Unparsed) else digest_of(batch.to_bytes())
        async with self.resident.slot(session_id) as slot:
            return await self._insist(slot, partial(self._submit, slot, batch, spec, key, digest))

    async def create(self, spec: Spec) -> tuple[dict[str, Any], bool]:
        """The session's description, and whether it is new."""
        async with self.resident.slot(spec.id or secrets.token_hex(8)) as slot:
            return await self._insist(slot, partial(self._create, slot, spec))

    async def patch(self, session_id: str, patch: Any) -> dict[str, Any]:
        """Merge a patch into the spec. Returns the session's description."""
        return await self.change(session_id, lambda state: Logged(patching(state.spec, patch)))

    async def change(self, session_id: str, decide: Callable[[SessionState], Logged]) -> dict[str, Any]:
        """Durably make the change that `decide` gives for the session as it is. Returns the session's description."""
        if not _is_id(session_id):
            raise no_session(session_id)
        async with self.resident.slot(session_id) as slot:
            return await self._describe(await self._insist(slot, partial(self._change, slot, decide)))

    async def describe(self, session_id: str) -> dict[str, Any]:
        if not _is_id(session_id):
            raise no_session(session_id)
        async with self.resident.slot(session_id) as slot:
            try:
                await self._insist(slot, partial(self._time_out, slot))
            except StoreError as error:
                if self.store.shared and not isinstance(error, StoreFull):
                    raise
                await self.resident.current(slot)  # a full disk delays the notice, but can still be read
            if slot.state is None:
                raise no_session(session_id)
            return await self._describe(slot.state)

    async def head(self, session_id: str) -> Head:
        """Enough to read a session's history, without loading it."""
        if head := await self.store.head(session_id) if _is_id(session_id) else None:
            return head
        raise no_session(session_id)

    async def last_readings(self, session_id: str) -> dict[Column, float]:
        """Each of the session's columns, if it exists, with its last reading, or NaN if none is known."""
        async with self.resident.slot(session_id) as slot:
            state = await self.resident.current(slot)
            return dict.fromkeys(state.pipeline.inputs, math.nan) | state.last_readings if state else {}

    async def delete(self, session_id: str) -> bool:
        """Whether there was such a session."""
        with self.compute.ending(session_id):
            async with self.resident.slot(session_id) as slot:
                await self.history.finish(session_id)
                last = None
                if self._deletion_listeners and _is_id(session_id):
                    with suppress(Exception):  # deleting is the cure for a session that cannot be loaded
                        last = await self.resident.current(slot)
                slot.state = None
                try:
                    deleted = bool(_is_id(session_id)) and await self.store.delete(session_id)
                finally:
                    self.feeds.recheck(session_id)
                    self.metrics.forget(session_id)
                if last:
                    for listener in self._deletion_listeners:
                        listener(last)
                return deleted

    async def time_out(self, session_id: str) -> None:
        """Log and publish a notice, if one is due."""
        async with self.resident.slot(session_id) as slot:
            await self._insist(slot, partial(self._time_out, slot))

    async def _insist(self, slot: Slot, attempt: Callable[[], Awaitable[T]]) -> T:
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

    async def _submit(
        self, slot: Slot, given: Batch | Unparsed, spec: Spec | None, key: str | None, digest: str | None
    ) -> Receipt:
        # The append is conditional, so the copy in memory is trusted without asking the store.
        trusted = slot.state if slot.contended_until < time.monotonic() else None
        state = trusted or await self.resident.current(slot) or await self._begin(slot.id, spec)
        if key is not None and (known := await self.store.recall(state.life, key)):
            if known.digest != digest:
                raise Problem(422, "key_reused", f"key: {key!r} was used for another batch; give each batch its own")
            return Receipt(known, True)
        try:
            batch, unplaced = await self._prepare(slot, given, state)
            past = None
            if (oldest := backfill.oldest_wanted(batch, state)) is not None:
                cells = limits.row_cells(limits.census_with(batch, state.pipeline), state.spec)
                past = await backfill.find_past(
                    self.store, self.compute, state, oldest, self.settings.max_cells // cells
                )
            work = partial(state.apply, batch, time.time(), self.settings.quiet_after, past, unplaced)
            entry = await self._commit(slot, state, work, self._is_brief(batch, state), key, digest)
        except StoreError:
            raise
        except SensorfuseError:
            # A refusal appends nothing, so nothing has shown yet that the copy was up to date.
            if trusted and self.store.shared and await self.resident.current(slot) is not trusted:
                raise Conflict from None
            raise
        self.metrics.rows.inc(len(batch.values))
        if state.skipped and state.skipped[-1]["last"] == entry.received:
            for skipped in frames.skipped(entry.frame):
                self.metrics.skipped.labels(skipped["reason"]).inc(skipped["count"])
                self._skips.note(slot.id, skipped)
        return Receipt(entry, False)

    async def _prepare(self, slot: Slot, given: Batch | Unparsed, state: SessionState) -> tuple[Batch, list[Skipped]]:
        """What is to be fused, and the readings for which there is no room."""
        backfills = isinstance(given, Unparsed) and given.backfill
        if isinstance(given, Unparsed):
            given = await self.compute.run(partial(given.parse, state.spec), brief=given.brief)
        for screen in self._screens:
            screen(state.life.id, given.columns)
        now = time.time()
        batch, unplaced, leaving = admission.admit(given, state, self.settings, now)
        if leaving:
            state.pipeline.check(batch)  # a refused batch must change nothing
        for sensor in leaving:
            await self._log_change(slot, state, Logged(Change("remove", sensor)))
        return admission.with_bounds(batch, state, self.settings, now, backfill=backfills), unplaced

    async def _change(self, slot: Slot, decide: Callable[[SessionState], Logged]) -> SessionState:
        if not (state := await self.resident.current(slot)):
            raise no_session(slot.id)
        logged = await self.compute.run(partial(decide, state))
        if logged.change.spec is not None:
            if logged.change.spec == state.spec.to_dict() and logged.table in (None, state.table):
                return state
            limits.check_change(Spec.from_dict(logged.change.spec), state.pipeline, self.settings)
        await self._log_change(slot, state, logged)
        return state

    async def _log_change(self, slot: Slot, state: SessionState, logged: Logged) -> None:
        await self._commit(slot, state, partial(state.change, logged, time.time(), self.settings.quiet_after), False)
        fields = {"session": slot.id, "change": logged.change.kind, "sensor": logged.change.sensor or None}
        log.info("a session was changed", extra=fields)

    def _is_brief(self, batch: Batch, state: SessionState) -> bool:
        rows = len(batch.values)
        if batch.time is not None and rows and (oldest := batch.time.min()) <= state.newest:
            held = state.pipeline.window_times  # a late reading runs these again, from the checkpoint before it
            if not len(held) or oldest < held[0]:
                return False
            rows += min(len(held), len(held) - int(held.searchsorted(oldest)) + STRIDE)
        width = max(len(batch.columns), len(state.pipeline.inputs))
        return rows * width <= _BRIEF_CELLS and self.compute.is_compiled(state.spec)

    async def _create(self, slot: Slot, spec: Spec) -> tuple[dict[str, Any], bool]:
        if state := await self.resident.current(slot):
            if not _same(state.spec, spec):
                detail = f"id: session {slot.id!r} exists with another spec; delete it first, or choose another id"
                raise Problem(409, "spec_conflict", detail)
            return await self._describe(state), False
        state = await self._begin(slot.id, spec)
        description = await self._describe(state)
        await self.store.create(state.life, frames.dumps(state.spec.to_dict()))
        slot.state, slot.saved_seq = state, 0
        return description, True

    async def _begin(self, session_id: str, spec: Spec | None) -> SessionState:
        """A new session, as yet in memory only."""
        if spec is None and self.settings.no_auto_create:
            raise no_session(session_id)
        spec = (spec or _EMPTY_SPEC).model_copy(update={"id": session_id})
        limits.check_spec(spec, self.settings)
        count = await self.store.count() + 1
        limits.require(self.settings, "max_sessions", count, "id: {} sessions with this one", "delete some", 429)
        brief = self.compute.is_compiled(spec)
        pipeline = await self.compute.run(partial(Pipeline.new, spec), brief=brief, session=session_id)
        return SessionState(Life(session_id, secrets.token_hex(8), time.time()), pipeline)

    async def _describe(self, state: SessionState) -> dict[str, Any]:
        return await self.compute.run(state.describe, brief=self.compute.is_compiled(state.spec))

    async def _time_out(self, slot: Slot) -> None:
        state, now = await self.resident.current(slot), time.time()
        if state and state.due is not None and state.due <= now:
            await self._commit(slot, state, partial(state.time_out, now, self.settings.quiet_after), True)

    async def _commit(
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
        started = time.perf_counter()
        try:
            entry = await self.compute.run(change, brief=brief, session=slot.id)
        except SensorfuseError:
            slot.state = stored  # a refused batch has changed nothing
            raise
        slot.unsaved_seconds += time.perf_counter() - started
        if key is not None:
            entry = entry._replace(key=key, digest=digest)
        try:
            if stored:
                await self.store.append(state.life, entry)
            else:
                await self.store.create(
                    state.life, frames.dumps(state.spec.to_dict() | {"diagnostics": UNASKED}), entry
                )
                slot.saved_seq = 0
        except Conflict:
            if undo:
                slot.state = await self.compute.run(partial(SessionState.from_bytes, state.life, undo))
            raise
        slot.state = state
        self._publish(state, entry)
        await self.resident.save_if_due(slot)
        await self._shelve_if_due(slot, state, entry)
        return entry

    async def _shelve_if_due(self, slot: Slot, state: SessionState, entry: Entry) -> None:
        slot.unshelved_bytes += len(entry.frame)
        if entry.seq % TAIL_ENTRIES and slot.unshelved_bytes < TAIL_BYTES:
            return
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
        for listener in self._listeners:
            try:
                listener(state.life.id, entry)
            except Exception:  # the entry is stored, so its sender must still hear so
                log.exception("a listener failed", extra={"session": state.life.id})


def check_id(session_id: str) -> None:
    if not _is_id(session_id):
        detail = f"id: {session_id!r:.140} must be up to 128 letters, digits and ._- that start with a letter or digit"
        raise Problem(422, "bad_id", detail)


def _same(stored: Spec, given: Spec) -> bool:
    # Matrices refer to sensors and channels by position, so there the order is part of the spec.
    in_order = [*stored.sensors, *stored.channels] == [*given.sensors, *given.channels]
    return stored.to_dict() == given.to_dict() and (in_order or stored.model.kind == "auto")
