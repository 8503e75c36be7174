"""A slow clock is not backfilled again and again, and a backlog always is."""

import pytest

from sensorfuse_app.inputs.laggards import Laggards

HOUR = 3600


def verdicts(writes, **others):
    """`writes` are pairs of the server's time and the sender's."""
    laggards = Laggards()
    spans = [{"a": (sent, sent)} | {name: (now - lag,) * 2 for name, lag in others.items()} for now, sent in writes]
    return [laggards.deserve_backfill("s", own, now) for own, (now, _) in zip(spans, writes, strict=True)]


def test_a_slow_clock_is_backfilled_only_until_it_shows():
    writes = [(now + now % 3 / 4, now - 3 * HOUR) for now in range(0, 300, 10)]
    assert verdicts(writes) == verdicts(writes, punctual=1) == [True] * 3 + [False] * 27


def test_whole_seconds_hide_it_only_briefly():
    assert not any(verdicts([(tick / 10, tick // 10 - HOUR) for tick in range(200)])[50:])


def test_it_shows_after_a_backlog_too_and_ends_when_the_clock_is_set():
    backlog = [(now, 600 * now - 9 * HOUR) for now in range(10)]
    slow, mended = [(now, now - HOUR) for now in range(10, 100, 10)], [(100, 100), (HOUR, 110), (HOUR + 1, 900)]
    found = verdicts(backlog + slow + mended)
    assert (all(found[:10]), any(found[15:19]), all(found[19:])) == (True, False, True)


@pytest.mark.parametrize(
    "writes",
    [
        [(turn / 20, 10 * turn - 9 * HOUR) for turn in range(500)],
        [(10 * turn, 15 * turn - 9 * HOUR) for turn in range(500)],
        [(turn, -100 * turn - HOUR) for turn in range(50)],
        [(turn * HOUR, (turn - 2) * HOUR) for turn in range(50)],
    ],
    ids=["a buffer", "over a slow link", "the newest first", "an hourly poller"],
)
def test_other_old_readings_are_backfilled(writes):
    assert all(verdicts(writes))
