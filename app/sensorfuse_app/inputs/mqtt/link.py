"""One connection to the broker, which is made again whenever it ends."""

import asyncio
import logging
import random
import socket
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import aiomqtt

from sensorfuse_app.inputs.config import Mqtt
from sensorfuse_app.inputs.delivery import Ledger
from sensorfuse_app.problems import as_problem
from sensorfuse_app.tasks import cancel

log = logging.getLogger(__name__)

Acknowledge = Callable[[], None]

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_KEEPALIVE_SECONDS = 30


class Service(NamedTuple):
    """What is asked of the broker for the will and for what is published."""

    qos: int
    retain: bool


# MQTT 3.1.1 has no way to ask what a broker offers. One that lacks something hangs up on a will that needs it.
_SERVICES = (Service(1, True), Service(0, True), Service(1, False), Service(0, False))


class _HungUp(aiomqtt.MqttError):
    def __init__(self) -> None:
        super().__init__("it closed the connection without an answer; check the port, and whether it needs TLS")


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
    will: tuple[str, str] | None = None  # its topic and payload
    retained: Sequence[str] = ()  # filters of shared subscriptions whose retained messages are wanted too
    connected: bool = False
    service: Service = _SERVICES[0]
    _only_retained: bool = False

    @property
    def _broker(self) -> str:
        return f"{self.config.url.host}:{self.config.url.port}"

    async def run(self) -> None:
        pause, known_cause = _FIRST_PAUSE, ""
        while True:
            try:
                return await self._connect()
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

    async def _connect(self) -> None:
        """A broker that is just starting hangs up too, so less is settled for only if that is the outcome twice."""
        identifier, offered = await self.identifier(), _SERVICES[0]
        while True:
            for service in _SERVICES if self.will else _SERVICES[:1]:
                self.service = service
                with suppress(_HungUp):
                    async with self._client(identifier) as client:
                        if service in (_SERVICES[0], offered):
                            return await self._converse(client)
                    offered = service
                    break
            else:
                raise _HungUp

    def _client(self, identifier: str) -> aiomqtt.Client:
        def receive(message: aiomqtt.Message) -> None:
            if owed and not message.qos and not message.retain:
                cause = "it came with QoS 0, and would be lost while the server is away; send it with QoS 1"
                self.ledger.mention("a message is not durable", message.topic.value, cause)
            if message.retain or not self._only_retained:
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
            will=aiomqtt.Will(*self.will, *self.service) if self.will else None,
            queue_type=_handing_to(receive),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        owed = _Acknowledgements(client) if self.durable else None
        _notice_hanging_up(client)
        return client

    async def _fetch_retained(self, client: aiomqtt.Client) -> None:
        """Brokers send none to a shared subscription. Live messages that come meanwhile are some replica's anyway."""
        self._only_retained = True
        try:
            for text in self.retained:
                await client.subscribe(text)
                await client.unsubscribe(text)
        finally:
            self._only_retained = False

    async def _converse(self, client: aiomqtt.Client) -> None:
        if not self.service.qos:
            self.ledger.mention("the broker has no QoS 1", self._broker, "the status is published with QoS 0")
        if not self.service.retain:
            cause = "a subscriber gets results and discovery only from the next that is published"
            self.ledger.mention("the broker retains no messages", self._broker, cause)
        await self._fetch_retained(client)
        for text in self.filters:
            (granted,) = await client.subscribe(text, qos=1)
            if getattr(granted, "is_failure", False):
                self.ledger.warn("a subscription was refused", text, "check the broker's access rules")
            elif self.durable and granted == 0:
                cause = "the broker granted only QoS 0, so what is sent while the server is away is lost"
                self.ledger.warn("a subscription is not durable", text, cause)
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


def _notice_hanging_up(client: aiomqtt.Client) -> None:
    """aiomqtt overlooks a connection that ends before it is accepted, and waits for its timeout."""
    usual = client._client.on_disconnect
    assert usual is not None

    def disconnected(*arguments: Any) -> None:
        if client._connected.done():
            usual(*arguments)
        else:
            client._connected.set_exception(_HungUp())

    client._client.on_disconnect = disconnected


def _handing_to(receive: Callable[[aiomqtt.Message], None]) -> type[asyncio.Queue[aiomqtt.Message]]:
    """In place of the client's queue, where messages would age uncounted. A flood now slows the socket instead."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item)

    return Handover


async def _until_lost(client: aiomqtt.Client) -> None:
    await anext(client.messages)  # none ever comes this way, but it raises when the connection ends
