"""`attitude` and `equations` in the service."""

import pytest

from sensorfuse import Fuser, Spec, smooth
from sensorfuse.engines import build_engine
from sensorfuse.offers import offers
from tests.servers import Server
from tests.service.support import CIRCLING, INERTIAL, KETTLE, as_json, columns, heated, measurements, refusal, rolling

CASES = {"imu": (INERTIAL, rolling), "kettle": (KETTLE, heated)}
KINDS = ("velocity", "speed", "forward_speed", "turn_rate", "heading")
ANCHORS = {f"{kind}{it}": {"measures": kind, "at": [it, 0]} for kind in ("range", "signal_strength") for it in range(9)}


def test_sessions_are_fed_restarted_and_read_as_in_the_library(tmp_path):
    fusers = {name: Fuser(spec) for name, (spec, _) in CASES.items()}
    with Server(tmp_path) as own:
        for name, (spec, _) in CASES.items():
            assert own.http.post("/v1/sessions", json={"id": name, **spec}).status_code == 201
        for rows in (range(300), range(300, 400)):
            for name, (_, simulate) in CASES.items():
                expected = columns(fusers[name].update(**simulate(rows)))
                assert columns(own.post(name, **simulate(rows))) == expected
                assert columns(own.get(f"/v1/sessions/{name}/estimates", last=len(rows))) == expected
            own.restart()
        imu, kettle = (own.get(f"/v1/sessions/{name}") for name in CASES)
    assert [imu["learned"], kettle["learned"]] == [fuser.learned for fuser in fusers.values()]
    assert imu["latest"]["estimate"]["roll"] == pytest.approx(199.5 - 360, abs=1)
    assert kettle["learned"]["model"]["constants"]["tau"] == pytest.approx(100, rel=0.03)
    assert kettle["offers"] == {
        "apart": False,
        "controls": ["heater"],
        "estimates": ["water", "excess"],
        "units": {"water": "°C"},
        "reads": {"probe": {"value": "water"}, "bridge": {"value": None}},
    }


@pytest.mark.parametrize("case", CASES)
def test_a_recording_is_smoothed(server, case):
    spec, batch = CASES[case][0], CASES[case][1](range(200))
    assert server.http.post("/v1/smooth", json={"spec": spec, **batch}).json() == as_json(smooth(**batch, spec=spec))


def test_a_bucket_of_roll_lies_across_its_cut(server, name):
    server.http.post("/v1/sessions", json={"id": name, **INERTIAL})
    time = server.post(name, **rolling(range(400)))["time"]
    bucket = server.get(f"/v1/sessions/{name}/estimates", every=1e6, start=time[340])
    assert [bucket[part]["roll"][0] for part in ("min", "max")] == pytest.approx([170, -160.5], abs=1)


def test_a_stranger_is_refused_under_attitude(server, name):
    server.http.post("/v1/sessions", json={"id": name, **INERTIAL})
    response = server.http.post(measurements(name), json={"readings": {"gyros": {"x": 0}}})
    assert "'gyro'" in refusal(response, 422, "bad_batch")


def test_alarms_and_the_report_take_only_direct_readings_for_a_state(server, name):
    model = {key: part for key, part in KETTLE["model"].items() if key != "derived"}
    alarms = {"hot": {"above": 60, "of": "any"}, "boiling": {"above": 100, "of": "any"}}
    server.http.post("/v1/sessions", json=KETTLE | {"id": name, "model": model, "alarms": alarms}).raise_for_status()
    server.post(name, **heated(range(140)))
    troubles = server.get(f"/v1/sessions/{name}")["troubles"]
    assert [(it["name"], it["sensor"], it["channel"]) for it in troubles] == [("hot", "probe", "water")]
    page = server.http.get(f"/v1/sessions/{name}/report", params={"format": "html"}).text
    legend = page.partition("<figcaption>")[2].partition("</figcaption>")[0]
    assert ("probe" in legend, "bridge" in legend) == (True, False)


@pytest.mark.parametrize(
    "given",
    [
        KETTLE,
        KETTLE | {"sensors": {f"s{it}": {"offset": "learn", "gain": "learn"} for it in range(20)}},
        INERTIAL | {"sensors": INERTIAL["sensors"] | {name: {"measures": "magnetic_field"} for name in "ab"}},
        CIRCLING,
        CIRCLING | {"sensors": ANCHORS | {kind: {"measures": kind} for kind in KINDS}},
    ],
)
def test_what_is_offered_is_what_the_engine_has(given):
    offered = offers(spec := Spec.from_dict(given))
    engine = build_engine(spec).admit([(name, it) for name in spec.sensors for it in offered.channels(name)])
    assert offered.estimates == tuple(path[1] for path in engine.outputs if path[0] == "estimate")
    states, parameters = offered.size(engine.inputs)
    assert 1 <= states / len(engine.memory.states) < 1.5
    assert 1 <= parameters / len(engine.memory.parameter_names) < 5
