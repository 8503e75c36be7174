"""The config files and the checksum that docs/integrations.md shows."""

import re
from pathlib import Path

from sensorfuse_app.inputs.config import load
from sensorfuse_app.inputs.influx.layout import Points
from sensorfuse_app.inputs.patterns import session_id
from sensorfuse_app.settings import Settings
from tests.inputs.support import configured
from tests.service.support import START, metric

PAGE = (Path(__file__).parents[2] / "docs" / "integrations.md").read_text("utf-8")


def shown(name):
    return re.search(rf"```toml\n(# {name}.*?)```", PAGE, re.DOTALL)[1]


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
