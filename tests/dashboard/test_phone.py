"""A narrow screen, and fingers."""

import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import (
    INK,
    PHONE,
    START,
    backfill,
    button,
    cell,
    noisy,
    pixels,
)
from tests.servers import wait_for
from tests.service.support import humid


def test_the_demo_on_a_phone_in_light_and_dark(visit, server):
    page = visit(server, "session=simulated-demo", **PHONE)
    expect(page.locator("#sensors bdi")).to_have_text(["cheap", "fair", "good", "precise"])
    expect(page.locator("#row-time")).not_to_have_text(page.locator("#row-time").inner_text())
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    label_in_light, label_in_dark = (93, 102, 114), (154, 163, 175)
    assert pixels(page, "estimate", label_in_light) > pixels(page, "estimate", label_in_dark)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(17, 20, 24)")
    wait_for(lambda: pixels(page, "estimate", label_in_light) < pixels(page, "estimate", label_in_dark))


def test_a_finger_reads_a_row_while_it_rests_and_two_zoom(visit, server, session):
    def touch(kind, *shares):
        points = [{"x": box["x"] + box["width"] * share, "y": box["y"] + 50, "id": n} for n, share in enumerate(shares)]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    server.post(session, noisy(41, a=0.1), time=list(range(START, START + 41)))
    page = visit(server, f"session={session}", **PHONE)
    expect(page.locator("#row-time")).to_contain_text("07:14:00")
    screen, box = page.context.new_cdp_session(page), page.locator("#estimate-plot .u-over").bounding_box()
    touch("touchStart", 0.25)
    expect(page.locator("#row-time")).to_contain_text("07:13:30")
    touch("touchEnd")
    page.locator("#estimate-plot").tap()
    server.post(session, {"a": 20.0}, time=START + 100)
    expect(page.locator("#row-time")).to_contain_text("07:15:00")

    wait_for(lambda: pixels(page, "estimate", INK, (0.6, 0.9)) == 0)  # the new row has been drawn
    box = page.locator("#estimate-plot .u-over").bounding_box()
    touch("touchStart", 0.2, 0.4)
    touch("touchMove", 0.15, 0.65)
    touch("touchMove", 0.1, 0.9)
    touch("touchEnd")
    expect(page).to_have_url(re.compile("&to="))
    span = [float(it) - START for it in re.search(r"from=([\d.]+)&to=([\d.]+)", page.url).groups()]
    assert span == pytest.approx([17.5, 42.5], abs=1)
    button(page, "Reset zoom").tap()
    expect(page).not_to_have_url(re.compile("&to="))


@pytest.mark.parametrize("width", [360, 1280, 1600])
def test_names_are_whole_and_nothing_scrolls_sideways(visit, server, session, width):
    name = "warehouse_north_freezer_probe_"
    sensors = {f"{name}1": {"reference": True}, f"{name}2": {"gain": 1.2, "lag": 30, "effects": {"humidity": 0.2}}}
    server.http.post("/v1/sessions", json={"id": session, "sensors": sensors})
    batch = humid(range(50))
    readings = dict(zip(sensors, batch["readings"].values(), strict=True))
    server.post(session, readings, time=batch["time"], covariates={"humidity": batch["covariates"]["rh"]})
    page = visit(server, f"session={session}", viewport={"width": width, "height": 800})
    expect(cell(page, f"{name}2", "offset")).to_contain_text("humidity")
    overflowing = """() => [...document.querySelectorAll("html, .scroll, #sensors bdi, dialog[open]")]
        .filter((it) => it.scrollWidth > it.clientWidth).map((it) => it.outerHTML.slice(0, 60))"""
    assert page.evaluate(overflowing) == []
    button(page, "Edit spec").click()
    assert page.evaluate(overflowing) == []
    page.keyboard.press("Escape")
    backfill(page, "old.csv", f"time,{name}2,humidity\n{START},1,50\n")
    expect(page.locator("#upload-agreement")).to_be_visible()
    assert page.evaluate(overflowing) == []
