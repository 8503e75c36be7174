"""Changing a session, and seeing all of its history, in Chromium."""

import json

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import (
    ACCENT,
    MARKUP,
    START,
    button,
    cell,
    drag,
    noisy,
    number,
    pixels,
    point,
)
from tests.servers import wait_for


def test_a_sensor_is_excluded_reset_and_removed(visit, server, session):
    def choose(action):
        button(page, f"Change {odd}").click()
        button(page, action).click()

    def after(done):
        expect(page.locator("#message")).to_have_text(f"{odd} was {done}.")
        return server.get(f"/v1/sessions/{session}")

    odd = f"{MARKUP}/?"
    server.post(session, noisy(100, a=0.1, **{odd: 0.2}))
    page = visit(server, f"session={session}")
    expect(cell(page, odd, "weight")).not_to_have_text("0%")
    choose("Exclude")
    assert after("excluded")["spec"]["sensors"] == {odd: {"exclude": True}}
    expect(cell(page, odd, "status")).to_have_text("excluded")
    expect(cell(page, odd, "weight")).to_have_text("0%")
    choose("Remove…")
    expect(page.locator("#confirm")).to_contain_text("no longer excluded")
    page.keyboard.press("Escape")
    button(page, "Include").click()
    assert after("included")["spec"]["sensors"] == {odd: {}}
    choose("Reset…")
    button(page, "Reset sensor").click()
    assert after("reset")["seq"] == 4
    expect(cell(page, odd, "status")).to_have_text("reset")
    page.reload()
    expect(cell(page, odd, "status")).to_have_text("reset")
    choose("Remove…")
    button(page, "Remove sensor").click()
    assert list(after("removed")["learned"]["sensors"]) == ["a"]
    expect(cell(page, odd, "status")).to_have_text("removed")
    assert page.locator("main img, dialog img").count() == 0


def test_common_settings_are_fields_under_the_sessions_names(visit, server, session):
    def field(name, label):
        return page.get_by_role("group", name=name, exact=True).get_by_label(label)

    server.http.post("/v1/sessions", json={"id": session, "memory": 500})
    server.post(session, {"door": {"celsius": 4.0}, "__proto__": {"celsius": 4.1}})
    page = visit(server, f"session={session}")
    button(page, "Edit spec").click()
    field("__proto__", "Silent after").fill("900")
    field("door", "Exclude").check()
    field("door", "Exclude").uncheck()
    for label, text in (("Unit", "°C"), ("Lowest", "-40"), ("Highest", "60")):
        field("celsius", label).fill(text)
    button(page, "Apply").click()
    expect(page.locator("#band")).to_contain_text("°C")
    assert server.get(f"/v1/sessions/{session}")["spec"] == {
        "id": session,
        "memory": 500,
        "sensors": {"__proto__": {"timeout": 900}},
        "channels": {"celsius": {"unit": "°C", "range": [-40, 60]}},
    }

    button(page, "Edit spec").click()
    page.get_by_text("All settings").click()
    page.get_by_label("The spec as JSON").fill(
        '{"sensors": {"dor": {"timeout": 5}}, "channels": ["celsius", "kelvin"]}'
    )
    expect(field("dor", "Silent after")).to_have_value("5")
    button(page, "Apply").click()
    expect(page.locator("#confirm-text p")).to_have_text(
        [
            "No sensor called “dor” has reported. The session has __proto__, door.",
            "No channel called “kelvin” has reported. The session has celsius.",
        ]
    )
    assert server.get(f"/v1/sessions/{session}")["seq"] == 2
    button(page, "Apply anyway").click()
    expect(cell(page, "dor", "status")).to_have_text("no readings")


def test_the_spec_is_edited_and_predictions_are_plotted(visit, server, session):
    def apply(text):
        page.get_by_label("The spec as JSON").fill(text)
        page.get_by_role("button", name="Apply").click()

    server.http.post("/v1/sessions", json={"id": session, "memory": 500})
    server.post(session, {"a": [20.0, 20.1]})
    page = visit(server, f"session={session}")
    page.get_by_role("checkbox", name="a", exact=True).uncheck()
    page.get_by_role("button", name="Edit spec").click()
    page.get_by_text("All settings").click()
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


def test_the_whole_history_zooms_down_to_single_rows(visit, server, session):
    readings = noisy(30_000, a=0.1, b=0.3)
    server.post(session, readings, time=list(range(START, START + 30_000)))
    page = visit(server, f"session={session}&zone=UTC")
    page.locator("#window").select_option(label="All history")
    expect(page.locator("#remarks")).to_contain_text("Each point is the mean of 30 seconds")
    expect(page.locator("#band-key")).to_have_text("Least to greatest")
    point(page, 0.01)
    expect(page.locator("#row-time")).to_contain_text("Mean from Nov 14, 2023, 22:1")
    drag(page, 0.01, 0.05)
    expect(page.locator("#band-key")).to_have_text("95% band")
    point(page, 0.5)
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
    expect(cell(page, "b", "offset")).to_contain_text("gain 1.200, lag 30 s")
    expect(cell(page, "a", "offset").locator("small")).to_be_empty()
