"""What each rule has been told of one session, and the messages that wait. It reads no clock and does no I/O."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import orjson

from sensorfuse import snapshot
from sensorfuse.health.episodes import Episode, subject
from sensorfuse_app.notify import messages
from sensorfuse_app.notify.news import News, continues
from sensorfuse_app.notify.rules import Rule
from sensorfuse_app.wording import Wording

_SETTLING = 1.0  # seconds, in which another sensor's reading for the same row may yet revise it
# Sensors that lose their link together time out one by one, as they had reported, and return likewise. They count as
# together if their last readings lie within this share of the time that a silence took to show.
_WINDOW_SHARE, _LONGEST_WINDOW = 0.5, 600.0


@dataclass
class Case:
    """One trouble under one rule. Its times are the server's."""

    id: str
    rule: str
    episode: Episode
    since: float
    ripe: float  # when it has lasted long enough
    window: float  # the longest that a silence waits for those that began within so long of it
    told: bool = False
    over: float | None = None

    @property
    def is_silence(self) -> bool:
        return self.episode["kind"] == "silence"


@dataclass
class Ledger:
    session: str
    epoch: str = ""
    seq: int = 0  # of the last news
    wording: Wording = field(default_factory=lambda: Wording("UTC", False, {}, {}))
    heard: dict[str, float] = field(default_factory=dict)  # as in the last news
    cases: list[Case] = field(default_factory=list)
    outbox: list[tuple[str, dict[str, Any]]] = field(default_factory=list)  # a rule's key, and the message

    def to_bytes(self) -> bytes:
        return snapshot.pack("ledger", asdict(self), {})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        ledger = cls(**snapshot.unpack("ledger", data)[0])
        ledger.wording, ledger.cases = Wording(*ledger.wording), [Case(**case) for case in list[Any](ledger.cases)]
        return ledger

    def keep_rules(self, rules: Mapping[str, Rule]) -> None:
        """Forget the rules that have left the config file."""
        self.cases = [case for case in self.cases if case.rule in rules and rules[case.rule].covers(self.session)]
        self.outbox = [(rule, message) for rule, message in self.outbox if rule in rules]

    def take(self, news: News, rules: Mapping[str, Rule]) -> None:
        """News must come in the order of the log. What was due before it is sent first, however late this runs."""
        if news.epoch == self.epoch and news.seq <= self.seq:
            return
        self.send_due(news.received)
        self.epoch, self.seq, self.heard = news.epoch, news.seq, news.heard
        self.wording = news.wording._replace(units=self.wording.units | news.wording.units)
        for key, rule in rules.items():
            if rule.covers(self.session):
                self._follow(key, rule, news)

    def close(self, now: float) -> None:
        """The session was deleted."""
        for key in dict.fromkeys(case.rule for case in self.cases):
            if told := [case for case in self.cases if case.rule == key and case.told]:
                self._post("end", told, now, messages.deleted(self.session))
        self.cases = []

    def next_due(self) -> float:
        return min(map(self._due, self.cases), default=math.inf)

    def send_due(self, now: float) -> None:
        while self.next_due() <= now:
            first = min(self.cases, key=self._due)
            group, due = [first], self._due(first)
            if first.is_silence:
                ripe = (case for case in self._silences(first.rule) if self._ripe(case) <= due)
                group = [case for case in ripe if case.told == first.told]
            episodes = [case.episode for case in group]
            if first.told:
                self.cases = [case for case in self.cases if case not in group]
                others = [case.episode for case in self._silences(first.rule) if case.told and case.over is None]
                self._post("end", group, due, messages.ended(self.session, episodes, others, self.wording))
            else:
                self._post("begin", group, due, messages.begun(self.session, episodes, self.wording))
                for case in group:
                    case.told = True

    def _follow(self, key: str, rule: Rule, news: News) -> None:
        left = list(news.episodes)
        for case in [case for case in reversed(self.cases) if case.rule == key]:
            if same := next((one for one in left if _goes_on(case, one)), None):
                left.remove(same)
                case.episode = same
            if case.over is None or same:
                self._settle(case, same, rule, news)
        for one in left:
            if one["kind"] in rule.kinds and news.is_fresh(one):
                since = news.clock(one["start"])
                window = min(_WINDOW_SHARE * max(news.received - since, 0.0), _LONGEST_WINDOW)
                name = _digest(news.epoch, news.seq, subject(one), one["start"])
                self.cases.append(Case(name, key, one, since, max(since + rule.hold, news.received), window))
                self._settle(self.cases[-1], one, rule, news)

    def _settle(self, case: Case, now: Episode | None, rule: Rule, news: News) -> None:
        """`now` is its episode, unless a revision has withdrawn that. One that was too brief is never told."""
        case.over = None if now and now["end"] is None else news.received
        if case.over is None or case.told:
            return
        if not now or now["end"] is None:
            lasted = False
        else:
            lasted = now["end"] - now["start"] >= rule.hold if news.wording.timed else case.ripe <= news.received
        if lasted:
            case.ripe = min(case.ripe, news.received)
        else:
            self.cases.remove(case)

    def _silences(self, rule: str) -> Iterator[Case]:
        return (case for case in self.cases if case.rule == rule and case.is_silence)

    def _ripe(self, case: Case) -> float:
        """When its next message could go."""
        return case.ripe if not case.told else math.inf if case.over is None else case.over

    def _due(self, case: Case) -> float:
        ripe = self._ripe(case)
        if case.is_silence and ripe < math.inf:
            others = [(it.since, self._ripe(it)) for it in self._silences(case.rule) if it.told == case.told]
            others += [] if case.told else [(heard, math.inf) for heard in self.heard.values()]  # may yet time out
            last = max(then for since, then in others if abs(since - case.since) <= case.window)
            ripe = min(last, ripe + case.window)
        return ripe + _SETTLING

    def _post(self, event: str, group: list[Case], time: float, words: messages.Words) -> None:
        name = _digest(group[0].rule, event, [case.id for case in group])
        episodes = [{"id": case.id, **case.episode} for case in group]
        self.outbox.append((group[0].rule, messages.message(name, event, self.session, time, words, episodes)))


def _goes_on(case: Case, one: Episode) -> bool:
    """One that has ended goes on only if a revision has opened it again."""
    if case.over is None:
        return continues(case.episode, one)
    return (subject(one), one["start"]) == (subject(case.episode), case.episode["start"])


def _digest(*parts: Any) -> str:
    return hashlib.blake2b(orjson.dumps(parts), digest_size=10).hexdigest()
