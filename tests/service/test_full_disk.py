"""A SQLite store that fills a real, small disk."""

import os
import subprocess

import pytest

from sensorfuse import Fuser
from tests.servers import Server, wait_for
from tests.service.support import batches, columns, measurements, refusal


@pytest.fixture
def disk(tmp_path, program):
    if os.name != "posix" or os.geteuid():
        pytest.skip("mounting a disk needs root")
    (folder := tmp_path / "disk").mkdir()
    subprocess.run([program("mount"), "-t", "tmpfs", "-o", "size=7m", "tmpfs", folder], check=True)
    yield folder
    subprocess.run([program("umount"), folder], check=True)


def fill(server, session):
    """Until not even a row fits. Returns the batches that the session took, and the one that it did not."""
    taken = []
    for batch in batches(40_000, 1000):
        if (response := server.http.post(measurements(session), json=batch)).status_code != 200:
            assert "delete sessions, set --retention" in refusal(response, 503, "store_unavailable")
            break
        taken.append(batch)
    for rows in (100, 1):
        while server.http.post(measurements("rest"), json={"readings": {"a": [1.5] * rows}}).is_success:
            pass
    return taken, batch


def test_deletion_and_retention_make_room_and_what_was_learned_stays(tmp_path, disk):
    with Server(tmp_path, "--data", disk / "data") as server:
        fill(server, "first")
        assert server.http.get("/readyz").status_code == 503
        for gracefully in (True, False):
            assert server.restart(gracefully=gracefully).http.get("/readyz").status_code == 503
        assert server.http.delete("/v1/sessions/first").status_code == 204
        assert server.http.get("/readyz").status_code == 200
        taken, refused = fill(server, "second")
        assert len(taken) > 2
        server.flags += ["--retention", "1s"]
        server.restart()
        wait_for(lambda: server.get("/v1/sessions/second/estimates", limit=1)["time"] == taken[-1]["time"][:1])
        wait_for(lambda: server.http.get("/readyz").is_success)
        fuser = Fuser()
        for batch in taken:
            fuser.update(**batch)
        assert columns(server.restart().post("second", **refused)) == columns(fuser.update(**refused))
