"""The websocket: every entry of a session out, and batches in."""

import asyncio
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

from starlette.types import Receive, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from sensorfuse_app.api import batches
from sensorfuse_app.api.access import Access, bearer_token
from sensorfuse_app.api.body import read_json
from sensorfuse_app.problems import Problem, as_problem
from sensorfuse_app.sessions import entries, frames
from sensorfuse_app.sessions.feeds import Subscription
from sensorfuse_app.sessions.hub import Hub, check_id
from sensorfuse_app.stores.base import PAGE_BYTES, Entry

SUBPROTOCOL = "sensorfuse"
TRY_AGAIN_LATER = 1013
_FRAMES_A_TURN = 64  # sending never waits while the socket has room, so a long replay must yield by itself
_GONE = (WebSocketDisconnect, OSError, RuntimeError)  # what sending to a closed socket raises


async def stream(socket: WebSocket, receive: Receive, send: Send, session_id: str, hub: Hub, access: Access) -> None:
    """A refusal also comes after the handshake, as a frame and a close code, since browsers hide an HTTP status.

    Batches and results go through the socket's own `receive` and `send`, past Starlette's checks of its state.
    """
    offered = socket.scope["subprotocols"]
    token = bearer_token(dict(socket.scope["headers"]), offered)
    async with AsyncExitStack() as stack:
        stack.enter_context(suppress(*_GONE))
        outcome: Connection | Problem
        try:
            access.require(token, write=False)
            check_id(session_id)
            after, epoch, readings = _parameters(socket)
            subscription = await stack.enter_async_context(hub.feeds.subscribe(session_id, after, epoch))
            outcome = Connection(socket, send, session_id, hub, subscription, readings, access.role(token) == "write")
        except Exception as error:
            outcome = as_problem(error)
        # Only now, so that nothing posted after the handshake can be missed.
        await socket.accept(SUBPROTOCOL if SUBPROTOCOL in offered else None)
        await (_close(socket, outcome, hub) if isinstance(outcome, Problem) else outcome.run(receive))


class Connection:
    def __init__(
        self,
        socket: WebSocket,
        send: Send,
        session_id: str,
        hub: Hub,
        subscription: Subscription,
        readings: bool,
        writes: bool,
    ) -> None:
        self._socket, self._id, self._hub, self._subscription = socket, session_id, hub, subscription
        self._send_message, self._readings, self._writes = send, readings, writes
        # Held from a batch's arrival until its result is sent, so that the result goes out once, with its `ref`.
        self._turn = asyncio.Lock()
        self._closed = False

    async def run(self, receive: Receive) -> None:
        pump = asyncio.create_task(self._pump())
        try:
            while not self._closed and (message := await receive())["type"] == "websocket.receive":
                async with self._turn:
                    self._subscription.attended = True  # or the pump would wake for a result that is sent from here
                    await self._take_batch(message.get("bytes") or message.get("text", "").encode())
                    self._subscription.unattend()
        finally:
            pump.cancel()

    async def _pump(self) -> None:
        with suppress(*_GONE):
            while not self._closed:
                await self._subscription.ready.wait()
                async with self._turn:
                    await self._deliver()

    async def _take_batch(self, data: bytes) -> None:
        ref: dict[str, Any] = {}
        try:
            document = await read_json(data, self._hub.settings)
            ref = batches.reference(document)
            if not self._writes:
                raise Problem(403, "read_only", "this token may only read; connect with the write token")
            batch, key = batches.from_json(document, len(data))
            entry, replayed = await self._hub.submit(self._id, batch, key=key)
        except Exception as error:
            await _send_error(self._socket, as_problem(error), self._hub, ref)
        else:
            if replayed:
                ref = ref | {"replayed": True}
            if not await self._deliver(entry, ref) and not self._closed:
                await self._send(entry, ref)  # the first answer to a retry lies behind the subscription

    async def _deliver(self, own: Entry | None = None, fields: dict[str, Any] | None = None) -> bool:
        """Send what there is, or everything up to `own`, which gets the fields. Whether `own` was among it."""
        sent = 0
        try:
            while not self._closed and (entry := await self._subscription.take()):
                if own and entry.seq == own.seq:
                    await self._send(entry, fields)
                    return True
                await self._send(entry)
                if (sent := sent + 1) % _FRAMES_A_TURN == 0:
                    if own is None:
                        break
                    await asyncio.sleep(0)
        except _GONE:
            raise
        except Exception as error:
            self._closed = True
            await _close(self._socket, as_problem(error), self._hub)
        if own is None and sent >= _FRAMES_A_TURN:
            await asyncio.sleep(0)
        return False

    async def _send(self, entry: Entry, fields: dict[str, Any] | None = None) -> None:
        if len(entry.frame) <= PAGE_BYTES:
            text = self._text(entry, fields or {})
        else:
            text = await self._hub.compute.run(partial(self._text, entry, fields or {}))
        await self._send_message({"type": "websocket.send", "text": text})

    def _text(self, entry: Entry, fields: dict[str, Any]) -> str:
        if self._readings and entries.is_result(entry):
            fields = fields | {"batch": entries.logged_batch(entry)}
        return frames.with_fields(entry.frame, fields).decode()


def _parameters(socket: WebSocket) -> tuple[int | None, str | None, bool]:
    query = socket.query_params
    after, readings = query.get("after"), query.get("readings", "false")
    if after is not None and not (after.isascii() and after.isdigit() and len(after) < 19):
        raise Problem(422, "bad_request", "after: must be the seq of the last frame you have, or 0 for all")
    return None if after is None else int(after), query.get("epoch") or None, batches.switch("readings", readings)


async def _send_error(socket: WebSocket, problem: Problem, hub: Hub, ref: dict[str, Any]) -> None:
    hub.metrics.problems.labels(problem.code).inc()
    await socket.send_text(frames.dumps(problem.to_dict() | {"type": "error"} | ref).decode())


async def _close(socket: WebSocket, problem: Problem, hub: Hub) -> None:
    await _send_error(socket, problem, hub, {})
    await socket.close(TRY_AGAIN_LATER if problem.status in (429, 503) else 4000 + problem.status, problem.code)
