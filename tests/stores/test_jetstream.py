"""What only JetStream can get wrong."""

import asyncio
import time
from random import Random
from urllib.parse import quote

import nats.errors
import pytest
from nats.aio.client import Client

from sensorfuse.errors import NewerFormatError, SensorfuseError
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from sensorfuse_app.stores.base import Entry, Life, Snapshot
from sensorfuse_app.stores.jetstream import connection, layout
from tests.servers import PATIENCE, wait_for
from tests.stores.nats_servers import Nats, secured

LIFE = Life("room", "aa11", 1.0)


@pytest.fixture
def server(tmp_path):
    with Nats(tmp_path) as running:
        yield running


def use(server, work=None, **settings):
    async def run():
        async with open_store(Settings(**{"store": server.url} | settings)) as store:
            return await work(store) if work else None

    return asyncio.run(run())


def entry(seq, size=5):
    return Entry(seq, 1.0, seq, 0.0, None, f"key {seq}", "digest", b"batch", Random(seq).randbytes(size))


def test_writes_whose_answers_were_lost_count_once(server, monkeypatch):
    request, answered = Client.request, set()

    async def lossy(client, subject, payload, *rest, **options):
        answer = await request(client, subject, payload, *rest, **options)
        if subject.startswith("sensorfuse.") and payload not in answered:
            answered.add(payload)
            raise nats.errors.TimeoutError
        return answer

    async def work(store):
        await store.create(LIFE, b"{}", entry(1))
        assert await store.recall(LIFE, "key 2") is None
        await store.append(LIFE, entry(2, 600_000))
        return await store.read(LIFE, 0, 9)

    monkeypatch.setattr(Client, "request", lossy)
    assert use(server, work) == [entry(1), entry(2, 600_000)]
    assert server.streams()[layout.LOG]["state"]["messages"] == 2


def test_trimming_and_deleting_free_the_parts(server):
    def stored():
        return sum(stream["state"]["bytes"] for stream in server.streams().values())

    async def fill_and_trim(store):
        await store.create(LIFE, b"{}")
        for seq in range(1, 6):
            await store.append(LIFE, entry(seq, 1_000_000))
            await store.save_snapshot(LIFE, Snapshot(seq, bytes(1_000_000)))
        await store.trim(LIFE, 4)

    use(server, fill_and_trim)
    assert 3_000_000 < stored() < 3_100_000
    use(server, lambda store: store.delete(LIFE.id))
    assert stored() == 0


@pytest.mark.parametrize(
    ("credentials", "more"),
    [
        (f"me:{quote('p@ss/w,o:rd#%', safe='')}", secured("p@ss/w,o:rd#%")),
        ("me:50%25", secured("50%25")),
        ("to%2Fken", "authorization { token: 'to/ken' }"),
    ],
)
def test_credentials_may_be_percent_encoded_or_hold_a_bare_percent_sign(tmp_path, credentials, more):
    with Nats(tmp_path, more=more) as server:
        url = server.url.replace("//", f"//{credentials}@")
        assert use(server, lambda store: store.keep("name", "value"), store=url) == "value"


def test_a_login_that_fails_is_explained_without_the_password(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.5)
    with Nats(tmp_path, more=secured("right")) as server:
        for password, explanation in (("hunter2", "cannot connect to NATS"), ("hunter2/3", "percent-encoded")):
            with pytest.raises(SensorfuseError, match=explanation) as error:
                use(server, store=server.url.replace("//", f"//me:{password}@"))
            assert "hunter" not in str(error.value)


def test_tls_is_never_given_up_for_plain_text(server, monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 1.0)
    with pytest.raises(SensorfuseError, match="cannot connect to NATS"):
        use(server, store=server.url.replace("nats://", "tls://me:hunter2@"))


def test_a_watcher_and_the_alarms_outlive_a_client_that_has_closed(tmp_path):
    async def work(store):
        async with store.watch(LIFE.id) as changed, asyncio.timeout(PATIENCE):
            assert await store.overdue(time.time(), 1) == []
            first = store._streams.client
            server.reload(secured("wrong for a moment"))
            await asyncio.to_thread(wait_for, lambda: not first.is_connected)
            await first.close()  # as it has, unless the server hung up before its error was sent
            server.reload(secured("right"))
            await asyncio.to_thread(wait_for, lambda: store._streams.client is not first)
            await store.create(LIFE, b"{}", entry(1)._replace(due=1.0))
            await changed.wait()
            while not (due := await store.overdue(time.time(), 1)):
                pass
            return due

    with Nats(tmp_path, more=secured("right")) as server:
        assert use(server, work, store=server.url.replace("//", "//me:right@")) == [LIFE.id]


def test_what_cannot_be_trusted_is_refused_at_the_start(server, monkeypatch):
    with pytest.raises(SensorfuseError, match="need a NATS cluster"):
        use(server, store_replicas=3)
    with monkeypatch.context() as later_release:
        later_release.setattr(layout, "VERSION", layout.VERSION + 1)
        use(server)
    with pytest.raises(NewerFormatError):
        use(server)
    monkeypatch.setattr(connection, "OLDEST_SERVER", (99, 0))
    with pytest.raises(SensorfuseError, match=r"use 99\.0 or later"):
        use(server)
