"""The dry run tells what sending would do, and does nothing."""

import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.service.support import START, measurements, refusal

CSV = {"Content-Type": "text/csv"}
COLOCATION = Path(__file__).parents[2] / "examples" / "colocation.csv"


def post(server, name, table, route="preview", **options):
    return server.http.post(f"/v1/sessions/{name}/{route}", content=table, headers=CSV, params=options)


def fates(answer):
    assert answer.status_code == 200, answer.text
    return {it["name"]: (it["new"], it["unchanged"], it["replacing"], it["skipped"]) for it in answer.json()["columns"]}


def stored(server, name):
    page = server.get(f"/v1/sessions/{name}/estimates", readings=True)
    return {
        (sensor, moment): value
        for sensor, channels in page["readings"].items()
        for moment, value in zip(page["time"], channels["value"], strict=True)
        if value is not None
    }


@pytest.mark.parametrize("backfill", [False, True])
@pytest.mark.parametrize("period", [None, 10])
def test_it_foretells_what_sending_does(server, name, backfill, period):
    random = np.random.default_rng(0)
    server.http.post("/v1/sessions", json={"id": name, "lateness": 2000, "period": period})
    times = [START - 4 * 86400, *range(START, START + 6000, 10)]
    server.post(name, {"a": random.integers(2, size=len(times)).tolist()}, time=times)
    times = [START - 3 * 86400, *range(START + 2, START + 7000, 4), time.time() + 3600]
    readings = {sensor: random.choice([0, 1, None], len(times)).tolist() for sensor in "ab"}
    readings["a"][0] = readings["a"][-1] = 1
    batch = {"time": times, "readings": readings, "backfill": backfill}
    before, session = stored(server, name), server.get(f"/v1/sessions/{name}")

    answer = server.http.post(f"/v1/sessions/{name}/preview", json=batch)
    assert server.get(f"/v1/sessions/{name}") == session
    assert [answer.json()[field] for field in ("rows", "start", "end")] == [len(times), times[0], times[-1]]
    assert [column["known"] for column in answer.json()["columns"]] == [True, False]

    result, after = server.http.post(measurements(name), json=batch).json(), stored(server, name)
    added = Counter(sensor for sensor, _ in after.keys() - before.keys())
    changed = Counter(key[0] for key, value in before.items() if after[key] != value)
    assert changed["a"] > 10
    for sensor, (new, unchanged, replacing, skipped) in fates(answer).items():
        assert (new, replacing) == (added[sensor], changed[sensor])
        assert new + unchanged + replacing + sum(skipped.values()) == len(times) - readings[sensor].count(None)
        told = {it["reason"]: it["count"] for it in result["skipped"] if it["sensor"] == sensor}
        assert [skipped.get(why) for why in ("late", "future")] == [told.get(why) for why in ("late", "future")]


def test_a_file_is_previewed_under_a_spec_and_starts_no_session(server, name):
    spec = json.dumps({"sensors": {"official": {"reference": True}}})
    options = {"spec": spec, "covariates": "rh", "rename": "lab=official", "filename": "site.csv"}
    found = post(server, name, COLOCATION.read_bytes(), **options).json()
    assert [(it["column"], it["read_as"], it["kind"], it["name"], it["new"]) for it in found["columns"]] == [
        ("lab", "lab", "reading", "official", 480),
        ("optical", "optical", "reading", "optical", 480),
        ("raw", "raw", "reading", "raw", 480),
        ("rh", "rh", "covariate", "rh", 480),
    ]
    assert found["notes"][0].startswith("read site.csv as ")
    assert server.http.get(f"/v1/sessions/{name}").status_code == 404


def test_a_column_is_sent_under_the_sessions_names(server, name):
    server.post(name, {"door": {"temperature": [4.0, 4.1]}}, time=[START, START + 20])
    table = f"time,Probe 1,Probe 1.std\n{START},4.0,0.1\n{START + 10},4.2,0.1\n{START + 20},4.3,0.1\n"
    assert fates(post(server, name, table)) == {"Probe 1": (3, 0, 0, {})}
    options = {"rename": "Probe 1=door", "channel": "temperature"}
    reading, std = post(server, name, table, **options).json()["columns"]
    assert [reading[field] for field in ("known", "new", "unchanged", "replacing")] == [True, 1, 1, 1]
    assert (std["kind"], std["name"], std["channel"]) == ("std", "door", "temperature")
    post(server, name, table, "measurements", **options).raise_for_status()
    page = server.get(f"/v1/sessions/{name}/estimates", readings=True)
    assert page["readings"] == {"door": {"temperature": [4.0, 4.2, 4.3]}}


def test_untimed_rows_follow_the_last_step_and_names_past_a_limit_are_skipped(server, name):
    server.post(name, {"a": [1, 2]})
    answer = server.http.post(f"/v1/sessions/{name}/preview", json={"readings": {"a": [3, 4]}})
    assert [answer.json()[field] for field in ("timed", "start", "end")] == [False, 2, 3]
    crowd = {"a": 1} | {f"s{number}": 1 for number in range(300)}
    found = fates(server.http.post(f"/v1/sessions/{name}/preview", json={"readings": crowd}))
    skipped = [it["sensor"] for it in server.post(name, crowd)["skipped"]]
    assert [sensor for sensor, fate in found.items() if fate == (0, 0, 0, {"limit": 1})] == skipped != []


def test_it_refuses_what_sending_would(server, name):
    server.post(name, {"a": 1.0})
    for table, options, cause in [
        (f"time,a\n{START},1\n", {}, "carry no times"),
        ("a,b\n1,1\n", {"rename": "a"}, "its new name"),
        ("a,b\n1,1\n", {"rename": "c=d"}, "no sensor of the file is called 'c'"),
        ("a,b\n1,1\n", {"rename": "a=b"}, "2 columns would be 'b'"),
        ("a.x,a.y,b.x,b.y\n1,1,1,1\n", {"channel": "z"}, "has 2 channels"),
    ]:
        for route in ("preview", "measurements"):
            assert cause in refusal(post(server, name, table, route, **options), 422, "bad_batch")
    assert "has its own" in refusal(post(server, name, "a\n1\n", spec="{}"), 409, "spec_conflict")
    assert "must be JSON" in refusal(post(server, name, "a\n1\n", spec="{"), 422, "bad_spec")
