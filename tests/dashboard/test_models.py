"""`attitude` and `equations` in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import INK, cell, colour, number, pixels
from tests.service.support import INERTIAL, KETTLE, heated, rolling


def test_an_attitude_shows_its_angles_and_no_readings_on_them(visit, server, session):
    server.http.post("/v1/sessions", json={"id": session, **INERTIAL})
    server.post(session, **rolling(range(200)))
    page = visit(server, f"session={session}")
    expect(page.locator("#band")).to_contain_text("°")
    assert page.locator("#channel option").all_inner_texts() == ["roll", "pitch", "yaw", "qw", "qx", "qy", "qz"]
    assert number(page.locator("#estimate")) == pytest.approx(99.5, abs=1)
    expect(cell(page, "gyro", "reading")).to_contain_text("(angular_rate x)")
    assert pixels(page, "estimate", INK) > 100
    assert pixels(page, "estimate", colour(page, "gyro")) == pixels(page, "estimate", colour(page, "acc")) == 0
    expect(page.locator("#track")).to_be_hidden()
    page.locator("#edit-spec").click()
    expect(page.get_by_label("Exclude")).to_have_count(2)
    expect(page.locator("#spec-fields").get_by_label("Reference")).to_have_count(0)
    expect(page.locator("#spec-fields").get_by_label("Unit")).to_have_count(0)


def test_a_state_is_shown_with_the_readings_that_are_of_it(visit, server, session):
    server.http.post("/v1/sessions", json={"id": session, **KETTLE})
    page = visit(server, f"session={session}")
    expect(page.locator("#absent")).to_contain_text("No readings yet")
    water = server.post(session, **heated(range(400)))["estimate"]["water"][-1]
    expect(cell(page, "bridge", "noise")).to_contain_text(".")
    expect(page.locator("#band")).to_contain_text("°C")
    assert page.locator("#channel option").all_inner_texts() == ["water", "excess"]
    expect(cell(page, "bridge", "reading")).to_contain_text("(1000 + 4 * water)")
    assert pixels(page, "estimate", colour(page, "probe")) > 50
    assert pixels(page, "estimate", colour(page, "bridge")) == 0
    page.locator("#channel").select_option("excess")
    expect(cell(page, "probe", "reading")).to_contain_text("(water)")
    assert pixels(page, "estimate", colour(page, "probe")) == 0
    page.locator("#window").select_option(label="All, smoothed")
    expect(page.locator("#smoothing-text")).to_contain_text("Smoothed: each row")
    assert number(page.locator("#estimate")) == pytest.approx(water - 20, abs=0.5)


def test_a_state_that_nothing_reads_is_named(visit, server, session):
    model = {"kind": "equations", "states": ["seen", "unseen"]}
    server.http.post("/v1/sessions", json={"id": session, "model": model})
    server.post(session, {"seen": heated(range(100))["readings"]["probe"]})
    note = visit(server, f"session={session}").locator("#undetermined")
    expect(note).to_contain_text("Not determined: unseen; no reading depends")
    expect(note).to_be_visible()
