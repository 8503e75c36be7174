"""Two replicas on a cluster of three real NATS servers."""

import time

import orjson
import pytest

from sensorfuse import Fuser
from tests.servers import Server, receive, wait_for
from tests.service.support import (
    CIRCLING,
    Writers,
    circling,
    columns,
    ending,
    humid,
    measurements,
    metric,
    refusal,
    simulated,
    whole_log,
)
from tests.stores.nats_servers import Nats


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), 3) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def replicas(nats, tmp_path_factory):
    flags = ("--store", nats.url, "--quiet-after", 0)
    with Server(tmp_path_factory.mktemp("one"), *flags) as one, Server(tmp_path_factory.mktemp("two"), *flags) as two:
        yield one, two


def test_any_replica_serves_any_session_and_subscriber(nats, replicas, name):
    (one, two), fuser = replicas, Fuser()
    with two.stream(name) as socket:
        for value in range(10):
            result = replicas[value % 3 % 2].post(name, {"a": value, "b": 1}, key=str(value))
            assert columns(result) == columns(fuser.update({"a": value, "b": 1}))
            assert receive(socket) == result == two.post(name, {"a": value, "b": 1}, key=str(value))
        assert one.get(f"/v1/sessions/{name}") == two.get(f"/v1/sessions/{name}")
        one.http.delete(f"/v1/sessions/{name}")
        assert ending(socket) == ("deleted", 4410)
    # The second replica still holds the untimed life, which would refuse a time.
    one.post(name, {"a": 1}, time=1)
    assert two.post(name, {"a": 1}, time=2)["seq"] == 2
    refusal(one.http.post("/v1/sessions", json={"id": name, "lateness": 1}), 409, "spec_conflict")
    assert [stream["config"]["num_replicas"] for stream in nats.streams().values()] == [3] * 4


@pytest.mark.parametrize(("spec", "rows"), [({"sensors": {"lab": {"reference": True}}}, humid), (CIRCLING, circling)])
def test_replicas_take_turns_with_stated_stds_covariates_and_motion(replicas, name, spec, rows):
    (one, two), fuser = replicas, Fuser(spec)
    one.http.post("/v1/sessions", json={"id": name, **spec})
    for turn, chosen in enumerate([range(90), range(95, 100), range(90, 95), range(100, 120)]):
        assert columns(replicas[turn % 2].post(name, **rows(chosen))) == columns(fuser.update(**rows(chosen)))
    page = one.get(f"/v1/sessions/{name}/estimates", readings="true")
    assert page == two.get(f"/v1/sessions/{name}/estimates", readings="true")
    ((sensor, std),) = rows(range(120))["std"].items()
    assert all(column == std for column in page["stated_std"][sensor].values())


def test_a_batch_of_the_greatest_size(replicas, name):
    one, two = replicas
    body = orjson.dumps({"readings": simulated(295_000)})
    assert 15.5 * 2**20 < len(body) <= 16 * 2**20
    response = one.http.post(measurements(name), content=body.ljust(16 * 2**20))
    with two.stream(name, after=0) as socket:
        assert socket.recv(decode=False) == response.content
    assert two.get(f"/v1/sessions/{name}") == one.get(f"/v1/sessions/{name}")


def test_a_timeout_is_announced_once_though_its_replica_died(replicas, name):
    one, two = replicas
    one.http.post("/v1/sessions", json={"id": name, "sensors": {"a": {"timeout": 1}}})
    with two.stream(name) as socket:
        assert one.post(name, {"a": 1}) == receive(socket)
        one.kill()
        assert receive(socket)["quiet"]
        one.start()
    time.sleep(0.5)
    assert [replica.get(f"/v1/sessions/{name}")["seq"] for replica in replicas] == [2, 2]


def test_concurrent_writers_through_both_survive_a_killed_replica_and_leader(nats, replicas, name):
    one, two = replicas
    with two.stream(name, readings="true") as socket:
        with Writers(replicas, name).running(4) as writers:
            writers.await_more(40)
            wait_for(lambda: all(metric(replica, "sensorfuse_batches_total") for replica in replicas))
            one.restart()
            writers.await_more(40)
            nats.kill(leader := nats.leader())
            writers.await_more(40)
            nats.start(leader)
            writers.await_more(40)
        log = whole_log(one, name)
        assert [receive(socket) for _ in log] == log
    writers.check(log)
    assert whole_log(two, name) == log
    assert one.get(f"/v1/sessions/{name}/estimates") == two.get(f"/v1/sessions/{name}/estimates")
