"""JetStream's operations, retried through a change of leader.

Requests are made directly, because the client's wrappers cannot page through subjects or read in batches.
"""

import asyncio
import base64
import logging
import re
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import nats.errors
import orjson
from nats.aio.client import Client

from sensorfuse_app.stores.base import PAGE_BYTES, StoreError, StoreFull
from sensorfuse_app.stores.jetstream.connection import Connection

log = logging.getLogger(__name__)

NO_MESSAGE, NO_STREAM, NOT_CLUSTERED, NEEDS_MAX_BYTES = 10037, 10059, 10074, 10113
_WRONG_SEQUENCE, _APPEND_IN_FLIGHT = 10071, 10164
_PASSING = {10004, 10005, 10008, 10009, 10118, 10167, NO_STREAM}  # a cluster that is forming, electing or busy
_FULL = re.compile("resource limits exceeded|insufficient .*resources|maximum (bytes|messages) exceeded").search
_PATIENCE_SECONDS = 20.0
_ATTEMPT_SECONDS = 2.5
_PAUSE_SECONDS = 0.1
_LARGEST_PART = 512 * 1024


class Message(NamedTuple):
    position: int  # its sequence in the whole stream
    data: bytes


class Streams:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    @property
    def client(self) -> Client:
        return self.connection.client

    @property
    def part_size(self) -> int:
        """Well under the server's limit, which counts headers too and may close a client that crosses it."""
        return min(_LARGEST_PART, self.client.max_payload // 2)

    async def request(
        self,
        subject: str,
        payload: bytes,
        *expected: int,
        headers: dict[str, str] | None = None,
        patience: float = _PATIENCE_SECONDS,
    ) -> dict[str, Any]:
        """The answer, in which `error` is one of the `expected` codes, or absent; or `StoreError`."""
        deadline, maybe_done, outage = time.monotonic() + patience, False, self.connection.outage
        # A session's requests take turns. If each waited, they would pile up, and hold up those after the outage.
        if outage.seconds > _PATIENCE_SECONDS and outage.seconds_since_failure < _PAUSE_SECONDS:
            raise StoreError(f"NATS cannot be used ({outage.cause})")
        while True:
            try:
                if not self.client.is_connected:  # the client would keep every attempt, and send them all later
                    raise nats.errors.ConnectionReconnectingError
                answer: dict[str, Any] = orjson.loads(
                    (await self.client.request(subject, payload, _ATTEMPT_SECONDS, headers=headers)).data
                )
            except (nats.errors.Error, OSError) as error:
                cause = f"{error}; are JetStream and a majority of its servers running?"
                maybe_done = True
            else:
                refusal = answer.pop("error", None)
                if refusal is None or refusal.get("err_code") not in _PASSING:
                    outage.answered()
                if refusal is None:
                    return answer
                if refusal.get("err_code") in expected:
                    return {"error": refusal["err_code"]}
                if _FULL(cause := refusal.get("description", "")):
                    detail = f"NATS is full ({cause}); delete sessions, set --retention, or raise its limit"
                    raise StoreError(detail) if maybe_done else StoreFull(detail)
                if refusal.get("err_code") not in _PASSING:
                    raise StoreError(f"NATS cannot be used ({cause})")
            outage.failed(cause)
            if time.monotonic() > deadline or outage.seconds > _PATIENCE_SECONDS:
                raise StoreError(f"NATS cannot be used ({cause})")
            await asyncio.sleep(_PAUSE_SECONDS)

    async def api(self, call: str, body: Mapping[str, Any], *expected: int, **options: Any) -> dict[str, Any]:
        return await self.request(f"$JS.API.{call}", orjson.dumps(body), *expected, **options)

    async def last(self, stream: str, subject: str) -> Message | None:
        return await self._get(stream, {"last_by_subj": subject})

    async def first_from(self, stream: str, subject: str, position: int) -> Message | None:
        return await self._get(stream, {"seq": max(1, position), "next_by_subj": subject})

    async def scan(self, stream: str, subject: str, position: int, limit: int) -> list[Message]:
        """Some consecutive messages from this position on; none only if there are none."""
        if limit > 1 and (messages := await self._scan_any_copy(stream, subject, position, limit)):
            return messages
        return [message] if (message := await self.first_from(stream, subject, position)) else []

    async def publish(self, subject: str, data: bytes) -> int:
        """A retry may store it twice."""
        return int((await self.request(subject, data))["seq"])

    async def publish_after(self, stream: str, subject: str, data: bytes, position: int) -> Message | None:
        """Publish if the subject's last message is at `position`, 0 for none. Returns what follows that position.

        So the caller won if it gets its own data back, which must be unique. That also settles an attempt that timed
        out after it was stored. None means that the subject was purged.
        """
        headers = {"Nats-Expected-Last-Subject-Sequence": str(position)}
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            answer = await self.request(subject, data, _WRONG_SEQUENCE, _APPEND_IN_FLIGHT, headers=headers)
            if "error" not in answer:
                return Message(answer["seq"], data)
            if following := await self.first_from(stream, subject, position + 1):
                return following
            if position and not await self.last(stream, subject):
                return None
            await asyncio.sleep(0.002)  # the append that is in the way has not been applied yet
        raise StoreError("NATS cannot be used (an append stays undecided)")

    async def put(self, stream: str, subject: str, data: bytes) -> list[int]:
        """Store data of any size; the positions of its parts."""
        size, parts = self.part_size, []
        try:
            for start in range(0, len(data), size):
                parts.append(await self.publish(subject, data[start : start + size]))
        except StoreFull:
            await self.discard(stream, parts)  # or each refused write would use up what room is left
            raise
        return parts

    async def fetch(self, stream: str, parts: list[int]) -> bytes | None:
        """What `put` stored, unless it has been purged."""
        messages = [await self._get(stream, {"seq": position}) for position in parts]
        return b"".join(message.data for message in messages if message) if all(messages) else None

    async def discard(self, stream: str, parts: list[int]) -> None:
        for position in parts:
            await self.api(f"STREAM.MSG.DELETE.{stream}", {"seq": position, "no_erase": True}, 10043, 10057)

    async def purge(self, stream: str, subjects: str, before: int = 0) -> None:
        """Drop the subjects' messages, or those before a position."""
        if before != 1:  # which JetStream would take for no bound
            await self.api(f"STREAM.PURGE.{stream}", {"filter": subjects, "seq": before})

    async def subjects(self, stream: str, pattern: str) -> list[str]:
        found: list[str] = []
        while True:
            info = await self.api(f"STREAM.INFO.{stream}", {"subjects_filter": pattern, "offset": len(found)})
            found += (page := info["state"].get("subjects") or {})
            if not page or len(found) >= info.get("total", 0):
                return found

    async def _get(self, stream: str, which: Mapping[str, Any]) -> Message | None:
        """The leader answers this, so it is never stale."""
        message = (await self.api(f"STREAM.MSG.GET.{stream}", which, NO_MESSAGE)).get("message")
        return Message(message["seq"], base64.b64decode(message.get("data", ""))) if message else None

    async def _scan_any_copy(self, stream: str, subject: str, position: int, limit: int) -> list[Message]:
        """One round trip, to a server that may be behind, so it can end early."""
        messages: list[Message] = []
        which = {"seq": max(1, position), "next_by_subj": subject, "batch": limit, "max_bytes": PAGE_BYTES}
        try:
            inbox = await self.client.subscribe(self.client.new_inbox())
            try:
                await self.client.publish(f"$JS.API.DIRECT.GET.{stream}", orjson.dumps(which), reply=inbox.subject)
                while (reply := await inbox.next_msg(_ATTEMPT_SECONDS)).data and reply.headers:
                    messages.append(Message(int(reply.headers["Nats-Sequence"]), reply.data))
            finally:
                await inbox.unsubscribe()
        except (nats.errors.Error, OSError) as error:
            log.debug("a scan ended early", extra={"cause": str(error)})
        return messages
