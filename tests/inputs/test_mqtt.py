"""The bridge between a real server and a real Mosquitto."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from sensorfuse import Fuser
from sensorfuse_app.server import _new_loop
from sensorfuse_app.settings import Settings
from tests.inputs.support import (
    EXAMPLE,
    STATUS,
    Broker,
    configured,
    connected,
    counted,
    entities,
    full_disk,
    logged,
    values,
)
from tests.servers import Server, free_port, wait_for
from tests.service.support import START, metric
from tests.stores.nats_servers import Nats

PLAIN = '\n[[mqtt.rules]]\ntopic = "in/{session}/{sensor}"\nsession = "{session}"\nsensor = "{sensor}"\n'
GREEDY = """
[[mqtt.rules]]
topic = "timed/{sensor}"
session = "timed"
time = "last_seen"

[[mqtt.rules]]
topic = "#"
session = "rest"
"""


@pytest.fixture(scope="module")
def greedy(program, tmp_path_factory):
    """A server that listens to every topic, and a device that does too."""
    folder = tmp_path_factory.mktemp("mqtt")
    with Broker(program("mosquitto"), folder) as broker, broker.device("#") as device:
        config = f'[mqtt]\nurl = "{broker.url}"\ndiscovery = true\n{PLAIN}{GREEDY}'
        with configured(folder, config, "--max-sensors", 2, "--max-backlog", 400_000) as server:
            connected(server)
            yield server, device


def bridged(folder, broker, *flags):
    return configured(folder, f'[mqtt]\nurl = "{broker.url}"\n{PLAIN}', *flags)


def test_the_example_fuses_four_makes_of_sensor_for_home_assistant(tmp_path, broker):
    with broker.device("sensorfuse/#", "homeassistant/#") as device:
        device.send("living-esp/sensor/temperature/state", "99.0", retain=True)
        device.send("zigbee2mqtt/living_shelf", {"temperature": 19.0}, retain=True)
        with Server(tmp_path, "--config", EXAMPLE, env={"MQTT_URL": broker.url}) as server:
            wait_for(lambda: counted(server, "messages", "mqtt", "retained") == 2)
            wait_for(lambda: device.on(STATUS))
            lines = "°C,domain=sensor,entity_id=living_window value=20.4\n°C,domain=sensor,entity_id=oven value=180"
            assert server.http.post("/api/v2/write", content=lines).status_code == 204
            for temperature, humidity in ((19.0, 40), (20.3, 40), (20.3, 41)):
                device.send("zigbee2mqtt/living_shelf", {"temperature": temperature, "humidity": humidity})
            device.send("zigbee2mqtt/garage", {"temperature": 5.0})
            probes = {"DS18B20-1": {"Id": "0316", "Temperature": 20.6}, "DS18B20-2": {"Temperature": 20.7}}
            device.send("tele/living_plug/SENSOR", {"Time": "1970-01-01T00:00:09", **probes, "TempUnit": "C"})
            for state in ("nan", "20.5"):
                device.send("living-esp/sensor/temperature/state", state, retain=True)
            expected = {
                "living_window": 20.4,
                "shelf": 20.3,
                "plug DS18B20-1": 20.6,
                "plug DS18B20-2": 20.7,
                "esp": 20.5,
            }
            assert values(server, "living-room", 5) == [(name, "temperature", it) for name, it in expected.items()]

            fuser = Fuser({"channels": {"temperature": {"range": [-40, 85]}}, "lateness": 3600})
            for sensor, channel, time, value in logged(server, "living-room"):
                result = fuser.update({sensor: {channel: value}}, time)
            topic = "sensorfuse/living-room/temperature"
            wait_for(lambda: device.last(topic).get("time") == time)
            assert device.last(topic) == {
                "time": time,
                "estimate": result.estimate["temperature"][-1],
                "std": result.std["temperature"][-1],
                "weights": {sensor: result.weights[sensor]["temperature"][-1] for sensor in expected},
                "status": result.status[-1],
            }
            (entity,) = entities(device)
            assert (entity["state_topic"], entity["unit_of_measurement"]) == (topic, "°C")
            assert device.on(entity["availability"][0]["topic"]) == [b"online"]
        wait_for(lambda: device.on(STATUS) == [b"online", b"offline"])  # the will, after kill -9


def test_results_do_not_come_back_in_and_names_are_safe_in_topics(greedy):
    server, device = greedy
    channels = ["a/b", "a+b", "#", "{{ 7 * 7 }}", "°\0"]
    server.post("odd.names", {"x/#": dict.fromkeys(channels, 1.0)})
    wait_for(lambda: len({topic for topic, _ in device.heard if topic.startswith("sensorfuse/odd.names/")}) == 6)
    announced = [entity for entity in entities(device) if entity["device"]["name"] == "odd.names"]
    assert sorted(entity["name"] for entity in announced) == sorted(channels)
    assert len({entity["unique_id"] for entity in announced}) == 5
    for topic, _ in device.heard:
        if "odd" in topic:
            safe = r"sensorfuse/odd.names/(sensor/)?[\w-]+|homeassistant/(binary_)?sensor/sensorfuse/[\w-]+/config"
            assert re.fullmatch(safe, topic, re.A)
    device.send("elsewhere", 1)
    assert values(server, "rest", 1) == [("elsewhere", "value", 1)]


def test_a_cached_message_with_its_own_time_counts_once(greedy):
    server, device = greedy
    for count, second in enumerate((0, 0, 1), 1):
        device.send("timed/a", {"temperature": 20, "last_seen": (START + second) * 1000})
        values(server, "timed", count)
    assert server.get("/v1/sessions/timed/estimates")["time"] == [START, START + 1]


def test_a_bad_payload_is_counted_and_logged_once_and_stops_nothing(greedy):
    server, device = greedy
    for payload in ("20,5", b"\xff\xfe", '{"open": ', "7"):
        device.send("in/bad/a", payload)
    assert values(server, "bad", 1) == [("a", "value", 7)]
    assert counted(server, "messages", "mqtt", "bad") == 3
    (line,) = [json.loads(line) for line in server.stderr.splitlines() if "in/bad/a" in line]
    assert (line["level"], "'20,5' is neither a number" in line["cause"]) == ("warning", True)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_readings_wait_out_a_full_disk_up_to_the_backlog(greedy):
    server, device = greedy
    device.send("in/disk/a", 0)
    device.send("in/disk/b", 0)
    values(server, "disk", 2)
    with full_disk(server):
        # The third sensor is one too many for the session, and comes amid the others.
        sent = [("c" if number == 500 else "a", "value", number) for number in range(1, 1011)]
        for sensor, _, number in sent:
            device.client.publish(f"in/disk/{sensor}", number)
        wait_for(lambda: counted(server, "messages", "mqtt", "dropped") == 10)
    assert values(server, "disk", 1001)[2:] == [reading for reading in sent[:1000] if reading[0] == "a"]
    assert server.get("/v1/sessions/disk")["steps"] == 1001
    assert counted(server, "readings", "mqtt", "limit") == 1


def test_the_broker_may_start_late_and_restart_and_sigterm_loses_nothing(tmp_path, program):
    broker = Broker(program("mosquitto"), tmp_path)
    with bridged(tmp_path, broker) as server:
        wait_for(lambda: "the broker cannot be used" in server.stderr)
        with broker, broker.device() as device:
            connected(server)
            device.send("in/s/a", 0)
            values(server, "s", 1)
        wait_for(lambda: not metric(server, "sensorfuse_mqtt_connected"))
        with broker, broker.device("sensorfuse/#") as device:
            wait_for(lambda: device.last("sensorfuse/s/value"))  # it had forgotten the retained result
            for number in range(1, 50):
                device.send("in/s/a", number)
            wait_for(lambda: counted(server, "messages", "mqtt", "taken") == 50)
            assert server.stop() == 0
            wait_for(lambda: device.on(STATUS) == [b"online", b"offline"])
        assert values(server.start(), "s") == [("a", "value", number) for number in range(50)]
        assert device.last("sensorfuse/s/value")["time"] == server.get("/v1/sessions/s")["latest"]["time"]
        assert '"level": "error"' not in server.stderr


def test_replicas_share_the_messages(tmp_path, broker):
    with (
        Nats(tmp_path) as nats,
        bridged(tmp_path / "one", broker, "--store", nats.url) as one,
        bridged(tmp_path / "two", broker, "--store", nats.url) as two,
        broker.device(STATUS) as device,
    ):
        connected(one)
        connected(two)
        for number in range(20):
            device.send("in/s/a", number)
        wait_for(lambda: sum(counted(server, "readings", "mqtt", "used") for server in (one, two)) >= 20)
        assert 0 < counted(one, "readings", "mqtt", "used") < 20
        assert sorted(value for *_, value in values(one, "s")) == list(range(20))
        one.kill()
        wait_for(lambda: device.on(STATUS)[-2:] == [b"offline", b"online"])


def test_tls_with_a_private_authority_a_client_certificate_and_a_password(tmp_path, program):
    def certify(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        line = [program("openssl"), "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *options]
        subprocess.run(line, cwd=tmp_path, check=True, capture_output=True)

    certify("ca", "-addext", "keyUsage=critical,keyCertSign")
    certify("stranger")
    for name in ("broker", "client"):
        certify(name, "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "me", "hunter2"], check=True)
    files = {"cafile": "ca.pem", "certfile": "broker.pem", "keyfile": "broker.key", "password_file": "users"}
    listener = [f"listener {(port := free_port())} 127.0.0.1", "require_certificate true"]
    listener += [f"{option} {tmp_path / name}" for option, name in files.items()]
    config = f'[mqtt]\nurl = "mqtts://127.0.0.1:{port}"\nusername = "me"\npassword = "${{SECRET}}"\n'
    config += f'ca = "trusted.pem"\ncertificate = "client.pem"\nkey = "client.key"\n{PLAIN}'
    (trusted := tmp_path / "trusted.pem").symlink_to("stranger.pem")

    with Broker(program("mosquitto"), tmp_path, "\n".join(listener)) as broker, broker.device() as device:
        with configured(tmp_path, config, "--log-level", "debug", env={"SECRET": "hunter3"}) as server:
            wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in server.stderr)
            (tmp_path / "ca.link").symlink_to("ca.pem")
            (tmp_path / "ca.link").replace(trusted)
            wait_for(lambda: "Not authorized" in server.stderr)
            server.env["SECRET"] = "hunter2"
            connected(server.restart())
            device.send("in/s/a", 1)
            assert values(server, "s", 1) == [("a", "value", 1)]
        assert "hunter" not in server.stderr + server.stdout


def test_a_broker_without_qos_1_or_retained_messages_is_used_as_it_is(tmp_path, program):
    plain = Broker(program("mosquitto"), tmp_path, "max_qos 0\nretain_available false")
    with plain as broker, broker.device("sensorfuse/#") as device:
        with Server(tmp_path, "--config", EXAMPLE, env={"MQTT_URL": broker.url}) as server:
            connected(server)
            device.client.publish("readings/sensor.living_window", json.dumps({"value": 20.5, "time": START}))
            wait_for(lambda: device.last("sensorfuse/living-room/temperature").get("estimate") == 20.5)
        wait_for(lambda: device.on(STATUS) == [b"online", b"offline"])
    for what in ("has no QoS 1", "retains no messages", "a subscription is not durable", "a message is not durable"):
        assert what in server.stderr


def test_a_shared_subscription_gets_retained_covariates_and_each_live_message_once(tmp_path, program):
    rule = '[[mqtt.rules]]\ntopic = "rh"\nsession = "s"\ncovariate = "rh"\n'
    with Broker(program("mosquitto"), tmp_path, "log_type all") as broker, broker.device() as device:
        device.send("rh", "81", retain=True)
        with configured(tmp_path, f'[mqtt]\nurl = "{broker.url}"\nshare = "g"\n{rule}{PLAIN}') as server:
            connected(server)
            assert re.search(r"\trh \(QoS 0\)", broker.log)  # some brokers send them to a shared one as well
            device.send("rh", "82")
            device.send("in/s/a", "1")
            values(server, "s", 1)
            assert counted(server, "messages", "mqtt", "retained") >= 1
            assert counted(server, "messages", "mqtt", "taken") == 2


def test_what_the_broker_kept_over_an_outage_is_backfilled(tmp_path, broker):
    with Server(tmp_path, "--config", EXAMPLE, env={"MQTT_URL": broker.url}) as server, broker.device() as device:
        connected(server)
        times = [START + 600 * row for row in range(40)]
        server.post("living-room", {"shelf": {"temperature": [20.0] * 40}}, time=times)
        device.send("readings/sensor.living_window", {"value": 20.5, "time": times[2]})
        wait_for(lambda: counted(server, "readings", "mqtt", "used") + counted(server, "readings", "mqtt", "late"))
        fused = server.get("/v1/sessions/living-room/estimates", readings="true")
        assert fused["readings"]["living_window"]["temperature"][2] == 20.5


def test_windows_gets_a_loop_that_the_client_can_use(tmp_path, monkeypatch):
    (tmp_path / "c.toml").write_text('[mqtt]\nurl = "mqtt://127.0.0.1"')
    monkeypatch.setattr("sensorfuse_app.server.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(asyncio, "new_event_loop", lambda: "the proactor")
    assert _new_loop(Settings()) == "the proactor"
    with closing(_new_loop(Settings(config=tmp_path / "c.toml"))) as loop:
        assert isinstance(loop, asyncio.SelectorEventLoop)
