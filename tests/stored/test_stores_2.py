"""The stores of format 2, which knew nothing of episodes."""

import gzip
import json

import pytest

from tests.stored.support import STORED
from tests.stored.test_stores import SOURCES, serving

FOLDER = STORED / "stores-2"
SERVED = json.loads(gzip.decompress((FOLDER / "sessions.json.gz").read_bytes()))


@pytest.fixture(scope="module", params=SOURCES)
def source(request):
    return request.param


@pytest.fixture(scope="module")
def server(source, tmp_path_factory):
    with serving(FOLDER, source, tmp_path_factory.mktemp(source)) as running:
        yield running


@pytest.mark.parametrize("name", SERVED["sqlite"])
def test_a_session_opens_whole_and_continues(server, source, name):
    path, then = f"/v1/sessions/{name}", SERVED["jetstream" if source == "jetstream" else "sqlite"][name]
    found = server.get(path)
    for field in ("id", "epoch", "spec", "seq", "steps", "timed", "created", "updated"):
        assert found[field] == then["description"][field], field
    assert server.get(f"{path}/estimates", readings="true") == then["history"]

    answer = server.post(name, **then["continuation"])
    assert (answer["seq"], answer["skipped"]) == (found["seq"] + 1, [])
    assert server.get(f"{path}/estimates", readings="true", end=answer["time"][0]) == then["history"] | {
        "seq": answer["seq"]
    }
