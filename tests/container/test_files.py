"""The Dockerfile's health check, and compose.yaml and the NATS configuration, each checked by its own tool."""

import json
import os
import re
import shutil
import sysconfig
from unittest.mock import Mock

import pytest
import yaml

from sensorfuse_app.cli import build_parser
from sensorfuse_app.settings import read_settings
from tests.container.materials import ROOT, run


def installed(name):
    """A program that a Python package brought."""
    return shutil.which(name, path=sysconfig.get_path("scripts"))


@pytest.mark.parametrize(("variable", "port"), [("", 8000), ("9000", 9000), ("tcp://127.0.0.1:9000", 8000)])
def test_the_health_check_asks_the_port_that_the_server_takes(variable, port, monkeypatch):
    *_, check = json.loads(re.search(r"^ +CMD (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[1])
    monkeypatch.setenv("SENSORFUSE_PORT", variable)
    monkeypatch.setattr("http.client.HTTPConnection", connection := Mock())
    with pytest.raises(SystemExit):
        exec(check, {})
    assert connection.call_args.args[1] == read_settings(build_parser().parse_args(["serve"])).port == port


def test_compose_gives_one_node_and_a_cluster_whose_parts_fit(program, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SENSORFUSE_", "COMPOSE_"))]:
        monkeypatch.delenv(name)
    resolved = run(program("docker-compose"), "--file", ROOT / "compose.yaml", "--profile", "cluster", "config")
    services = yaml.safe_load(resolved)["services"]
    assert [name for name, service in services.items() if "profiles" not in service] == ["sensorfuse"]

    for name, value in services["replica-1"]["environment"].items():
        monkeypatch.setenv(name, value)
    store = read_settings(build_parser().parse_args(["serve"])).store
    nodes = [name for name in services if name.startswith("nats")]
    assert store.split(",") == [f"nats://{node}:4222" for node in nodes]

    configuration = ROOT / "app" / "container" / "nats.conf"
    for node in nodes:
        assert f"nats://{node}:6222" in configuration.read_text()
        run(installed("nats-server"), "-t", "--config", configuration, env=services[node]["environment"])
