"""A real JetStream at its storage limit."""

import asyncio
from contextlib import suppress
from random import Random

import pytest

from sensorfuse import SensorfuseError
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from sensorfuse_app.stores.base import Conflict, Entry, Life, Snapshot, StoreFull
from sensorfuse_app.stores.jetstream import layout
from sensorfuse_app.stores.jetstream.snapshots import Snapshots
from tests.servers import wait_for
from tests.stores.nats_servers import Nats, account_limit

pytestmark = pytest.mark.anyio
BIG, SMALL = Life("big", "aa11", 1.0), Life("small", "bb22", 1.0)
LIMITS = {"server": {"jetstream": "max_file_store: 2MB"}, "account": {"more": account_limit("2MB")}}


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(params=LIMITS)
def nats(request, tmp_path):
    with Nats(tmp_path, **LIMITS[request.param]) as running:
        yield running


def entry(seq, size=5):
    return Entry(seq, 1.0, seq, 0.0, None, None, None, b"batch", Random(seq).randbytes(size))


async def fill(store):
    """Until not even a tombstone fits. Returns the big session's last seq."""
    await store.create(SMALL, b"{}", entry(1))
    await store.append(SMALL, entry(2))
    await store.create(BIG, b"{}")
    seq = 0
    for size in (600_000, 30_000, 2000, 0):
        with suppress(StoreFull):
            while seq < 1000:
                await store.append(BIG, entry(seq + 1, size))
                seq += 1
    with pytest.raises(StoreFull, match="delete sessions, set --retention"):
        await store.append(SMALL, entry(3))
    return seq


def stored(nats, *names):
    return sum(stream["state"]["bytes"] for name, stream in nats.streams().items() if name in names or not names)


async def test_deleting_makes_room_and_ends_the_life_for_every_replica(nats):
    async with open_store(Settings(store=nats.url)) as one:
        await one.keep("token", "first")
        seq = await fill(one)
        async with open_store(Settings(store=nats.url)) as two:
            assert await two.keep("token", "second") == "first"
            assert await two.delete(BIG.id)
        with pytest.raises(Conflict):
            await one.append(BIG, entry(seq + 1))
        await one.append(SMALL, entry(3))
        assert await one.read(SMALL, 0, 9) == [entry(1), entry(2), entry(3)]
        assert (await one.head(BIG.id), stored(nats) < 3000) == (None, True)


async def test_a_refused_write_leaves_nothing_behind(tmp_path):
    with Nats(tmp_path, **LIMITS["account"]) as nats:
        async with open_store(Settings(store=nats.url)) as store:
            with pytest.raises(StoreFull):
                await store.create(BIG, b"{}", entry(1, 3_000_000))
        assert stored(nats) == 0


async def test_a_snapshot_outlives_the_replica_that_made_room_for_it(nats, monkeypatch):
    async def never(*arguments):
        pass

    with monkeypatch.context() as dying:
        dying.setattr(Snapshots, "unpark", never)
        async with open_store(Settings(store=nats.url)) as store:
            seq = await fill(store)
            # These entries are smaller than their snapshot, so they stay.
            await store.compact(SMALL, Snapshot(2, bytes(20_000)), 1)
            assert (len(await store.read(SMALL, 0, 9)), await store.snapshots(SMALL)) == (2, [])
            await store.compact(BIG, snapshot := Snapshot(seq, b"learned" * 3000), seq - 1)
        async with open_store(Settings(store=nats.url)) as store:
            assert (await store.snapshots(BIG), await store.seek(BIG, "steps", 0)) == ([snapshot], seq)
    async with open_store(Settings(store=nats.url)) as store:
        await asyncio.to_thread(wait_for, lambda: stored(nats, layout.PARKED) == 0)
        assert await store.snapshots(BIG) == [snapshot, snapshot]
        await store.append(SMALL, entry(3))


@pytest.mark.parametrize("remedy", ["delete", "compact"])
async def test_streams_of_a_set_size_refuse_rather_than_drop_and_can_be_freed(tmp_path, remedy):
    with Nats(tmp_path, more=account_limit("9MB, max_bytes_required: true")) as nats:
        with pytest.raises(SensorfuseError, match="pass --store-max-bytes"):
            await open_store(Settings(store=nats.url)).__aenter__()
        async with open_store(Settings(store=nats.url, store_max_bytes=3_000_000)) as store:
            seq, snapshot = await fill(store), bytes(400_000)  # for which the parts have no room
            if remedy == "delete":
                assert await store.delete(BIG.id)
            else:
                await store.compact(BIG, Snapshot(seq, snapshot), seq - 1)
                assert (await store.snapshots(BIG))[0] == (seq, snapshot)
            await store.append(SMALL, entry(3))
            assert await store.read(SMALL, 0, 9) == [entry(1), entry(2), entry(3)]
