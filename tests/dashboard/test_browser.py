"""The dashboard in Chromium, against a real server."""

import csv
import json
import re
import signal

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.support import (
    MARKUP,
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
from tests.servers import Server, wait_for
from tests.stores.nats_servers import Nats


@pytest.fixture(scope="module", params=["sqlite", "nats"])
def on_each_store(request, server, tmp_path_factory):
    if request.param == "sqlite":
        yield server
        return
    folder = tmp_path_factory.mktemp("nats")
    with Nats(folder) as nats, Server(folder, "--store", nats.url, "--quiet-after", 0) as replica:
        yield replica


def test_it_shows_what_the_server_knows(visit, on_each_store, session):
    server = on_each_store
    server.post(session, noisy(300, a=0.1, b=0.3), time=list(range(1_700_000_000, 1_700_000_300)))
    page = visit(server, f"session={session}")
    expect(page.locator("#row-time")).to_have_text("Nov 15, 2023, 07:18:19")
    known = server.get(f"/v1/sessions/{session}")
    std = known["latest"]["std"]["value"]
    assert number(page.locator("#estimate")) == pytest.approx(known["latest"]["estimate"]["value"], abs=std / 5)
    assert number(page.locator("#band")) == pytest.approx(1.96 * std, rel=0.05)
    for name, sensor in known["learned"]["sensors"].items():
        assert number(cell(page, name, "weight")) == round(100 * known["latest"]["weights"][name]["value"])
        assert number(cell(page, name, "noise")) == pytest.approx(sensor["noise"][0][0] ** 0.5, rel=0.05)
        above = sensor["offset"] + (sensor["gain"] - 1) * known["latest"]["estimate"]["value"]
        assert number(cell(page, name, "offset")) == pytest.approx(above, abs=0.006)
        expect(cell(page, name, "offset")).not_to_contain_text("gain")
        expect(cell(page, name, "status")).to_have_text(sensor["status"])
    assert pixels(page, "weight", colour(page, "a")) > 2 * pixels(page, "weight", colour(page, "b")) > 0
    assert pixels(page, "estimate", colour(page, "b")) > 300
    page.get_by_role("checkbox", name="b", exact=True).uncheck()
    wait_for(lambda: pixels(page, "estimate", colour(page, "b")) == 0)

    page.get_by_role("combobox", name="Time zone").select_option("UTC")
    expect(page.locator("#row-time")).to_have_text("Nov 14, 2023, 22:18:19")
    page.locator("#estimate-plot").press("ArrowLeft")
    expect(page.locator("#row-time")).to_have_text("Nov 14, 2023, 22:18:18")
    drag(page, 100 / 299, 110 / 299)
    expect(button(page, "Reset zoom")).to_be_visible()
    point(page, 0.5)
    expect(page.locator("#row-time")).to_have_text("Nov 14, 2023, 22:15:05")


def test_it_follows_late_readings_notices_and_a_deletion(visit, on_each_store, session):
    server = on_each_store
    server.http.post("/v1/sessions", json={"id": session, "sensors": {"a": {}, "b": {"timeout": 0.2}}})
    page = visit(server, f"session={session}")
    expect(page.get_by_text("No readings yet")).to_be_visible()
    server.post(session, {"a": [20.0, 21.0]}, time=[1000, 1001])
    expect(cell(page, "b", "reading")).to_have_text("–")
    revised = server.post(session, {"b": [5.0, 22.0, 23.0]}, time=[1, 1000, 1001])
    expect(page.locator("#remarks")).to_have_text("Skipped: 1 reading of b too late.")
    assert (number(cell(page, "a", "reading")), number(cell(page, "b", "reading"))) == (21, 23)
    assert number(page.locator("#estimate")) == pytest.approx(revised["estimate"]["value"][-1], abs=0.5)
    expect(cell(page, "b", "status")).to_have_text("silent")
    expect(page.locator("#episode-lines th").first).to_have_text("silentb")

    server.http.delete(f"/v1/sessions/{session}")
    expect(page.get_by_text("This session was deleted")).to_be_visible()
    server.post(session, {"c": 7.0})
    expect(page.locator("#row-time")).to_contain_text("step 0, received")
    expect(page.locator("#sensors bdi")).to_have_text(["c"])


def test_rows_merged_from_the_stream_equal_the_servers_history(visit, server, session):
    """Late, repeated, skipped and off-grid readings, with sensors and channels that join, in a window of 40 rows."""
    server.http.post("/v1/sessions", json={"id": session, "period": 0.1, "lateness": 1.5}).raise_for_status()
    random = np.random.default_rng(1)
    for step in range(60):
        times = 1000 + 0.3 * step - random.uniform(0, 2.5, 3)
        values = [None if value < -1 else value for value in random.normal(0, 1, 3)]
        server.post(
            session, {f"s{random.integers(1 + step // 15)}": {"xy"[step > 30 and step % 2]: values}}, time=list(times)
        )
    merged = visit(server, "session=none").evaluate(
        """async (session) => {
            const { Client } = await import("./static/sensorfuse-client.js");
            const { Rows } = await import("./static/rows.js");
            const frames = await new Client(location.origin).subscribe(session, { after: 0, readings: true });
            const rows = new Rows(40);
            let longest = 0;
            for await (const frame of frames) {
                rows.merge(frame, { period: 0.1 });
                longest = Math.max(longest, rows.time.length);
                if (frame.seq === 60) break;
            }
            rows.trim();
            const plain = (_, it) => (it instanceof Map ? Object.fromEntries(it) : it);
            return JSON.parse(JSON.stringify({ ...rows, longest }, plain));
        }""",
        session,
    )
    stored = server.get(f"/v1/sessions/{session}/estimates", last=40, readings=True)
    assert server.get(f"/v1/sessions/{session}")["steps"] > 50 >= merged["longest"]
    assert (merged["time"], merged["status"]) == (stored["time"], stored["status"])
    for name in "xy":
        assert merged["channels"][name]["estimate"] == stored["estimate"][name]
        readings = {sensor: channels[name] for sensor, channels in stored["readings"].items() if name in channels}
        assert merged["channels"][name]["readings"] == readings


def test_names_stay_text_and_channels_keep_their_scales(visit, server, session):
    readings = noisy(100, a=0.1, b=0.2)
    tiny, large = ([value * 1e-9 for value in readings["a"]], [value + 5.4e6 for value in readings["b"]])
    spec = {"channels": {"<b>x</b>": {"unit": "<i>V</i>"}, "y": {}}, "sensors": {MARKUP: {"timeout": 0.05}}}
    server.http.post("/v1/sessions", json={"id": session, **spec}).raise_for_status()
    server.post(
        session,
        {MARKUP: {"<b>x</b>": tiny}, "__proto__": {"<b>x</b>": [value * 1e-9 for value in readings["b"]], "y": large}},
    )
    page = visit(server, f"session={session}")
    expect(page.locator("#sensors bdi")).to_have_text(["__proto__", MARKUP])
    expect(page.locator("#episode-lines")).to_contain_text(MARKUP)
    expect(page.locator("#band")).to_contain_text("<i>V</i>")
    assert page.locator("main img, main b, main i").count() == 0
    assert number(cell(page, MARKUP, "reading")) == pytest.approx(tiny[-1], rel=0.01)
    assert sum(pixels(page, "estimate", colour(page, name)) for name in (MARKUP, "__proto__")) > 100
    page.locator("#channel").select_option("y")
    expect(page.locator("#sensors bdi")).to_have_text(["__proto__"])
    assert number(page.locator("#estimate")) == pytest.approx(large[-1], abs=1)
    noise = server.get(f"/v1/sessions/{session}")["learned"]["sensors"]["__proto__"]["noise"][1][1]
    assert number(cell(page, "__proto__", "noise")) == pytest.approx(noise**0.5, rel=0.05)


def test_numbers_and_scales(visit, server):
    page = visit(server, "session=none")

    def call(module, name, *arguments):
        return page.evaluate(
            "async ([m, f, a]) => (await import(`./static/${m}.js`))[f](...a)", [module, name, arguments]
        )

    cases = [(20.3456, 0.01), (-0.001, 0.01), (5400000.1234, 0.001), (-1.234e-9, 2e-11), (1.5e99, 1e98), (None, 1)]
    texts = ["20.35", "0.00", "5400000.123", "−1.23e-9", "1.5e+99", "–"]
    assert [call("format", "rounded", *case) for case in cases] == texts
    low, high = call("scale", "valueRange", [20] * 99, [0.1] * 99, [[19, 21] * 49 + [-999], [20.5] * 99])
    assert 18 < low < 19 < 21 < high < 22, "an error code does not flatten the plot"
    offsets = [[level - 0.1, level + 0.1] * 50 for level in (19, 20, 20, 21, 0)]
    low, high = call("scale", "valueRange", [20] * 100, [0.1] * 100, offsets)
    assert 18 < low < 18.9 < 21.1 < high < 22, "sensors with offsets are in view, and one dead at zero is not"
    assert call("rows", "rowsThatFit", 50_000, 2 * 256 * 64) == 61
    learned = {
        "model": {"observation": [[1, 0], [0, 1]]},
        "sensors": {"a": {"channels": ["p", "v"], "noise": [[1, 0], [0, 4]]}},
    }
    seen = call("learned", "sensorOn", learned, "a", "x1")
    assert (seen["channel"], seen["noise"]) == ("v", 2)


def test_a_download_joins_pages_with_different_sensors(visit, server, session):
    server.post(session, noisy(10_005, b=0.1))
    server.post(session, {'a,"\n': 20.0, "b": 20.0})
    page = visit(server, f"session={session}")
    whole = server.http.get(f"/v1/sessions/{session}/estimates?format=csv&limit=20000").text
    assert list(csv.reader(downloaded(page).splitlines(True))) == list(csv.reader(whole.splitlines(True)))


def test_a_guarded_server_from_empty_through_a_crash(visit, tmp_path):
    with Server(
        tmp_path, "--token", "writer", "--read-token", "reader", "--no-auto-create", "--quiet-after", 0
    ) as server:
        page = visit(server)

        def log_in(token):
            page.get_by_label("Token", exact=True).fill(token)
            page.keyboard.press("Enter")

        log_in("wrong")
        expect(page.get_by_role("alert")).to_have_text("That is not this server's token.")
        log_in("reader")
        expect(page.get_by_role("heading", name="No sessions yet")).to_be_visible()
        expect(page.locator("pre")).to_contain_text(f"curl {server.url}/v1/sessions/room/measurements")
        first_batch = json.loads(page.locator("pre").inner_text().split("'")[1])
        server.http.post("/v1/sessions", json={"id": "room"})
        assert server.http.post("/v1/sessions/room/preview", json=first_batch).json()["timed"]
        server.post("room", {"a": 1.0})
        page.get_by_role("link", name="room").click()
        expect(page.locator("#row-time")).to_contain_text("step 0")
        page.reload()
        expect(page.locator("#connection")).to_have_text("live")
        button(page, "Report").click()
        assert "Sensor report: room" in downloaded(page, "Save report")

        server.process.send_signal(signal.SIGSTOP)  # it hangs, and its sockets stay open
        expect(page.locator("#connection")).to_have_text("reconnecting")
        expect(page.locator("#offline")).to_contain_text("does not answer")
        server.kill()
        server.start().post("room", {"a": [2.0, 3.0]})
        expect(page.locator("#row-time")).to_contain_text("step 2")
        expect(page.locator("#connection")).to_have_text("live")
        expect(page.locator("#offline")).to_be_hidden()

        drop(page, ("bad.csv", "no numbers here"))
        expect(page.get_by_role("heading", name="This needs the write token")).to_be_visible()
        page.locator("#login-cancel").click()
        expect(page.locator("#upload-error")).to_have_text("This token may only read.")
        page.get_by_role("button", name="Try again").click()
        log_in("writer")
        expect(page.locator("#upload-error")).to_contain_text("bad.csv")
        page.keyboard.press("Escape")
        drop(page, ("good.csv", "a,b\n1,2\n2,3\n"))
        store(page)
        page.locator("#back").click()
        expect(page.locator("#fleet-lines th")).to_have_text([re.compile("^good-"), "room"])
        assert "writer" not in page.url
        page.get_by_role("button", name="Forget token").click()
        expect(page.get_by_role("heading", name="This server needs a token")).to_be_visible()
