"""A home: a real server and a real Mosquitto, with messages as Home Assistant and Zigbee2MQTT send them."""

import sys
import time

import pytest

from sensorfuse import snapshot
from tests.inputs.support import (
    EXAMPLE,
    STATUS,
    Broker,
    configured,
    connected,
    counted,
    entities,
    full_disk,
    values,
)
from tests.servers import Server, wait_for
from tests.service.support import START, measurements, metric, refusal, simulated, sql
from tests.stores.nats_servers import Nats

RESULT = "sensorfuse/living-room/temperature"
MORE_RULES = """
[[mqtt.rules]]
topic = "stairs/+/{name}"
session = "stairs"
sensor = "{name}"

[[mqtt.rules]]
topic = "states/sensor/{name}/state"
session = "living-room"
sensor = "{name}"
channel = "temperature"
"""


def example(folder, broker, *flags):
    return Server(folder, "--config", EXAMPLE, *flags, env={"MQTT_URL": broker.url})


@pytest.fixture(scope="module")
def home(program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    with (
        Broker(program("mosquitto"), folder) as broker,
        broker.device("sensorfuse/#", "homeassistant/#") as device,
        configured(folder, EXAMPLE.read_text("utf-8") + MORE_RULES, env={"MQTT_URL": broker.url}) as server,
    ):
        wait_for(lambda: device.on(STATUS))
        yield server, device


def published(server, device):
    """Fuse enough readings for an estimate that is no round number, and wait for it."""
    readings = {name: {"temperature": column} for name, column in simulated(60).items() if name in "ab"}
    result = server.post("living-room", readings, time=[time.time() - 60 + row for row in range(60)])
    wait_for(lambda: device.last(RESULT).get("time") == result["time"][-1])
    return device.last(RESULT)


def test_the_example_takes_its_own_entity_back_on_no_path(home):
    server, device = home
    estimate = published(server, device)["estimate"]
    (own,) = {entity["default_entity_id"] for entity in entities(device) if entity["state_topic"] == RESULT}
    assert own == "sensor.sensorfuse_living_room_temperature"
    attributes = f'estimate={estimate},std=0.1,weights_str="{{}}",status_str="ok"'
    lines = [
        f"°C,domain=sensor,entity_id=living_room_temperature value=68.5,{attributes}",  # its id from before, in °F
        f"°C,domain=sensor,entity_id=living_renamed value={estimate}",  # with its attributes ignored
        f"other,sensor={own} value=1",
        f"mqtt_consumer,sensor=a,topic={RESULT} std=0.1",
        '°C,domain=sensor,entity_id=living_room_temperature_2 value=20.25,friendly_name_str="A real one"',
    ]
    assert server.http.post("/write", content="\n".join(lines)).status_code == 204
    assert counted(server, "readings", "influx", "echo") == 4
    device.send(f"states/{own.replace('.', '/')}/state", "20.3")
    device.send("states/sensor/cosy/state", f"{estimate:.15g}")
    device.send("readings/sensor.living_renamed", {"value": str(estimate), "time": time.time()})
    wait_for(lambda: counted(server, "readings", "mqtt", "echo") == 3)
    response = server.http.post(measurements("living-room"), json={"readings": {own: 20.3}, "time": "now"})
    assert "own entity" in refusal(response, 422, "bad_batch")
    assert set(server.get("/v1/sessions/living-room")["latest"]["weights"]) == {"a", "b", "living_room_temperature_2"}
    assert "a result came back as a reading" in server.stderr


def test_the_late_will_of_an_old_connection_is_answered(home):
    _, device = home
    device.send(STATUS, "offline", retain=True)
    wait_for(lambda: device.on(STATUS)[-2:] == [b"offline", b"online"])


def test_an_entity_has_no_data_once_its_sensors_are_silent_or_its_session_is_deleted(home):
    server, device = home

    def statuses():
        return [device.last(f"sensorfuse/air/{channel}").get("status") for channel in ("t", "rh")]

    readings = {"thermometer": {"t": [20.0, 20.1] * 100}, "hygrometer": {"rh": [40.0, 40.5] * 25 + [None] * 150}}
    result = server.post("air", readings, time=list(range(START, START + 200)))
    wait_for(lambda: statuses() == [result["status"][-1], "no_data"])
    assert statuses()[0] != "no_data"
    server.post("air", {"thermometer": {"t": 20.0}, "hygrometer": {"rh": 40.0}}, time=START + 200)
    wait_for(lambda: "no_data" not in statuses())
    server.http.delete("/v1/sessions/air")
    wait_for(lambda: statuses() == ["no_data"] * 2)
    entity = next(entity for entity in entities(device) if entity["state_topic"] == "sensorfuse/air/t")
    server_is_up, has_data = entity["availability"]
    assert (server_is_up["topic"], has_data["topic"], entity["availability_mode"]) == (
        STATUS,
        "sensorfuse/air/t",
        "all",
    )
    assert "'offline' if value_json.status == 'no_data'" in has_data["value_template"]


def test_two_topics_under_one_name_are_counted(home):
    server, device = home
    for floor in ("up", "down", "up"):
        device.send(f"stairs/{floor}/probe", "18")
    assert len(values(server, "stairs", 3)) == 3
    assert metric(server, 'sensorfuse_input_collisions_total{input="mqtt"}') == 1
    assert "'stairs/down/probe value' and 'stairs/up/probe value' are both 'probe'" in server.stderr


def test_after_a_power_cut_all_is_announced_again_and_cached_values_are_not_new(tmp_path, program):
    broker = Broker(program("mosquitto"), tmp_path)
    with example(tmp_path, broker) as server:
        with broker, broker.device() as device:
            connected(server)
            device.send("zigbee2mqtt/living_dead", {"temperature": 17.0})
            device.send("zigbee2mqtt/living_shelf", {"temperature": 20.0})
            values(server, "living-room", 2)
            for number in range(120):  # more than one page of the listing
                server.post(f"s{number}", {"a": number})
            server.http.post("/v1/sessions", json={"id": "brief", "sensors": {"a": {"timeout": 0.001}}})
            server.post("brief", {"a": 1})
            server.post("broken", {"a": 1})
            server.kill()
        sql(server, "UPDATE specs SET spec = '' WHERE session = (SELECT number FROM sessions WHERE id = 'broken')")
        sql(server, "DELETE FROM snapshots WHERE session = (SELECT number FROM sessions WHERE id = 'broken')")
        with broker, broker.device("sensorfuse/#", "homeassistant/#") as device:
            server.start()
            wait_for(lambda: len(entities(device)) == 122 and device.last("sensorfuse/s99/value"))
            latest = server.get("/v1/sessions/living-room")["latest"]
            assert device.last(RESULT)["estimate"] == latest["estimate"]["temperature"]
            assert device.last("sensorfuse/brief/value")["status"] == "no_data"
            topics = [topic for topic, _ in device.heard]
            assert topics.index(RESULT) < topics.index(STATUS)
            device.send("zigbee2mqtt/living_dead", {"temperature": 17.0})
            device.send("zigbee2mqtt/living_shelf", {"temperature": 20.1})
            assert values(server, "living-room", 3)[2:] == [("shelf", "temperature", 20.1)]
    names = {line.split(" as ")[1].split()[0] for line in broker.log.splitlines() if " as sensorfuse-" in line}
    assert len(names) == 2  # of its two connections, the same at both starts


def test_a_cached_value_is_not_new_to_a_session_whose_snapshot_has_no_last_readings(tmp_path, broker):
    with example(tmp_path, broker) as server, broker.device() as device:
        connected(server)
        device.send("zigbee2mqtt/living_shelf", {"temperature": 17.0})
        values(server, "living-room", 1)
        server.stop()
        ((stored,),) = sql(server, "SELECT data FROM snapshots ORDER BY number DESC LIMIT 1")
        fields, arrays = snapshot.unpack("session", stored)
        del fields["last_readings"]
        sql(server, "UPDATE snapshots SET data = ?", snapshot.pack("session", fields, arrays))
        connected(server.start())
        for temperature in (17.0, 17.0, 17.1, 17.0):
            device.send("zigbee2mqtt/living_shelf", {"temperature": temperature})
        assert [value for *_, value in values(server, "living-room", 3)] == [17.0, 17.1, 17.0]


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_the_automation_loses_nothing_over_a_stop_or_a_crash(tmp_path, broker):
    def change(rows):
        for row in rows:
            device.send("readings/sensor.living_window", {"value": f"{20 + row / 100}", "time": START + 10 * row})

    def fused():
        return server.get("/v1/sessions/living-room/estimates", readings="true")

    with example(tmp_path, broker) as server, broker.device() as device:
        connected(server)
        change(range(2))
        values(server, "living-room", 2)
        with full_disk(server):
            change(range(2, 5))
            wait_for(lambda: counted(server, "messages", "mqtt", "taken") == 5)
            assert len(fused()["time"]) == 2
            server.kill()
        change(range(5, 50))
        device.send("living-esp/sensor/temperature/state", "99")  # it has no time, so it must not be kept
        server.start()
        change(range(50, 60))
        server.stop()
        change([60])
        device.send("readings/sensor.living_window", {"value": "unavailable", "time": START + 601})
        server.start()
        wait_for(lambda: len(fused()["time"]) == 61)
        assert fused()["readings"] == {"living_window": {"temperature": [20 + row / 100 for row in range(61)]}}


def test_replicas_know_each_others_results_and_readings(tmp_path, broker):
    config = EXAMPLE.read_text("utf-8").replace("[mqtt]", '[mqtt]\nclient_id = "${NAME}"')

    def replica(name):
        return configured(tmp_path / name, config, "--store", nats.url, env={"MQTT_URL": broker.url, "NAME": name})

    def both(outcome):
        return sum(counted(server, "readings", "mqtt", outcome) for server in (one, two))

    with Nats(tmp_path) as nats, replica("one") as one, replica("two") as two, broker.device(RESULT) as device:
        connected(one)
        connected(two)
        estimate = published(one, device)["estimate"]
        for _ in range(4):
            device.send("living-echo/sensor/temperature/state", str(estimate))
        wait_for(lambda: both("echo") == 4)
        for count in range(1, 5):
            device.send("zigbee2mqtt/living_shelf", {"temperature": 20.0})
            wait_for(lambda count=count: both("used") + both("repeated") == count)
        assert both("used") == 1
        steps = one.get("/v1/sessions/living-room")["steps"]
        device.send("readings/sensor.living_window", {"value": "20.2", "time": time.time()})
        wait_for(lambda: both("used") == 3)
        assert one.get("/v1/sessions/living-room")["steps"] == steps + 1


def test_each_alarm_and_each_sensor_has_a_problem_entity(home):
    server, device = home
    server.http.post("/v1/sessions", json={"id": "fridge", "alarms": {"too warm": {"above": 8}}})
    server.post("fridge", {"a": [4.0, 4.1] * 50, "b/1": [4.1, 4.0] * 25 + [None] * 50})

    def found():
        return {it["name"]: it for it in entities(device, ["binary_sensor"]) if it["device"]["name"] == "fridge"}

    def problems():
        return {name: device.last(entity["state_topic"])["problem"] for name, entity in found().items()}

    wait_for(lambda: len(found()) == 3)
    assert problems() == {"alarm too warm": False, "sensor a": False, "sensor b/1": True}
    alarm = found()["alarm too warm"]
    assert (alarm["device_class"], alarm["availability"]) == ("problem", [{"topic": STATUS}])
    server.post("fridge", {"a": [12.0, 12.1] * 10})
    wait_for(lambda: problems()["alarm too warm"])
    assert len(device.on(found()["sensor b/1"]["state_topic"])) == 1
    server.http.patch("/v1/sessions/fridge", json={"alarms": None})
    wait_for(lambda: device.on(alarm["state_topic"])[-1] == b"")
    server.http.delete("/v1/sessions/fridge")
    wait_for(lambda: len({topic for topic, payload in device.heard if "/fridge_" in topic and not payload}) == 3)
