"""The stores of format 2, which knew nothing of episodes."""

import gzip
import json

import pytest

from tests.health.scenes import minute, outline
from tests.servers import wait_for
from tests.stored.support import STORED
from tests.stored.test_stores import SOURCES, serving

EPISODES = {
    "faulty": ([("fault", "a"), ("silence", "c"), ("change", "spec"), ("fault", "b")], [236, 410, 500, 744]),
    "untimed": ([("change", "remove"), ("fault", "b"), ("silence", "d")], [99, 176, 249]),
    "stated": ([], []),
}
FOLDER = STORED / "stores-2"
SERVED = json.loads(gzip.decompress((FOLDER / "sessions.json.gz").read_bytes()))


@pytest.fixture(scope="module", params=SOURCES)
def source(request):
    return request.param


@pytest.fixture(scope="module")
def server(source, tmp_path_factory):
    with serving(FOLDER, source, tmp_path_factory.mktemp(source)) as running:
        yield running


def test_the_list_finds_the_troubles_of_sessions_that_have_not_been_written_since(server):
    wait_for(lambda: all(session["status"] for session in server.get("/v1/sessions")["sessions"]))
    troubles = {it["id"]: outline(it["troubles"]) for it in server.get("/v1/sessions", trouble="true")["sessions"]}
    assert troubles == {"faulty": [("fault", "b")], "untimed": [("fault", "b"), ("silence", "d")]}


@pytest.mark.parametrize("name", SERVED["sqlite"])
def test_a_session_opens_whole_and_continues(server, source, name):
    path, then = f"/v1/sessions/{name}", SERVED["jetstream" if source == "jetstream" else "sqlite"][name]
    found = server.get(path)
    for field in ("id", "epoch", "spec", "seq", "steps", "timed", "created", "updated"):
        assert found[field] == then["description"][field], field
    assert server.get(f"{path}/estimates", readings="true") == then["history"]
    before = server.get(f"{path}/episodes")["episodes"]
    timed = then["description"]["timed"]
    assert (outline(before), [minute(one["start"]) if timed else one["start"] for one in before]) == EPISODES[name]

    answer = server.post(name, **then["continuation"])
    assert (answer["seq"], answer["skipped"]) == (found["seq"] + 1, [])
    assert server.get(f"{path}/estimates", readings="true", end=answer["time"][0]) == then["history"] | {
        "seq": answer["seq"]
    }
    # What was open goes on as the same episode.
    after = server.get(f"{path}/episodes")["episodes"]
    assert [(one["kind"], one["sensor"], one["end"]) for one in after] == [
        (one["kind"], one["sensor"], one["end"]) for one in before
    ]
