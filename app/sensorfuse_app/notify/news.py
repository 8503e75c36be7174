"""A note for each entry that begins or ends a trouble. It is stored before its entry, so no crash can lose it."""

import secrets
import time
from collections.abc import Collection
from typing import NamedTuple, Self

from sensorfuse import snapshot
from sensorfuse.health.episodes import Episode, ended, still_open, subject
from sensorfuse_app.notify.rules import Rule
from sensorfuse_app.sessions import frames
from sensorfuse_app.sessions.commits import Before
from sensorfuse_app.sessions.silence import RECENT_SECONDS, is_live
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Entry, Head, Store
from sensorfuse_app.wording import Wording, are_dates

KIND = "news"
_LONGEST_APPEND = 120.0


class News(NamedTuple):
    epoch: str
    seq: int
    received: float  # the entry's, by which it is told from another that took its seq
    noted: float
    episodes: list[Episode]
    live: bool  # whether the session's readings are recent
    last_reading: float  # the server's time, and the session's
    newest: float
    newest_before: float | None
    heard: dict[str, float]  # the server's time of the last reading of each sensor that is not silent
    wording: Wording

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        news = cls(**snapshot.unpack(KIND, data)[0])
        return news._replace(wording=Wording(*news.wording))

    def to_bytes(self) -> bytes:
        return snapshot.pack(KIND, self._asdict(), {})

    def clock(self, time: float) -> float:
        """The server's time at one of the session's."""
        return self.last_reading - (self.newest - time) * self.wording.timed

    def is_fresh(self, one: Episode) -> bool:
        """Whether an episode belongs to the present. One that is over must have begun and ended in new rows."""
        if one["end"] is None or not self.live:
            return self.live
        is_new = self.newest_before is not None and one["detected"] > self.newest_before
        return self.wording.timed and is_new and self.received - one["end"] < RECENT_SECONDS

    async def is_stored(self, store: Store, head: Head | None) -> bool | None:
        """Whether its entry is in the log; None while that may yet happen."""
        if head and head.life.epoch == self.epoch and head.seq >= self.seq:
            found = await store.read(head.life, self.seq - 1, 1)
            return not found or found[0].seq > self.seq or found[0].received == self.received  # or retention took it
        return None if time.time() - self.noted < _LONGEST_APPEND else False


def session_of(name: str) -> str:
    return name.rsplit(".", 2)[0]


class Herald:
    def __init__(self, store: Store, rules: Collection[Rule]) -> None:
        self._store, self._rules = store, rules
        # By session, the entry that this replica last noted while troubles were open. A trouble that began before a
        # rule did, or among old rows, is thus noted once too.
        self._noted: dict[str, int] = {}

    async def note(self, state: SessionState, entry: Entry, before: Before) -> None:
        session, episodes = state.life.id, frames.episodes(entry.frame) or []
        if not (episodes or before.troubles) or not any(rule.covers(session) for rule in self._rules):
            return
        timed, last_reading = bool(state.pipeline.timed), state.silence.last or entry.received
        dated = timed and are_dates(entry.newest, entry.newest)
        live = is_live(state.spec, entry.newest, last_reading) if dated else state.spec.live
        episodes = [one for one in episodes if one["kind"] != "change"]
        troubles = set(map(subject, still_open(episodes)))
        unnoted = live and troubles and self._noted.get(session, entry.seq) >= entry.seq
        changed = ended(episodes) or troubles != set(map(subject, before.troubles))
        if unnoted or (changed and (live or before.troubles)):
            wording = Wording.of(state.spec, timed, [one["channel"] for one in episodes if one["channel"]])
            silent = {one["sensor"] for one in still_open(episodes) if one["kind"] == "silence"}
            heard = {sensor: at for sensor, at in state.silence.heard.items() if sensor not in silent}
            known = (last_reading, entry.newest, before.newest, heard, wording)
            news = News(state.life.epoch, entry.seq, entry.received, time.time(), episodes, live, *known)
            news = news._replace(episodes=[it for it in episodes if _may_matter(it, news, before)])
            await self._store.write_note(KIND, f"{session}.{entry.seq}.{secrets.token_hex(4)}", 0, news.to_bytes())
            self._noted[session] = entry.seq
        if not (live and troubles):
            self._noted.pop(session, None)


def _may_matter(one: Episode, news: News, before: Before) -> bool:
    """An import can end thousands of episodes, and a note must stay small."""
    return one["end"] is None or news.is_fresh(one) or any(continues(old, one) for old in before.troubles)


def continues(old: Episode, new: Episode) -> bool:
    """Whether an episode that was open is the same as this one, whose dates may have been revised."""
    if subject(old) != subject(new):
        return False
    return (
        new["end"] is None
        or (new["end"] > old["start"] and new["start"] <= old["detected"])
        or new["start"] == old["start"]
    )
