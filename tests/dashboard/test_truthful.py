"""What the page says is so, and stays so after a reload."""

import json
import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.support import (
    INK,
    START,
    button,
    cell,
    colour,
    downloaded,
    drag,
    drop,
    noisy,
    number,
    pixels,
    point,
    store,
)
from tests.servers import wait_for


def test_the_offset_is_how_far_a_sensor_reads_from_the_estimate_now(visit, server, session):
    sensors = {"a": {"gain": 1, "offset": 0}, "b": {"gain": 0.9, "offset": 1.2, "effects": {"rh": 0.01}}}
    server.http.post("/v1/sessions", json={"id": session, "sensors": sensors})
    a, b = np.random.default_rng(0).normal([20, 19.7], 0.02, (100, 2)).T.tolist()
    server.post(session, {"a": a, "b": b}, covariates={"rh": [50] + [None] * 99})
    assert number(cell(visit(server, f"session={session}"), "b", "offset")) == pytest.approx(-0.3, abs=0.02)


def test_readings_that_were_all_skipped_are_not_called_none(visit, server, session):
    server.post(session, {"a": [1.0, 2.0]}, time=[time.time() + 3600, time.time() + 7200])
    absent = visit(server, f"session={session}").locator("#absent")
    expect(absent).to_contain_text("none could be used. Skipped: 2 readings of a dated in the future")


def test_a_fused_file_keeps_the_statuses_of_its_last_row(visit, server, session):
    spec = {"sensors": {name: {"timeout": 0.05} for name in "abc"}}
    readings = noisy(200, a=0.1, b=0.1, c=0.1) | {"time": [START + row / 100 for row in range(200)]}
    readings["c"][150:] = [85.0] * 50
    text = "".join(",".join(map(str, row)) + "\n" for row in [readings, *zip(*readings.values(), strict=True)])
    page = visit(server, "session=none")
    drop(page, ("failing.csv", text), ("spec.json", json.dumps(spec)))
    store(page)
    server.http.post("/v1/sessions", json={"id": session, **spec})
    server.post(session, {"a": 1.0})
    wait_for(lambda: server.get(f"/v1/sessions/{session}")["troubles"])  # a live session has fallen silent since
    page.reload()
    expect(page.locator("#sensors .status")).to_have_text(["ok", "ok", "stuck"])


def test_sensors_that_post_separately_each_show_their_last_reading(visit, server, session):
    for second, (name, value) in enumerate([("a", 20.0), ("b", 23.0)] * 2):
        server.post(session, {name: value}, time=START + second)
    page = visit(server, f"session={session}")
    assert [number(cell(page, name, "reading")) for name in "ab"] == [20, 23]
    expect(cell(page, "a", "reading").locator("span")).to_have_attribute("title", "1 s earlier")


def test_a_channel_without_readings_is_not_ok(visit, server, session):
    readings = noisy(300, a=0.1, b=0.1, c=0.1)
    stopped = readings["c"][:200] + [None] * 100
    server.post(session, {"a": {"t": readings["a"], "rh": stopped}, "b": {"t": readings["b"]}, "c": {"p": stopped}})
    page = visit(server, f"session={session}&channel=p")
    expect(cell(page, "c", "status")).to_have_text("silent")
    expect(page.locator("#row-status")).to_have_text("no data")
    page.locator("#channel").select_option("rh")
    expect(cell(page, "a", "status")).to_contain_text("no readings")
    expect(page.locator("#row-status")).to_have_text("no data")
    page.locator("#channel").select_option("t")
    expect(page.locator("#row-status")).to_have_text("ok")


def test_a_sensor_is_stuck_only_on_the_channel_that_is(visit, server, session):
    healthy = noisy(600, a=0.1, b=0.1, c=0.1)
    readings = {name: {"t": values, "rh": values} for name, values in healthy.items()}
    readings["a"]["rh"] = healthy["a"][:400] + [85.0] * 200
    server.post(session, readings)
    page = visit(server, f"session={session}&channel=rh")
    expect(cell(page, "a", "status")).to_have_text("stuck")
    expect(page.locator("#episode-lines tr").first.locator("td").first).to_have_text("rh")
    page.locator("#channel").select_option("t")
    expect(cell(page, "a", "status").locator("> *")).to_have_text(["ok", "stuck on rh"])
    expect(page.locator("#row-status")).to_have_text("ok")


@pytest.mark.parametrize("rows", [200, 6000])
def test_nothing_is_drawn_across_an_outage(visit, server, session, rows):
    times = [START + 86400 * (2 * row / rows + 10 * (2 * row >= rows)) for row in range(rows)]
    server.post(session, noisy(rows, a=0.1), time=times)
    page = visit(server, f"session={session}&rows=all")
    expect(page.locator("#band-key")).to_have_text("95% band" if rows == 200 else "Least to greatest")
    for plot, paint in (("estimate", INK), ("weight", colour(page, "a"))):
        assert pixels(page, plot, paint, (0.3, 0.8)) == 0 < pixels(page, plot, paint, (0.9, 1))


def test_smoothed_rows_follow_a_backfill_and_a_download_waits_for_them(visit, server, session):
    server.post(session, noisy(50, a=0.1), time=list(range(START, START + 5000, 100)))
    page = visit(server, f"session={session}&rows=smoothed")
    expect(page.locator("#smoothing-note")).to_contain_text("Smoothed: each row")
    held = []
    page.route("**/v1/smooth", lambda route: held.append(route), times=1)
    with page.expect_request("**/v1/smooth"):
        server.post(session, {"a": 20.0}, time=START + 50, backfill=True)
    expect(page.locator("#smoothing-note")).to_contain_text("Smoothing…")
    with page.expect_download() as download:
        button(page, "Download smoothed").click()
        held.pop().continue_()
    assert download.value.suggested_filename == f"{session}-smoothed.csv"
    assert len(download.value.path().read_text().splitlines()) == 1 + 51

    server.post(session, {"a": 20.0}, time=START + 5000)
    expect(page.locator("#smoothing-note")).to_contain_text("without the readings that have come since")
    button(page, "Smooth again").click()
    assert len(downloaded(page, "Download smoothed").splitlines()) == 1 + 52


def test_a_link_holds_the_zoom_the_zone_and_the_colours(visit, server, session):
    server.post(session, noisy(101, m=0.1, z=0.1), time=list(range(START, START + 101)))
    page = visit(server, f"session={session}")
    expect(page.locator("#sensors tr")).to_have_count(2)
    server.http.patch(f"/v1/sessions/{session}", json={"sensors": {"z": {"exclude": True}}})
    server.post(session, {"b": 20.0}, time=START + 100)
    expect(page.locator("#sensors tr")).to_have_count(3)
    colours = [colour(page, name) for name in "bmz"]
    drag(page, 0.2, 0.4)
    expect(page).to_have_url(re.compile("zone=Asia%2FTokyo&from=.*&to="))

    server.post(session, noisy(1000, m=0.1), time=list(range(START + 101, START + 1101)))  # it leaves the newest rows
    other = visit(server, page.url.partition("#")[2], timezone_id="America/Lima")
    expect(button(other, "Reset zoom")).to_be_visible()
    wait_for(lambda: pixels(other, "estimate", INK) > 500)
    point(other, 0.5)
    expect(other.locator("#row-time")).to_have_text("Nov 15, 2023, 07:13:50")
    assert [colour(other, name) for name in "bmz"] == colours
    assert len(set(colours)) == 3


def test_it_says_while_the_server_compiles(visit, server):
    """The kernels are on disk here, and compiling them takes minutes, so the answer is made up."""
    page = visit(server)
    page.route("**/readyz", lambda route: route.fulfill(json={"status": "ok", "compiling": ["auto", "motion"]}))
    expect(page.locator("#compiling")).to_contain_text("The server is compiling its auto and motion models")
    page.unroute("**/readyz")
    expect(page.locator("#compiling")).to_be_hidden()
