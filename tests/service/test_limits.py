import gzip
import json
import math

import pytest
from websockets.exceptions import ConnectionClosed

from sensorfuse import Spec
from sensorfuse.batch import parse_batch
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions import limits
from sensorfuse_app.settings import Settings
from tests.servers import PATIENCE, Server
from tests.service.support import CIRCLING, START, batches, circling, ending, humid, measurements, refusal

BODY = 16 * 2**20


def names(count):
    return [f"n{index}" for index in range(count)]


def test_the_body_limit_holds_when_plain_chunked_and_zipped(server, name):
    def padded(size):
        return b'{"readings": {"a": 1}}'.ljust(size)

    def post(body, **headers):
        return server.http.post(measurements(name), content=body, headers=headers)

    zipped = {"Content-Encoding": "gzip"}
    for size, status in ((BODY, 200), (BODY + 1, 413)):
        body = padded(size)
        answers = [post(body), post(iter([body[:99], body[99:]])), post(gzip.compress(body, 1), **zipped)]
        assert [answer.status_code for answer in answers] == [status] * 3
    assert "--max-body" in refusal(answers[-1], 413, "limit")
    refusal(post(gzip.compress(padded(99))[:-5], **zipped), 400, "bad_gzip")
    refusal(post(b"{}", **{"Content-Encoding": "br"}), 415, "bad_encoding")
    with server.stream(name) as socket, pytest.raises(ConnectionClosed) as closed:  # noqa: PT012
        socket.send(body.decode())
        socket.recv(PATIENCE)
    assert closed.value.rcvd.code == 1009
    assert server.get(f"/v1/sessions/{name}")["seq"] == 3


@pytest.mark.parametrize("depth", [33, 900, 100_000])
def test_deep_nesting_is_refused(server, name, depth):
    for path, field in ((measurements(name), "readings"), ("/v1/sessions", "diagnostics")):
        body = f'{{"{field}": {{"a": {"[" * (depth - 2)}{"]" * (depth - 2)}}}}}'
        assert "--max-nesting" in refusal(server.http.post(path, content=body), 422, "limit")


@pytest.mark.parametrize(
    ("spec", "flag"),
    [
        ({"sensors": names(257)}, "--max-sensors"),
        ({"channels": names(65)}, "--max-channels"),
        ({"sensors": {"a": {"channels": names(65)}}}, "--max-channels"),
        ({"lateness": 1e99}, "--max-lateness"),
        ({"outputs": {"predict": 1001}}, "--max-horizon"),
        ({"outputs": {"smooth": 2**53}}, "--max-horizon"),
        ({"model": {"kind": "arma", "ar": 10**9}}, "--max-states"),
        ({"model": {"kind": "arma", "ar": 9}, "channels": names(8)}, "--max-states"),
        ({"model": {"kind": "arma", "ar": 1}, "disturbance": {"ma": 10**9}}, "--max-states"),
        ({"model": {"kind": "state_space", "transition": [[0] * 65] * 65}}, "--max-states"),
        ({"model": {"kind": "arma", "ar": 30}, "sensors": names(100), "fusion": "matrix"}, "--max-states"),
    ],
)
def test_a_spec_past_a_limit_is_refused(server, spec, flag):
    assert flag in refusal(server.http.post("/v1/sessions", json=spec), 422, "limit")


def test_a_batch_past_a_limit_is_refused_and_changes_nothing(server, name):
    def refused(readings, status, **fields):
        return refusal(server.http.post(measurements(name), json={"readings": readings, **fields}), status, "limit")

    server.post(name, dict.fromkeys(names(200), 1.0), time=START)
    before = server.get(f"/v1/sessions/{name}")
    assert "--max-sensors" in refused({f"new {one}": 1 for one in names(57)}, 422, time=START)
    assert "--max-channels" in refused({"n0": dict.fromkeys(names(64), 1)}, 422, time=START)
    assert "--max-rows" in refused({"n0": [1] * 1_000_001}, 413)
    assert "--max-cells" in refused({"n0": [1] * 25_001}, 413)
    assert server.get(f"/v1/sessions/{name}") == before


@pytest.mark.parametrize(
    ("spec", "sent"),
    [
        (CIRCLING, circling(range(300))),
        ({"sensors": {"lab": {"reference": True}}}, humid(range(300)) | {"covariates": dict.fromkeys(names(8), 1)}),
    ],
)
def test_the_estimate_of_a_sessions_memory_is_not_too_low_nor_far_too_high(spec, sent):
    pipeline, batch = Pipeline(Spec.from_dict(spec | {"lateness": 0})), parse_batch(**sent)
    census = limits.census_with(batch, pipeline)
    pipeline.apply(batch)
    two_checkpoints = 2 * sum(array.nbytes for array in pipeline._engine.save().values())
    limits.check_batch(batch, pipeline, Settings(max_session_memory=10 * two_checkpoints), census)
    with pytest.raises(Problem, match="max-session-memory"):
        limits.check_batch(batch, pipeline, Settings(max_session_memory=two_checkpoints), census)


def test_sessions_subscribers_and_the_switches(tmp_path):
    flags = ("--max-sessions", 1, "--max-subscribers", 1, "--no-auto-create", "--allow-future")
    flags += ("--max-session-memory", 100_000, "--max-cells", 1600)
    with Server(tmp_path, *flags) as server:
        refusal(server.http.post(measurements("s"), json={"readings": {"a": 1}}), 404, "no_session")
        with server.stream("s") as socket:
            assert ending(socket) == ("no_session", 4404)
        assert server.http.post("/v1/sessions", json={"id": "s"}).status_code == 201
        assert "--max-sessions" in refusal(server.http.post("/v1/sessions"), 429, "limit")
        answers = [server.http.post(measurements("s"), json=batch) for batch in batches(2000, 500, interval=0.01)]
        assert answers[0].status_code == 200
        assert "--max-session-memory" in refusal(answers[-1], 422, "limit")
        page = server.get("/v1/sessions/s/estimates")
        assert (len(page["time"]), server.get(page["next"])["time"][0] > page["time"][-1]) == (1600 // 7 - 1, True)
        assert server.post("s", dict.fromkeys("abc", (1, 2)), time=["2999-01-01", "2999-01-02"])["skipped"] == []
        with server.stream("s"), server.stream("s") as second:
            assert ending(second) == ("limit", 1013)
        server.http.delete("/v1/sessions/s")
        assert server.http.post("/v1/sessions").status_code == 201


@pytest.mark.parametrize("spec", [{}, {"period": 1e-3}])
def test_a_huge_gap_or_number_poisons_nothing(server, name, spec):
    server.http.post("/v1/sessions", json={"id": name, **spec})
    server.post(name, {"a": [20, 1e308], "b": [20, -1e308]}, time=[-9e10, -8e10])
    for batch in batches(300, 100):
        result = server.post(name, **batch)
    assert result["estimate"]["value"][-1] == pytest.approx(batch["readings"]["a"][-1], abs=1)
    assert math.isfinite(result["std"]["value"][-1])
    assert "null" not in json.dumps(result["weights"])


def test_the_row_limit_is_the_same_for_every_form_of_body(tmp_path):
    def post(rows):
        lines = "\n".join(f"lines v=1 {START + row}" for row in range(rows))
        return [
            server.http.post(measurements("json"), json={"readings": {"a": [1] * rows}}),
            server.http.post(measurements("csv"), content="a\n" + "1\n" * rows, headers={"Content-Type": "text/csv"}),
            *(server.http.post("/write?precision=s", content=lines + end) for end in ("", "\n")),
        ]

    with Server(tmp_path, "--max-rows", 10) as server:
        assert [answer.status_code for answer in post(10)] == [200, 200, 204, 204]
        assert [(answer.status_code, "--max-rows" in answer.text) for answer in post(11)] == [(413, True)] * 4
