import asyncio
import shlex
import subprocess
import threading
from dataclasses import fields
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from sensorfuse import Fuser, SensorfuseError, Spec
from sensorfuse.batch import parse_batch
from sensorfuse.pipeline import Pipeline
from sensorfuse_app import demo
from sensorfuse_app.cli import build_parser
from sensorfuse_app.server import _listen
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.settings import Settings, flag, read_settings
from sensorfuse_app.stores import open_store
from tests.servers import PATIENCE, Server, environment, receive
from tests.service.support import measurements, metric, simulated


def settings_of(*flags):
    return read_settings(build_parser().parse_args(["serve", *flags]))


def test_flags_win_over_the_environment(monkeypatch):
    for name, value in {"PORT": "1", "RETENTION": "1.5d", "DEMO": "yes", "TOKEN": "", "STORE": "nats://a"}.items():
        monkeypatch.setenv(f"SENSORFUSE_{name}", value)
    expected = Settings(port=2, retention=129_600, demo=True, data=Path("here"))
    assert settings_of("--port", "2", "--data", "here") == expected
    monkeypatch.setenv("SENSORFUSE_DEMO", "maybe")
    with pytest.raises(SensorfuseError, match="SENSORFUSE_DEMO: use true or false"):
        settings_of()


def test_a_kubernetes_service_of_the_same_name_sets_nothing(monkeypatch):
    link = "tcp://127.0.0.1:9000"
    injected = {"PORT": link, "SERVICE_HOST": "127.0.0.1", "SERVICE_PORT": "9000", "PORT_9000_TCP": link}
    for name, value in injected.items():
        monkeypatch.setenv(f"SENSORFUSE_{name}", value)
    assert (settings_of(), settings_of("--port", "1").port) == (Settings(), 1)
    with pytest.raises(SensorfuseError, match="--port: use a number"):
        settings_of("--port", link)
    monkeypatch.setenv("SENSORFUSE_PORT", "eighty")
    with pytest.raises(SensorfuseError, match="SENSORFUSE_PORT: use a number"):
        settings_of()


@pytest.mark.parametrize(
    "flags",
    ["--port 70000", "--retention soon", "--max-rows 0", "--token a/b", "--open --token t", "--data a --store b"],
)
def test_a_bad_setting_is_named(flags):
    with pytest.raises(SensorfuseError, match=flags.split()[0]):
        settings_of(*flags.split())


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "deployment.md").read_text()
    assert [setting.name for setting in fields(Settings) if f"| `{flag(setting.name)}" not in page] == []


def test_the_demo_runs_its_curl_line_works_and_sessions_have_metrics(tmp_path, program):
    with Server(tmp_path, "--demo", "--session-metrics") as server:
        with server.stream(demo.SESSION, after=0) as socket:
            past, live = receive(socket), receive(socket)
        assert (set(live["weights"]), live["time"][0] > past["time"][-1]) == (set(demo.SENSORS), True)
        assert "simulated" in demo.SESSION
        assert f"{server.url}/  (the session {demo.SESSION}" in server.stdout

        _, *arguments = shlex.split(server.stdout.split("Try:")[1])
        subprocess.run([program("curl"), "-fs", *arguments], check=True, env=environment(NO_PROXY="*"))
        result = server.post("room", {"a": 20.2, 'b"\n': 20.4}, time="now")
        assert result["seq"] == 2
        for series, value in {
            'sensorfuse_estimate{channel="value",session="room"}': result["estimate"]["value"][0],
            'sensorfuse_std{channel="value",session="room"}': result["std"]["value"][0],
            'sensorfuse_weight{channel="value",sensor="b\\"\\n",session="room"}': result["weights"]['b"\n']["value"][0],
            'sensorfuse_sensor_status{sensor="a",session="room",status="ok"}': 1,
            'sensorfuse_request_seconds_count{route="/v1/sessions/{id}/measurements",status="200"}': 2,
        }.items():
            assert metric(server, series) == value
        server.http.delete("/v1/sessions/room")
        assert "room" not in server.http.get("/metrics").text


def test_metrics_name_no_session_by_default(server, name):
    server.post(name, {"a": 1})
    before = metric(server, "sensorfuse_rows_total")
    server.post(name, {"a": [1, 2, 3]})
    server.http.post(measurements(name), content="{")
    server.get(f"/v1/sessions/{name}")
    assert metric(server, "sensorfuse_rows_total") == before + 3
    assert metric(server, 'sensorfuse_problems_total{code="bad_json"}') >= 1
    assert metric(server, 'sensorfuse_request_seconds_count{route="/v1/sessions/{id}",status="200"}') >= 1
    assert name not in server.http.get("/metrics").text


def test_the_demos_best_sensor_fails_and_recovers_within_each_minute():
    elapsed = demo.INTERVAL * np.arange(-demo.PAST_ROWS, 3 * demo.CYCLE / demo.INTERVAL)
    values = demo.simulate(elapsed, np.random.default_rng(0))
    readings = {sensor: {"temperature": column} for sensor, column in zip(demo.SENSORS, values.T, strict=True)}
    weight = Fuser(demo.SPEC).update(readings, 1e9 + elapsed).weights["precise"]["temperature"]
    for minute in (0, 60, 120):
        failing, recovered = (weight[abs(elapsed - minute - second) < 3].mean() for second in (21, 56))
        assert failing < 0.1 < 0.25 < recovered


@pytest.mark.parametrize(
    ("spec", "rows"),
    [({}, 100_000), ({"model": {"kind": "arma", "ar": [-0.9], "noise": 1}, "sensors": list("abc")}, 1)],
)
def test_long_work_holds_up_only_its_own_session(tmp_path, monkeypatch, spec, rows):
    """The slow batch cannot finish until the other session has been answered."""
    began, answered, apply = threading.Event(), threading.Event(), Pipeline.apply

    def held(pipeline, *given):
        if pipeline.spec.id == "slow" and not began.is_set():
            began.set()
            assert threading.current_thread() is not threading.main_thread()
            assert answered.wait(PATIENCE)
        return apply(pipeline, *given)

    async def scenario():
        async with open_store(settings := Settings(data=tmp_path)) as store:
            hub, seen = Hub(store, settings), []
            hub.compute.warm.set()
            hub.listen(lambda session, entry: seen.append((session, entry.steps)))
            first = asyncio.create_task(hub.submit("slow", parse_batch(simulated(rows)), spec=Spec.from_dict(spec)))
            second = asyncio.create_task(hub.submit("slow", parse_batch(simulated(2))))
            assert await asyncio.to_thread(began.wait, PATIENCE)
            await hub.submit("quick", parse_batch({"a": 1}))
            answered.set()
            await asyncio.gather(first, second)
            hub.compute.close()
        return seen

    monkeypatch.setattr(Pipeline, "apply", held)
    assert asyncio.run(scenario()) == [("quick", 1), ("slow", rows), ("slow", rows + 2)]


def test_the_address_of_all_ipv6_takes_ipv4_too(monkeypatch):
    """Nothing listens here beyond loopback, so it is the request for the socket that is looked at."""
    monkeypatch.setattr("socket.has_dualstack_ipv6", lambda: True)
    monkeypatch.setattr("socket.create_server", create := Mock())
    for host in ("::", "::1", "0.0.0.0"):
        _listen(host, 0)
    assert [call.kwargs["dualstack_ipv6"] for call in create.call_args_list] == [True, False, False]
