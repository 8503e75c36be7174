"""What only the Python client has."""

import inspect
import pickle
import re
import subprocess
import sys
import threading
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from websockets.sync.server import serve

import sensorfuse
import sensorfuse_client
from sensorfuse_client import AsyncClient, Client, Page, ProblemError, Result, Session, Summary, UnavailableError
from tests.clients.conftest import TOKEN
from tests.clients.relay import canned


@pytest.fixture
def client(relay):
    with Client(relay.url, token=TOKEN) as client:
        yield client


def methods(kind):
    public = {name: method for name, method in vars(kind).items() if name == "__init__" or name[0] != "_"}
    return {name.replace("aclose", "close"): inspect.signature(method).parameters for name, method in public.items()}


def test_the_public_surface():
    names = "AsyncClient Client ClientError Episode Notice Page Preview ProblemError Result SensorSettings Session"
    names += " Smoothed Summary UnavailableError"
    assert sensorfuse_client.__all__ == names.split()
    calls = "__init__ send send_table preview_table smooth create get change reset_sensor remove_sensor delete"
    calls += " sessions episodes report fleet_report estimates subscribe close"
    assert list(methods(Client)) == calls.split()
    assert methods(AsyncClient) == methods(Client)
    assert sensorfuse_client.__version__ == sensorfuse.__version__


def test_it_imports_neither_numpy_nor_the_server():
    code = "import sys, sensorfuse_client; print({'numpy', 'sensorfuse', 'sensorfuse_app'} & set(sys.modules))"
    folder = Path(sensorfuse_client.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True) == "set()\n"


def test_the_types_name_what_the_server_sends(client, session):
    result = client.send(session, {"a": 1.0})
    page = next(client.estimates(session, readings=True))
    for kind, value in (
        (Result, result),
        (Page, page),
        (Session, client.get(session)),
        (Summary, next(client.sessions())),
    ):
        assert kind.__required_keys__ <= value.keys() <= kind.__annotations__.keys()


def test_arrays_and_datetimes_are_sent(client, session):
    times = pd.date_range("2024-01-01", periods=2, freq="s", tz="UTC")
    client.send(session, {"a": np.array([1.0, np.nan]), "b": pd.Series([2, 3])}, time=times)
    client.send(session, {"a": np.float32(4)}, time=datetime(2024, 1, 1, 0, 0, 2, tzinfo=UTC))
    page = next(client.estimates(session, start=datetime(2024, 1, 1, tzinfo=UTC), readings=True))
    assert page["time"] == [1704067200, 1704067201, 1704067202]
    assert page["readings"] == {"a": {"value": [1, None, 4]}, "b": {"value": [2, 3, None]}}
    with pytest.raises(TypeError, match="cannot send a set"):
        client.send(session, {"a": {1.0}})
    with pytest.raises(TypeError, match="read_bytes"):
        client.send_table(session, "readings.csv")


def test_control_inputs_are_sent(client, session):
    with pytest.raises(ProblemError, match="control: unknown name 'u'"):
        client.send(session, {"a": 1.0}, control={"u": 1.0})


@pytest.mark.parametrize("options", [{"url": "localhost:8000"}, {"url": "http://u:secret@host"}, {"token": "secret\n"}])
def test_a_wrong_setting_is_named_and_not_repeated(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}: ") as error:
        Client(**options)
    assert "secret" not in str(error.value)


def test_errors_cross_process_borders():
    assert pickle.loads(pickle.dumps(ProblemError(404, "no_session", "none"))).code == "no_session"
    assert pickle.loads(pickle.dumps(UnavailableError("down", "key"))).key == "key"


def test_a_refused_handshake_ends_the_subscription(client, relay):
    with client.subscribe("warm") as frames:
        relay.answers.append(canned(403, body='{"code": "foreign_host", "detail": "Host: unknown"}'))
        with pytest.raises(ProblemError, match="403 foreign_host"):
            next(frames)


def test_unknown_frames_and_passing_errors_are_not_the_subscribers_concern():
    scripts = {
        "after=0": [
            '{"type": "novel"}',
            '{"type": "result", "seq": 1, "epoch": "e"}',
            '{"type": "error", "status": 429}',
        ],
        "after=1&epoch=e": ['{"type": "notice", "seq": 2, "epoch": "e"}'],
    }

    def play(socket):
        for frame in scripts[socket.request.path.partition("?")[2]]:
            socket.send(frame)

    def no_session(socket, request):
        return None if "stream" in request.path else socket.respond(404, '{"code": "no_session", "detail": ""}')

    with serve(play, "127.0.0.1", 0, process_request=no_session) as mock:
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        with Client(f"http://127.0.0.1:{mock.socket.getsockname()[1]}") as client, client.subscribe("room") as frames:
            assert [frame["seq"] for frame in islice(frames, 2)] == [1, 2]


def test_the_schema_and_both_clients_know_every_sensor_setting(server):
    schema = server.get("/openapi.json")["components"]["schemas"]["Sensor"]
    settings = schema["properties"].keys() - {"status"}
    assert settings >= {"range", "lag", "reports", "exclude"}
    assert sensorfuse_client.SensorSettings.__annotations__.keys() == settings
    types = (Path(__file__).parents[2] / "clients/javascript/sensorfuse-client.d.ts").read_text()
    declared = re.search(r"interface SensorSettings \{(.*?)^\}", types, re.DOTALL | re.MULTILINE)[1]
    assert set(re.findall(r"^  (\w+)\?:", declared, re.MULTILINE)) == settings
