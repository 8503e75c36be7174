"""Subscribers. Each is a cursor on a session's log: fed from memory while it keeps up, else from the store."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from sensorfuse import SensorfuseError
from sensorfuse_app.problems import Problem, no_session
from sensorfuse_app.sessions import limits
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import Entry, Head, Life, Store

log = logging.getLogger(__name__)

_PAGE = 256
_POLL_SECONDS = 2.0


class Subscription:
    def __init__(self, store: Store, session_id: str, max_backlog: int) -> None:
        self.seq = 0  # of the last entry that was taken
        self.ready = asyncio.Event()  # `take` may have something
        self.attended = False  # meanwhile, new entries do not set `ready`: its owner is about to `take` them
        self._store, self._id, self._max_backlog = store, session_id, max_backlog
        self._life: Life | None = None  # None while it waits for the session to be created
        self._live: deque[tuple[Life, Entry]] = deque()
        self._backlog = 0
        self._stored: deque[Entry] = deque()
        self._behind = True  # the store may hold what it was not offered
        self._replaying = True
        self._slow = False

    def start(self, head: Head | None, after: int | None, epoch: str | None) -> None:
        """Refuse a place in the log that would leave a gap."""
        if epoch is not None and (head is None or head.life.epoch != epoch):
            raise Problem(410, "epoch_gone", f"epoch: {epoch!r:.40} was deleted; connect without `epoch` and `after`")
        if after and after > (last := head.seq if head else 0):
            raise Problem(409, "seq_ahead", f"after: the session has only reached seq {last}; resume at or before it")
        if head:
            self._life, self.seq = head.life, head.seq if after is None else after
        self.ready.set()

    def offer(self, life: Life, entry: Entry) -> None:
        if self._live and self._backlog > self._max_backlog:
            # One that is still replaying was never expected to keep up, and finds these entries in the store.
            self._slow, self._behind = self._slow or not self._replaying, True
            self._live.clear()
            self._backlog = 0
        if not self._slow:
            self._live.append((life, entry))
            self._backlog += len(entry.frame)
        if not self.attended:
            self.ready.set()

    def unattend(self) -> None:
        self.attended = False
        if self._live or self._stored or self._behind or self._slow:
            self.ready.set()

    def recheck(self) -> None:
        self._behind = True
        self.ready.set()

    async def take(self) -> Entry | None:
        """The next entry, None if there is none yet, or a `Problem` that ends the subscription."""
        while not self._slow:
            if entry := self._stored.popleft() if self._stored else self._next_live():
                self.seq = entry.seq
                return entry
            if not self._behind:
                self._replaying = False
                self.ready.clear()
                return None
            self._behind = False
            await self._read()
        raise Problem(429, "too_slow", f"this subscriber fell too far behind; reconnect with after={self.seq}")

    def _next_live(self) -> Entry | None:
        while self._live:
            life, entry = self._live.popleft()
            self._backlog -= len(entry.frame)
            if life == self._life and entry.seq == self.seq + 1:
                return entry
            self._behind |= life != self._life or entry.seq > self.seq
        return None

    async def _read(self) -> None:
        head = await self._store.head(self._id)
        if self._life and (head is None or head.life != self._life):
            raise Problem(410, "deleted", f"session {self._id!r} was deleted")
        if head is None:
            return
        self._life = head.life
        if head.seq > self.seq:
            entries = await self._store.read(head.life, self.seq, _PAGE)
            if entries and entries[0].seq > self.seq + 1:
                oldest = entries[0].seq - 1
                raise Problem(410, "seq_gone", f"after: retention has dropped that entry; resume with after={oldest}")
            self._stored.extend(entries)
            self._behind = True


class Feeds:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._subscriptions: dict[str, set[Subscription]] = {}
        self._followers: dict[str, asyncio.Task[None]] = {}
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @asynccontextmanager
    async def subscribe(self, session_id: str, after: int | None, epoch: str | None) -> AsyncIterator[Subscription]:
        """Every entry after `after`, or from now on. A session that does not exist yet is waited for."""
        limits.require(self._settings, "max_subscribers", self._count + 1, "{} subscribers", "try later", 429)
        subscription = Subscription(self._store, session_id, self._settings.max_backlog)
        self._join(session_id, subscription)
        try:
            head = await self._store.head(session_id)
            if head is None and epoch is None and self._settings.no_auto_create:
                raise no_session(session_id)
            subscription.start(head, after, epoch)
            yield subscription
        finally:
            self._leave(session_id, subscription)

    def publish(self, life: Life, entry: Entry) -> None:
        for subscription in self._subscriptions.get(life.id, ()):
            subscription.offer(life, entry)

    def recheck(self, session_id: str) -> None:
        for subscription in self._subscriptions.get(session_id, ()):
            subscription.recheck()

    def _join(self, session_id: str, subscription: Subscription) -> None:
        self._count += 1
        self._subscriptions.setdefault(session_id, set()).add(subscription)
        if self._store.shared and session_id not in self._followers:
            self._followers[session_id] = asyncio.create_task(self._follow(session_id))

    def _leave(self, session_id: str, subscription: Subscription) -> None:
        self._count -= 1
        self._subscriptions[session_id].remove(subscription)
        if not self._subscriptions[session_id]:
            del self._subscriptions[session_id]
            if follower := self._followers.pop(session_id, None):
                follower.cancel()

    async def _follow(self, session_id: str) -> None:
        """Read what other replicas append, once for all of this replica's subscribers."""
        seen: Head | None = None
        async with self._store.watch(session_id) as changed:
            while True:
                changed.clear()
                try:
                    seen = await self._relay(session_id, seen)
                except SensorfuseError as error:
                    log.warning("a session cannot be followed", extra={"session": session_id, "cause": str(error)})
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await changed.wait()

    async def _relay(self, session_id: str, seen: Head | None) -> Head | None:
        head = await self._store.head(session_id)
        if head is None or seen is None or head.life != seen.life:
            self.recheck(session_id)
            return head
        seq = seen.seq
        while seq < head.seq and (entries := await self._store.read(head.life, seq, _PAGE)):
            for entry in entries:
                self.publish(head.life, entry)
            seq = entries[-1].seq
        return head._replace(seq=seq)
