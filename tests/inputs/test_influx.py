"""Line protocol through a real server, as InfluxDB's client, Telegraf and Home Assistant send it."""

import gzip
import sys
import time

import httpx
import pytest
from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from sensorfuse import Fuser
from tests.inputs.support import configured, counted, full_disk, logged, values
from tests.servers import PATIENCE, Server
from tests.service.support import START, columns, metric, simulated, sql

TOKEN, READ_TOKEN = "w-5c1f0e", "r-77ab02"
CONFIG = """
[sessions."fixed-*"]
sensors = { a = { noise = 0.5 } }
lateness = 5
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    flags = ("--token", TOKEN, "--read-token", READ_TOKEN, "--log-level", "debug")
    limits = ("--max-body", 100_000, "--max-sensors", 8, "--max-cells", 10_000)
    with configured(tmp_path_factory.mktemp("influx"), CONFIG, *flags, *limits) as running:
        yield running


@pytest.fixture
def client(server):
    with InfluxDBClient(server.url, token=TOKEN, org="home", enable_gzip=True, timeout=PATIENCE * 1000) as influx:
        yield influx


@pytest.fixture
def anyone(server):
    with httpx.Client(base_url=server.url, timeout=PATIENCE, trust_env=False) as http:
        yield http


def write(server, body, path="/api/v2/write", **headers):
    return server.http.post(path, params={"precision": "s"}, content=body, headers=headers)


def history(server, session):
    return columns(server.get(f"/v1/sessions/{session}/estimates"))


def test_two_clients_that_flush_every_ten_seconds_lose_nothing(server, client):
    readings = {sensor: simulated(120)[sensor] for sensor in "ab"}
    with client.write_api(SYNCHRONOUS) as api:
        for flush in range(0, 120, 10):
            for sensor, precision, scale in (("a", WritePrecision.NS, 10**9), ("b", WritePrecision.MS, 1000)):
                points = [
                    Point("two").tag("sensor", sensor).field("value", value).time((START + row) * scale, precision)
                    for row, value in enumerate(readings[sensor][flush : flush + 10], flush)
                ]
                api.write("any", record=points)
    assert history(server, "two") == columns(Fuser().update(readings, range(START, START + 120)))


def test_the_probes_of_tasmota_and_of_version_2(anyone):
    assert "version" in anyone.get("/ping?verbose=true&u=any&p=any").raise_for_status().json()
    assert anyone.get("/ping?verbose=false").status_code == 204
    assert anyone.get("/ready").json() == {"status": "ready"}


def test_what_is_to_be_alerted_on_starts_at_zero(server):
    for name in ('problems_total{code="damaged"}', 'input_readings_total{input="influx",outcome="echo"}'):
        assert metric(server, f"sensorfuse_{name}") == 0


def test_the_probes_of_the_client_home_assistant_and_telegraf(server, client, anyone):
    assert client.ping()
    assert client.version() == anyone.get("/health").json()["version"]
    with client.write_api(SYNCHRONOUS) as api:
        api.write("any", record=b"")
    assert anyone.post("/write?db=home_assistant", content=b"\n", auth=("ha", TOKEN)).status_code == 204
    created = anyone.post("/query", data={"q": 'CREATE DATABASE "telegraf"'}, auth=("telegraf", TOKEN))
    assert (created.status_code, created.json()) == (200, {"results": [{"statement_id": 0}]})
    assert "writes only" in server.http.get("/query", params={"q": "SELECT * FROM room"}).json()["error"]


def test_home_assistants_own_layout(server):
    line = f'°C,domain=sensor,entity_id=hall value=20.5,friendly_name_str="Hall, \\"north\\"" {START}'
    assert write(server, gzip.compress(line.encode()), "/write", **{"Content-Encoding": "gzip"}).status_code == 204
    assert logged(server, "C-11c43506") == [("hall", "value", START, 20.5)]


def test_credentials_of_both_versions_are_checked_and_never_logged(server, anyone):
    def attempts(token):
        return [
            anyone.post("/api/v2/write", headers={"Authorization": f"Token {token}"}, content="let v=1"),
            anyone.post("/write", headers={"Authorization": f"Token me:{token}"}, content="let v=2"),
            anyone.post("/write", auth=("me", token), content="let v=3"),
            anyone.post("/write", params={"u": "me", "p": token}, content="let v=4"),
        ]

    for token, status, code in (("not-the-one", 401, "unauthorized"), (READ_TOKEN, 403, "forbidden")):
        second, *first = responses = attempts(token)
        assert {response.status_code for response in responses} == {status}
        assert (second.json()["code"], list(second.json())) == (code, ["code", "message"])
        assert [list(response.json()) for response in first] == [["error"]] * 3
    assert anyone.post("/api/v2/write", params={"p": TOKEN}, content="let v=5").status_code == 401
    assert anyone.post("/write", headers={"Authorization": "Basic /w"}, content="let v=6").status_code == 401
    assert anyone.post("/query", data={"q": "CREATE DATABASE x"}).status_code == 401
    assert logged(server, "let") == []
    assert {response.status_code for response in attempts(TOKEN)} == {204}
    assert [value for *_, value in logged(server, "let")] == [1, 2, 3, 4]
    assert '"path": "/write"' in server.stderr
    assert not [secret for secret in (TOKEN, READ_TOKEN, "not-the-one") if secret in server.stderr + server.stdout]


def test_bad_lines_and_refused_sessions_are_named_and_the_rest_is_kept(server, client):
    crowd = [f"crowd,sensor={number} v=1" for number in range(9)]
    with client.write_api(SYNCHRONOUS) as api, pytest.raises(ApiException) as refused:
        api.write("any", record=["kept,sensor=a v=1", "kept,sensor=b v=oops", *crowd, "kept,sensor=c v=3"])
    summary, line, session = refused.value.message.splitlines()
    assert (refused.value.status, summary) == (400, "partial write: all was stored but for 2 problems")
    assert line.startswith("line 2: unable to parse 'kept,sensor=b v=oops'")
    assert session.startswith("session 'crowd', from line 3: readings: 9 sensors")
    assert (values(server, "kept"), values(server, "crowd")) == ([("a", "v", 1), ("c", "v", 3)], [])
    assert len(write(server, "junk\n" * 5000, "/write").json()["error"].splitlines()) == 11


def test_a_retry_is_not_used_twice_even_when_it_spans_more_than_the_lateness(server):
    body = "\n".join(f"{name},sensor=a v={row} {START + 30 * row}" for name in ("re1", "re2") for row in range(9))
    assert [write(server, body).status_code for _ in range(2)] == [204, 204]
    assert [len(logged(server, name)) for name in ("re1", "re2")] == [9, 9]


def test_a_value_may_be_changed_and_changed_back(server):
    for value in (1, 2, 1):
        assert write(server, f"back,sensor=a value={value} {START}").status_code == 204
    assert history(server, "back") == columns(Fuser().update({"a": 1}, START))


def test_points_without_a_time_are_new_unless_they_have_a_key(server):
    for headers in ({}, {}, {"Idempotency-Key": "k"}, {"Idempotency-Key": "k"}):
        assert write(server, "now,sensor=a v=1\nnow,sensor=b v=2", **headers).status_code == 204
    times = history(server, "now")["time"]
    assert len(times) == 3
    assert times == pytest.approx([time.time()] * 3, abs=PATIENCE)
    assert "another batch" in write(server, "now,sensor=a v=9", **{"Idempotency-Key": "k"}).json()["message"]


def test_old_points_are_backfilled_and_those_beyond_reach_reported(server):
    assert write(server, f"fixed-1,sensor=a v=1 {START}").status_code == 204
    assert server.get("/v1/sessions/fixed-1")["spec"]["lateness"] == 5
    before = counted(server, "readings", "influx", "late")
    body = "\n".join(f"fixed-1,sensor=b v=1 {moment}" for moment in (0, START - 8 * 86400, START - 600, 2**32))
    response = write(server, body)
    assert response.status_code == 400
    assert "2 readings are too far behind" in response.text
    assert "(2 of 'b')" in response.text
    assert "1 reading is ahead of the server's clock" in response.text
    assert history(server, "fixed-1")["time"] == [START - 600, START]
    assert counted(server, "readings", "influx", "late") == before + 2


@pytest.mark.parametrize("headers", [{}, {"Idempotency-Key": "k"}])
def test_a_batch_of_too_many_cells_is_divided_so_that_none_is_late(server, headers):
    name, sent = f"cells{len(headers)}", [(str(row % 8), "v", START + row, 20.0) for row in range(1300)]
    body = "\n".join(f"{name},sensor={sensor} v={value} {moment}" for sensor, _, moment, value in reversed(sent))
    assert [write(server, body, "/write", **headers).status_code for _ in range(2)] == [204, 204]
    assert sorted(set(logged(server, name)), key=lambda reading: reading[2]) == sent
    assert server.get(f"/v1/sessions/{name}")["steps"] == 1300


def test_a_newcomer_that_is_refused_costs_the_others_nothing(server):
    def lines(sensors, moment):
        return "\n".join(f"full,sensor={number} v=1 {moment}" for number in range(sensors))

    assert write(server, lines(8, START)).status_code == 204
    before = counted(server, "readings", "influx", "limit")
    response = write(server, lines(9, START + 1))
    assert (response.status_code, "--max-sensors" in response.text) == (400, True)
    assert logged(server, "full")[8:] == [(str(number), "v", START + 1, 1) for number in range(8)]
    assert counted(server, "readings", "influx", "limit") == before + 1


def test_two_agents_that_flush_their_buffers_in_turn_lose_nothing(server):
    def lines(name, agent, seconds):
        return "\n".join(f"{name},sensor={agent} v={20 + second % 7 / 10} {START + second}" for second in seconds)

    before, outage = range(0, 3000, 10), range(3000, 6000, 10)
    for agent, seconds in (("a", before), ("b", before), ("a", outage), ("b", outage)):
        assert write(server, lines("outage", agent, seconds)).status_code == 204
    assert write(server, "\n".join(lines("calm", agent, [*before, *outage]) for agent in "ab")).status_code == 204
    assert history(server, "outage")["estimate"] == history(server, "calm")["estimate"]


def test_version_3(server, anyone):
    def attempt(body, token=TOKEN, **query):
        headers = {"Authorization": f"Bearer {token}", "Content-Encoding": "gzip"}
        content = gzip.compress(body.encode())
        return anyone.post("/api/v3/write_lp", params={"db": "any", **query}, content=content, headers=headers)

    scales = (1, 10**3, 10**6, 10**9)
    by_size = "\n".join(f"three v={row} {(START + row) * scale}" for row, scale in enumerate(scales))
    assert [attempt(by_size, token).status_code for token in ("other", READ_TOKEN, TOKEN)] == [401, 403, 204]
    assert attempt(f"three v=4 {(START + 4) * 1000}", precision="millisecond", no_sync="true").status_code == 204
    spoiled = f"three v=5 {START + 5}\nthree v=oops"
    assert attempt(spoiled, accept_partial="false").json()["error"].startswith("nothing was stored")
    assert len(logged(server, "three")) == 5
    (problem,) = (response := attempt(spoiled)).json()["data"]
    assert (response.status_code, problem["line_number"], "'oops'" in problem["error_message"]) == (400, 2, True)
    assert logged(server, "three") == [("default", "v", START + row, row) for row in range(6)]


def test_two_hosts_under_one_name_are_logged_and_counted(server):
    def collisions():
        return metric(server, 'sensorfuse_input_collisions_total{input="influx"}')

    before = collisions()
    for tags, moment in (("host=a,sensor=core", 0), ("sensor=core,host=a", 0), ("host=renamed,sensor=core", 10)):
        write(server, f"hosts,{tags} temp=40 {START + moment}")
    assert collisions() == before
    for count, (host, moment) in enumerate((("b", 10), ("renamed", 25)), 1):  # at one time, and then in turns
        assert write(server, f"hosts,host={host},sensor=core temp=50 {START + moment}").status_code == 204
        assert collisions() == before + count
    (line,) = [line for line in server.stderr.splitlines() if "two senders" in line and "hosts" in line]
    assert ("host=renamed" in line, "host=b" in line) == (True, True)


def test_a_failure_of_the_server_is_retried_and_spares_the_other_sessions(tmp_path):
    body = "\n".join(f"s{number} v=2 {START + 1}" for number in range(40))
    with Server(tmp_path) as server:
        write(server, f"s0 v=1 {START}")
        server.kill()
        sql(server, "UPDATE specs SET spec = 'not JSON'")
        sql(server, "DELETE FROM snapshots")
        response = write(server.start(), body)
        assert (response.status_code, response.json()["code"]) == (500, "internal error")
        assert values(server, "s39") == [("default", "v", 2)]
        server.http.delete("/v1/sessions/s0")
        assert write(server, body).status_code == 204
        assert values(server, "s0") == values(server, "s39") == [("default", "v", 2)]


def test_limits_and_malformed_requests(server):
    zipped = {"Content-Encoding": "gzip"}
    for response, status, code, fix in (
        (write(server, gzip.compress(b"m v=1\n" * 20_000), **zipped), 413, "request too large", "--max-body"),
        (write(server, b"m v=1", **zipped), 400, "invalid", "gzip"),
        (server.http.post("/api/v2/write?precision=d", content="m v=1"), 400, "invalid", "precision"),
    ):
        assert (response.status_code, response.json()["code"]) == (status, code)
        assert fix in response.json()["message"]


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_retry_after_a_503_completes_a_request_that_was_stored_in_part(server):
    sessions = [f"part{number}" for number in range(200)]
    body = "\n".join(f"{session} v=1" for session in sessions)
    with full_disk(server, room=200_000):
        response = write(server, body)
    assert (response.status_code, response.json()["code"], response.headers["retry-after"]) == (503, "unavailable", "1")

    def steps():
        return [
            entry["steps"] for entry in server.get("/v1/sessions", limit=1000)["sessions"] if entry["id"] in sessions
        ]

    assert 0 < len(steps()) < 200
    assert write(server, body).status_code == 204
    assert steps() == [1] * 200


def test_a_tokenless_server_keeps_out_foreign_pages_and_never_makes_a_sender_retry_in_vain(tmp_path):
    with Server(tmp_path, "--max-sessions", 1) as server:
        for headers in ({"Origin": "https://example.org"}, {"Host": "example.org"}):
            assert {write(server, "m v=1", path, **headers).status_code for path in ("/write", "/api/v2/write")} == {
                403
            }
        assert write(server, "first v=1").status_code == 204
        response = write(server, "second v=1")
        assert (response.status_code, "--max-sessions" in response.text) == (400, True)
