"""One connection to the broker, which is made again whenever it ends."""

import asyncio
import logging
import random
import socket
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any

import aiomqtt

from sensorfuse_app.inputs.config import Mqtt
from sensorfuse_app.inputs.delivery import Ledger
from sensorfuse_app.problems import as_problem
from sensorfuse_app.tasks import cancel

log = logging.getLogger(__name__)

Acknowledge = Callable[[], None]

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_KEEPALIVE_SECONDS = 30


@dataclass(kw_only=True)
class Link:
    """With `durable`, the broker keeps each message until it is acknowledged, also while nobody is connected."""

    config: Mqtt
    ledger: Ledger
    identifier: Callable[[], Awaitable[str]]
    filters: list[str]
    receive: Callable[[aiomqtt.Message, Acknowledge | None], None]
    work: Callable[[aiomqtt.Client], Coroutine[Any, Any, None]]  # once it returns, the link ends
    durable: bool = False
    will: aiomqtt.Will | None = None
    connected: bool = False

    @property
    def _broker(self) -> str:
        return f"{self.config.url.host}:{self.config.url.port}"

    async def run(self) -> None:
        pause, known_cause = _FIRST_PAUSE, ""
        while True:
            try:
                async with self._client(await self.identifier()) as client:
                    return await self._converse(client)
            except Exception as error:
                expected = isinstance(error, aiomqtt.MqttError | OSError | ValueError)
                cause = str(error) if expected else as_problem(error).detail
                what = "the broker was lost" if self.connected else "the broker cannot be used"
                if self.connected or cause != known_cause:
                    log.warning(f"{what}; trying again", extra={"broker": self._broker, "cause": cause})
                known_cause = cause
                pause = _FIRST_PAUSE if self.connected else min(2 * pause, _LONGEST_PAUSE)
                self.connected = False
                await asyncio.sleep(pause * random.uniform(0.5, 1))

    def _client(self, identifier: str) -> aiomqtt.Client:
        def receive(message: aiomqtt.Message) -> None:
            self.receive(message, owed.add(message) if owed else None)

        config = self.config
        client = aiomqtt.Client(
            config.url.host,
            config.url.port,
            username=config.username,
            password=config.password,
            identifier=identifier,
            tls_context=config.tls_context(),
            keepalive=_KEEPALIVE_SECONDS,
            clean_session=not self.durable,
            will=self.will,
            queue_type=_handing_to(receive),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        owed = _Acknowledgements(client) if self.durable else None
        return client

    async def _converse(self, client: aiomqtt.Client) -> None:
        for text in self.filters:
            (granted,) = await client.subscribe(text, qos=1)
            if getattr(granted, "is_failure", False):
                self.ledger.warn("a subscription was refused", text, "check the broker's access rules")
        self.connected = True
        log.info("connected to the broker", extra={"broker": self._broker, "topics": self.filters})
        tasks = [asyncio.create_task(_until_lost(client)), asyncio.create_task(self.work(client))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                await cancel(task)


class _Acknowledgements:
    """Those that one connection owes. MQTT wants them in the order of the messages."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._paho = client._client  # aiomqtt acknowledges on receipt, and has no option for this
        self._paho.manual_ack_set(True)
        self._owed: OrderedDict[aiomqtt.Message, bool] = OrderedDict()

    def add(self, message: aiomqtt.Message) -> Acknowledge:
        self._owed[message] = False
        return partial(self._settle, message)

    def _settle(self, message: aiomqtt.Message) -> None:
        self._owed[message] = True
        while next(iter(self._owed.values()), False):
            oldest, _ = self._owed.popitem(last=False)
            if self._paho.is_connected():  # or else the broker sends it again
                self._paho.ack(oldest.mid, oldest.qos)


def _handing_to(receive: Callable[[aiomqtt.Message], None]) -> type[asyncio.Queue[aiomqtt.Message]]:
    """In place of the client's queue, where messages would age uncounted. A flood now slows the socket instead."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item)

    return Handover


async def _until_lost(client: aiomqtt.Client) -> None:
    await anext(client.messages)  # none ever comes this way, but it raises when the connection ends
