"""The report from the server and from files, and the files of episodes and flags."""

import csv
import json
import re

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from sensorfuse import Fuser
from sensorfuse_app.cli import main
from sensorfuse_app.report.tally import Gaps
from tests.dashboard.conftest import QUIET
from tests.health.scenes import START, TOO_WARM, cut, minutes, probes, troubled
from tests.servers import Server
from tests.service.support import refusal

HOSTILE = '</title><img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("report")) as running:
        readings, time = troubled()
        readings["c"] += 0.6
        running.http.post("/v1/sessions", json=TOO_WARM | {"id": "fridge", "timezone": "Europe/Berlin"})
        running.post("fridge", cut(readings, slice(None)), time=time.tolist())
        running.post("sound", cut(probes(300), slice(None)))
        running.http.post("/v1/sessions", json={"id": "unused", "sensors": ["a"], **TOO_WARM})
        spec = {"channels": {HOSTILE: {"unit": HOSTILE}}, "alarms": {HOSTILE: {"above": 1}}}
        running.http.post("/v1/sessions", json=spec | {"id": "text"})
        running.post("text", {HOSTILE: {HOSTILE: [2, 3]}}, time=[START, START + 1])
        yield running


def test_the_figures(server):
    report = server.get("/v1/sessions/fridge/report", format="json")
    a, c = report["sensors"]["a"], report["sensors"]["c"]
    assert (report["rows"], report["start"], report["end"]) == (700, START, START + 60 * 759)
    assert (a["completeness"], c["completeness"]) == pytest.approx((700 / 760, 650 / 760))
    assert (a["fault_seconds"], c["silent_seconds"]) == (pytest.approx(3600, abs=1500), 60 * (51 + 61))
    assert report["alarms"] == {"too warm": {"count": 1, "seconds": pytest.approx(3600, abs=180)}}
    assert c["channels"]["value"]["offset"] - a["channels"]["value"]["offset"] == pytest.approx(0.6, abs=0.1)
    assert c["channels"]["value"]["noise"] == pytest.approx(0.1, rel=0.5)
    assert [(one["name"], one["open"]) for one in report["attention"]][:2] == [("b", True), ("a", False)]


def test_a_span_cuts_rows_and_episodes(server):
    report = server.get("/v1/sessions/fridge/report", format="json", start=START + 60 * 420, end=START + 60 * 450)
    assert (report["rows"], report["alarms"]["too warm"]["seconds"]) == (30, 1800)
    assert [(one["name"], one["open"]) for one in report["attention"]] == [("too warm", True)]
    assert [sensor["completeness"] for sensor in report["sensors"].values()] == [1, 1, 1]
    for query in ("start=1800000000", "end=5"):
        assert "no rows in this span" in server.http.get(f"/v1/sessions/fridge/report?{query}").text
    assert "after start" in refusal(server.http.get("/v1/report?start=9&end=5"), 422, "bad_request")


def test_the_report_on_all_sessions_is_paged_and_searched(server):
    first = server.get("/v1/report", format="json", limit=3, start=START)
    found = {one["id"]: one for one in first["sessions"] + server.get(first["next"])["sessions"]}
    assert {name: (one["rows"], bool(one["attention"])) for name, one in found.items()} == {
        "fridge": (700, True),
        "sound": (300, False),
        "text": (2, True),
        "unused": (0, False),
    }
    assert "1 of 1 needs attention" in server.http.get("/v1/report?search=FRI").text


def test_in_a_browser_the_page_stands_alone_and_text_stays_text(server, program, tmp_path):
    (tmp_path / "all.html").write_bytes(server.http.get("/v1/report").content)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program("chromium"), args=QUIET) as browser,
    ):
        page, requests, errors = browser.new_page(viewport={"width": 700, "height": 900}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto((tmp_path / "all.html").as_uri())
        assert page.locator("article h2").all_inner_texts() == ["fridge", "text"]
        assert page.locator("#fridge h3").all_inner_texts() == ["Needs attention", "Sensors", "Alarms", "Episodes"]
        assert (page.locator("img, script").count(), page.locator("#text figcaption b").inner_text()) == (
            0,
            f"{HOSTILE} ({HOSTILE})",
        )
        assert page.locator("#fridge path.estimate").bounding_box()["width"] > 500
        assert page.evaluate("document.documentElement.scrollWidth") <= 700
        assert "2023-11-14 23:13 CET" in page.locator("#fridge .note").inner_text()
    assert (len(requests), errors) == (1, [])


def test_completeness_is_by_each_sensors_own_interval():
    random, gaps = np.random.default_rng(0), Gaps()
    time = np.delete(600.0 * np.arange(1000) + random.uniform(-60, 60, 1000), np.r_[100:150, 300:1000:20, 990:1000])
    for part in np.array_split(time, 300):
        gaps.add(part)
    assert gaps.completeness(0, 600 * 999) == pytest.approx(len(time) / 1000, abs=0.005)


@pytest.mark.parametrize("more", [[], ["--smooth"]])
def test_the_command_writes_episodes_flags_and_the_report(tmp_path, monkeypatch, more):
    monkeypatch.chdir(tmp_path)
    readings, time = troubled()
    np.savetxt("in.csv", np.column_stack([time, *readings.values()]), "%.12g", ",", header="time,a,b,c", comments="")
    (tmp_path / "spec.json").write_text(json.dumps(TOO_WARM | {"period": 60}))
    line = ["fuse", "in.csv", "--spec", "spec.json", "--out", "out.csv", "--flags", "--time-format", "iso", *more]
    assert not main([*line, "--episodes", "episodes.csv", "--report", "report.html"])
    episodes, rows = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("episodes.csv", "out.csv")
    )
    assert (episodes[0]["kind"], episodes[0]["sensor"], episodes[0]["start"][:15]) == ("fault", "a", "2023-11-14T23:5")
    assert (rows[130]["flag.a"], rows[260]["flag.c"]) == ("4", "9")
    if not more:
        expected = Fuser(TOO_WARM | {"period": 60}).update(readings, time).episodes
        assert [(one["name"], not one["end"]) for one in episodes] == [
            (one["name"], not one["end"]) for one in expected
        ]
    text = re.sub("<[^>]*>", " ", (tmp_path / "report.html").read_text())
    assert ("in.csv" in text, "92.1%" in text, "above 8 for 15 min" in text) == (True, True, True)


def test_the_report_does_not_overwrite_an_input(tmp_path, capsys):
    (source := tmp_path / "in.csv").write_text("time,a\n" + "".join(f"{time},1\n" for time in minutes(3)))
    assert main(["fuse", str(source), "--report", str(source)]) == 1
    assert "would overwrite" in capsys.readouterr().err
