"""From news to delivered messages. A message is stored before its news is dropped, and dropped only once delivered."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from sensorfuse_app.archive import IMPORTED
from sensorfuse_app.notify import news as news_notes
from sensorfuse_app.notify.couriers import Courier
from sensorfuse_app.notify.lease import alone
from sensorfuse_app.notify.ledger import Ledger
from sensorfuse_app.notify.news import Herald, News
from sensorfuse_app.notify.rules import Rule, by_key
from sensorfuse_app.sessions.frames import dumps
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.stores.base import Conflict, Head, Store, StoreError
from sensorfuse_app.tasks import cancel

log = logging.getLogger(__name__)

_LEDGER = "ledger"
_TICK_SECONDS = 0.25
_SWEEP_SECONDS = 60.0  # within which the deletion of a session with troubles is noticed
_AT_ONCE = 32
_LARGEST_OUTBOX = 2**18  # bytes for one session: some hundreds of messages, and well within one message of NATS


def notifying(hub: Hub, rules: Sequence[Rule]) -> AbstractAsyncContextManager[None]:
    """News is noted from now on. Messages go out while the context is entered."""
    if not rules:
        return nullcontext()
    hub.herald(Herald(hub.store, rules).note)
    return _running(hub, rules)


@asynccontextmanager
async def _running(hub: Hub, rules: Sequence[Rule]) -> AsyncIterator[None]:
    keyed = by_key(rules)
    couriers = {key: Courier(number, rule, hub.metrics) for number, (key, rule) in enumerate(keyed.items(), 1)}
    task = asyncio.create_task(alone(hub.store, "notifier", lambda: Notifier(hub.store, keyed, couriers).run()))
    try:
        yield
    finally:
        await cancel(task)


@dataclass
class _Account:
    """A session that has something going on."""

    due: float = 0.0  # when to visit it, unless there is news sooner
    sending: dict[str, asyncio.Task[str]] = field(default_factory=dict)  # by rule; each gives its message's id


class Notifier:
    def __init__(self, store: Store, rules: Mapping[str, Rule], couriers: Mapping[str, Courier]) -> None:
        self._store, self._rules, self._couriers = store, rules, couriers
        self._accounts: defaultdict[str, _Account] = defaultdict(_Account)
        self._set_aside: dict[str, float] = {}  # until when, for sessions whose notes cannot be read
        self._wake = asyncio.Event()

    async def run(self) -> None:
        """Until the store fails, or shows that another replica has taken over."""
        try:
            self._accounts.update({session: _Account() for session in await self._store.notes(_LEDGER)})
            while True:
                self._wake.clear()
                await self._visit_all()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_SECONDS):
                        await self._wake.wait()
        finally:
            for account in self._accounts.values():
                for task in account.sending.values():
                    task.cancel()

    async def _visit_all(self) -> None:
        now, names = time.time(), defaultdict[str, list[str]](list)  # in this order, no news from before is missed
        for name in await self._store.notes(news_notes.KIND):
            names[news_notes.session_of(name)].append(name)
        due = {*names, *(session for session, account in self._accounts.items() if account.due <= now)}
        sessions = sorted(session for session in due if self._set_aside.get(session, 0.0) <= now)
        for start in range(0, len(sessions), _AT_ONCE):
            some = sessions[start : start + _AT_ONCE]
            outcomes = await asyncio.gather(*(self._visit(it, names[it], now) for it in some), return_exceptions=True)
            for session, error in zip(some, outcomes, strict=True):
                if isinstance(error, StoreError | Conflict):
                    raise error
                if error:
                    log.error("a session's troubles cannot be told", extra={"session": session, "cause": repr(error)})
                    self._set_aside[session] = now + _SWEEP_SECONDS

    async def _visit(self, session: str, names: list[str], now: float) -> None:
        store, account = self._store, self._accounts[session]
        saved, head = await store.note(_LEDGER, session), await store.head(session)
        ledger = Ledger.from_bytes(saved.data) if saved else Ledger(session)
        ledger.keep_rules(self._rules)
        if not head or head.life.epoch != ledger.epoch:
            ledger.close(now)
        taken = await self._take_news(ledger, names, head)
        ledger.send_due(now)
        delivered = {account.sending.pop(rule).result() for rule, task in list(account.sending.items()) if task.done()}
        ledger.outbox = [(rule, message) for rule, message in ledger.outbox if message["id"] not in delivered]
        self._make_room(ledger)
        version, busy = saved.version if saved else 0, bool(ledger.cases or ledger.outbox)
        if (data := ledger.to_bytes()) != (saved and saved.data) and (busy or (saved and taken)):
            version = await store.write_note(_LEDGER, session, version, data)
        for name, news_version in taken:
            await store.drop_note(news_notes.KIND, name, news_version)
        if not (busy or account.sending):
            del self._accounts[session]
            return await store.drop_note(_LEDGER, session, version) if version else None
        finished = any(task.done() for task in account.sending.values())
        account.due = 0.0 if finished else min(ledger.next_due(), now + _SWEEP_SECONDS)
        for rule, message in ledger.outbox:  # one at a time for each rule, so that an end never overtakes its beginning
            if rule not in account.sending:
                account.sending[rule] = asyncio.create_task(self._send(account, rule, message))
        return None

    async def _take_news(self, ledger: Ledger, names: list[str], head: Head | None) -> list[tuple[str, int]]:
        """Returns the names and versions of the notes that are done with."""
        store, taken = self._store, []
        notes = [(name, note) for name in names if (note := await store.note(news_notes.KIND, name))]
        imported = await store.note(IMPORTED, ledger.session) if notes else None
        for news, name, version in sorted(
            ((News.from_bytes(note.data), name, note.version) for name, note in notes), key=lambda it: it[0].seq
        ):
            if (stored := await news.is_stored(store, head)) is None:
                continue
            if stored:
                old = imported is not None and news.last_reading <= float(imported.data)
                ledger.take(news._replace(live=False) if old else news, self._rules)
            taken.append((name, version))
        return taken

    def _make_room(self, ledger: Ledger) -> None:
        """The oldest messages of the rule that is furthest behind give way."""
        size = len(dumps(ledger.outbox))
        while size > _LARGEST_OUTBOX and len(ledger.outbox) > 1:
            rules = [rule for rule, _ in ledger.outbox]
            rule, message = ledger.outbox.pop(rules.index(max(set(rules), key=rules.count)))
            size -= len(dumps(message))
            self._couriers[rule].dropped.inc()
            log.error(
                "too many messages wait, so one is dropped", extra={"session": ledger.session, "id": message["id"]}
            )

    async def _send(self, account: _Account, rule: str, message: Mapping[str, Any]) -> str:
        await self._couriers[rule].deliver(message)
        account.due = 0.0
        self._wake.set()
        return str(message["id"])
