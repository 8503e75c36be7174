"""The server's life: take the port, open the store, serve until told to stop, and drain."""

import asyncio
import errno
import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial

import uvicorn
from starlette.types import ASGIApp

from sensorfuse import SensorfuseError, __version__
from sensorfuse_app import demo, logs
from sensorfuse_app.api.access import with_token
from sensorfuse_app.api.app import build_app
from sensorfuse_app.api.websocket import LingeringWebSocket
from sensorfuse_app.inputs.config import load
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.upkeep import upkeep
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 20


class _Server(uvicorn.Server):
    def __init__(self, configuration: uvicorn.Config, hub: Hub) -> None:
        super().__init__(configuration)
        self._hub = hub

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._hub.compute.compiler.stop()  # the drain must not wait for it
        await super().shutdown(sockets)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn raises the signal again when it has stopped, which would end the process before the snapshots."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.handle_exit)
        yield


def serve(settings: Settings) -> None:
    logs.configure(settings.log_level, settings.log_format)
    _allow_many_sockets()
    sys.setswitchinterval(0.001)  # so that the event loop soon gets its turn beside a thread that runs Python
    new_loop = partial(_new_loop, settings)
    with _listen(settings.host, settings.port) as listener, asyncio.Runner(loop_factory=new_loop) as runner:
        loading = runner.run(_run(settings, listener))
    if loading:
        os._exit(0)  # everything is stored, and a thread inside Numba can be neither stopped nor safely left behind


def _new_loop(settings: Settings) -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        # The usual loop there lacks the `add_reader` that the MQTT client needs. This one holds at most 512 sockets.
        return asyncio.SelectorEventLoop() if load(settings).mqtt else asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


async def _run(given: Settings, listener: socket.socket) -> bool:
    """Returns whether a kernel is still being loaded."""
    async with AsyncExitStack() as stack:
        store = await stack.enter_async_context(open_store(given))
        settings = await with_token(given, store)
        hub = Hub(store, settings)
        app, adapters = build_app(hub)
        stack.callback(hub.compute.compiler.stop)
        hub.compute.warm_up()
        await stack.enter_async_context(upkeep(hub))
        await stack.enter_async_context(adapters)
        if settings.demo:
            await stack.enter_async_context(demo.running(hub))
        url = _url(listener)
        print(_welcome(url, settings, made_token=settings.token != given.token), flush=True)
        log.info("started", extra={"url": url, "version": __version__, "store": "nats" if store.shared else "sqlite"})
        stack.callback(asyncio.create_task(_freeze_when_warm(hub)).cancel)
        await _Server(_configuration(app, settings), hub).serve([listener])
    log.info("stopped")
    return hub.compute.is_loading


def _configuration(app: ASGIApp, settings: Settings) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws=LingeringWebSocket,
        ws_max_size=settings.max_body,
        ws_per_message_deflate=False,  # it costs most of the throughput
        ws_ping_timeout=60,
        timeout_keep_alive=75,  # longer than common proxies', so that they never reuse a closing connection
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        both = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server((host, port), family=family, backlog=2048, dualstack_ipv6=both)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SensorfuseError(f"port {port} is taken; stop what uses it, or choose another with --port") from None
        raise SensorfuseError(f"cannot listen on {host} port {port} ({error}); check --host and --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _allow_many_sockets() -> None:
    """The usual soft limit of 1,024 open files is less than --max-subscribers."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (max(soft, 10_240) if hard == resource.RLIM_INFINITY else hard, hard)
        )


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _welcome(url: str, settings: Settings, made_token: bool) -> str:
    lines = [f"sensorfuse {__version__} is listening on {url}", ""]
    header = " -H 'Authorization: Bearer TOKEN'" if settings.token else ""
    if made_token:
        lines += [f"  Token:  {settings.token}", "          (made and kept by the server; --token sets your own)"]
    lines.append(f"  Open:   {url}/" + (f"  (the session {demo.SESSION} is simulated, live)" if settings.demo else ""))
    lines.append(f"  API:    {url}/docs")
    batch = '{"time": "now", "readings": {"a": 20.1, "b": 20.6}}'
    lines.append(f"  Try:    curl {url}/v1/sessions/room/measurements{header} -d '{batch}'")
    return "\n".join(lines) + "\n"


async def _freeze_when_warm(hub: Hub) -> None:
    while not hub.compute.warm.is_set():  # noqa: ASYNC110
        await asyncio.sleep(0.125)
    gc.set_threshold(10_000)  # by default, the requests under way would be scanned again and again
    gc.freeze()  # the modules' many objects never die, and scanning them is most of a full collection's pause
