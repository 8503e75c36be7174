"""The connection to real NATS servers: logging in with a .creds file, and getting over outages."""

import asyncio
import base64
import json
import os
import time

import nkeys
import pytest

from sensorfuse import SensorfuseError
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from sensorfuse_app.stores.base import Life, StoreError
from sensorfuse_app.stores.jetstream import connection, streams
from tests.stores.nats_servers import Nats

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


def key(kind):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), kind))


def jwt(issuer, subject, **claims):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "nats": claims | {"version": 2}}
    signed = b".".join(encoded(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


async def test_a_creds_file_logs_in(tmp_path):
    operator, user = key(nkeys.PREFIX_BYTE_OPERATOR), key(nkeys.PREFIX_BYTE_USER)
    system, account = key(nkeys.PREFIX_BYTE_ACCOUNT), key(nkeys.PREFIX_BYTE_ACCOUNT)
    free = {"subs": -1, "data": -1, "payload": -1}
    limits = free | {"conn": -1, "wildcards": True, "disk_storage": -1, "streams": -1, "consumer": -1}
    accounts = {
        system.public_key.decode(): jwt(operator, system, type="account"),
        account.public_key.decode(): jwt(operator, account, type="account", limits=limits),
    }
    more = f"operator: {jwt(operator, operator, type='operator')}\nsystem_account: {system.public_key.decode()}\n"
    parts = {"NATS USER JWT": jwt(account, user, type="user", **free), "USER NKEY SEED": user.seed.decode()}
    creds = tmp_path / "user.creds"
    creds.write_text(
        "".join(f"-----BEGIN {name}-----\n{text}\n------END {name}------\n\n" for name, text in parts.items())
    )
    with Nats(tmp_path, more=f"{more}resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}") as nats:
        async with open_store(Settings(store=nats.url, store_credentials=creds)) as store:
            assert await store.keep("token", "kept") == "kept"
        for path, message in ((tmp_path / "none", "cannot read"), (tmp_path / "nats0" / "nats.conf", "lacks a user's")):
            with pytest.raises(SensorfuseError, match=f"--store-credentials: .*{message}"):
                await open_store(Settings(store=nats.url, store_credentials=path)).__aenter__()


async def test_a_replica_leaves_a_server_that_has_no_peers(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_MOVE_SECONDS", 0.5)
    monkeypatch.setattr(connection.random, "shuffle", lambda urls: None)
    with Nats(tmp_path / "majority") as majority, Nats(tmp_path / "cut", 3) as cut:
        async with open_store(Settings(store=majority.url)) as store:
            await store.create(life := Life("s", "aa11", 1.0), b"{}")
        async with open_store(Settings(store=f"{cut.url.split(',')[0]},{majority.url}")) as store:
            assert await store.head("s") is None
            cut.kill(1)
            cut.kill(2)
            with pytest.raises(StoreError):
                await store.check()
            deadline, head = time.monotonic() + 120, None
            while not head and time.monotonic() < deadline:
                head = (await asyncio.gather(store.head("s"), asyncio.sleep(0.1), return_exceptions=True))[0]
                head = None if isinstance(head, StoreError) else head
            assert head.life == life


async def test_requests_do_not_pile_up_during_an_outage(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_PATIENCE_SECONDS", 0.5)
    with Nats(tmp_path) as nats:
        async with open_store(Settings(store=nats.url)) as store:
            nats.kill(0)
            with pytest.raises(StoreError):
                await store.head("s")
            for _ in range(100):
                with pytest.raises(StoreError):
                    store.head("s").send(None)  # it fails without ever waiting
            assert not store._streams.client.pending_data_size
