"""Inputs from where readings already flow: InfluxDB line protocol and MQTT."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from importlib.util import find_spec

from fastapi import FastAPI

from sensorfuse import SensorfuseError
from sensorfuse_app.inputs.collisions import Collisions
from sensorfuse_app.inputs.config import Config, load
from sensorfuse_app.inputs.delivery import Counters, Delivery, Ledger
from sensorfuse_app.inputs.echoes import Echoes
from sensorfuse_app.inputs.influx.routes import add_routes
from sensorfuse_app.inputs.session_tables import apply_tables
from sensorfuse_app.notify.notifier import notifying
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.settings import Settings
from sensorfuse_app.tasks import cancel


def install(app: FastAPI, hub: Hub, settings: Settings) -> AbstractAsyncContextManager[None]:
    """Add the line protocol routes. The MQTT bridge and notifications, if set, run while the context is entered."""
    config = load(settings)
    hub.use_presets(config.spec)
    counters, collisions = Counters.register(hub.metrics.registry), Collisions()
    echoes = Echoes(config.mqtt.prefix) if config.mqtt and config.mqtt.publish else None
    if echoes:
        hub.screen(echoes.refuse_loop)

    def delivery(name: str) -> Delivery:
        return Delivery(hub, config, Ledger(name, counters), collisions, echoes)

    add_routes(app, delivery("influx"))
    bridge: AbstractAsyncContextManager[None] = nullcontext()
    if config.mqtt:
        if not find_spec("aiomqtt"):
            raise SensorfuseError(f"{settings.config}: mqtt: needs the extra `mqtt`; run `pip install 'aiomqtt<3'`")
        from sensorfuse_app.inputs.mqtt.bridge import Bridge

        bridge = Bridge(config.mqtt, delivery("mqtt")).running()
    return _running(hub, config, bridge, notifying(hub, config.notify))


@asynccontextmanager
async def _running(
    hub: Hub, config: Config, bridge: AbstractAsyncContextManager[None], notifier: AbstractAsyncContextManager[None]
) -> AsyncIterator[None]:
    for spec in config.sessions.values():
        hub.compute.prepare(spec)
    async with notifier:
        applying = asyncio.create_task(apply_tables(hub, config))
        try:
            async with bridge:
                yield
        finally:
            await cancel(applying)
