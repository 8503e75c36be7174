"""The recipes as docs/integrations.md shows them, on one server together with the example's config file."""

import json
import re
import subprocess
import time
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import jinja2
import pytest
import yaml

from sensorfuse_app.inputs.config import load
from sensorfuse_app.inputs.influx.layout import Points
from sensorfuse_app.inputs.patterns import session_id
from sensorfuse_app.settings import Settings
from tests.inputs.support import EXAMPLE, Broker, configured, connected, counted, values
from tests.servers import wait_for
from tests.service.support import START, metric

PAGE = (Path(__file__).parents[2] / "docs" / "integrations.md").read_text("utf-8")


def shown(name):
    return re.search(rf"```\w+\n((#|//) {name}.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def everything(program, tmp_path_factory):
    """Only the example says how to reach the broker."""
    folder = tmp_path_factory.mktemp("recipes")
    names = [*re.findall(r"```toml\n# (\w+\.toml), for", PAGE), "dust.toml"]
    recipes = [re.sub(r"(?m)^\[mqtt\]\n(.+\n)*", "", shown(name)) for name in names]
    with (
        Broker(program("mosquitto"), folder) as broker,
        broker.device("sensorfuse/#") as device,
        configured(folder, "\n".join([*recipes, EXAMPLE.read_text("utf-8")]), env={"MQTT_URL": broker.url}) as server,
    ):
        connected(server)
        yield server, device


@pytest.fixture
def home(everything):
    everything[0].http.delete("/v1/sessions/living-room")
    return everything


def automation(entity, state, unit):
    """The topic and the payload that Home Assistant makes of a change of state."""
    ((action,),) = (one["action"] for one in yaml.safe_load(shown("automations.yaml")))
    templates = jinja2.Environment()
    templates.filters["to_json"], templates.globals["as_timestamp"] = json.dumps, float
    changed = {"state": state, "attributes": {"unit_of_measurement": unit} if unit else {}, "last_changed": time.time()}
    trigger = {"entity_id": entity, "to_state": changed}
    return [templates.from_string(action["data"][key]).render(trigger=trigger) for key in ("topic", "payload")]


def uplink(name, temperature):
    message = {"f_port": 1, "f_cnt": 7, "decoded_payload": {"temperature": temperature}, "rx_metadata": [{"rssi": -35}]}
    content = {"end_device_ids": {"device_id": name}, "received_at": "2023-11-14T22:13:20.787100000Z"}
    return f"v3/my-app@ttn/devices/{name}/up", content | {"uplink_message": message}


def test_home_assistants_automation_in_any_unit(home):
    server, device = home
    refused = counted(server, "readings", "mqtt", "refused")
    states = {"window": ("68.36", "°F"), "damp": ("45", "%"), "gone": ("unavailable", None), "shelf": ("20.5", "°C")}
    for name, state in states.items():
        device.send(*automation(f"sensor.living_{name}", *state))
    expected = [("living_shelf", "temperature", 20.5), ("living_window", "temperature", 20.2)]
    assert sorted(values(server, "living-room", 2)) == expected
    assert counted(server, "readings", "mqtt", "refused") == refused + 1
    assert "'living_damp' sends '%'" in server.stderr


def test_home_assistants_influxdb_integration_with_and_without_its_override(home):
    server, _ = home
    override = yaml.safe_load(shown("configuration.yaml"))["influxdb"]["override_measurement"]
    lines = [
        f'{override},domain=sensor,entity_id=living_window unit_of_measurement_str="°F",value=68.36',
        f'{override},domain=sensor,entity_id=living_damp unit_of_measurement_str="%",value=45',
        "°F,domain=sensor,entity_id=living_shelf value=68.9",
        "kWh,domain=sensor,entity_id=meter value=7",
    ]
    response = server.http.post("/write?db=any", content="\n".join(lines))
    assert (response.status_code, "'living_damp' sends '%'" in response.json()["error"]) == (400, True)
    expected = [("living_shelf", "temperature", 20.5), ("living_window", "temperature", 20.2)]
    assert sorted(values(server, "living-room")) == expected
    assert re.search(r"points are ignored.*kWh", server.stderr)


def test_tasmota_and_shelly_give_their_probes_and_not_their_own_warmth(home):
    server, device = home
    own = {name: {"Temperature": 120.0} for name in ("ANALOG", "ESP32", "Global")}
    device.send("tele/living_plug/SENSOR", own | {"AM2301": {"Temperature": 68.0, "DewPoint": 50}, "TempUnit": "F"})
    device.send("living_relay/status/switch:0", {"id": 0, "temperature": {"tC": 52.1, "tF": 125.8}})
    device.send("living_ht/status/temperature:0", {"id": 0, "tC": 20.4, "tF": 68.7})
    assert values(server, "living-room", 2) == [("plug AM2301", "temperature", 20), ("ht 0", "temperature", 20.4)]


def test_a_unit_that_is_changed_over_the_api_counts(home):
    server, device = home
    server.http.post("/v1/sessions", json={"id": "living-room", "channels": {"temperature": {"unit": "K"}}})
    device.send("living_ht/status/temperature:0", {"id": 0, "tC": 20})
    assert values(server, "living-room", 1) == [("ht 0", "temperature", 293.15)]


def test_telegraf_keeps_sockets_apart_and_a_shared_series_is_noticed(everything):
    server, _ = everything
    (plugin,) = tomllib.loads(shown("telegraf.conf"))["inputs"]["temp"]
    sensors = [("coretemp.0", "coretemp_core_0"), ("coretemp.1", "coretemp_core_0"), ("0000:00:18.3", "k10temp_tctl")]
    sensors += [("", "cpu_thermal"), ("nvme0", "nvme_composite")]

    def flush(tagged, moment):
        lines = [
            f"temp{f',device={device}' * bool(tagged and device)},host=h,sensor={name} temp={40 + number} {moment}"
            for number, (device, name) in enumerate(sensors)
            if any(fnmatch(name, pattern) for pattern in plugin["tagpass"]["sensor"])
        ]
        assert server.http.post("/api/v2/write?precision=s", content="\n".join(lines)).status_code == 204
        return metric(server, 'sensorfuse_input_collisions_total{input="influx"}')

    assert flush(plugin["add_device_tag"], START) == 0
    assert [value for *_, value in values(server, "temp")] == [40, 41, 42, 43]
    assert flush(False, START + 10) == 1


def test_node_red(everything, program):
    server, _ = everything
    script = f"console.log(JSON.stringify((msg => {{{shown('node-red.js')}}})({{topic: 'bench/a', payload: '20.5'}})))"
    sent = json.loads(subprocess.run([program("node"), "-e", script], capture_output=True, check=True).stdout)
    path = sent["url"].removeprefix("http://127.0.0.1:8000")
    answer = server.http.request(sent["method"], path, headers=sent["headers"], json=sent["payload"]).json()
    assert (answer["estimate"]["value"][0], list(answer["weights"])) == (20.5, ["bench/a"])


def test_the_things_network_beside_the_rest(everything):
    server, device = everything
    device.send(*uplink("north", 11.5))
    assert values(server, "field", 1) == [("north", "temperature", 11.5)]


def test_the_things_network_on_a_broker_as_plain_as_its_own(tmp_path, program):
    with Broker(program("mosquitto"), tmp_path, "max_qos 0\nretain_available false") as broker:
        variables = {"MQTT_URL": broker.url, "TTN_API_KEY": "key"}
        with configured(tmp_path, shown("ttn.toml"), env=variables) as server, broker.device() as device:
            connected(server)
            topic, content = uplink("north", 11.5)
            device.client.publish(topic, json.dumps(content))
            wait_for(lambda: values(server, "field"))
            assert server.get("/v1/sessions/field")["latest"]["time"] == 1_700_000_000.7871


def test_two_telegraf_agents_lose_nothing_in_an_outage(tmp_path):
    def flush(host, moments):
        lines = (f"temp,host={host},sensor=coretemp_core_0 temp={hosts[host]} {moment * 10**9}" for moment in moments)
        assert server.http.post("/api/v2/write?org=any&bucket=any", content="\n".join(lines)).status_code == 204

    hosts, moments = {"one": 40.0, "two": 41.0}, range(START, START + 1810, 10)
    with configured(tmp_path, shown("telegraf.toml")) as server:
        for host in hosts:
            flush(host, moments[:1])
        server.restart()
        for host in hosts:
            flush(host, moments[1:])
        fused = server.get("/v1/sessions/temp/estimates", readings="true")
        assert fused["time"] == list(moments)
        assert fused["readings"] == {f"{host} coretemp_core_0": {"temp": [it] * 181} for host, it in hosts.items()}
        assert metric(server, 'sensorfuse_input_collisions_total{input="influx"}') == 0


def test_the_config_file_does_what_its_comments_say(tmp_path):
    (tmp_path / "c.toml").write_text(shown("sensorfuse.toml"))
    config = load(Settings(config=tmp_path / "c.toml"))
    points = Points(b"bench,site=oslo t1=20.1,t2=20.4\nother,sensor=a v=1", config.influx.rules, "", 0.0)
    assert [reading.place for readings in points.sessions.values() for reading in readings] == [
        ("rig-oslo", "1", "temperature"),
        ("rig-oslo", "2", "temperature"),
        ("other", "a", "v"),
    ]
    assert config.spec("rig-oslo").lateness == 600
    assert f"`°C` is always `{session_id('°C')}`" in PAGE
