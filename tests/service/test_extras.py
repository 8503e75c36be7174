"""Stated stds and covariates: they reach the engine as in the library, and stay with their readings."""

import json

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from sensorfuse_app.cli import main
from tests.servers import Server, receive
from tests.service.support import START, columns, humid, measurements, refusal, whole_log

SPEC = {"sensors": {"lab": {"reference": True}}}


def history(server, session, **query):
    return server.get(f"/v1/sessions/{session}/estimates", readings="true", **query)


def test_http_and_the_websocket_answer_as_the_library_does(server, name):
    server.http.post("/v1/sessions", json={"id": name, **SPEC})
    fuser, first, second = Fuser(SPEC), humid(range(300)), humid(range(300, 310))
    assert columns(server.post(name, **first)) == columns(fuser.update(**first))
    with server.stream(name, readings="true") as socket:
        socket.send(json.dumps(second))
        frame = receive(socket)
    assert columns(frame) == columns(fuser.update(**second))
    assert frame["batch"]["std"] == {"cheap": {"value": second["std"]["cheap"]}}
    assert frame["batch"]["covariates"] == second["covariates"]
    learned = server.get(f"/v1/sessions/{name}")["learned"]["sensors"]["cheap"]
    assert learned["effects"]["rh"] == pytest.approx(0.2, rel=0.1)


def test_a_recording_is_smoothed_with_them(server):
    batch = humid(range(300))
    found = server.http.post("/v1/smooth", json={"spec": SPEC, **batch}).json()
    assert columns(found) == columns(smooth(**batch, spec=SPEC))
    assert found["estimate"] != columns(smooth(batch["readings"], batch["time"], spec=SPEC))["estimate"]


def test_they_survive_late_readings_a_backfill_a_crash_a_backup_and_an_export(tmp_path):
    rows = np.arange(700)
    old, late = rows[100:400:7], rows[-20::3]
    whole, after = humid(rows), humid(range(700, 710))
    fuser = Fuser(SPEC)
    expected, continued = columns(fuser.update(**whole)), columns(fuser.update(**after))
    with Server(tmp_path / "first") as first:
        first.http.post("/v1/sessions", json={"id": "s", **SPEC})
        for part in np.array_split(np.setdiff1d(rows, [*old, *late]), 5):
            first.post("s", **humid(part))
        assert not first.post("s", **humid(late))["skipped"] + first.post("s", **humid(old), backfill=True)["skipped"]
        first.restart()
        page = history(first, "s")
        assert columns(page) == expected
        assert (page["stated_std"]["cheap"]["value"], page["covariates"]) == (
            whole["std"]["cheap"],
            whole["covariates"],
        )
        assert main(["backup", str(tmp_path / "copy.db"), "--data", str(first.data)]) == 0
        assert main(["restore", str(tmp_path / "copy.db"), "--data", str(tmp_path / "restored")]) == 0
        assert main(["export", str(tmp_path / "s.export"), "--data", str(tmp_path / "restored")]) == 0
        assert main(["import", str(tmp_path / "s.export"), "--data", str(tmp_path / "data")]) == 0
        with Server(tmp_path) as moved:
            assert (history(moved, "s"), whole_log(moved, "s")) == (page, whole_log(first, "s"))
            assert columns(moved.post("s", **after)) == continued


def test_history_shows_the_std_of_the_reading_that_stands(server, name):
    times = [START, START + 1, START + 2]
    server.post(name, {"a": [1, 2, 3]}, time=times, std={"a": 5}, covariates={"rh": [80, None, 82]})
    server.post(name, {"a": [7, 8], "b": [1, 1]}, time=times[:2], std={"a": [None, 6]})
    server.post(name, {"a": 9}, time=times[2])
    page = history(server, name)
    assert (page["stated_std"], page["covariates"]) == ({"a": {"value": [None, 6, None]}}, {"rh": [80, None, 82]})
    header = server.http.get(f"/v1/sessions/{name}/estimates?readings=true&format=csv").text.split("\n")[0]
    assert {"stated_std.a", "covariates.rh"} < set(header.split(","))
    assert not {"stated_std", "covariates"} & server.get(f"/v1/sessions/{name}/estimates").keys()


def test_a_covariate_may_come_alone_and_does_not_make_the_session_look_dead(server, name):
    server.post(name, **humid(range(200)))
    before = server.get(f"/v1/sessions/{name}")["latest"]["status"]
    assert server.http.post(measurements(name), json={"time": START + 199.5, "covariates": {"rh": 50}}).is_success
    assert server.get(f"/v1/sessions/{name}")["latest"]["status"] == before != "no_data"
    assert server.get(f"/v1/sessions/{name}/estimates", start=START + 199, every=1000)["status"] == [before]
    assert server.post(name, {}, time=START + 9000, covariates={"rh": 50})["status"] == ["no_data"]
    skipped = server.post(name, {}, time=START, covariates={"rh": 50})["skipped"]
    assert skipped == [{"sensor": "rh", "reason": "late", "count": 1}]


@pytest.mark.parametrize(
    ("fields", "detail"),
    [
        ({"std": 5}, "std: must be an object"),
        ({"std": {"b": 5}}, "have no 'b'"),
        ({"std": {"a": -1}}, "cannot be negative"),
        ({"covariates": {"rh": [1, 2]}}, "covariates.rh: has 2 values"),
        ({"covariates": {"": 1}}, "is not a name"),
        ({"covariate": {"rh": 1}}, "did you mean 'covariates'"),
    ],
)
def test_refused(server, name, fields, detail):
    response = server.http.post(measurements(name), json={"readings": {"a": 1}, **fields})
    assert detail in refusal(response, 422, "bad_batch")
    assert server.http.get(f"/v1/sessions/{name}").status_code == 404


def test_a_key_covers_them(server, name):
    server.post(name, {"a": 1}, key="k", std={"a": 1})
    for other in ({}, {"std": {"a": 2}}, {"std": {"a": 1}, "covariates": {"rh": 1}}):
        refusal(
            server.http.post(measurements(name), json={"readings": {"a": 1}, "key": "k", **other}), 422, "key_reused"
        )


def test_limits_count_them(tmp_path):
    def refused(path, body, status):
        return refusal(own.http.post(path, json=body), status, "limit")

    three = {"p": 1, "q": 2, "r": 3}
    with Server(tmp_path, "--max-covariates", 2, "--max-sensors", 2, "--max-cells", 100) as own:
        for path in (measurements("s"), "/v1/smooth"):
            assert "--max-covariates" in refused(path, {"readings": {"a": 1}, "covariates": three}, 422)
            wide = {"readings": {"a": [1] * 34}, "std": {"a": 1}, "covariates": {"p": 1}}
            assert "102 cells" in refused(path, wide, 413)
        assert "--max-covariates" in refused("/v1/sessions", {"sensors": {"a": {"effects": three}}}, 422)
        own.post("s", {"a": 1})
        result = own.post("s", {"a": 1, "b": 2, "c": 3}, std={"c": 9, "b": 8}, covariates=three)
        assert [(one["sensor"], one["reason"]) for one in result["skipped"]] == [("c", "limit"), ("r", "limit")]
        page = history(own, "s", last=1)
        assert (page["stated_std"], page["covariates"]) == ({"b": {"value": [8]}}, {"p": [1], "q": [2]})
