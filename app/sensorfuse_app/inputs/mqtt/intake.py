"""From messages to the hub. Readings wait here, with their time of arrival, while the store is busy or away."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from sensorfuse_app.inputs.delivery import (
    BRIEF_READINGS,
    SESSIONS_AT_ONCE,
    Delivery,
    Reading,
    converted,
    spans,
    to_batch,
)
from sensorfuse_app.inputs.laggards import Laggards
from sensorfuse_app.inputs.mqtt import payloads
from sensorfuse_app.inputs.mqtt.changes import Changes
from sensorfuse_app.inputs.mqtt.payloads import Found
from sensorfuse_app.inputs.rules import MqttRule
from sensorfuse_app.problems import Problem, as_problem
from sensorfuse_app.sessions.compute import turn
from sensorfuse_app.sessions.submission import Unparsed

T = TypeVar("T")

_BYTES_A_READING = 400  # while it waits, with its names
_RETRY_SECONDS = 0.5
_TICK = 1e-6


@dataclass(slots=True)
class _Message:
    done: Callable[[], None] | None
    retained: bool
    unsettled: int = 1  # its shares that wait, and one for `take` itself

    def settle(self) -> None:
        self.unsettled -= 1
        if self.done and not self.unsettled:
            self.done()


class _Share(NamedTuple):
    """What one message holds for one session."""

    message: _Message
    found: list[Found]


class Intake:
    """It takes the fields of the rules that are `durable`, or those of the others."""

    def __init__(self, rules: Sequence[MqttRule], delivery: Delivery, *, durable: bool) -> None:
        self._rules, self._delivery, self._durable = rules, delivery, durable
        self._waiting: dict[str, deque[_Share]] = {}  # each of these sessions has a task
        self._tasks: set[asyncio.Task[None]] = set()
        self._turns = asyncio.Semaphore(SESSIONS_AT_ONCE)
        self._size, self._room = 0, max(1, delivery.hub.settings.max_backlog // _BYTES_A_READING)
        self._changes, self._laggards = Changes(), Laggards()
        self._arrival = 0.0

    def take(self, topic: str, payload: bytes, retained: bool, done: Callable[[], None] | None) -> None:
        """It never raises and never waits. `done` is called once the message is stored, or known to be of no use."""
        message, ledger = _Message(done, retained), self._delivery.ledger
        try:
            found = self._read(topic, payload)
        except Exception as error:
            ledger.messages("bad")
            cause = str(error) if isinstance(error, ValueError) else as_problem(error).detail
            ledger.warn("a message was refused", topic, cause)
        else:
            if retained:
                ledger.messages("retained")
                # A covariate's value still holds, and a reading shows what a later one may only repeat.
                self._queue(message, [one for one in found if one[1].place.is_covariate or one[0].rule.changes_only])
            elif self._size + len(found) > self._room:
                ledger.messages("dropped")
                ledger.warn("messages are dropped", "backlog", "too many wait for the store; see --max-backlog")
            else:
                ledger.messages("taken" if found else "ignored")
                self._queue(message, [one for one in found if self._is_foreign(topic, one)])
        message.settle()

    async def drain(self, seconds: float) -> None:
        """Store what waits, or give up on it."""
        if self._tasks:
            _, unfinished = await asyncio.wait(self._tasks, timeout=seconds)
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*unfinished, return_exceptions=True)
        if self._size and not self._durable:
            cause = f"{self._size} still waited for the store or for a kernel when the server stopped"
            self._delivery.ledger.warn("readings were lost", "backlog", cause)

    def _read(self, topic: str, payload: bytes) -> list[Found]:
        # Two readings of one sensor at one time would count as one.
        self._arrival = now if abs((now := time.time()) - self._arrival) > 1 else max(now, self._arrival + _TICK)
        matches = payloads.matching(self._rules, topic)
        if not any(rule.durable == self._durable for rule, _ in matches):
            return []
        found = payloads.read(matches, payload, self._arrival, self._delivery.hub.settings)
        return [(source, reading) for source, reading in found if source.rule.durable == self._durable]

    def _is_foreign(self, topic: str, found: Found) -> bool:
        """Whether it is no echo of our own results."""
        source, (place, moment, value, *_) = found
        echoes = None if place.is_covariate else self._delivery.echoes  # a result may well be another's covariate
        sender = f"{topic} {source.field}"
        if echoes and (echoes.is_named(f"{sender} {place.sensor}") or echoes.is_repeated(sender, place, value)):
            self._delivery.echoed(topic, 1)
            return False
        self._delivery.heard(place, sender, moment, moment)
        return True

    def _queue(self, message: _Message, found: list[Found]) -> None:
        shares: dict[str, list[Found]] = {}
        for one in found:
            shares.setdefault(one[1].place.session, []).append(one)
        for session, share in shares.items():
            if session not in self._waiting:
                self._waiting[session] = deque()
                self._tasks.add(task := asyncio.create_task(self._work_off(session)))
                task.add_done_callback(self._tasks.discard)
            self._waiting[session].append(_Share(message, share))
        message.unsettled += len(shares)
        self._size += len(found)

    async def _work_off(self, session: str) -> None:
        """Whatever came during one batch makes up the next, so a burst costs few commits."""
        waiting = self._waiting[session]
        while waiting:
            async with turn(self._turns):
                shares, count = [], 0
                while waiting and count < BRIEF_READINGS:
                    shares.append(waiting.popleft())
                    count += len(shares[-1].found)
                if news := await self._news(session, await self._converted(session, shares)):
                    await self._store(session, news)
                self._size -= count
                for share in shares:
                    share.message.settle()
        del self._waiting[session]

    async def _converted(self, session: str, shares: list[_Share]) -> list[_Share]:
        """With the readings in their channels' units, and without those that cannot be."""
        if not any(reading.unit for share in shares for _, reading in share.found):
            return shares
        spec = await self._insist(partial(self._delivery.spec, session))
        usable = [_Share(share.message, []) for share in shares]
        for share, kept in zip(shares, usable, strict=True):
            for source, reading in share.found:
                outcome = spec if isinstance(spec, Problem) else converted(reading, spec)
                if isinstance(outcome, Problem):
                    self._delivery.refused(session, 1, outcome)
                else:
                    kept.found.append((source, outcome))
        return usable

    async def _news(self, session: str, shares: list[_Share]) -> list[list[Reading]]:
        """Each message's readings, without those that `changes_only` passes over."""
        stored = {}
        if any(source.rule.changes_only for share in shares for source, _ in share.found):
            known = await self._insist(partial(self._delivery.hub.last_readings, session))
            stored = {} if isinstance(known, Problem) else known  # then storing fails too, and says why
        news: list[list[Reading]] = [[] for _ in shares]
        for share, own in zip(shares, news, strict=True):
            for source, reading in share.found:
                if share.message.retained and not reading.place.is_covariate:
                    self._changes.note(reading)
                elif not source.rule.changes_only or self._changes.is_news(reading, stored):
                    own.append(reading)
                else:
                    self._delivery.ledger.readings("repeated")
        return list(filter(None, news))

    async def _store(self, session: str, shares: list[list[Reading]]) -> None:
        hub, spec = self._delivery.hub, self._delivery.config.spec(session)
        readings = [reading for share in shares for reading in share]
        # A write that failed may have happened. The readings keep their times, so none is used twice.
        backfill = self._durable and self._laggards.deserve_backfill(session, spans(readings), time.time())
        given = Unparsed(lambda _: to_batch(readings, hub.settings), True, None, backfill, averaged=True)
        outcome = await self._insist(partial(hub.submit, session, given, spec=spec))
        if not isinstance(outcome, Problem):
            self._delivery.account(len(readings), outcome)
        elif len(shares) == 1:
            self._delivery.refused(session, len(readings), outcome)
        else:  # one sender's mistake must not cost the others their readings
            await self._store(session, shares[: len(shares) // 2])
            await self._store(session, shares[len(shares) // 2 :])

    async def _insist(self, attempt: Callable[[], Awaitable[T]]) -> T | Problem:
        """Try for as long as the store is away."""
        while True:
            try:
                return await attempt()
            except Exception as error:
                problem = as_problem(error)
            if problem.code != "store_unavailable":
                return problem
            self._delivery.ledger.warn("readings wait for the store", "backlog", problem.detail)
            await asyncio.sleep(_RETRY_SECONDS)
