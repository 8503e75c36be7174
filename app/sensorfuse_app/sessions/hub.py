"""The one way in to sessions, for every protocol: fuse, store, and only then answer and publish."""

import math
import re
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from sensorfuse import Spec
from sensorfuse.batch import Batch
from sensorfuse.changes import patching
from sensorfuse.engine import Column
from sensorfuse.spec import ID_PATTERN
from sensorfuse_app.problems import Problem, no_session
from sensorfuse_app.sessions import frames, limits
from sensorfuse_app.sessions.commits import Commits, Herald, Listener
from sensorfuse_app.sessions.entries import Logged
from sensorfuse_app.sessions.resident import Slot
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.sessions.submission import Receipt, Screen, Submissions, Unparsed, digest_of
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import Head, Store, StoreError, StoreFull

_is_id = re.compile(ID_PATTERN).fullmatch
_BRIEF_COLUMNS = 32  # up to here, going through a session's columns takes a millisecond or so


class Hub:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self.settings = store, settings
        self._commits = commits = Commits(store, settings)
        self.compute, self.resident, self.history = commits.compute, commits.resident, commits.history
        self.feeds, self.metrics = commits.feeds, commits.metrics
        self._submissions = Submissions(commits)
        self._deletion_listeners: list[Callable[[SessionState], None]] = []

    def listen(self, listener: Listener) -> None:
        """Call it with the session's id and each entry that this replica commits, in order. It must not block.

        `entry.frame` is the JSON of a result or of a notice.
        """
        self._commits.listeners.append(listener)

    def listen_for_deletions(self, listener: Callable[[SessionState], None]) -> None:
        """Call it with the last state of each session that this replica deletes, if that can be loaded."""
        self._deletion_listeners.append(listener)

    def herald(self, herald: Herald) -> None:
        """Await it before each entry is stored, which may then still fail. If it raises, nothing is stored."""
        self._commits.herald = herald

    def use_presets(self, lookup: Callable[[str], Spec | None]) -> None:
        """Ask it, by id, for the spec of a session that a batch starts."""
        self._commits.preset = lookup

    def preset(self, session_id: str) -> Spec | None:
        return self._commits.preset(session_id)

    def screen(self, screen: Screen) -> None:
        """Call it with a session's id and each batch's columns. It may refuse the batch with a `SensorfuseError`."""
        self._submissions.screens.append(screen)

    async def submit(
        self, session_id: str, batch: Batch | Unparsed, *, spec: Spec | None = None, key: str | None = None
    ) -> Receipt:
        """Fuse a batch durably; or raise a `SensorfuseError`, which `as_problem` explains.

        A session that does not exist starts with `spec`; or, if the settings allow that, with its preset or none.
        """
        check_id(session_id)
        digest = None
        if key is not None:
            digest = batch.digest if isinstance(batch, Unparsed) else digest_of(batch.to_bytes())
        async with self.resident.slot(session_id) as slot:
            return await self._commits.insist(slot, partial(self._submissions.attempt, slot, batch, spec, key, digest))

    async def create(self, spec: Spec) -> tuple[dict[str, Any], bool]:
        """The session's description, and whether it is new."""
        async with self.resident.slot(spec.id or secrets.token_hex(8)) as slot:
            return await self._commits.insist(slot, partial(self._create, slot, spec))

    async def patch(self, session_id: str, patch: Any) -> dict[str, Any]:
        """Merge a patch into the spec. Returns the session's description."""
        return await self.change(session_id, lambda state: Logged(patching(state.spec, patch)))

    async def change(self, session_id: str, decide: Callable[[SessionState], Logged]) -> dict[str, Any]:
        """Durably make the change that `decide` gives for the session as it is. Returns the session's description."""
        if not _is_id(session_id):
            raise no_session(session_id)
        async with self.resident.slot(session_id) as slot:
            return await self._describe(await self._commits.insist(slot, partial(self._change, slot, decide)))

    async def describe(self, session_id: str) -> dict[str, Any]:
        if not _is_id(session_id):
            raise no_session(session_id)
        async with self.resident.slot(session_id) as slot:
            try:
                await self._commits.insist(slot, partial(self._time_out, slot))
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
            await self._commits.insist(slot, partial(self._time_out, slot))

    async def _change(self, slot: Slot, decide: Callable[[SessionState], Logged]) -> SessionState:
        if not (state := await self.resident.current(slot)):
            raise no_session(slot.id)
        logged = await self.compute.run(partial(decide, state))
        if logged.change.spec is not None:
            if logged.change.spec == state.spec.to_dict() and logged.table in (None, state.table):
                return state
            limits.check_change(Spec.from_dict(logged.change.spec), state.pipeline, self.settings)
        await self._commits.log_change(slot, state, logged)
        return state

    async def _create(self, slot: Slot, spec: Spec) -> tuple[dict[str, Any], bool]:
        if state := await self.resident.current(slot):
            if not _same(state.spec, spec):
                detail = f"id: session {slot.id!r} exists with another spec; delete it first, or choose another id"
                raise Problem(409, "spec_conflict", detail)
            return await self._describe(state), False
        state = await self._commits.begin(slot.id, spec)
        description = await self._describe(state)
        await self.store.create(state.life, frames.dumps(state.spec.to_dict()))
        slot.state, slot.saved_seq = state, 0
        return description, True

    async def _describe(self, state: SessionState) -> dict[str, Any]:
        return await self.compute.run(state.describe, brief=self.compute.is_compiled(state.spec) and _is_narrow(state))

    async def _time_out(self, slot: Slot) -> None:
        state, now = await self.resident.current(slot), time.time()
        if state and state.due is not None and state.due <= now:
            work = partial(state.time_out, now, self.settings.quiet_after)
            await self._commits.commit(slot, state, work, _is_narrow(state))


def check_id(session_id: str) -> None:
    if not _is_id(session_id):
        detail = f"id: {session_id!r:.140} must be up to 128 letters, digits and ._- that start with a letter or digit"
        raise Problem(422, "bad_id", detail)


def _is_narrow(state: SessionState) -> bool:
    return len(state.pipeline.inputs) + len(state.spec.sensors) <= _BRIEF_COLUMNS


def _same(stored: Spec, given: Spec) -> bool:
    # Matrices refer to sensors and channels by position, so there the order is part of the spec.
    in_order = [*stored.sensors, *stored.channels] == [*given.sensors, *given.channels]
    return stored.to_dict() == given.to_dict() and (in_order or stored.model.kind in ("auto", "motion"))
