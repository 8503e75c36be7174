"""The connection to NATS. The client mends a lost one by itself, but closes for good when a server sends an error."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from sensorfuse import SensorfuseError
from sensorfuse_app.stores.jetstream.outage import Outage
from sensorfuse_app.tasks import cancel

log = logging.getLogger(__name__)

Callback = Callable[[Msg], Awaitable[None]]

OLDEST_SERVER = (2, 12)  # in a cluster, old servers let several writers win one conditional append
_CONNECT_SECONDS = 10.0
_PAUSE_SECONDS = 0.5
_OPTIONS: dict[str, Any] = {"max_reconnect_attempts": -1, "reconnect_time_wait": _PAUSE_SECONDS, "ping_interval": 5}
_OPTIONS |= {"dont_randomize": True}  # the servers are shuffled once, so that moving on reaches each in turn
_MOVE_SECONDS = 6.0  # without an answer; longer than a healthy cluster takes to elect a leader, as a rule


class _LoginRefused(Exception):
    """It ends the client's own retries, so that another login gets a turn."""


class Connection:
    """`client` is replaced when it has closed. No message repeats the URLs, which may hold a password."""

    def __init__(self, urls: str, credentials: Path | None) -> None:
        self.client, self.outage = Client(), Outage()
        self._urls = [url.strip() for url in urls.split(",")]
        random.shuffle(self._urls)
        self._options = _OPTIONS | _credentials(credentials)
        self._moved = -math.inf
        self._cause = "no answer"
        self._subjects: dict[Callback, str] = {}
        self._subscriptions: dict[Callback, Subscription] = {}
        self._keeper: asyncio.Task[None] | None = None

    @classmethod
    async def open(cls, urls: str, credentials: Path | None = None) -> Self:
        connection = cls(urls, credentials)
        await connection._connect()
        connection._keeper = asyncio.create_task(connection._keep_open())
        return connection

    async def close(self) -> None:
        if self._keeper:
            await cancel(self._keeper)
        await _close(self.client)

    async def subscribe(self, subject: str, callback: Callback) -> None:
        """Until `unsubscribe`, on this client and those that follow it."""
        self._subjects[callback] = subject
        await self._attach(callback)

    async def unsubscribe(self, callback: Callback) -> None:
        del self._subjects[callback]
        if subscription := self._subscriptions.pop(callback, None):
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()

    async def _attach(self, callback: Callback) -> None:
        with suppress(nats.errors.Error):
            self._subscriptions[callback] = await self.client.subscribe(self._subjects[callback], cb=callback)

    async def _keep_open(self) -> None:
        """It looks, rather than waits to be told: the client skips its callback when closing goes wrong."""
        while True:
            await asyncio.sleep(_PAUSE_SECONDS)
            if not self.client.is_closed:
                await self._leave_if_cut_off()
                continue
            self._note(self.client.last_error or nats.errors.ConnectionClosedError())
            try:
                await self._connect()
            except SensorfuseError as error:
                log.warning("the connection to NATS stays closed; trying again", extra={"cause": str(error)})
                continue
            for callback in list(self._subjects):
                if callback in self._subjects:
                    await self._attach(callback)
            log.info("the connection to NATS is open again")

    async def _leave_if_cut_off(self) -> None:
        """A server that has lost its peers still answers pings, so the client would stay with it for good."""
        client, now = self.client, time.monotonic()
        if not client.is_connected:
            self._moved = now
        elif min(self.outage.seconds, now - self._moved) > _MOVE_SECONDS and len(client.servers) > 1:
            log.warning("JetStream does not answer here; trying another server", extra={"cause": self.outage.cause})
            self._moved = now
            await client.force_reconnect()

    async def _connect(self) -> None:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                logins = cycle(_logins(self._urls))
                while not (client := await self._log_in(next(logins))):  # noqa: ASYNC110 (it retries, and polls nothing)
                    await asyncio.sleep(_PAUSE_SECONDS)
        except (nats.errors.Error, OSError, ValueError) as error:
            if isinstance(error, TimeoutError):
                raise SensorfuseError(f"cannot connect to NATS ({self._cause}); start it, or check --store") from None
            fix = "write nats://USER:PASSWORD@HOST:PORT, with any of , / ? # @ [ ] % in the password percent-encoded"
            raise SensorfuseError(f"--store: cannot be used; {fix}") from None
        version = client.connected_server_version
        if (version.major, version.minor) < OLDEST_SERVER:
            await _close(client)
            needed = ".".join(map(str, OLDEST_SERVER))
            raise SensorfuseError(f"NATS {version.major}.{version.minor} can lose writes here; use {needed} or later")
        self.client, self._cause = client, "no answer"

    async def _log_in(self, login: dict[str, Any]) -> Client | None:
        client = Client()

        async def failed(error: Exception) -> None:
            self._note(error)
            if client is not self.client and "authorization violation" in str(error).lower():
                raise _LoginRefused

        try:
            await client.connect(self._urls, error_cb=failed, name="sensorfuse", **self._options, **login)
        except BaseException as error:
            await _close(client)
            if isinstance(error, _LoginRefused):
                return None
            raise
        return client

    def _note(self, error: Exception) -> None:
        if (cause := str(error) or type(error).__name__) != self._cause:
            self._cause = cause
            if self._keeper:
                log.warning("the connection to NATS failed", extra={"cause": cause})


def _credentials(path: Path | None) -> dict[str, Any]:
    """The client reads the file anew at each login, so a renewed one serves from then on."""
    if path is None:
        return {}
    try:
        text = path.read_bytes()
    except OSError as error:
        raise SensorfuseError(f"--store-credentials: cannot read {path} ({error.strerror}); check the path") from None
    if b"BEGIN NATS USER JWT" not in text or b"BEGIN USER NKEY SEED" not in text:
        raise SensorfuseError(f"--store-credentials: {path} lacks a user's JWT and seed; give the .creds file")
    return {"user_credentials": str(path)}


def _logins(urls: list[str]) -> Iterator[dict[str, Any]]:
    """The client sends a URL's credentials as they are written. That is tried last, for a password with a bare %."""
    for user, password in dict.fromkeys((url.username, url.password) for url in map(urlsplit, urls)):
        if user is not None and "%" in f"{user}{password}":
            yield (
                {"token": unquote(user)} if password is None else {"user": unquote(user), "password": unquote(password)}
            )
    yield {}


async def _close(client: Client) -> None:
    with suppress(nats.errors.Error, OSError):
        await client.close()
