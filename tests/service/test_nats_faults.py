"""A server whose NATS is full, or shuts it out for a while."""

import time

from sensorfuse import Fuser
from tests.servers import Server, wait_for
from tests.service.support import batches, columns, measurements, refusal
from tests.stores.nats_servers import Nats, account_limit, secured


def fill(server, session):
    """Returns the batches that were taken, and the one that was not."""
    taken = []
    for batch in batches(60_000, 600):
        if (response := server.http.post(measurements(session), json=batch)).status_code != 200:
            assert "NATS is full" in refusal(response, 503, "store_unavailable")
            return taken, batch
        taken.append(batch)
        time.sleep(0.05)  # the servers of a cluster learn of each other's use with a delay
    raise AssertionError("the store never filled")


def test_a_replica_comes_back_after_its_password_was_wrong(tmp_path):
    with Nats(tmp_path, more=secured("r/ght")) as nats:
        with Server(tmp_path, "--store", nats.url.replace("//", "//me:r%2Fght@")) as server:
            server.post("s", {"a": 1})
            nats.reload(secured("other"))
            wait_for(lambda: "the connection to NATS failed" in server.stderr)
            assert server.http.get("/readyz").status_code == 503
            nats.reload(secured("r/ght"))
            wait_for(lambda: server.http.get("/readyz").is_success)
            assert server.post("s", {"a": 2})["seq"] == 2
            assert server.stop() == 0
        assert "Fght" not in server.stderr


def test_deletion_and_retention_free_a_full_cluster_and_what_was_learned_stays(tmp_path):
    with Nats(tmp_path, 3, more=account_limit("4MB")) as nats, Server(tmp_path, "--store", nats.url) as server:
        fill(server, "first")
        assert server.http.delete("/v1/sessions/first").status_code == 204
        wait_for(lambda: nats.used() < 100_000)
        taken, refused = fill(server, "second")
        server.flags += ["--retention", "1s"]
        server.restart()
        wait_for(lambda: server.get("/v1/sessions/second/estimates", limit=1)["time"] == taken[-1]["time"][:1])
        wait_for(lambda: nats.used() < 3_000_000)
        fuser = Fuser()
        for batch in taken:
            fuser.update(**batch)
        assert columns(server.restart().post("second", **refused)) == columns(fuser.update(**refused))
