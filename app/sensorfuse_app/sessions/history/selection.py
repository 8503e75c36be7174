"""Finding episodes: in the pages that can hold them, and in the log's tail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sensorfuse.health.episodes import Episode, in_order
from sensorfuse_app.sessions.history.catalog import Shelved
from sensorfuse_app.sessions.history.episodes import Ended, Page


class Selection(NamedTuple):
    """The episodes that overlap a span."""

    start: float = -math.inf
    end: float = math.inf
    kind: str | None = None
    sensor: str | None = None
    begun_from: float = -math.inf

    def takes(self, one: Episode) -> bool:
        reaches = one["end"] is None or one["end"] > self.start or one["start"] >= self.start
        alike = self.kind in (None, one["kind"]) and self.sensor in (None, one["sensor"])
        return reaches and alike and self.begun_from <= one["start"] < self.end

    def touches(self, page: Page) -> bool:
        return page.first_start < self.end and page.last_end >= self.start and page.last_start >= self.begun_from


class Episodes(NamedTuple):
    """A session's, as of one entry. Its methods may raise `Gone`."""

    shelved: Shelved
    pages: Sequence[Page]
    recent: Sequence[Ended]
    open: Sequence[Episode]
    first_kept: int

    async def select(self, selection: Selection, count: float = math.inf, *, last: bool = False) -> list[Episode]:
        """The first so many by start, or the last. Pages are read only until no other can come before those."""
        found = [one for one in [*self._kept(self.recent), *self.open] if selection.takes(one)]
        pages = [page for page in self.pages if selection.touches(page) and page.last_seq >= self.first_kept]
        for page in sorted(pages, key=lambda page: -page.last_start if last else page.first_start):
            ahead = (one["start"] > page.last_start if last else one["start"] < page.first_start for one in found)
            if count <= len(found) and count <= sum(ahead):
                break
            found += filter(selection.takes, self._kept(await self.shelved.episodes([page])))
        taken = int(min(count, len(found)))
        return in_order(found)[len(found) - taken :] if last else in_order(found)[:taken]

    def _kept(self, held: Sequence[Ended]) -> list[Episode]:
        return [one.episode for one in held if one.seq >= self.first_kept]
