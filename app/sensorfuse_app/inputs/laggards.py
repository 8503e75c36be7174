"""Telling a slow clock from a backlog. Both send old times, but a backlog catches up.

A backfill fuses everything since its oldest reading again. That is right once for a backlog, and wrong for a slow
clock, which would have it done with every write, for readings that are misdated anyway.
"""

from typing import NamedTuple

from sensorfuse_app.inputs.recent import Recent

_BEHIND_SECONDS = 60.0  # less than this is quickly fused again
_PACE = 0.2  # a sender's time keeps pace with the server's if it is within this share of it
_JITTER_SECONDS = 5.0  # by when whole seconds and a buffer's flushes no longer hide the pace
_WRITES = 3  # that show a pace
_WRITES_BEHIND = 30  # a sender that is fewer of its own writes behind is merely delayed, as a poller of a cloud is


class _Run(NamedTuple):
    arrived: float  # of its first write
    sent: float
    writes: int


class Laggards:
    def __init__(self) -> None:
        self._runs: Recent[tuple[str, str], _Run] = Recent()

    def deserve_backfill(self, session: str, spans: dict[str, tuple[float, float]], now: float) -> bool:
        """Note a write, with each sensor's first and last time in it. False if only slow clocks are behind."""
        slow = []
        for sensor, (first, last) in spans.items():
            if now - first > _BEHIND_SECONDS:
                slow.append(self._is_slow((session, sensor), last, now))
            else:
                self._runs.pop((session, sensor), None)
        return not slow or not all(slow)

    def _is_slow(self, key: tuple[str, str], sent: float, now: float) -> bool:
        run = self._runs.get(key, _Run(now, sent, 0))
        elapsed = now - run.arrived
        paced = abs(sent - run.sent - elapsed) <= _PACE * elapsed
        restart = not paced and elapsed > _JITTER_SECONDS
        self._runs.put(key, _Run(now, sent, 1) if restart else run._replace(writes=run.writes + 1))
        return paced and run.writes >= _WRITES and now - sent > _WRITES_BEHIND * elapsed / run.writes
