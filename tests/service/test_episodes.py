"""Episodes, flags, the list of troubles and calendar buckets over HTTP."""

import csv
import io
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import orjson
import pytest

from sensorfuse import Fuser, Spec
from sensorfuse.health.episodes import still_open
from sensorfuse_app.api import episodes
from sensorfuse_app.sessions.history.buckets import Calendar
from sensorfuse_app.sessions.history.catalog import Shelved
from sensorfuse_app.sessions.upkeep import expire
from tests.health.scenes import START, TOO_WARM, cut, minutes, outline, probes, troubled
from tests.servers import Server, command, receive, wait_for
from tests.service.support import metric, refusal
from tests.service.test_history import _tiny, anyio_backend, running, settings  # noqa: F401


async def listed(session, **question):
    found, question = [], episodes.Question(**question)
    while True:
        page = orjson.loads((await episodes.answer(session.hub, await session.hub.head("s"), question, "")).body)
        found += page["episodes"]
        if not page["next"]:
            return found
        question = question.model_copy(update={"cursor": page["next"].rpartition("cursor=")[2].replace("%2C", ",")})


@pytest.mark.anyio
@pytest.mark.usefixtures("_tiny")
@pytest.mark.parametrize("settings", ["sqlite", "nats"], indirect=True)
async def test_the_index_holds_what_punctual_readings_would_have_given(settings):  # noqa: F811
    (readings, time), random = troubled(), np.random.default_rng(0)
    spec = {"alarms": {"high": {"above": 4.5}, "low": {"below": 3.5, "for": 300}}, "lateness": 900}
    expected = Fuser(spec).update(readings, time).episodes
    async with running(settings) as session:
        held = []
        for rows in np.split(np.arange(700), 70):
            late = rows[0] and random.random() < 0.3
            sent = cut(readings, rows)
            held += [({"b": sent.pop("b")}, time[rows].tolist())] if late else []
            await session.send(sent, time[rows].tolist(), spec=Spec.from_dict(spec))
            while held and (random.random() < 0.3 or rows[-1] == 699):
                await session.send(*held.pop(), backfill=True)
        await session.hub.history.finish()
        head = await session.hub.head("s")
        pages = (await Shelved(session.hub.store, head.life).catalog()).episodes.pages
        assert len(pages) > 3
        for limit in (1, 2, 1000):
            assert await listed(session, limit=limit) == expected
        assert await listed(session, last=7) == expected[-7:]
        assert await listed(session, kind="fault", sensor="b") == [
            one for one in expected if outline([one]) == [("fault", "b")]
        ]
        start, end = time[130], time[420]
        overlapping = [one for one in expected if one["start"] < end and (one["end"] or np.inf) > start]
        assert await listed(session, start=str(start), end=str(end), limit=3) == overlapping

        await session.hub.store.unshelve(head.life, [pages[1].handle])
        assert await listed(session) == expected

        await expire(session.hub, head, head.updated + 1)
        await session.send({"a": [4.0]}, [time[-1] + 60])
        kept = await listed(session)
        assert ("fault", "a") not in outline(kept)
        assert ("fault", "b") in outline(still_open(kept))


def test_results_history_and_the_list_agree_with_the_library(server, name):
    (readings, time), path = troubled(), f"/v1/sessions/{name}"
    spec = TOO_WARM | {"outputs": {"flags": True}}
    assert server.http.post("/v1/sessions", json=spec | {"id": name}).json()["spec"]["alarms"] == spec["alarms"]
    expected = Fuser(spec).update(readings, time)
    with server.stream(name) as socket:
        result = server.post(name, cut(readings, slice(None)), time=time.tolist())
        assert receive(socket)["episodes"] == result["episodes"] == expected.episodes
    flags = {sensor: {"value": channels["value"].tolist()} for sensor, channels in expected.flags.items()}
    assert result["flags"] == server.get(f"{path}/estimates")["flags"] == flags
    table = csv.DictReader(io.StringIO(server.http.get(f"{path}/estimates?format=csv").text))
    assert [row["flag.a"] for row in table] == list(map(str, flags["a"]["value"]))
    assert server.get(f"{path}/episodes")["episodes"] == expected.episodes
    (summary,) = server.get("/v1/sessions", trouble="true", search=name.upper())["sessions"]
    assert (summary["status"], summary["troubles"]) == ("degraded", still_open(expected.episodes))
    assert summary["last_reading"] == summary["updated"]
    assert summary.items() <= server.get(path).items()


def test_history_from_before_flags_or_a_sensor_is_flagged_so(server, name):
    server.post(name, {"a": 1})
    server.http.patch(f"/v1/sessions/{name}", json={"outputs": {"flags": True}})
    server.post(name, {"a": 1})
    server.post(name, {"b": 1})
    flags = server.get(f"/v1/sessions/{name}/estimates")["flags"]
    assert (flags["a"]["value"], flags["b"]["value"]) == ([2, 2, 9], [2, 9, 2])


def test_episodes_as_csv_keep_text_as_text(server, name):
    server.http.post("/v1/sessions", json={"id": name, "alarms": {'=1+1,"x"': {"above": 0}}})
    server.post(name, {"a": 1.5}, time=START)
    assert server.http.get(f"/v1/sessions/{name}/episodes?format=csv").text.splitlines() == [
        "kind,sensor,channel,name,start,detected,end,peak",
        'alarm,,value,"\'=1+1,""x""",1700000000,1700000000,,1.5',
    ]
    for query, cause in (("kind=x", "kind: must be 'fault'"), ("cursor=x", "follow `next`"), ("start=x", "start")):
        assert cause in refusal(server.http.get(f"/v1/sessions/{name}/episodes?{query}"), 422, "bad_request")


def test_a_timeout_is_a_silence_unless_its_readings_were_only_held_up(tmp_path):
    with Server(tmp_path, "--quiet-after", "0.2") as server:

        def silences(session):
            return server.get(f"/v1/sessions/{session}/episodes")["episodes"]

        for session, time in (("live", "now"), ("buffered", START)):
            server.post(session, {"a": 1, "b": 2}, time=time)
            wait_for(lambda: silences(session))  # noqa: B023
        server.flags[-1] = "1h"
        server.restart()
        listing = server.get("/v1/sessions", trouble="true", limit=1)
        assert [it["id"] for it in listing["sessions"] + server.get(listing["next"])["sessions"]] == [
            "buffered",
            "live",
        ]
        assert (listing["sessions"][0]["status"], metric(server, "sensorfuse_sessions_loaded")) == ("no_data", 0)
        before = silences("live")
        (now,) = server.post("live", {"a": 1}, time="now")["time"]
        assert silences("live") == [before[0] | {"end": now}, before[1]]
        server.post("buffered", {"a": 1, "b": 2}, time=START + 1)
        assert silences("buffered") == []

        assert not command("export", tmp_path / "all", "--data", server.data).returncode
        assert not command("import", tmp_path / "all", "--data", tmp_path / "copy/data").returncode
        with Server(tmp_path / "copy") as copy:
            assert copy.get("/v1/sessions") == server.get("/v1/sessions")


def test_calendar_buckets_follow_the_sessions_zone(server, name):
    zone, time = ZoneInfo("Europe/Berlin"), 1711753200 + 3600 * np.arange(73)  # from Saturday, 30 March 2024
    server.http.post("/v1/sessions", json={"id": name, "timezone": zone.key})
    server.post(name, cut(probes(73), slice(None)), time=time.tolist())
    for every, days, counts in (
        ("day", ["03-30", "03-31", "04-01", "04-02"], [24, 23, 24, 2]),
        ("week", ["03-25", "04-01"], [47, 26]),
        ("month", ["03-01", "04-01"], [47, 26]),
    ):
        first = server.get(f"/v1/sessions/{name}/estimates", every=every, limit=1)
        rest = server.get(first["next"].replace("limit=1", "limit=9"))
        starts = [f"{datetime.fromtimestamp(start, zone):%m-%d %H:%M}" for start in first["time"] + rest["time"]]
        assert (starts, first["count"] + rest["count"]) == ([f"{day} 00:00" for day in days], counts)
    server.post(f"{name}-steps", {"a": 1})
    for path, cause in (
        (f"{name}-steps/estimates?every=day", "no dates"),
        (f"{name}/estimates?every=year", "every: must be"),
    ):
        assert cause in refusal(server.http.get(f"/v1/sessions/{path}"), 422, "bad_request")


@pytest.mark.parametrize(("zone", "first"), [("America/Sao_Paulo", 1507900000), ("America/St_Johns", 1162000000)])
def test_days_begin_once_where_clocks_change_at_midnight(zone, first):
    time = first + minutes(6000) - START
    starts = Calendar("day", ZoneInfo(zone)).floor(time)
    assert (starts <= time).all()
    assert set(np.diff(np.unique(starts)) / 3600) in ({23, 24}, {24, 25})
