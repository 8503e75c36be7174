"""Finding the past that a backfill starts from: a checkpoint from before its oldest row, and the log since."""

import math
from collections.abc import AsyncIterator
from functools import partial
from itertools import groupby

import orjson

from sensorfuse import SnapshotError, Spec
from sensorfuse.batch import Batch
from sensorfuse.journal import Dated, gather
from sensorfuse.pipeline import Past, Pipeline, on_grid
from sensorfuse_app.sessions import entries, limits
from sensorfuse_app.sessions.compute import Compute
from sensorfuse_app.sessions.history.catalog import Shelved
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import Entry, Store

_PAGE = 1000


async def past_for(
    batch: Batch, state: SessionState, store: Store, compute: Compute, settings: Settings
) -> Past | None:
    """None if the batch needs none, or none can be had."""
    if (oldest := _oldest_wanted(batch, state)) is None:
        return None
    cells = limits.row_cells(limits.census_with(batch, state.pipeline), state.spec)
    return await _find_past(store, compute, state, oldest, settings.max_cells // cells)


def _oldest_wanted(batch: Batch, state: SessionState) -> float | None:
    """The time of the oldest row to backfill, if the session's memory does not reach back to it."""
    if batch.since is None or batch.time is None:
        return None
    time = on_grid(batch.time, state.spec.period) if state.spec.period else batch.time
    oldest = float(time.min(initial=math.inf, where=time >= min(batch.since, state.newest - state.spec.lateness)))
    return oldest if oldest <= state.pipeline.settled_until else None


async def _find_past(store: Store, compute: Compute, state: SessionState, oldest: float, most_rows: int) -> Past | None:
    """From the latest checkpoint before `oldest`; or the furthest back that the log and `most_rows` allow."""
    journal: list[Batch | Dated] = []
    best, read_from, reached = None, state.seq, math.inf
    async for seq, base in _checkpoints(store, compute, state, most_rows):
        earlier: list[Batch | Dated] = []
        at = seq
        while at < read_from:
            page = await store.read(state.life, at, min(_PAGE, read_from - at))
            if not page or page[0].seq != at + 1:  # retention has been here
                return best
            earlier += await compute.run(partial(_journal, page, state.spec.period))
            reached, at = min(reached, *map(entries.first_time, page)), page[-1].seq
        journal, read_from = earlier + journal, seq
        # An earlier backfill among these entries may itself have reached behind the checkpoint.
        if base.settled_until < reached and base.settled_until < state.pipeline.settled_until:
            best = Past(base, journal)
            if base.settled_until < oldest:
                break
    return best


async def _checkpoints(
    store: Store, compute: Compute, state: SessionState, most_rows: int
) -> AsyncIterator[tuple[int, Pipeline]]:
    """The latest first, and last the session's beginning."""
    life, fewest_steps = state.life, state.pipeline.steps - most_rows
    for checkpoint in reversed((await Shelved(store, life).catalog()).checkpoints):
        if checkpoint.steps < fewest_steps:
            return
        if checkpoint.seq <= state.seq and (data := (await store.fetch(life, [checkpoint.handle]))[0]):
            try:
                yield checkpoint.seq, await compute.run(partial(Pipeline.from_bytes, data))
            except SnapshotError:
                continue  # an earlier one does as well
    if fewest_steps <= 0 and (spec := await store.spec(life)):
        yield 0, await compute.run(lambda: Pipeline(Spec.from_dict(orjson.loads(spec))))


def _journal(page: list[Entry], period: float | None) -> list[Batch | Dated]:
    """Consecutive batches become one, since a day of single rows would be as many objects."""
    journal: list[Batch | Dated] = []
    for are_results, run in groupby(page, entries.is_result):
        if are_results:
            journal.append(gather([entries.used_rows(entry, period) for entry in run]))
        else:
            journal += [Dated(logged.change, entry.newest) for entry in run if (logged := entries.change_of(entry))]
    return journal
