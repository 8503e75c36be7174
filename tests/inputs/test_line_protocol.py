"""The parser, against the lines that InfluxDB's own client writes; and points sorted into readings."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point as ClientPoint

from sensorfuse_app.inputs.config import Influx
from sensorfuse_app.inputs.influx.layout import Points
from sensorfuse_app.inputs.influx.protocol import BadLine, Point, parse, split_series
from sensorfuse_app.inputs.patterns import session_id

NOW = 1_700_000_000.0

# The protocol cannot carry a line break in a name, nor a backslash at its end.
names = st.text('ab1 ,="\\#°é温🌡', min_size=1, max_size=6).filter(lambda name: not name.endswith("\\"))
whole = st.integers(-(2**63), 2**63 - 1)
field_values = st.floats(allow_nan=False, allow_infinity=False) | whole | st.booleans() | st.text('a ,="\\\n\r#°')
points = st.tuples(
    names.filter(lambda name: not name.startswith("#")),
    st.dictionaries(names, names, max_size=3),
    st.dictionaries(names, field_values, min_size=1, max_size=3),
    st.none() | whole,
)


def written(measurement, tags, fields, time):
    return ClientPoint.from_dict({"measurement": measurement, "tags": tags, "fields": fields}).time(time)


def take(text, rules=({},), precision="s"):
    body = text if isinstance(text, bytes) else text.encode()
    return Points(body, Influx.model_validate({"rules": list(rules)}).rules, precision, NOW)


def flat(points):
    return [(*place, value) for readings in points.sessions.values() for place, _, value, *_ in readings]


@given(st.lists(points, max_size=3), st.sampled_from(["\n", "\r\n", "\n\n", "\n# a comment\n", "\nbroken\n"]))
def test_what_the_client_writes_is_read_back(given_points, between):
    lines = list(parse(between.join(written(*point).to_line_protocol() for point in given_points)))
    read = [(*split_series(line.series), line.fields, line.time) for line in lines if isinstance(line, Point)]
    assert read == [
        (measurement, tags, {name: float(value) if type(value) is int else value for name, value in fields.items()}, at)
        for measurement, tags, fields, at in given_points
    ]
    assert len(lines) - len(read) == ("broken" in between) * max(0, len(given_points) - 1)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'m,= "\\\n\r\t#1-.eit\0', "m f=1", ",t=v", " 5", "\udcff"])).map("".join))
def test_no_junk_spoils_the_next_line(junk):
    points = take(f"{junk}\nsound,sensor=a f=7".encode(errors="surrogateescape"))
    assert flat(points)[-1] == ("sound", "a", "f", 7)
    assert points.first_lines["sound"] == junk.count("\n") + 2


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("room", "no field=value"),
        ("living room t=1", "no field=value"),
        ('room t="open', "no field=value"),
        (",sensor=a t=1", "measurement is missing"),
        ("room,sensor t=1", "a tag is malformed"),
        ("room,sensor= t=1", "a tag is malformed"),
        ("room t=20,5", "decimal point"),
        ("room t=1 h=2", "separate fields with commas"),
        ("room t=1 1.5", "whole number"),
        ("room t=warm", "'warm' is no value"),
        ("room t=1_0", "is no value"),
        ("room t=１", "is no value"),
        ("room t=-1u", "is no value"),
        ("room t=1 " + "9" * 5000, "out of range"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_line_is_named_with_its_fix(line, reason):
    (bad,) = parse(f"# first\n{line}")
    assert (type(bad), bad.line) == (BadLine, 2)
    assert reason in bad.reason
    assert line[:20] in bad.reason


def test_only_finite_numbers_are_readings():
    points = take('\ufeffm,sensor=a f=-1.5e2,i=3i,u=4u,s="5",b=true,n=NaN,p=+Inf,big=1e308\nm,sensor=a s="on"')
    assert flat(points) == [("m", "a", "f", -150), ("m", "a", "i", 3), ("m", "a", "u", 4)]
    assert points.outcomes == {"taken": 1, "ignored": 1}


def test_each_series_without_a_sensor_tag_is_a_sensor():
    points = take("m,sensor=a,entity_id=e v=1\nm,entity_id=e,domain=d v=2\nm,pin=4,host=pi v=3\nm v=4")
    assert [sensor for _, sensor, _, _ in flat(points)] == ["a", "e", "host=pi,pin=4", "default"]


def test_texts_that_home_assistant_made_numbers_of_are_no_readings():
    fields = 'value=20.5,friendly_name=911,model_str="TH 01",model=1,signal_str="-67 dB",signal=67,humidity=41'
    state = f"m,domain=sensor,entity_id=e {fields}"
    for rule in ({}, {"fields": ["*"]}):
        assert [channel for _, _, channel, _ in flat(take(state, [rule]))] == ["value", "humidity"]
    assert flat(take(state, [{"fields": ["model"]}])) == [("m", "e", "model", 1)]
    assert len(flat(take(f"m,sensor=a {fields}"))) == 5


def test_ids_made_from_other_names_never_change():
    names = ["room.1", "°C", "C°", "%", "µg/m³", "x" * 200]
    assert [session_id(name) for name in names[:4]] == ["room.1", "C-11c43506", "C-0bda5d16", "bbf3f11c"]
    assert [session_id(session_id(name)) for name in names] == list(dict.fromkeys(map(session_id, names)))


@pytest.mark.parametrize(
    ("precision", "time", "seconds"),
    [
        *((unit, 1_700_000_000_123_000_000, 1_700_000_000.123) for unit in ("", "n", "ns")),
        *((unit, 1_700_000_000_123_000, 1_700_000_000.123) for unit in ("u", "us")),
        ("ms", 1_700_000_000_123, 1_700_000_000.123),
        ("s", -5, -5),
        ("m", 2, 120),
        ("h", 2, 7200),
        ("", 10**9, 1),
        ("s", "", NOW),
    ],
)
def test_precisions(precision, time, seconds):
    assert take(f"m v=1 {time}", precision=precision).sessions["m"][0].time == seconds


def test_a_wrong_precision_is_refused():
    assert "add precision=ms" in take("m v=1 1700000000123", precision="").bad[0].reason
    assert "check `precision`" in take("m v=1 1700000000123000000", precision="s").bad[0].reason


def test_each_field_goes_by_the_first_rule_that_takes_it():
    rules = [
        {"measurement": "rig", "fields": "t{probe}", "session": "{site}", "sensor": "{probe}", "channel": "heat"},
        {"tags": {"id": "{room}_{unit}"}, "fields": ["value"], "session": "{room}", "sensor": "{unit}"},
        {"measurement": "r*"},
    ]
    text = 'rig,site=x t1=1,t2="2.5",volts=3\n°C,id=hall_a value=4,battery=90\ncpu idle=99\nrig volts=5,t1=6\n'
    points = take(text + 'rig,site=x t1="2,5"', rules)
    assert flat(points) == [
        ("x", "1", "heat", 1),
        ("x", "2", "heat", 2.5),
        ("rig", "site=x", "volts", 3),
        ("hall", "a", "value", 4),
    ]
    assert [(line, reason[:28]) for line, reason in points.bad] == [
        (4, "its rule needs the tag 'site"),
        (5, "field 't1': '2,5' is not a n"),
    ]


def test_names_that_cannot_be_stored_spoil_only_their_line():
    points = take(b"m,sensor=\xff v=1\nm,sensor=" + b"x" * 300 + b' v=2\nm,sensor=a v=3,note="\xff"')
    assert ([bad.line for bad in points.bad], flat(points)) == ([1, 2], [("m", "a", "v", 3)])
