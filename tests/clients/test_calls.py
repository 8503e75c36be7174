"""Every call, and how it is retried, in all three clients."""

import time
from email.utils import formatdate

import pytest

from sensorfuse import Fuser, smooth
from sensorfuse_client import ProblemError, UnavailableError
from tests.clients.relay import canned


def test_a_session_from_creation_to_deletion(connect, server, session):
    client, spec = connect(), {"id": session, "sensors": ["a", "b"]}
    readings, times = {"a": [20.1, None, 20.3], "b": [20.6, 20.5, 20.7]}, [1000, 1001, 1002]
    assert client("create", spec)["seq"] == 0
    result = client("send", session, readings, time=times)
    assert result["estimate"]["value"] == Fuser(spec).update(readings, time=times).estimate["value"].tolist()
    assert client("get", session) == server.get(f"/v1/sessions/{session}")
    (page,) = client("estimates", session, start=1001, end="1970-01-01T01:16:42+01:00", readings=True)
    assert (page["time"], page["readings"]) == ([1001], {"a": {"value": [None]}, "b": {"value": [20.5]}})
    assert client("estimates", session, last=2)[0]["time"] == [1001, 1002]
    assert client("delete", session) is None
    assert server.http.get(f"/v1/sessions/{session}").status_code == 404


def test_a_session_is_changed_repaired_and_read_in_buckets(connect, server, session):
    client, odd = connect(), "b/ü ?#%\n"
    client("send", session, {"a": [1, 2], odd: [2, 3]}, time=[1000, 2000])
    watch = client.watch(session, after=1)
    assert client("change", session, {"lateness": 5})["spec"]["lateness"] == 5
    assert client("send", session, {"a": 3}, time=1500, backfill=True)["time"] == [1500, 2000]
    assert client("send_table", session, b"time,a\n1970-01-01T00:26:40Z,3\n", backfill=True)["time"] == [1600, 2000]
    assert client("reset_sensor", session, odd)["seq"] == 5
    assert [client("remove_sensor", session, odd) for _ in range(2)] == [None, None]
    assert list(server.get(f"/v1/sessions/{session}")["learned"]["sensors"]) == ["a"]
    assert [frame.get("change", {}).get("kind") for frame in watch.until(6)] == ["spec", None, None, "reset", "remove"]
    (page,) = client("estimates", session, every=1000)
    assert (page["time"], page["count"]) == ([1000, 2000], [3, 1])
    with pytest.raises(Exception, match="cannot be named in a URL"):
        client("remove_sensor", session, "..")


def test_troubles_are_found_and_episodes_read(connect, server, session):
    client = connect()
    client("create", {"id": session, "alarms": {"warm": {"above": 8}}})
    client("send", session, {"a": [20, 20]}, time=[1000, 90_000])
    client("change", session, {"lateness": 5})
    (listed,) = client("sessions", trouble=True, search=session.upper())
    assert [one["kind"] for one in client("episodes", session)] == ["alarm", "change"]
    assert client("episodes", session, kind="alarm", end=2000) == listed["troubles"]
    assert client("estimates", session, every="day")[0]["time"] == [0, 86400]
    figures = client("report", session, end=2000, format="json")
    assert figures["alarms"] == {"warm": {"count": 1, "seconds": 1000}}
    assert client("fleet_report", search=session, end=2000, format="json")["sessions"] == [figures]
    assert all(
        "<h2>Needs attention" in page for page in (client("report", session), client("fleet_report", search=session))
    )


def test_a_table_is_previewed(connect, server, session):
    client, table = connect(), b"time,a\n1970-01-01 02:00,3\n"
    assert client("preview_table", session, table, spec={"timezone": "Europe/Berlin"})["start"] == 3600
    server.post(session, {"b": [1, 2]}, time=[7200, 9000])
    assert client("preview_table", session, table)["columns"][0]["skipped"] == {"late": 1}
    assert client("preview_table", session, table, rename="a=b", backfill=True)["columns"][0]["replacing"] == 1
    assert server.get(f"/v1/sessions/{session}")["seq"] == 1


def test_stated_stds_and_covariates_are_sent(connect, session):
    client, readings = connect(), {"a": [20.1, 25.0, 20.3, 20.2], "b": [20.6, 20.5, 20.7, 20.4]}
    options = {"std": {"a": [0.1, 5, 0.1, None]}, "covariates": {"rh": 81}}
    client("send", session, readings, **options)
    (page,) = client("estimates", session, readings=True)
    assert (page["stated_std"], page["covariates"]) == ({"a": {"value": options["std"]["a"]}}, {"rh": [81] * 4})
    assert client("smooth", readings, **options)["std"]["value"] == smooth(readings, **options).std["value"].tolist()
    with pytest.raises(ProblemError, match=r"covariates\.rh: has 2 values"):
        client("smooth", readings, covariates={"rh": [1, 2]})


def test_a_recording_is_smoothed(connect):
    model = {"kind": "state_space", "transition": [[1]], "observation": [[1]], "control": [[1]], "noise": 0.1}
    spec, readings = {"model": model, "sensors": {"a": {"noise": 1}}, "period": 1}, {"a": [1.0, None, 4.0]}
    options = {"time": [10, 11, 14], "spec": spec, "control": {"u0": [1, 2, 0]}}
    found, expected = connect()("smooth", readings, **options), smooth(readings, **options)
    assert found["estimate"]["x0"] == expected.estimate["x0"].tolist()
    assert found["log_likelihood"] == expected.log_likelihood


@pytest.fixture(scope="module")
def crowd(server):
    """More than a page of sessions, and of rows."""
    for number in range(101):
        server.http.post("/v1/sessions", json={"id": f"crowd-{number:03}"}).raise_for_status()
    server.post("crowd-000", {"a": [row % 7 for row in range(10_050)]})


@pytest.mark.usefixtures("crowd")
def test_pages_are_followed(connect):
    client = connect()
    listed = [summary["id"] for summary in client("sessions") if summary["id"].startswith("crowd-")]
    assert listed == [f"crowd-{number:03}" for number in range(101)]
    pages = client("estimates", "crowd-000")
    assert len(pages) == 2
    assert pages[0]["time"] + pages[1]["time"] == list(range(10_050))


def test_a_table_takes_the_readers_options(connect, session):
    client, table = connect(), b"time,a,b\n01/02/2024,1,2\n03/04/2024,2,3\n"
    with pytest.raises(ProblemError, match="dates=dmy"):
        client("send_table", session, table)
    assert client("send_table", session, table, dates="dmy")["time"][0] == 1706745600


def test_a_refusal_is_raised_at_once(connect, relay, session):
    with pytest.raises(ProblemError, match=r"readings\.a") as refusal:
        connect()("send", session, {"a": True})
    assert (refusal.value.status, refusal.value.code, len(relay.requests)) == (422, "bad_batch", 1)


def test_what_would_go_astray_is_not_sent(connect, relay):
    client = connect()
    for wrong in ("", "..", "room/estimates", "room?x", "room\n"):
        with pytest.raises(ValueError, match="is no session id"):
            client("delete", wrong)
    with pytest.raises(ValueError, match="key: must be"):
        client("send", "room", {"a": 1}, key="two\nlines")
    assert not relay.requests


def test_an_answer_from_something_else_is_an_error(connect, relay):
    client = connect()
    for answer in (canned(200, body="<html>Sign in</html>"), canned(302, f"Location: {relay.url}/"), canned(404)):
        relay.answers.append(answer)
        with pytest.raises(ProblemError, match="check the URL"):
            client("get", "warm")


def test_writes_whose_answers_are_lost_happen_once(connect, relay, server):
    client, before = connect(), len(server.get("/v1/sessions", limit=1000)["sessions"])

    def losing_two_answers(*call):
        relay.lose += 2
        value = client(*call)
        assert relay.lost == relay.lose
        return value

    made = losing_two_answers("create", {})["id"]
    assert len(server.get("/v1/sessions", limit=1000)["sessions"]) == before + 1
    assert losing_two_answers("send", made, {"a": 1.0})["seq"] == 1
    assert losing_two_answers("send_table", made, b"a,b\n1,2\n")["seq"] == 2
    assert client("send", made, {"a": 1.0})["time"] == [2], "equal readings are still a new batch"
    assert losing_two_answers("delete", made) is None


def test_giving_up_hands_over_the_key(connect, relay, session):
    client, relay.lose = connect(retry_for=0), 1
    with pytest.raises(UnavailableError, match="gave up") as failure:
        client("send", session, {"a": 1.0})
    assert client("get", session)["steps"] == 1
    assert client("send", session, {"a": 1.0}, key=failure.value.key)["seq"] == 1


def test_an_attempt_with_no_answer_times_out(connect, relay):
    relay.answers.append(b"")
    assert connect(timeout=0.3)("get", "warm")["id"] == "warm"
    assert len(relay.requests) >= 2


def test_retry_after_is_honoured(connect, relay, session):
    client = connect()
    relay.answers += [canned(502), canned(503, "Retry-After: 1")]
    assert client("send", session, {"a": 1.0})["seq"] == 1
    _, told, again = relay.times_of("POST")
    assert again - told >= 1
    for later in ("3600", formatdate(time.time() + 3600, usegmt=True)):
        relay.answers.append(canned(429, f"Retry-After: {later}"))
        with pytest.raises(UnavailableError):
            client("get", session)
    assert len(relay.times_of("GET")) == 2
