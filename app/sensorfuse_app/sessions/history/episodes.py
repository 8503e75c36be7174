"""The index of episodes. Each entry tells those that it ended and all that are open, so only the ended are shelved."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from sensorfuse.health.episodes import Episode, Revision, ended, episode, still_open, subject
from sensorfuse.health.scan import RECOVERY
from sensorfuse.status import SENSOR_STATUSES
from sensorfuse_app.sessions import entries, frames
from sensorfuse_app.stores.base import Entry

PAGE_EPISODES = 512


class Ended(NamedTuple):
    seq: int  # of the entry that told of it
    newest: float  # of that entry; only a revision of rows up to then can bear on it
    episode: Episode


class Page(NamedTuple):
    """Ended episodes on the shelf, in the order in which they were told."""

    handle: int
    size: int
    first_start: float
    last_start: float
    last_end: float
    last_seq: int
    newest: float

    @classmethod
    def of(cls, handle: int, held: Sequence[Ended]) -> Self:
        starts, last_end = [it.episode["start"] for it in held], max(it.episode["end"] or 0.0 for it in held)
        return cls(handle, len(held), min(starts), max(starts), last_end, held[-1].seq, held[-1].newest)


class Index(NamedTuple):
    seq: int = 0  # the entries up to this are in it
    newest: float = -math.inf
    pages: Sequence[Page] = ()
    open: Sequence[Episode] = ()
    # Entries from before format 3 tell only events.
    inherited: Sequence[Episode] = ()  # what those left open, while it lasts
    first: float = math.inf  # the time of their first row

    @classmethod
    def from_fields(cls, fields: Sequence[Any]) -> Self:
        index = cls(*fields)
        return index._replace(pages=tuple(map(Page._make, index.pages)))

    def settled(self, page: Sequence[Entry]) -> int:
        """How many of its pages these entries can neither revise nor add to."""
        if not self.pages:
            return 0
        first = min(map(entries.first_time, page), default=math.inf)
        full = len(self.pages) - (self.pages[-1].size < PAGE_EPISODES)
        return min(full, bisect_left(self.pages, first, key=lambda one: one.newest))


def fold(index: Index, recent: Sequence[Ended], page: Sequence[Entry]) -> tuple[Index, list[Ended]]:
    """The index after these entries, but for its pages; and what becomes of `recent`, from the unsettled pages."""
    over, inherited = list(recent), {subject(one): one.copy() for one in index.inherited}
    newest, first, told = index.newest, index.first, list(index.open)
    for entry in page:
        if (found := frames.episodes(entry.frame)) is None:
            first = min(first, entries.first_time(entry))
            told = [*_from_events(entry, inherited, over, first), *inherited.values()]
        else:
            told = _continuing(inherited, found, entry) if inherited else found
            if over and (start := entries.first_time(entry)) <= newest:
                revision, place = Revision(start, told), bisect_left(over, start, key=lambda one: one.newest)
                over[place:] = [one for one in over[place:] if revision.spares(one.episode)]
        if told:
            over += [Ended(entry.seq, entry.newest, one) for one in ended(told)]
        newest = entry.newest
    seq = page[-1].seq if page else index.seq
    return Index(seq, newest, index.pages, still_open(told), list(inherited.values()), first), over


def _continuing(inherited: dict[str, Episode], told: list[Episode], entry: Entry) -> list[Episode]:
    """An inherited episode dates the one that goes on from it, or else ends."""
    for key, old in list(inherited.items()):
        if same := next((one for one in told if one["kind"] != "change" and subject(one) == key), None):
            same["start"], same["detected"] = min(same["start"], old["start"]), min(same["detected"], old["detected"])
        elif (end := min(entries.first_time(entry), entry.newest)) >= old["detected"]:
            told.append({**old, "end": end})
        if same is None or same["end"] is not None:
            del inherited[key]
    return told


def _from_events(entry: Entry, ongoing: dict[str, Episode], over: list[Ended], first: float) -> list[Episode]:
    """The episodes that an old entry ends. They are dated by when they were reported, and have no peak."""
    done: list[Episode] = []

    def end(kind: str, sensor: str, time: float) -> None:
        # A timeout is dated by the server's clock, so readings that were held up may end it before it began.
        if (one := ongoing.pop(f"{kind} {sensor}", None)) and time >= one["start"]:
            done.append({**one, "end": time})

    if (logged := entries.change_of(entry)) and entry.steps:
        kind, sensor, now = logged.change.kind, logged.change.sensor, entry.newest
        done.append(episode("change", kind, now, now, now, sensor=sensor or None))
        end("fault", sensor, now)
        end("silence", sensor, now)
    for event in frames.events(entry.frame):
        sensor, status, time = event["sensor"], event["status"], float(event["time"])
        if status == "silent":
            ongoing.setdefault(f"silence {sensor}", episode("silence", status, time, time, sensor=sensor))
            continue
        end("silence", sensor, time)
        if status == "ok":
            end("fault", sensor, time)
            continue
        if (key := f"fault {sensor}") not in ongoing:
            since = time - RECOVERY * (entry.newest - first) / max(1, entry.steps - 1)
            ongoing[key] = _flickered(key, since, done, over) or episode("fault", status, time, time, sensor=sensor)
        ongoing[key]["name"] = max(ongoing[key]["name"], status, key=SENSOR_STATUSES.index)
    return done


def _flickered(key: str, since: float, done: list[Episode], over: list[Ended]) -> Episode | None:
    """Take back the fault that ended after `since`, if there is one."""
    for held, episodes in ((done, done), (over, [one.episode for one in over])):
        for place, one in reversed(list(enumerate(episodes))):
            if subject(one) == key and one["kind"] == "fault" and (one["end"] or 0.0) > since:
                del held[place]
                return {**one, "end": None}
    return None
