"""A batch's way into a session: recalled if it is a retry, else parsed, admitted, fused and committed."""

import asyncio
import hashlib
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from sensorfuse import SensorfuseError, Spec
from sensorfuse.batch import Batch
from sensorfuse.changes import Change
from sensorfuse.engine import Column
from sensorfuse.result import Skipped
from sensorfuse.timeline import STRIDE
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions import admission, backfill, frames, limits
from sensorfuse_app.sessions.commits import Commits
from sensorfuse_app.sessions.entries import Logged
from sensorfuse_app.sessions.resident import Slot
from sensorfuse_app.sessions.skips import SkipLog
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Conflict, Entry, StoreError

Screen = Callable[[str, Collection[Column]], None]

_BRIEF_CELLS = 1500  # up to here, a batch takes a millisecond or two


class Unparsed(NamedTuple):
    """A batch that cannot be read without the session's spec, which holds its time zone."""

    parse: Callable[[Spec], Batch]
    brief: bool  # whether parsing may run on the event loop
    digest: str | None  # of the request; needed with an idempotency key
    backfill: bool = False  # whether readings older than `lateness` are fused too
    averaged: bool = False  # whether the weights of sensors that take turns are told by the round


class Receipt(NamedTuple):
    entry: Entry  # `entry.frame` is the result as JSON
    replayed: bool  # the idempotency key was known, and this is the first answer again


def digest_of(*parts: bytes) -> str:
    return hashlib.blake2b(b"\0".join(parts), digest_size=8).hexdigest()


class Submissions:
    def __init__(self, commits: Commits) -> None:
        self._commits, self._store, self._settings = commits, commits.store, commits.settings
        self._compute, self._resident, self._metrics = commits.compute, commits.resident, commits.metrics
        self._skips = SkipLog()
        self.screens: list[Screen] = []

    async def attempt(
        self, slot: Slot, given: Batch | Unparsed, spec: Spec | None, key: str | None, digest: str | None
    ) -> Receipt:
        """The caller holds the slot, and tries again after a `Conflict`."""
        # The append is conditional, so the copy in memory is trusted without asking the store.
        trusted = slot.state if slot.contended_until < time.monotonic() else None
        state = trusted or await self._resident.current(slot) or await self._commits.begin(slot.id, spec)
        if key is not None and (known := await self._store.recall(state.life, key)):
            if known.digest != digest:
                raise Problem(422, "key_reused", f"key: {key!r} was used for another batch; give each batch its own")
            return Receipt(known, True)
        try:
            batch, unplaced = await self._prepare(slot, given, state)
            past = None
            if batch.since is not None:
                past = await backfill.past_for(batch, state, self._store, self._compute, self._settings)
            # Requests that came together then pass each stage together, while its code is in the processor's cache.
            await asyncio.sleep(0)
            averaged = isinstance(given, Unparsed) and given.averaged
            work = partial(state.apply, batch, time.time(), self._settings.quiet_after, past, unplaced, averaged)
            entry = await self._commits.commit(slot, state, work, self._is_brief(batch, state), key, digest)
        except StoreError:
            raise
        except SensorfuseError:
            # A refusal appends nothing, so nothing has shown yet that the copy was up to date.
            if trusted and self._store.shared and await self._resident.current(slot) is not trusted:
                raise Conflict from None
            raise
        self._metrics.stored.rows += len(batch.values)
        if state.skipped and state.skipped[-1]["last"] == entry.received:
            for skipped in frames.skipped(entry.frame):
                self._metrics.skipped.labels(skipped["reason"]).inc(skipped["count"])
                self._skips.note(slot.id, skipped)
        return Receipt(entry, False)

    async def _prepare(self, slot: Slot, given: Batch | Unparsed, state: SessionState) -> tuple[Batch, list[Skipped]]:
        """What is to be fused, and the readings for which there is no room."""
        backfills = False
        if isinstance(given, Unparsed):
            parse, backfills = partial(given.parse, state.spec), given.backfill
            given = parse() if given.brief else await self._compute.run(parse, session=slot.id)
        for screen in self.screens:
            screen(state.life.id, given.columns)
        now = time.time()
        batch, unplaced, leaving = admission.admit(given, state, self._settings, now)
        if leaving:
            state.pipeline.check(batch)  # a refused batch must change nothing
        for sensor in leaving:
            await self._commits.log_change(slot, state, Logged(Change("remove", sensor)))
        return admission.with_bounds(batch, state, self._settings, now, backfill=backfills), unplaced

    def _is_brief(self, batch: Batch, state: SessionState) -> bool:
        rows = len(batch.values)
        if batch.time is not None and rows and (oldest := batch.time.min()) <= state.newest:
            held = state.pipeline.window_times  # a late reading runs these again, from the checkpoint before it
            if not len(held) or oldest < held[0]:
                return False
            rows += min(len(held), len(held) - int(held.searchsorted(oldest)) + STRIDE)
        width, spec = max(len(batch.columns), len(state.pipeline.inputs)), state.spec
        return rows * width <= _BRIEF_CELLS and self._compute.is_compiled(spec) and not limits.has_reference(spec)
