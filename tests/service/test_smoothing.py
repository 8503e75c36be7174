import orjson
import pytest

from sensorfuse import smooth
from sensorfuse_app.sessions.frames import dumps
from tests.servers import Server
from tests.service.support import START, refusal, simulated

SPEC = {"model": {"kind": "arma", "ar": [-1]}, "sensors": ["a", "b", "c"], "period": 1}


def test_it_answers_as_the_library_does_and_stores_nothing(server, name):
    readings, times, spec = simulated(200), list(range(START, START + 200)), SPEC | {"id": name}
    found = server.http.post("/v1/smooth", json={"spec": spec, "readings": readings, "time": times, "ref": 7}).json()
    assert found == orjson.loads(dumps(smooth(readings, times, spec=spec).to_dict())) | {"ref": 7}
    assert server.http.get(f"/v1/sessions/{name}").status_code == 404


@pytest.mark.parametrize(
    ("body", "code", "detail"),
    [
        ([], "bad_batch", "must be an object"),
        ({"spec": SPEC}, "bad_batch", "readings: is required"),
        ({"spec": [], "readings": {"a": 1}}, "bad_spec", "spec: must be an object"),
        ({"spec": SPEC, "readings": {"a": 1}}, "bad_batch", "no model could be fitted"),
    ],
)
def test_refused(server, body, code, detail):
    assert detail in refusal(server.http.post("/v1/smooth", json=body), 422, code)


def test_it_has_the_limits_and_needs_the_token_of_a_write(tmp_path):
    with Server(tmp_path, "--token", "writer", "--read-token", "reader", "--max-rows", 50, "--max-sensors", 3) as own:
        body = {"spec": SPEC, "readings": simulated(51)}
        refusal(own.http.post("/v1/smooth", json=body, headers={"Authorization": "Bearer other"}), 401, "unauthorized")
        refusal(own.http.post("/v1/smooth", json=body, headers={"Authorization": "Bearer reader"}), 403, "read_only")
        assert "--max-rows" in refusal(own.http.post("/v1/smooth", json=body), 413, "limit")
        body["spec"] = SPEC | {"sensors": list("abcd")}
        assert "--max-sensors" in refusal(own.http.post("/v1/smooth", json=body), 422, "limit")
