"""The links to the broker: one for live messages and the results, and one for the messages of durable rules.

They are apart because a broker queues all of a client's messages or none, and would pass off as new those that carry
no time.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt
from prometheus_client import Gauge

from sensorfuse_app.inputs.config import Mqtt
from sensorfuse_app.inputs.delivery import Delivery
from sensorfuse_app.inputs.mqtt.intake import Intake
from sensorfuse_app.inputs.mqtt.link import Acknowledge, Link
from sensorfuse_app.inputs.mqtt.results import Results
from sensorfuse_app.inputs.mqtt.topics import cover
from sensorfuse_app.tasks import cancel

_DRAIN_SECONDS = 5.0
_FAREWELL_SECONDS = 2.0
_GROUP = "sensorfuse"


class Bridge:
    def __init__(self, config: Mqtt, delivery: Delivery) -> None:
        self._config, self._delivery = config, delivery
        self._results = Results(config, delivery)
        self._live, self._durable = (Intake(config.rules, delivery, durable=durable) for durable in (False, True))
        self._own_name = f"sensorfuse-{secrets.token_hex(6)}"
        self._listening = True
        self._drained = asyncio.Event()
        self._links = [self._live_link(), *self._durable_links()]
        gauge = Gauge("sensorfuse_mqtt_connected", "1 while subscribed.", registry=delivery.hub.metrics.registry)
        gauge.set_function(lambda: all(link.connected for link in self._links))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """On leaving, what has been received is stored and its results are published."""
        tasks = [asyncio.create_task(link.run()) for link in self._links]
        try:
            yield
        finally:
            self._listening = False
            await asyncio.gather(self._live.drain(_DRAIN_SECONDS), self._durable.drain(_DRAIN_SECONDS))
            self._drained.set()
            self._results.wake.set()
            if connected := [task for task, link in zip(tasks, self._links, strict=True) if link.connected]:
                await asyncio.wait(connected, timeout=_FAREWELL_SECONDS)
            for task in tasks:
                await cancel(task)

    def _live_link(self) -> Link:
        config, status = self._config, self._results.status_topic
        filters = cover(rule.topic.filter for rule in config.rules if not rule.durable)
        retained = []
        # Replicas that each took every message would each give it a time of their own, and so use it several times.
        if group := config.share or (_GROUP if self._delivery.hub.store.shared else None):
            filters = [f"$share/{group}/{text}" for text in filters]
            wanting = (rule for rule in config.rules if not rule.durable and (rule.covariate or rule.changes_only))
            retained = cover(rule.topic.filter for rule in wanting)
        if config.publish:
            filters += [status, f"{config.prefix}/+/+"] if group else [status]
        return Link(
            config=config,
            ledger=self._delivery.ledger,
            identifier=self._name,
            filters=filters,
            receive=self._receive,
            work=self._publish,
            will=(status, "offline") if config.publish else None,
            retained=retained,
        )

    def _durable_links(self) -> list[Link]:
        """No subscription is shared here: a broker would keep a dead replica's share for it alone."""

        async def name() -> str:
            return f"{await self._name()}-durable"

        async def stay(client: aiomqtt.Client) -> None:
            await self._drained.wait()

        if not (filters := cover(rule.topic.filter for rule in self._config.rules if rule.durable)):
            return []
        link = Link(
            config=self._config,
            ledger=self._delivery.ledger,
            identifier=name,
            filters=filters,
            receive=self._receive,
            work=stay,
            durable=True,
        )
        return [link]

    async def _name(self) -> str:
        """Under the name that it had before, a server ends its old connection, whose will would otherwise come late."""
        store = self._delivery.hub.store
        if self._config.client_id or store.shared:
            return self._config.client_id or self._own_name
        return await store.keep("mqtt-client", self._own_name)

    def _receive(self, message: aiomqtt.Message, acknowledge: Acknowledge | None) -> None:
        topic = message.topic.value
        if self._results.is_own(topic):
            self._results.overhear(topic, message.payload, message.retain)
            if acknowledge:
                acknowledge()
        elif self._listening:
            (self._durable if acknowledge else self._live).take(topic, message.payload, message.retain, acknowledge)

    async def _publish(self, client: aiomqtt.Client) -> None:
        results, (qos, retain) = self._results, self._links[0].service
        results.start_over()
        while results.waiting or not self._drained.is_set():
            if results.waiting:
                for topic, payload in await results.next_messages():
                    await client.publish(topic, payload, qos * (topic == results.status_topic), retain)
                await asyncio.sleep(0)  # a long list of stored sessions must not hold up requests
            else:
                results.wake.clear()
                await results.wake.wait()
            if self._drained.is_set():
                results.stop_listing()
        if self._config.publish:  # the will is sent only when a connection breaks
            await client.publish(results.status_topic, "offline", qos, retain)
