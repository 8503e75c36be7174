"""Timeouts that outlive a replica: a work queue with one message for each session that has one ahead.

A message is put back with a delay until the session's last entry is due, and dropped when nothing is. So it is written
only when a deadline appears or moves closer, and whichever replica is running takes it.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Self

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext

from sensorfuse_app.stores.base import Entry, StoreError
from sensorfuse_app.stores.jetstream.layout import ALARMS, SECOND, Record, session_of, subject
from sensorfuse_app.stores.jetstream.streams import Streams

Tail = Callable[[str], Awaitable[Record | None]]

_CONSUMER = "replicas"
_AT_ONCE = 500  # most alarms turn out to have moved, so far more are looked at than come up
_AGAIN_SECONDS = 0.5
_LONGEST_DELAY = 86400.0
_LONGEST_APPEND = 60.0


class Alarms:
    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._bound: tuple[Client, JetStreamContext.PullSubscription] | None = None

    @classmethod
    async def join(cls, streams: Streams) -> Self:
        config = {"durable_name": _CONSUMER, "ack_policy": "explicit", "ack_wait": 10 * SECOND, "max_ack_pending": -1}
        await streams.api(f"CONSUMER.CREATE.{ALARMS}.{_CONSUMER}", {"stream_name": ALARMS, "config": config})
        return cls(streams)

    async def cover(self, session_id: str, before: float | None, entry: Entry) -> None:
        """Call it before the entry is appended, with what was due until then, so that no crash leaves it uncovered."""
        if entry.due is not None and (before is None or entry.due < before):
            await self._streams.publish(subject("alarm", session_id), b"%d" % entry.seq)

    async def overdue(self, now: float, limit: int, tail: Tail) -> list[str]:
        try:
            alarms = await (await self._queue()).fetch(max(limit, _AT_ONCE), timeout=_AGAIN_SECONDS)
            due = await asyncio.gather(*(self._settle(alarm, now, tail) for alarm in alarms))
        except TimeoutError:
            return []
        except nats.errors.Error as error:
            raise StoreError(f"NATS cannot be used ({error})") from error
        return [session_of(alarm.subject) for alarm, is_due in zip(alarms, due, strict=True) if is_due]

    async def _queue(self) -> JetStreamContext.PullSubscription:
        client = self._streams.client
        if self._bound is None or self._bound[0] is not client:
            self._bound = client, await client.jetstream().pull_subscribe_bind(_CONSUMER, ALARMS)
        return self._bound[1]

    async def _settle(self, alarm: Msg, now: float, tail: Tail) -> bool:
        record = await tail(session_of(alarm.subject))
        due = record.entry.due if record else None
        unwritten = (record.entry.seq if record else 0) < int(alarm.data)
        if unwritten and now - alarm.metadata.timestamp.timestamp() < _LONGEST_APPEND:
            await alarm.nak(_AGAIN_SECONDS)
        elif due is None:
            await alarm.ack()
        else:
            await alarm.nak(min(due - now, _LONGEST_DELAY) if due > now else 4 * _AGAIN_SECONDS)
        return due is not None and due <= now
