import resource
import sys
import time

import httpx
import pytest
from websockets.exceptions import ConnectionClosed

from sensorfuse import Fuser, snapshot
from tests.servers import PATIENCE, Server, command, receive, wait_for
from tests.service.support import Writers, batches, columns, ending, measurements, metric, refusal, sql, whole_log


def test_a_kill_halfway_changes_no_output(tmp_path):
    hourly, uninterrupted = list(batches(600, 3, interval=3600)), Fuser()
    expected = [columns(uninterrupted.update(**batch)) for batch in hourly]
    with Server(tmp_path) as killed:
        with killed.stream("air") as socket:
            results = [killed.post("air", **batch) for batch in hourly[:100]]
            frames = [receive(socket) for _ in range(90)]
        killed.restart()
        with killed.stream("air", after=90, epoch=frames[0]["epoch"]) as socket:
            results += [killed.post("air", **batch) for batch in hourly[100:]]
            frames += [receive(socket) for _ in range(110)]
        assert [columns(result) for result in results] == expected
        assert frames == results


def test_repeated_kills_under_concurrent_writers_lose_and_repeat_nothing(tmp_path):
    with Server(tmp_path) as server:
        with Writers([server], "s").running(4) as writers:
            for _ in range(3):
                writers.await_more(60)
                server.restart()
        writers.check(whole_log(server, "s"))


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_gives_503_rolls_back_and_recovers(tmp_path):
    fuser, (first, lost, second) = Fuser(), batches(9000, 3000, timed=False)
    with Server(tmp_path) as server, server.stream("s") as socket:
        assert columns(server.post("s", **first)) == columns(fuser.update(**first))
        size = (server.data / "sensorfuse.db-wal").stat().st_size
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
        for session in ("s", "new"):
            refusal(response := server.http.post(measurements(session), json=lost), 503, "store_unavailable")
        assert response.headers["retry-after"]
        refusal(server.http.get("/readyz"), 503, "store_unavailable")
        assert (server.get("/v1/sessions/s")["steps"], server.http.get("/v1/sessions/new").status_code) == (3000, 404)

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        server.get("/readyz")
        assert columns(result := server.post("s", **second)) == columns(fuser.update(**second))
        assert (receive(socket)["seq"], receive(socket)) == (1, result)


def test_sigterm_finishes_a_request_and_the_next_start_replays_nothing(tmp_path):
    def slowly():
        yield b'{"readings": '
        server.get("/healthz")  # by now the server has seen the request begin
        server.process.terminate()
        with pytest.raises(ConnectionClosed) as closed:
            socket.recv(PATIENCE)
        assert closed.value.rcvd.code == 1012
        yield b'{"a": 2}}'

    with Server(tmp_path) as server:
        server.post("s", {"a": 1})
        with server.stream("s") as socket:
            response = httpx.post(server.url + measurements("s"), content=slowly(), trust_env=False, timeout=PATIENCE)
        assert (response.json()["seq"], server.process.wait(PATIENCE)) == (2, 0)
        sql(server, "UPDATE entries SET batch = x'00'")
        assert server.start().post("s", {"a": 3})["seq"] == 3


def test_a_restart_replays_only_the_end_of_a_long_log(tmp_path):
    with Server(tmp_path) as server:
        for batch in batches(520, 1):
            server.post("s", **batch)
        before = server.get("/v1/sessions/s")
        server.kill()
        ((covered,),) = sql(server, "SELECT max(seq) FROM snapshots")
        assert covered >= 20
        sql(server, "UPDATE entries SET batch = x'00' WHERE seq <= ?", covered)
        assert server.start().get("/v1/sessions/s") == before


def test_damage_falls_back_to_the_log_and_a_newer_snapshot_is_left_alone(tmp_path, monkeypatch):
    with Server(tmp_path) as server:
        for session in ("damaged", "newer", "ruined"):
            for batch in batches(300, 100):
                server.post(session, **batch)
        before = server.get("/v1/sessions/damaged")
        server.stop()
        monkeypatch.setitem(snapshot.VERSIONS, "session", snapshot.VERSIONS["session"] + 1)
        newer = snapshot.pack("session", {}, {})
        sql(server, "UPDATE snapshots SET data = iif(session = 2, ?, substr(data, 1, 99))", newer)
        sql(server, "DELETE FROM entries WHERE session = 3 AND seq = 2")

        assert server.start().get("/v1/sessions/damaged") == before
        assert "damaged snapshot" in server.stderr
        assert "upgrade" in refusal(server.http.post(measurements("newer"), json=batch), 503, "newer_format")
        assert "backup" in refusal(server.http.get("/v1/sessions/ruined"), 500, "damaged")
        assert server.http.delete("/v1/sessions/ruined").status_code == 204
        server.stop()
        assert set(sql(server, "SELECT data FROM snapshots WHERE session = 2")) == {(newer,)}

        sql(server, "PRAGMA user_version = 99")
        stored = (server.data / "sensorfuse.db").read_bytes()
        refused = command("serve", "--port", 0, "--data", server.data)
        assert (refused.returncode, "format 99" in refused.stderr) == (1, True)
        assert (server.data / "sensorfuse.db").read_bytes() == stored


def test_a_taken_folder_or_port_is_refused(server, tmp_path):
    same_folder = command("serve", "--port", 0, "--data", server.data)
    assert (same_folder.returncode, "in use by another sensorfuse" in same_folder.stderr) == (1, True)
    same_port = command("serve", "--port", server.port, "--data", tmp_path)
    assert (same_port.returncode, "--port" in same_port.stderr) == (1, True)
    server.get("/readyz")


def test_idle_sessions_leave_memory_and_retention_trims_history(tmp_path):
    fuser, (*early, late) = Fuser(), batches(50, 10)
    with Server(tmp_path, "--idle-after", 0.1, "--retention", "0.5s") as server:
        for batch in early:
            assert columns(server.post("s", **batch)) == columns(fuser.update(**batch))
        wait_for(lambda: server.get("/v1/sessions/s/estimates")["time"] == early[-1]["time"])
        wait_for(lambda: metric(server, "sensorfuse_sessions_loaded") == 0)
        with server.stream("s", after=2) as socket:
            assert ending(socket) == ("seq_gone", 4410)
        # With the log cut, the older snapshot stands in for a damaged one.
        sql(server, "UPDATE snapshots SET data = x'00' WHERE number = (SELECT max(number) FROM snapshots)")
        assert columns(server.post("s", **late)) == columns(fuser.update(**late))


def test_timeouts_are_announced_once_without_input_also_after_eviction_and_a_restart(tmp_path):
    with Server(tmp_path, "--quiet-after", "1h", "--idle-after", 0) as server:
        server.http.post("/v1/sessions", json={"id": "s", "sensors": {"a": {"timeout": 0.8}}})
        with server.stream("s") as socket:
            result = server.post("s", {"a": 1, "b": 2})
            assert receive(socket) == result
            notice = receive(socket)
        assert (notice["type"], notice["seq"], notice["silent"], notice["quiet"]) == ("notice", 2, ["a"], False)
        assert notice["events"] == [{"time": 0, "sensor": "a", "status": "silent"}]
        assert notice["received"] >= result["received"] + 0.8
        assert server.get("/v1/sessions/s")["latest"]["status"] != "no_data"

        server.flags[1] = "0.5"
        server.restart().post("q", {"a": 1, "b": 2}, time="now")
        with server.restart().stream("q", after=1) as socket:
            assert receive(socket)["quiet"]
        time.sleep(0.5)
        quiet = server.get("/v1/sessions/q")
        assert (quiet["seq"], quiet["latest"]["status"]) == (2, "no_data")
        assert {sensor["status"] for sensor in quiet["learned"]["sensors"].values()} == {"silent"}
        revived = server.post("q", {"a": 1}, time="now")
        assert [(event["sensor"], event["status"]) for event in revived["events"]] == [("a", "ok")]
