"""The dashboard in Chromium, against a real server."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.servers import Server, wait_for

EXAMPLE = Path(__file__).parents[2] / "examples" / "readings.csv"
BLUE, ORANGE = (59, 130, 196), (224, 138, 46)  # of the first two sensors
MARKUP = "<img src=x onerror=alert(1)>"


def noisy(count, **noises):
    random = np.random.default_rng(0)
    truth = 20 + np.cumsum(random.normal(0, 0.05, count))
    return {name: (truth + random.normal(0, noise, count)).tolist() for name, noise in noises.items()}


def number(locator):
    return float(re.search(r"-?[\d.]+(e[-+]\d+)?", locator.inner_text().replace("−", "-"))[0])


def cell(page, sensor, column):
    row = page.locator("#sensors tr").filter(has=page.get_by_text(sensor, exact=True))
    return row.locator("td").nth(["status", "weight", "reading", "noise", "offset"].index(column))


def pixels(page, plot, colour):
    """How many of a plot's pixels have this colour."""
    return page.locator(f"#{plot}-plot canvas").evaluate(
        """(canvas, colour) => {
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            let count = 0;
            const matches = (at) => colour.every((part, n) => Math.abs(data[at + n] - part) < 12);
            for (let at = 0; at < data.length; at += 4) count += matches(at);
            return count;
        }""",
        list(colour),
    )


def drop(page, *files):
    transfer = page.evaluate_handle(
        """(files) => {
            const transfer = new DataTransfer();
            for (const [name, text] of files) transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [list(file) for file in files],
    )
    page.dispatch_event("main", "dragover", {"dataTransfer": transfer})
    expect(page.get_by_text("Drop the file to fuse it")).to_be_visible()
    page.dispatch_event("main", "drop", {"dataTransfer": transfer})


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    return Path(download.value.path()).read_text()


def test_it_shows_what_the_server_knows(visit, server, session):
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
    assert pixels(page, "weight", BLUE) > 2 * pixels(page, "weight", ORANGE) > 0
    assert pixels(page, "estimate", ORANGE) > 300
    page.get_by_role("checkbox", name="b", exact=True).uncheck()
    wait_for(lambda: pixels(page, "estimate", ORANGE) == 0)

    page.get_by_role("combobox", name="Time zone").select_option("UTC")
    expect(page.locator("#row-time")).to_have_text("Nov 14, 2023, 22:18:19")
    page.locator("#estimate-plot").press("ArrowLeft")
    expect(page.locator("#row-time")).to_have_text("Nov 14, 2023, 22:18:18")
    box = page.locator("#estimate-plot .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 100 / 299, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 110 / 299, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.get_by_role("button", name="Reset zoom")).to_be_visible()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 80)
    expect(page.locator("#row-time")).to_have_text("Nov 14, 2023, 22:15:05")


def test_it_follows_late_readings_notices_and_a_deletion(visit, server, session):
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
    expect(page.locator("#events li").first).to_contain_text("bsilent")

    server.http.delete(f"/v1/sessions/{session}")
    expect(page.get_by_text("This session was deleted")).to_be_visible()
    server.post(session, {"c": 7.0})
    expect(page.locator("#row-time")).to_contain_text("step 0, received")
    expect(page.locator("#sensors th")).to_have_text(["c"])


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
    expect(page.locator("#sensors th")).to_have_text([MARKUP, "__proto__"])
    expect(page.locator("#events")).to_contain_text(MARKUP)
    expect(page.locator("#band")).to_contain_text("<i>V</i>")
    assert page.locator("main img, main b, main i").count() == 0
    assert number(cell(page, MARKUP, "reading")) == pytest.approx(tiny[-1], rel=0.01)
    assert pixels(page, "estimate", BLUE) + pixels(page, "estimate", ORANGE) > 100
    page.get_by_label("Channel").select_option("y")
    expect(page.locator("#sensors th")).to_have_text(["__proto__"])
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


def test_the_demo_on_a_phone_in_light_and_dark(visit, server):
    page = visit(server, "session=simulated-demo", viewport={"width": 360, "height": 740}, has_touch=True)
    expect(page.locator("#sensors th")).to_have_text(["precise", "good", "fair", "cheap"])
    expect(page.locator("#row-time")).not_to_have_text(page.locator("#row-time").inner_text())
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    label_in_light, label_in_dark = (93, 102, 114), (154, 163, 175)
    assert pixels(page, "estimate", label_in_light) > pixels(page, "estimate", label_in_dark)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(17, 20, 24)")
    wait_for(lambda: pixels(page, "estimate", label_in_light) < pixels(page, "estimate", label_in_dark))


def test_any_of_many_sessions_can_be_found(visit, server):
    for index in range(105):
        server.http.post("/v1/sessions", json={"id": f"z{index:03}"}).raise_for_status()
    page = visit(server, "session=none", viewport={"width": 360, "height": 740})
    expect(page.get_by_text("There is no such session")).to_be_visible()
    expect(page.get_by_text("There are more")).to_be_visible()
    assert page.get_by_role("link", name="z000").bounding_box()["width"] > 80, "the list scrolls rather than squeezes"
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("searchbox").fill("z104")
    expect(page.locator("#session-list span")).to_have_text(["z104"])
    page.get_by_role("link", name="z104").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("z104")


def test_a_chosen_file_is_fused_downloaded_and_deleted(visit, server):
    page = visit(server, "session=none")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Fuse a file").click()
    chooser.value.set_files(EXAMPLE)
    rows = len(EXAMPLE.read_text().splitlines()) - 1
    expect(page.locator("#message")).to_have_text(f"Fused readings.csv: {rows} rows from 3 sensors.")
    expect(page.locator("#sensors tr")).to_have_count(3)
    path = f"/v1/sessions/{page.locator('#session-id').inner_text()}"
    assert downloaded(page) == server.http.get(f"{path}/estimates?format=csv").text
    page.get_by_role("button", name="Delete", exact=True).click()
    page.get_by_role("button", name="Delete session").click()
    expect(page.locator("#message")).to_be_hidden()
    assert server.http.get(path).status_code == 404


def test_a_dropped_file_gets_the_options_it_needs(visit, server):
    page = visit(server, "session=none")
    drop(page, ("a.csv", "a,b"), ("b.csv", "a,b"))
    expect(page.locator("#message")).to_contain_text("one file at a time")
    page.set_input_files("#file", {"name": "large.csv", "mimeType": "text/csv", "buffer": b"1,2\n" * (2**20 + 1)})
    expect(page.get_by_role("alert")).to_contain_text("--max-body")
    page.get_by_role("button", name="Cancel").click()
    drop(page, (f"{MARKUP}.csv", "time,a,b\n01/02/2024 10:00,1,2\n03/04/2024 10:00,2,3\n"))
    expect(page.get_by_role("alert")).to_contain_text("Dates = dmy")
    expect(page.locator("[name=dates]")).to_be_focused()
    page.locator("[name=dates]").select_option("dmy")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("#row-time")).to_have_text("Apr 3, 2024, 10:00:00")
    expect(page.locator("#message")).to_have_text(f"Fused {MARKUP}.csv: 2 rows from 2 sensors.")


def test_a_suggested_column_is_shown_as_it_is_typed(visit, server):
    page = visit(server, "session=none")
    drop(page, ("a.csv", "time,Air #1 (°C),RH (%)\n0,20,50\n"))
    expect(page.get_by_role("alert")).to_contain_text("Columns = Air #1 for")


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
        server.http.post("/v1/sessions", json={"id": "room"})
        server.post("room", {"a": 1.0})
        expect(page.locator("#row-time")).to_contain_text("step 0")
        page.reload()
        expect(page.locator("#connection")).to_have_text("live")

        server.kill()
        expect(page.locator("#connection")).to_have_text("reconnecting")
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
        expect(page.locator("#session-list span")).to_have_text([re.compile("^good-"), "room"])
        assert "writer" not in page.url
        page.get_by_role("button", name="Forget token").click()
        expect(page.get_by_role("heading", name="This server needs a token")).to_be_visible()
