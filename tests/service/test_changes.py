"""Changing and backfilling a live session, on both stores, through kills, replicas and exports."""

import json
from contextlib import ExitStack

import numpy as np
import pytest

from sensorfuse import Fuser
from sensorfuse_app.cli import main
from tests.servers import Server, wait_for
from tests.service.support import START, columns, measurements, metric, refusal, simulated, whole_log
from tests.stores.nats_servers import Nats

ROWS = 12_000  # their results pass the bound of the log's tail twice, so that there are checkpoints
READINGS, TIME = simulated(ROWS), START + np.arange(ROWS)


def part(names, start, stop):
    return {"readings": {name: READINGS[name][start:stop] for name in names}, "time": TIME[start:stop].tolist()}


def history(server, session):
    page = server.get(f"/v1/sessions/{session}/estimates", limit=100_000, readings=True)
    return columns(page) | {"readings": page["readings"]}


@pytest.mark.parametrize("store", ["sqlite", "nats"])
def test_every_operation_survives_kills_replicas_and_an_export(store, tmp_path):
    """Sensor a is away from row 7,000 on. It backfills the later part first, and across three changes."""
    with ExitStack() as running:
        flags = ["--store", running.enter_context(Nats(tmp_path)).url] if store == "nats" else []
        one = running.enter_context(Server(tmp_path / "one", *flags))
        two = running.enter_context(Server(tmp_path / "two", *flags)) if flags else one
        changes = {
            8000: ("PATCH", "", {"sensors": {"c": {"exclude": True}}, "outputs": {"predict": 2}}),
            9000: ("POST", "/sensors/b/reset", None),
            11_000: ("DELETE", "/sensors/c", None),
        }
        for start in range(0, ROWS, 1000):
            server, names = (one, two)[start // 1000 % 2], "ab" if start >= 11_000 else "abc"
            for session in ("punctual", "s"):
                if start in changes:
                    method, path, body = changes[start]
                    server.http.request(method, f"/v1/sessions/{session}{path}", json=body).raise_for_status()
                away = session == "s" and start >= 7000
                server.post(session, **part(names[away:], start, start + 1000))
        one.restart()
        assert one.post("s", **part("a", 7000, 7001))["skipped"] == [{"sensor": "a", "reason": "late", "count": 1}]
        assert two.post("s", **part("a", 10_500, ROWS), backfill=True)["time"] == TIME[10_500:].tolist()
        assert one.http.post(measurements("s"), params={"backfill": True}, json=part("a", 7000, 10_500)).is_success
        before = one.get("/v1/sessions/s")
        assert one.restart().get("/v1/sessions/s") == before == two.get("/v1/sessions/s")
        expected = history(one, "punctual")
        assert history(two, "s") == expected
        assert before["learned"] == one.get("/v1/sessions/punctual")["learned"]

        assert not main(["export", str(tmp_path / "s.export"), "s", *(flags or ["--data", str(one.data)])])
        assert not main(["import", str(tmp_path / "s.export"), "--data", str(tmp_path / "moved" / "data")])
        moved = running.enter_context(Server(tmp_path / "moved"))
        assert (moved.get("/v1/sessions/s"), history(moved, "s")) == (before, expected)
        correction = {"readings": {"b": 21.0}, "time": START + 100, "backfill": True}
        assert columns(moved.post("s", **correction)) == columns(two.post("punctual", **correction))


def test_a_change_is_a_notice_of_the_shape_that_every_client_knows(server, name):
    path, fuser = f"/v1/sessions/{name}", Fuser()
    server.post(name, **part("abc", 0, 100))
    fuser.update(**part("abc", 0, 100))
    for _ in range(2):
        changed = server.http.patch(path, json={"lateness": 5}).json()
    assert (changed["seq"], changed["spec"]) == (2, {"id": name, "lateness": 5})
    assert server.http.delete(f"{path}/sensors/c").status_code == 204
    fuser.change({"lateness": 5})
    fuser.remove_sensor("c")
    assert columns(server.post(name, **part("ab", 98, 110))) == columns(fuser.update(**part("ab", 98, 110)))
    notice = whole_log(server, name)[2]
    assert notice.pop("change") == {"kind": "remove", "sensor": "c", "spec": changed["spec"]}
    assert [(one["kind"], one["name"], one["sensor"]) for one in notice.pop("episodes")] == [("change", "remove", "c")]
    plain = {"type": "notice", "epoch": changed["epoch"], "seq": 3, "silent": [], "quiet": False, "events": []}
    assert notice == plain | {"received": notice["received"]}
    server.post(name, **part("ab", 110, 115))
    assert list(server.get(f"{path}/estimates", last=5)["weights"]) == ["a", "b"]


def test_refusals_name_the_cause_and_change_nothing(server, name):
    path = f"/v1/sessions/{name}"
    refusal(server.http.patch(path, json={}), 404, "no_session")
    server.post(name, **part("ab", 0, 5))
    before = server.get(path)
    assert "new session" in refusal(server.http.patch(path, json={"period": 1}), 409, "cannot_change")
    assert "did you mean" in refusal(server.http.patch(path, json={"latenes": 1}), 422, "bad_spec")
    assert "--max-lateness" in refusal(server.http.patch(path, json={"lateness": 1e99}), 422, "limit")
    assert "'a'" in refusal(server.http.post(f"{path}/sensors/aa/reset"), 404, "no_sensor")
    refusal(server.http.post(measurements(name) + "?backfill=yes", json=part("a", 0, 1)), 422, "bad_request")
    assert server.get(path) == before


def test_new_names_cost_no_reading_and_take_the_places_of_the_long_silent(tmp_path):
    with Server(tmp_path, "--max-sensors", 3) as server:
        server.http.post("/v1/sessions", json={"id": "s", "sensors": ["named"]})
        server.post("s", {"named": 1, "old": 1, "a": 1})
        result = server.post("s", {"a": [2, 3], "new": [2, 3]})
        assert (result["time"], result["skipped"]) == ([1, 2], [{"sensor": "new", "reason": "limit", "count": 2}])
        assert metric(server, 'sensorfuse_skipped_readings_total{reason="limit"}') == 2
        (line,) = [json.loads(line) for line in server.stderr.splitlines() if "were skipped" in line]
        assert (line["session"], line["sensor"], "--max-sensors" in line["cause"]) == ("s", "new", True)
        server.flags += ["--give-way-after", "0"]
        (total,) = server.restart().get("/v1/sessions/s")["skipped"]
        assert (total["sensor"], total["count"]) == ("new", 2)
        refusal(server.http.post(measurements("s"), json={"readings": {"a": 1, "new": 1}, "time": 1}), 422, "bad_batch")
        assert "old" in server.get("/v1/sessions/s")["learned"]["sensors"]
        result = server.post("s", {"a": 4, "new": 4, "newer": 4})
        assert (sorted(result["weights"]), result["skipped"][0]["sensor"]) == (["a", "named", "new"], "newer")


def test_what_changes_in_a_table_is_applied_and_other_changes_stay(tmp_path):
    def spec(session):
        return server.get(f"/v1/sessions/{session}")["spec"]

    config = tmp_path / "config.toml"
    config.write_text('[sessions."rig-*"]\nlateness = 5\nmemory = 100\n[sessions.fixed]\n')
    with Server(tmp_path, "--config", config) as server:
        server.http.post("/write", content="fixed,sensor=a v=1\nrig-2,sensor=a v=1").raise_for_status()
        server.http.post("/v1/sessions", json={"id": "rig-1", "lateness": 1})
        server.http.patch("/v1/sessions/rig-2", json={"timezone": "Asia/Tokyo"})
        config.write_text('[sessions."rig-*"]\nlateness = 9\n[sessions.fixed]\nperiod = 1\n')
        server.restart()
        wait_for(lambda: spec("rig-2") == {"id": "rig-2", "lateness": 9, "timezone": "Asia/Tokyo"})
        assert (spec("rig-1"), spec("fixed")) == ({"id": "rig-1", "lateness": 1}, {"id": "fixed"})
        assert "period: cannot be changed" in server.stderr
