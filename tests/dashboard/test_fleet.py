"""The list of sessions, and a session's episodes, alarms and report."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.support import BAD, MARKUP, PHONE, START, button, downloaded, noisy, pixels
from tests.servers import wait_for


def failing(rows=400):
    """`b` is stuck far off from row 200 to row 300."""
    readings = noisy(rows, a=0.1, b=0.1, c=0.1)
    readings["b"][200:300] = [85.0] * len(readings["b"][200:300])
    return {"readings": readings, "time": list(range(START, START + rows))}


def test_troubles_come_first_and_every_session_is_in_reach(visit, server, session):
    def create(name, **spec):
        server.http.post("/v1/sessions", json={"id": f"{name}-{session}", **spec}).raise_for_status()
        return f"{name}-{session}"

    idle = [create(f"Idle{number:03}") for number in range(101)]
    server.post(silent := create("x", sensors={"a": {"timeout": 0.01}}), {"a": 1.0})
    server.post(faulty := create("y"), **failing(280))
    server.post(warm := create("z", alarms={MARKUP: {"above": 8}}), {"a": [9.0] * 3})
    page = visit(server, **PHONE)
    page.get_by_role("searchbox").fill(session.upper())
    expect(page.locator(".counts dd")).to_have_text(["104", "3", "1", "1", "1"])
    expect(page.locator("#fleet-lines th")).to_have_text([warm, faulty, silent, *idle[:97]])
    expect(page.locator("#fleet-lines li")).to_have_text(
        [MARKUP, re.compile(r"^b \w+, since Nov 15, 07:1"), "a silent"]
    )
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    button(page, "Show more").tap()
    page.get_by_role("link", name=idle[-1]).tap()
    expect(page.get_by_role("heading", level=1)).to_have_text(idle[-1])
    page.locator("#back").tap()
    expect(page.locator("#fleet-lines th")).to_have_count(104)
    expect(page.get_by_role("searchbox")).to_have_value(session.upper())
    page.get_by_role("searchbox").fill(f"idle100-{session}")
    expect(page.locator("#fleet-lines th")).to_have_text([idle[-1]])


def test_a_sessions_age_is_that_of_its_last_reading(visit, server, session):
    server.http.post("/v1/sessions", json={"id": session, "sensors": {"a": {"timeout": 0.05}}})
    page = visit(server, f"search={session}")
    age = page.locator("#fleet-lines .number").first
    expect(age).to_have_text("–")
    server.post(session, {"a": 1.0})
    posted = time.time()
    wait_for(lambda: server.get(f"/v1/sessions/{session}")["troubles"])
    server.http.patch(f"/v1/sessions/{session}", json={"lateness": 5})
    page.clock.set_fixed_time(posted + 150.002)  # what came any later would be rounded down to 2 min
    expect(age).to_have_text("3 min ago")


def test_an_episode_is_a_span_and_a_line_that_zooms_to_it(visit, server, session):
    server.post(session, **failing())
    (fault,) = server.get(f"/v1/sessions/{session}/episodes", kind="fault", sensor="b")["episodes"]
    page = visit(server, f"session={session}")
    line = page.locator("#episode-lines tr").filter(has_text=f"{fault['name']}b")
    expect(line).to_contain_text(f"+{fault['peak']:.1f}")
    tinted = """(canvas, share) => {
        const { data } = canvas.getContext("2d").getImageData(share * canvas.width, 12, 1, 20);
        return data.filter((_, at) => at % 4 === 3).every((alpha) => alpha > 0);
    }"""
    canvas = page.locator("#estimate-plot canvas")
    assert [canvas.evaluate(tinted, share) for share in (0.31, 0.65)] == [False, True]
    line.get_by_role("button").click()
    expect(page).to_have_url(re.compile("&to="))
    start, end = map(float, re.search(r"from=([\d.]+)&to=([\d.]+)", page.url).groups())
    assert (start + end) / 2 == pytest.approx((fault["start"] + fault["end"]) / 2, abs=0.1)


def test_an_open_episode_is_listed_behind_any_number_of_newer_ones(visit, server, session):
    alarms = {"old": {"above": 0, "channel": "rh"}, "new": {"above": 0, "channel": "t", "of": "any", "hysteresis": 0}}
    server.http.post("/v1/sessions", json={"id": session, "alarms": alarms}).raise_for_status()
    server.post(
        session, {"a": {"rh": noisy(1000, a=0.1)["a"], "t": np.random.default_rng(0).normal(size=1000).tolist()}}
    )
    assert len(server.get(f"/v1/sessions/{session}/episodes")["episodes"]) > 201
    page = visit(server, f"session={session}")
    expect(page.locator("#episodes-note")).to_contain_text("the newest 200")
    expect(page.locator("#episode-lines tr").filter(has_text="old")).to_contain_text("ongoing")
    expect(page.locator("#alarms")).to_contain_text("old on rh")


def test_the_report_is_saved_for_the_zoom_a_recent_span_or_the_fleet(visit, server, session):
    def report(span):
        button(page, "Report").click()
        expect(page.locator("#report-span")).to_have_value(span)
        return downloaded(page, "Save report")

    now = int(time.time())
    server.post(session, {"a": [4.0, 4.2, 4.1, 4.3]}, time=[START, START + 1, START + 2, now])
    page = visit(server, f"session={session}&from={START}&to={START + 10}")
    assert ", 3 rows<" in report("The zoomed span")
    button(page, "Reset zoom").click()
    assert ", 1 row<" in report("The last 24 hours")
    page.goto(f"{server.url}/#search={session}")
    expect(page.locator("#session")).to_be_hidden()
    fleet = report("The last 24 hours")
    assert session in fleet
    assert "simulated-demo" not in fleet


def test_an_alarm_is_set_in_a_form_drawn_raised_and_removed(visit, server, session):
    server.post(session, {"a": [4.0, 4.5, 3.5]}, time=[START, START + 60, START + 120])
    page = visit(server, f"session={session}")
    button(page, "Set alarms").click()
    assert pixels(page, "estimate", BAD) == 0
    button(page, "Add an alarm").click()
    page.keyboard.type("too warm")
    button(page, "Apply").click()
    expect(page.get_by_label("Above", exact=True)).to_be_focused()
    page.get_by_label("Above", exact=True).fill("8")
    page.get_by_label("For (s)").fill("90")
    page.get_by_role("combobox", name="Of", exact=True).select_option("any")
    button(page, "Apply").click()
    expect(page.locator("#message")).to_have_text("The spec was changed.")
    assert server.get(f"/v1/sessions/{session}")["spec"]["alarms"] == {"too warm": {"above": 8, "for": 90, "of": "any"}}
    wait_for(lambda: pixels(page, "estimate", BAD, (0.5, 0.9)) > 100)

    server.post(
        session, {"a": [9 + row / 100 for row in range(40)]}, time=[START + 180 + 60 * row for row in range(40)]
    )
    expect(page.locator("#alarms")).to_contain_text("Alarm: too warm at a, since Nov 15")
    expect(page.locator("#row-status")).to_have_text("alarm")
    expect(page.locator("#episode-lines tr").filter(has_text="too warm")).to_contain_text("ongoing")
    button(page, "Set alarms").click()
    page.get_by_role("group", name="too warm").get_by_role("button", name="Remove").click()
    button(page, "Apply").click()
    expect(page.locator("#alarms")).to_be_hidden()
