"""Changing a session, and seeing all of its history, in Chromium."""

import json

import pytest
from playwright.sync_api import expect

from tests.dashboard.test_browser import MARKUP, cell, noisy, number, pixels
from tests.servers import wait_for

START = 1_700_000_000
ACCENT = (37, 99, 168)


def test_a_sensor_is_excluded_reset_and_removed(visit, server, session):
    def choose(action):
        page.get_by_role("button", name=f"Change {odd}").click()
        page.get_by_role("button", name=action, exact=True).click()
        expect(page.locator("#message")).to_contain_text(f"{odd} was {action.lower()}")
        return server.get(f"/v1/sessions/{session}")

    odd = f"{MARKUP}/?"
    server.post(session, noisy(100, a=0.1, **{odd: 0.2}))
    page = visit(server, f"session={session}")
    assert choose("Exclude")["spec"]["sensors"] == {odd: {"exclude": True}}
    expect(cell(page, odd, "status")).to_have_text("excluded")
    assert choose("Include")["spec"]["sensors"] == {odd: {}}
    assert choose("Reset")["seq"] == 4
    assert list(choose("Remove")["learned"]["sensors"]) == ["a"]
    expect(cell(page, odd, "status")).to_have_text("removed")
    assert page.locator("main img, dialog img").count() == 0


def test_the_spec_is_edited_and_predictions_are_plotted(visit, server, session):
    def apply(text):
        page.get_by_label("The spec as JSON").fill(text)
        page.get_by_role("button", name="Apply").click()

    server.http.post("/v1/sessions", json={"id": session, "memory": 500})
    server.post(session, {"a": [20.0, 20.1]})
    page = visit(server, f"session={session}")
    page.get_by_role("checkbox", name="a", exact=True).uncheck()
    page.get_by_role("button", name="Edit spec").click()
    assert json.loads(page.get_by_label("The spec as JSON").input_value()) == {"memory": 500}
    for text, complaint in (("{", "not valid JSON"), ('{"period": 1}', "start a new session")):
        apply(text)
        expect(page.locator("#spec-error")).to_contain_text(complaint)
    apply('{"outputs": {"predict": 5}}')
    expect(page.locator("#message")).to_have_text("The spec was changed.")
    assert server.get(f"/v1/sessions/{session}")["spec"] == {"id": session, "outputs": {"predict": 5}}
    expect(page.locator("#prediction-key")).to_be_hidden()
    server.post(session, noisy(200, a=0.1))
    expect(page.locator("#prediction-key")).to_be_visible()
    wait_for(lambda: pixels(page, "estimate", ACCENT) > 200)


def test_skipped_readings_show_and_a_file_backfills_them(visit, server, session):
    server.post(session, {"a": [20.0, 21.0]}, time=[START, START + 3600])
    server.post(session, {"b": 20.5}, time=START + 60)
    page = visit(server, f"session={session}")
    expect(page.locator("#remarks")).to_have_text("Skipped: 1 reading of b too late.")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Backfill").click()
    chooser.value.set_files({"name": "b.csv", "mimeType": "text/csv", "buffer": b"time,b\n2023-11-14T22:14:20Z,20.5\n"})
    expect(page.locator("#message")).to_have_text("b.csv revised 2 rows.")
    expect(cell(page, "b", "weight")).to_have_text("0%")
    page.locator("#estimate-plot").press("ArrowLeft")
    assert number(cell(page, "b", "reading")) == pytest.approx(20.5, abs=0.5)


def test_the_whole_history_zooms_down_to_single_rows(visit, server, session):
    readings = noisy(30_000, a=0.1, b=0.3)
    server.post(session, readings, time=list(range(START, START + 30_000)))
    page = visit(server, f"session={session}&zone=UTC")
    page.locator("#window").select_option(label="All history")
    expect(page.locator("#remarks")).to_contain_text("Each point is the mean of 30 seconds")
    expect(page.locator("#band-key")).to_have_text("Least to greatest")
    box = page.locator("#estimate-plot .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.01, box["y"] + 50)
    expect(page.locator("#row-time")).to_contain_text("Mean from Nov 14, 2023, 22:1")
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.05, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.locator("#band-key")).to_have_text("95% band")
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 80)
    expect(page.locator("#row-time")).to_contain_text("Nov 14, 2023, 22:2")
    minute, second = map(int, page.locator("#row-time").inner_text().split(":")[1:])
    assert number(cell(page, "a", "reading")) == pytest.approx(readings["a"][60 * minute + second - 800], abs=0.05)
    page.get_by_role("button", name="Reset zoom").click()
    expect(page.locator("#band-key")).to_have_text("Least to greatest")


def test_a_gain_and_a_lag_are_shown_where_there_is_one(visit, server, session):
    sensors = {"a": {"gain": 1, "lag": 0}, "b": {"gain": 1.2, "lag": 30}}
    assert server.http.post("/v1/sessions", json={"id": session, "sensors": sensors}).is_success
    server.post(session, noisy(100, a=0.1, b=0.1), time=list(range(START, START + 100)))
    page = visit(server, f"session={session}")
    expect(cell(page, "b", "offset")).to_contain_text(", gain 1.200, lag 30 s")
    expect(cell(page, "a", "offset")).not_to_contain_text(",")
