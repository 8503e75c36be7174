"""Which messages a session's entries lead to, and when, on a simulated clock."""

import asyncio

import numpy as np
import pytest

from sensorfuse import Spec
from sensorfuse.batch import parse_batch
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.notify.ledger import Ledger
from sensorfuse_app.notify.news import Herald, News
from sensorfuse_app.notify.rules import Rule
from sensorfuse_app.sessions.commits import Before
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Life
from tests.health.scenes import START, TOO_WARM, cut, minutes, probes, troubled

EXACT = {"model": {"kind": "arma", "ar": [-1], "noise": 1e6}, "sensors": {"a": {"noise": 1e-12}}, "period": 1}
HIGH = EXACT | {"alarms": {"high": {"above": 8}}}


class Simulated:
    def __init__(self, spec, **rule):
        self.rules = {"r": Rule.model_validate({"url": "http://127.0.0.1", **rule})}
        self.state = SessionState(Life("s", "ab", 0.0), Pipeline(Spec.from_dict(spec), 1e6))
        self.herald, self.ledger, self.notes = Herald(self, self.rules.values()), Ledger("s"), 0

    async def write_note(self, kind, name, replaced, data):
        self.notes += 1
        for _ in range(2):  # as after a crash
            self.ledger = Ledger.from_bytes(self.ledger.to_bytes())
            self.ledger.take(News.from_bytes(data), self.rules)

    def send(self, readings, time, now=None, **bounds):
        now = np.max(time) if now is None else now
        self.wait(now)
        self._commit(lambda: self.state.apply(parse_batch(readings, time)._replace(**bounds), float(now), 60))

    def wait(self, until):
        """The messages so far: the second of each, and its title."""
        while (due := self.state.due) is not None and due <= until:
            self._commit(lambda: self.state.time_out(due, 60))
        self.ledger.send_due(until)
        return [(message["time"] - START, message["title"].removeprefix("s: ")) for _, message in self.ledger.outbox]

    def _commit(self, change):
        before = Before(self.state.pipeline.troubles, self.state.newest if self.state.pipeline.steps else None)
        asyncio.run(self.herald.note(self.state, change(), before))


def test_each_trouble_makes_one_message_when_it_begins_and_one_when_it_ends():
    readings, time = troubled()
    session = Simulated(TOO_WARM | {"sensors": {name: {"timeout": 300} for name in "abc"}})
    for row, moment in enumerate(time):
        session.send(cut(readings, [row]), [moment])
    titles = [title.replace("outlying", "stuck").replace("drifting", "stuck") for _, title in session.wait(time[-1])]
    assert titles == [
        *("sensor a is stuck", "the fault of sensor a has ended"),
        *("sensor c is silent", "the silence of sensor c has ended"),
        *("too warm", "too warm has ended"),
        *("sensors a, b and c are silent", "the silence of sensors a, b and c has ended"),
        "sensor b is stuck",
    ]
    assert session.notes < 20


def test_a_trouble_must_last_as_long_as_the_rule_says():
    session = Simulated(HIGH, kinds="alarm", **{"for": "1m"})
    for second, value in ((0, 1), (10, 9), (60, 1), (100, 9), (150, 9), (200, 1)):
        session.send({"a": value}, START + second)
    assert session.wait(START + 999) == [(161, "high"), (201, "high has ended")]


def test_sensors_that_time_out_one_by_one_make_one_message_and_a_dead_one_holds_up_no_other():
    readings, session = probes(60), Simulated({"sensors": {name: {"timeout": 300} for name in "abcd"}})
    for row, moment in enumerate(minutes(60)):
        for phase, name in enumerate("abcd"):
            if name == "d" or row < 30 or (row >= 45 and name != "c"):
                session.send({name: readings["a"][row]}, moment + 15 * phase)
    titles = [title for _, title in session.wait(START + 3600)]
    assert titles == ["sensors a, b and c are silent", "the silence of sensors a and b has ended"]
    assert session.ledger.outbox[-1][1]["text"].endswith("Still silent: sensor c.")


@pytest.mark.parametrize("hold", [0, "1h"])
def test_slow_sensors_behind_one_gateway_go_and_return_in_one_message_each(hold):
    session = Simulated({"sensors": {name: {"timeout": 900} for name in "abc"}}, **{"for": hold})
    for row in [*range(20), *range(50, 55)]:
        for phase, name in enumerate("abc"):
            session.send({name: 4 + 0.01 * (row % 3)}, START + 300 * row + 110 * phase)
    assert session.wait(START + 300 * 55) == [
        (300 * 19 + 220 + (3600 if hold else 900) + 1, "sensors a, b and c are silent"),
        (300 * 50 + 220 + 1, "the silence of sensors a, b and c has ended"),
    ]


def test_a_lone_silence_waits_for_no_sensor_that_has_been_heard_since():
    readings, session = probes(100), Simulated({})
    readings["a"][50:] = np.nan
    session.send(cut(readings, slice(None)), minutes(100))
    assert session.wait(START + 60 * 99 + 30) == [(60 * 99 + 1, "sensor a is silent")]


def test_an_upload_tells_of_the_last_hour_and_a_backfill_only_of_what_is_open():
    session = Simulated(HIGH, kinds="alarm")
    session.send({"a": [9, 1]}, [START, START + 10])
    session.send({"a": [9, 1, 9, 1]}, START + np.array([100, 200, 9000, 9100]))
    assert session.wait(START + 9200) == [(9101, "high"), (9101, "high has ended")]
    session.send({"a": 9}, START + 9300)
    session.send({"a": [9, 1, 9]}, START + np.array([8000, 8100, 9200]), START + 9400, since=0.0)
    assert session.wait(START + 9500)[2:] == [(9301, "high")]
    session.send({"a": 1}, START + 9600)
    session.send({"a": 9}, START + 9600, START + 9600.5)
    assert len(session.wait(START + 9700)) == 3
    session.send({"a": [1, 1, 1]}, START + np.array([9200, 9300, 9600]), START + 9800, since=0.0)
    assert session.wait(START + 9900)[3:] == [(9801, "high has ended")]
    assert "readings that came later" in session.ledger.outbox[-1][1]["text"]


def test_a_reading_is_not_old_because_a_long_period_rounds_its_time_down():
    session, noon = Simulated(HIGH | {"period": 86400}, kinds="alarm"), START // 86400 * 86400 + 40_000
    session.send({"a": 9}, noon)
    assert [title for _, title in session.wait(noon + 10)] == ["high"]


def test_a_trouble_from_old_data_is_told_once_live_data_shows_it_and_ends_with_its_session():
    session = Simulated(HIGH, kinds="alarm")
    session.send({"a": 9}, START - 86400, START)
    assert session.wait(START + 10) == []
    session.send({"a": 9}, START + 10)
    session.wait(START + 20)
    session.ledger.close(START + 20)
    assert session.wait(START + 30) == [(11, "high"), (20, "s was deleted")]
