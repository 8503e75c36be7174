"""Where sessions are kept: embedded SQLite, or NATS JetStream for several replicas."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from sensorfuse import SensorfuseError
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import Store
from sensorfuse_app.stores.sqlite import SqliteStore


@asynccontextmanager
async def open_store(settings: Settings, *, read_only: bool = False) -> AsyncIterator[Store]:
    store: Store
    if settings.store is None:
        store = SqliteStore(settings.data, read_only=read_only)
    else:
        store = await _connect(settings.store, settings)
    try:
        yield store
    finally:
        await store.close()


async def _connect(urls: str, settings: Settings) -> Store:
    if not urls.startswith(("nats://", "tls://")):
        raise SensorfuseError("--store: must be nats://HOST:PORT, several with commas; for a folder, pass --data")
    try:
        from sensorfuse_app.stores.jetstream import JetStreamStore
    except ModuleNotFoundError as error:
        raise SensorfuseError("--store needs the NATS client: pip install 'sensorfuse[nats]'") from error
    return await JetStreamStore.connect(urls, settings)
