"""No single clock can make other readings late, or hold the newest row. The server's time is given, not read."""

from collections import Counter

import numpy as np
import orjson
import pytest

from sensorfuse import Spec
from sensorfuse.batch import parse_batch
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.sessions.admission import with_bounds
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import Life
from tests.service.support import START

YEAR_2100 = 4_102_444_800


class Session:
    def __init__(self, allow_future=False, **spec):
        self.state = SessionState(Life("s", "aa", START), Pipeline(Spec.from_dict(spec)))
        self.skipped, self._settings = Counter(), Settings(allow_future=allow_future)

    def send(self, sensors, time, now):
        batch = parse_batch({name: np.full(np.size(time), 20.0) for name in sensors}, time)
        batch = with_bounds(batch, self.state, self._settings, now, backfill=False)
        for one in orjson.loads(self.state.apply(batch, now, 0).frame)["skipped"]:
            self.skipped[one["sensor"], one["reason"]] += one["count"]
        self.state = SessionState.from_bytes(self.state.life, self.state.to_bytes())


@pytest.mark.parametrize("others", ["a", "ab"])
@pytest.mark.parametrize("allow_future", [False, True])
def test_one_fast_clock_costs_only_its_own_readings(others, allow_future):
    session = Session(allow_future)
    for now in range(START, START + 60):
        if now > START + 2 or not allow_future:  # where time runs freely, it takes the others' pace to tell
            session.send("f", now + 55, now)
        for name in others:
            session.send(name, now - 10, now)
    assert set(session.skipped) == {("f", "future")}
    assert session.state.newest == START + 49


def test_clocks_that_are_all_fast_lose_only_their_first_readings():
    session = Session()
    for now in range(START, START + 20):
        for name in "abc":
            session.send(name, now + 30, now)
    assert (session.skipped, session.state.newest) == ({("a", "future"): 1}, START + 49)


@pytest.mark.parametrize("sensors", ["a", "abc"])
@pytest.mark.parametrize("moment", [0, 10])
@pytest.mark.parametrize(("allow_future", "wrong"), [(False, START + 3600), (True, YEAR_2100)])
def test_one_reading_far_ahead_moves_nothing(sensors, moment, allow_future, wrong):
    session = Session(allow_future, lateness=7200)
    for now in range(START, START + 20):
        if now == START + moment:
            session.send("a", wrong, now)
        session.send(sensors, now, now)
    assert (session.skipped, session.state.newest) == ({("a", "future"): 1}, START + 19)


@pytest.mark.parametrize(("step", "rows"), [(1, 1), (3600, 1), (86400, 1), (3600, 100)])
@pytest.mark.parametrize("senders", [["ab"], ["a", "b"]])
def test_a_simulation_may_run_far_ahead(step, rows, senders):
    session = Session(allow_future=True, lateness=step * rows)
    session.send("ab", YEAR_2100 - step * np.arange(rows, 0, -1), START)
    for batch in range(10):
        for sensors in senders:
            session.send(sensors, YEAR_2100 + step * (batch * rows + np.arange(rows)), START + batch)
    assert (session.skipped, session.state.pipeline.steps) == ({}, 11 * rows)
