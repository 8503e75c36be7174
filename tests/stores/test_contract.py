"""What every store promises, on SQLite and on a real NATS server."""

import asyncio
import time

import numpy as np
import pytest

from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from sensorfuse_app.stores.base import Conflict, Entry, Head, Health, Life, Note, Snapshot
from tests.stores.nats_servers import Nats

pytestmark = pytest.mark.anyio
ROOM, HALL = Life("room.1", "aa11", 5.0), Life("room", "bb22", 6.0)


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(params=["sqlite", "nats"])
def settings(request, tmp_path):
    if request.param == "sqlite":
        yield Settings(data=tmp_path)
    else:
        with Nats(tmp_path) as nats:
            yield Settings(store=nats.url)


@pytest.fixture
async def store(settings):
    async with open_store(settings) as opened:
        yield opened


def entry(seq, **fields):
    plain = Entry(seq, 100.0 + seq, 3 * seq, float(seq // 4), None, None, None, b"batch %d" % seq, b"frame %d" % seq)
    return plain._replace(**fields)


async def fill(store, count):
    """Two sessions in turns, so that neither's entries lie side by side."""
    for life in (ROOM, HALL):
        await store.create(life, b"{}")
    for seq in range(1, count + 1):
        await store.append(ROOM, entry(seq))
        await store.append(HALL, entry(seq, frame=b"other"))


async def read_all(store, life, after=0):
    entries = []
    while page := await store.read(life, entries[-1].seq if entries else after, 7):
        assert len(page) <= 7
        entries += page
    return entries


async def test_a_session_is_created_once(store):
    assert await store.head(ROOM.id) is None
    await store.create(ROOM, b'{"a":1}')
    for rival in (ROOM, ROOM._replace(epoch="cc33")):
        with pytest.raises(Conflict):
            await store.create(rival, b"{}", entry(1))
    assert await store.head(ROOM.id) == Head(ROOM, 0, 0, 5.0)
    assert await store.spec(ROOM) == b'{"a":1}'
    assert await store.read(ROOM, 0, 10) == []
    assert await store.seek(ROOM, "steps", 0) is None
    assert await store.count() == 1


async def test_an_append_needs_the_next_seq_and_the_present_life(store):
    await store.create(ROOM, b"{}", entry(1))
    for life, seq in ((ROOM, 1), (ROOM, 3), (ROOM._replace(epoch="cc33"), 2), (HALL, 1)):
        with pytest.raises(Conflict):
            await store.append(life, entry(seq))
    assert await read_all(store, ROOM) == [entry(1)]


async def test_one_of_many_rivals_wins_each_seq(store):
    await store.create(ROOM, b"{}")
    for seq in range(1, 6):
        rivals = [entry(seq, frame=b"%d" % (rival // 2)) for rival in range(8)]  # some are identical
        outcomes = await asyncio.gather(*(store.append(ROOM, rival) for rival in rivals), return_exceptions=True)
        assert sum(isinstance(outcome, Conflict) for outcome in outcomes) == 7
        assert await store.read(ROOM, seq - 1, 10) == [rivals[outcomes.index(None)]]


async def test_reading_and_seeking_from_anywhere_after_reopening(settings):
    async with open_store(settings) as store:
        await fill(store, 30)
    entries = [entry(seq) for seq in range(1, 31)]
    async with open_store(settings) as store:
        for after in (29, 13, 0, 1, 30, 31):
            assert await read_all(store, ROOM, after) == entries[after:]
        for field in ("received", "steps", "newest"):
            for value in (-np.inf, 0, 1, 2.5, 7, 8, 90, 117, 130, 131):
                expected = next((one.seq for one in entries if getattr(one, field) >= value), None)
                assert await store.seek(ROOM, field, value) == expected
        await store.append(ROOM, entry(31))
        assert await store.head(ROOM.id) == Head(ROOM, 31, 93, 131.0)


async def test_large_entries_specs_and_snapshots(store):
    noise = np.random.default_rng(0).bytes(3_000_000)
    large = entry(1, batch=noise[:1_200_000], frame=noise, key="k", digest="d")
    assert await store.recall(ROOM, "k") is None
    await store.create(ROOM, noise[:1_100_000], large)
    await store.append(ROOM, entry(2))
    await store.save_snapshot(ROOM, Snapshot(2, noise))
    assert await read_all(store, ROOM) == [large, entry(2)]
    assert await store.recall(ROOM, "k") == large
    assert await store.spec(ROOM) == noise[:1_100_000]
    assert await store.snapshots(ROOM) == [Snapshot(2, noise)]


async def test_entries_that_compress_read_back_whole_and_in_pages_of_their_real_size(store):
    repeating = [entry(seq, batch=bytes(50_000), frame=b"0.25," * 500_000, key=f"k{seq}") for seq in range(1, 5)]
    await store.create(ROOM, b"{}")
    for one in repeating:
        assert await store.recall(ROOM, one.key) is None
        await store.append(ROOM, one)
    assert await store.read(ROOM, 0, 9) == repeating[:2]
    assert (await read_all(store, ROOM), await store.recall(ROOM, "k3")) == (repeating, repeating[2])


async def test_keys_are_recalled_by_session_after_reopening(settings):
    keyed = entry(5, key="a key: * > .", digest="d")
    async with open_store(settings) as store:
        await fill(store, 2)
        assert await store.recall(ROOM, keyed.key) is None
        for later in (entry(3), entry(4), keyed, entry(6)):
            assert await store.recall(ROOM, "never used") is None
            await store.append(ROOM, later)
    async with open_store(settings) as store:
        assert await store.recall(ROOM, keyed.key) == keyed
        assert await store.recall(HALL, keyed.key) is None


async def test_the_last_two_snapshots_are_kept(store):
    await fill(store, 4)
    assert await store.snapshots(ROOM) == []
    for seq in (1, 2, 3, 4, 2):
        await store.save_snapshot(ROOM, Snapshot(seq, b"state %d" % seq))
    assert await store.snapshots(ROOM) == [Snapshot(4, b"state 4"), Snapshot(3, b"state 3")]
    assert await store.snapshots(HALL) == []


async def test_trimming_keeps_the_last_entry_and_other_sessions(store):
    await fill(store, 10)
    await store.trim(ROOM, 0)
    assert len(await read_all(store, ROOM)) == 10
    await store.trim(ROOM, 6)
    assert [kept.seq for kept in await read_all(store, ROOM, 2)] == [7, 8, 9, 10]
    assert await store.seek(ROOM, "steps", 0) == 7
    await store.trim(ROOM, 99)
    await store.append(ROOM, entry(11))
    assert await read_all(store, ROOM) == [entry(10), entry(11)]
    assert len(await read_all(store, HALL)) == 10


async def test_deletion_ends_a_life_for_good(store):
    await fill(store, 3)
    await store.save_snapshot(ROOM, Snapshot(3, b"state"))
    assert await store.delete(ROOM.id)
    assert not await store.delete(ROOM.id)
    assert await store.count() == 1
    again = ROOM._replace(epoch="cc33")
    await store.create(again, b"{}", entry(3, frame=b"new"))
    with pytest.raises(Conflict):
        await store.append(ROOM, entry(4))
    await store.save_snapshot(ROOM, Snapshot(3, b"too late"))
    assert (await read_all(store, ROOM), await store.snapshots(ROOM), await store.spec(ROOM)) == ([], [], None)
    assert (await read_all(store, again), await store.snapshots(again)) == ([entry(3, frame=b"new")], [])
    assert len(await read_all(store, HALL)) == 3


async def test_the_shelf_keeps_data_of_any_size_under_a_root_that_one_rival_moves(settings):
    blobs = [b"small", np.random.default_rng(0).bytes(5_000_000), b"last"]
    async with open_store(settings) as store:
        await fill(store, 1)
        first, large, last = await store.shelve(ROOM, blobs)
        moves = await asyncio.gather(*(store.move_root(ROOM, 0, to) for to in (first, last)), return_exceptions=True)
        assert sum(isinstance(move, Conflict) for move in moves) == 1
    async with open_store(settings) as store:
        assert (await store.root(ROOM), await store.root(HALL)) == ((first, last)[moves.index(None)], 0)
        assert await store.fetch(ROOM, [first, large, last]) == blobs
        await store.unshelve(ROOM, [large, large])
        assert await store.fetch(ROOM, [last, large]) == [b"last", None]
        await store.delete(ROOM.id)
        assert (await store.root(ROOM), await store.fetch(ROOM, [first])) == (0, [None])
        with pytest.raises(Conflict):
            await store.move_root(ROOM, 0, first)


async def test_an_export_of_sqlite_sees_one_moment_while_entries_are_rewritten(tmp_path):
    async with open_store(settings := Settings(data=tmp_path)) as store:
        await fill(store, 3)
        async with open_store(settings, read_only=True) as export:
            await store.trim(ROOM, 1)
            await store.rewrite(ROOM, [entry(1, frame=b"thin"), entry(2, frame=b"thin")])
            assert await read_all(export, ROOM) == [entry(1), entry(2), entry(3)]
        assert await read_all(store, ROOM) == [entry(2, frame=b"thin"), entry(3)]


async def test_listing_is_sorted_and_paged(store):
    ids = ["b", "a.z", "a_", "A", "a-", "a0"]
    for name in ids:
        await store.create(Life(name, "aa", 1.0), b"{}")
    assert [head.life.id for head in await store.heads("", 4)] == sorted(ids)[:4]
    assert [head.life.id for head in await store.heads(sorted(ids)[3], 4)] == sorted(ids)[4:]


async def test_a_deadline_that_moves_closer_comes_up_after_reopening(settings):
    now = time.time()
    async with open_store(settings) as store:
        await store.create(HALL, b"{}", entry(1, due=now - 1))
        await store.append(HALL, entry(2, due=now + 3600))
        await store.create(ROOM, b"{}", entry(1, due=now + 3600))
        assert await store.overdue(now, 10) == []
        await store.append(ROOM, entry(2, due=now - 1))
    async with open_store(settings) as store, asyncio.timeout(60):
        while not (due := await store.overdue(time.time(), 10)):
            pass
        assert due == [ROOM.id]
        await store.append(ROOM, entry(3))
        assert await store.overdue(time.time(), 10) == []


async def test_every_change_wakes_a_watcher(store):
    async with store.watch(ROOM.id) as changed, asyncio.timeout(60):
        await store.create(HALL, b"{}")
        assert not changed.is_set()
        for change in (store.create(ROOM, b"{}"), store.append(ROOM, entry(1)), store.delete(ROOM.id)):
            changed.clear()
            await change
            await changed.wait()


async def test_the_first_value_is_kept(store):
    await store.check()
    assert [await store.keep("token", value) for value in ("first", "second")] == ["first", "first"]


async def test_heads_carry_health_and_are_found_by_trouble_and_by_text(store):
    well, ill, old = Health("ok", 1.0, b""), Health("degraded", 2.0, b'["\xc3\xbc"]'), Life("Old", "cc33", 7.0)

    async def listed(**options):
        return [(head.life, head.health) for head in await store.heads("", 9, **options)]

    await store.create(ROOM, b"{}", entry(1), ill)
    await store.create(HALL, b"{}", entry(1), well)
    await store.create(old, b"{}", entry(1))
    assert await listed() == [(old, None), (HALL, well), (ROOM, ill)]
    for life in (old, HALL):
        await store.add_health(life, ill)
    assert await listed(troubled=True) == [(old, ill), (ROOM, ill)]
    assert (await listed(search="OM."), await listed(search="%"), await listed(search="oL")) == (
        [(ROOM, ill)],
        [],
        [(old, ill)],
    )
    for life, health in ((ROOM, well), (old, well), (HALL, ill)):
        await store.append(life, entry(2), health)
    with pytest.raises(Conflict):
        await store.append(HALL, entry(2), well)
    assert await listed(troubled=True) == [(HALL, ill)]
    await store.delete(HALL.id)
    assert await listed(troubled=True) == []


async def test_a_note_is_written_and_dropped_only_by_one_who_has_seen_it(store):
    first = await store.write_note("kind", "a.b", 0, b"one")
    second = await store.write_note("kind", "a.b", first, b"two")
    for stale in (0, first):
        with pytest.raises(Conflict):
            await store.write_note("kind", "a.b", stale, b"three")
    await store.drop_note("kind", "a.b", first)
    assert (await store.notes("kind"), await store.notes("other")) == (["a.b"], [])
    assert await store.note("kind", "a.b") == Note(second, b"two")
    await store.drop_note("kind", "a.b", second)
    assert (await store.notes("kind"), await store.note("kind", "a.b")) == ([], None)
    with pytest.raises(Conflict):
        await store.write_note("kind", "a.b", second, b"four")
