"""Topics and payloads, without a broker. paho's matcher is the independent one."""

from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from sensorfuse_app.inputs.mqtt import payloads
from sensorfuse_app.inputs.mqtt.topics import Topic, cover
from sensorfuse_app.inputs.rules import MqttRule
from sensorfuse_app.settings import Settings

NOW = 1_700_000_000.0

topics = st.lists(st.sampled_from(["a", "b", ""]), min_size=1, max_size=3).map("/".join).filter(bool)
filters = st.builds(
    lambda levels, end: "/".join(levels + end),
    st.lists(st.sampled_from(["a", "b", "+"]), max_size=2),
    st.sampled_from([["a"], ["+"], ["#"]]),
)


def read(payload, now=NOW, **rule):
    matches = payloads.matching([MqttRule.model_validate({"topic": "t", "session": "s", **rule})], "t")
    payload = payload if isinstance(payload, bytes) else payload.encode()
    return [
        (place.channel, time, value) for _, (place, time, value, *_) in payloads.read(matches, payload, now, Settings())
    ]


@given(st.lists(filters, max_size=5), st.lists(topics, min_size=5, max_size=10))
def test_rules_match_as_a_broker_does_and_each_message_comes_once(wanted, sent):
    for topic in sent:
        matched = [topic_matches_sub(text, topic) for text in wanted]
        assert [Topic(text).match(topic) is not None for text in wanted] == matched
        assert any(matched) <= sum(topic_matches_sub(text, topic) for text in cover(wanted)) <= 1


def test_names_in_a_topic():
    topic = Topic("home/{room}_{unit}/*x/#")
    assert (topic.filter, topic.match("home/hall_1/ax/b/c")) == ("home/+/+/#", {"room": "hall", "unit": "1"})
    assert topic.match("home/hall/1_/ax") is None
    assert cover(["a/b", "c/+", "$SYS/x", "+/x"]) == ["$SYS/x", "+/+"]


@pytest.mark.parametrize(
    "payload", ["20.5", " 20.5\r\n", '"20.5"', "2.05e1\0", '{"value": 20.5, "id": "7", "on": true}']
)
def test_a_bare_number(payload):
    assert read(payload) == [("value", NOW, 20.5)]


@pytest.mark.parametrize("payload", ["", "nan", "None", "unavailable", "inf", "1e999", '{"a": NaN, "b": null}', "[]"])
def test_a_missing_reading(payload):
    assert read(payload) == []


def test_paths():
    payload = '{"PMS": {"PM2.5": "7", "PM10": 9}, "ENERGY": {"Voltage": [230, 231]}}'
    assert read(payload, fields=["*.PM2.5", "ENERGY.Voltage.1"]) == [
        ("PMS.PM2.5", NOW, 7),
        ("ENERGY.Voltage.1", NOW, 231),
    ]


@pytest.mark.parametrize(
    ("payload", "rule", "message"),
    [
        ("20,5", {}, "neither a number"),
        ("2_0", {}, "neither a number"),
        ("ON", {}, "neither a number"),
        (b"\xff", {}, "neither a number"),
        ('{"t": ', {}, "nor valid JSON"),
        ("[" * 100_000, {}, "nor valid JSON"),
        ("[" * 40 + "]" * 40, {}, "nested too deeply"),
        ("1" * 300_000, {}, "over the limit"),
        ('{"t": "20 °C"}', {"fields": "t"}, "t: '20 °C' is not a number"),
        ('{"\\ud800": 1}', {}, "is not a name"),
        ('{"t": 1}', {"time": "at"}, "at: is missing"),
        ('{"t": 1, "at": "noon"}', {"time": "at"}, "is not a time"),
        ('{"t": 1, "at": "2023-11-14T23:13:20"}', {"time": "at"}, "give the rule a `timezone`"),
    ],
    ids=lambda given: str(given)[:20],
)
def test_a_bad_payload(payload, rule, message):
    with pytest.raises(ValueError, match=message):
        read(payload, **rule)


@pytest.mark.parametrize(
    "time", ["1700000000000", '"1700000000"', '"2023-11-14T22:13:20.000Z"', '"2023-11-14T23:13:20"']
)
def test_a_time_of_its_own(time):
    assert read(f'{{"t": 1, "at": {time}}}', now=NOW + 9, time="at", timezone="Europe/Berlin") == [("t", NOW, 1)]


@pytest.mark.parametrize("offset", ["+02:00", "+01:00"])
def test_the_hour_that_comes_twice(offset):
    sent = datetime.fromisoformat(f"2025-10-26T02:30:00{offset}").timestamp()
    payload = '{"t": 1, "Time": "2025-10-26T02:30:00"}'
    assert read(payload, now=sent + 2, time="Time", timezone="Europe/Berlin") == [("t", sent, 1)]
