import gzip
import json
import shutil
import tarfile
from contextlib import ExitStack, contextmanager

import pytest

from sensorfuse_app.cli import main
from tests.servers import Server
from tests.stored.support import STORED, check_continuation, check_learned
from tests.stores.nats_servers import Nats

FOLDER = STORED / "stores"
SESSIONS = json.loads(gzip.decompress((FOLDER / "sessions.json.gz").read_bytes()))
RELEARNED = {"auto-timed", "auto-untimed"}  # in part or whole, from their logs
SOURCES = ["sqlite", "backup", "export", "jetstream"]


def unpack(path, folder):
    with tarfile.open(path) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # absent before Python 3.11.4
        archive.extractall(folder)


@contextmanager
def serving(stored, source, folder):
    """A server on a copy."""
    flags = []
    with ExitStack() as running:
        if source == "sqlite":
            unpack(stored / "sqlite.tar.gz", folder)
        elif source == "backup":
            (folder / "backup.db").write_bytes(gzip.decompress((stored / "backup.db.gz").read_bytes()))
            assert not main(["restore", str(folder / "backup.db"), "--data", str(folder / "data")])
        elif source == "export":
            assert not main(["import", shutil.copy(stored / "sessions.export", folder), "--data", str(folder / "data")])
        else:
            unpack(stored / "jetstream.tar.gz", folder / "nats0")
            flags = ["--store", running.enter_context(Nats(folder)).url]
        yield running.enter_context(Server(folder, *flags))


@pytest.fixture(scope="module", params=SOURCES)
def source(request):
    return request.param


@pytest.fixture(scope="module")
def server(source, tmp_path_factory):
    with serving(FOLDER, source, tmp_path_factory.mktemp(source)) as running:
        yield running


def test_every_session_is_listed(server):
    assert [session["id"] for session in server.get("/v1/sessions")["sessions"]] == sorted(SESSIONS)


@pytest.mark.parametrize("name", SESSIONS)
def test_a_session_opens_whole_and_continues(server, source, name):
    path, session = f"/v1/sessions/{name}", SESSIONS[name]
    served = session["jetstream" if source == "jetstream" else "sqlite"]
    then, history = served["description"], session["history"] | served["history"]

    found = server.get(path)
    for field in ("id", "epoch", "spec", "seq", "steps", "timed", "created", "updated"):
        assert found[field] == then[field], field
    relearned_over = history["estimate"]["value"] if name in RELEARNED else ()
    check_learned(found["learned"], then["learned"], then["spec"], then["latest"]["estimate"], relearned_over)
    assert found["latest"]["time"] == then["latest"]["time"]
    assert found["latest"]["estimate"] == pytest.approx(then["latest"]["estimate"], abs=then["latest"]["std"]["value"])
    assert server.get(f"{path}/estimates", readings="true") == history

    answer = server.post(name, **session["continuation"]["batch"])
    found = server.get(path)
    check_continuation(answer, found["learned"], session["continuation"], then["spec"])
    assert (found["seq"], found["steps"]) == (then["seq"] + 1, then["steps"] + len(answer["time"]))
    earlier = server.get(f"{path}/estimates", readings="true", end=answer["time"][0])
    assert earlier == history | {"seq": found["seq"]}
