"""The track in the plane, smoothing, and what is learned of stated stds and covariates, in Chromium."""

import csv
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from sensorfuse import smooth
from tests.dashboard.support import (
    ACCENT,
    EXAMPLE,
    INK,
    MARKUP,
    START,
    cell,
    colour,
    downloaded,
    drop,
    noisy,
    number,
    pixels,
    store,
)
from tests.service.support import CIRCLING, circling, humid


def painted(page, colour):
    """The places of the track's pixels that have this colour, as (right, up)."""
    found = page.locator("#track-plot canvas").evaluate(
        """(canvas, colour) => {
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            const places = [];
            for (let at = 0; at < data.length / 4; at++) {
                const matches = colour.every((part, n) => Math.abs(data[4 * at + n] - part) < 12);
                if (matches && data[4 * at + 3] > 30) places.push([at % canvas.width, -Math.floor(at / canvas.width)]);
            }
            return places;
        }""",
        list(colour),
    )
    return np.array(found)


def radii(page):
    expect(page.locator("#track-note")).to_contain_text("radii")
    return [
        float(it) for it in re.search(r"are ([\d.]+) and ([\d.]+)", page.locator("#track-note").inner_text()).groups()
    ]


def test_the_ellipse_is_the_covariance_and_the_readings_go_with_their_states(visit, server, session):
    server.http.post("/v1/sessions", json={"id": session, **CIRCLING})
    result = server.post(session, **circling(range(300)))
    page = visit(server, f"session={session}")
    covariance = [[result["covariance"][one][other][-1] for other in "xy"] for one in "xy"]
    assert radii(page) == pytest.approx(np.sqrt(5.991 * np.linalg.eigvalsh(covariance))[::-1], rel=0.06)
    assert pixels(page, "track", colour(page, "gps")) > 200
    expect(page.locator("#anchor-key")).to_be_visible()
    states = [axis + level for level in ("", "_velocity", "_acceleration") for axis in "xy"]
    assert page.locator("#channel option").all_inner_texts() == states
    expect(cell(page, "gps", "noise")).to_contain_text("× stated")
    expect(cell(page, "mast", "reading")).to_contain_text("(range)")
    page.locator("#channel").select_option("x_acceleration")
    expect(cell(page, "gps", "reading")).to_contain_text("(position)")
    assert pixels(page, "estimate", colour(page, "gps")) == 0
    newest, box = page.locator("#row-time").inner_text(), page.locator("#track-plot").bounding_box()
    right, up = min(painted(page, INK).tolist())  # the circle's western end
    page.mouse.move(box["x"] + right, box["y"] - up)
    expect(page.locator("#row-time")).not_to_have_text(newest)
    assert number(page.locator("#track-note")) == pytest.approx(-50, abs=3)


def test_a_track_across_the_180th_meridian_is_true_to_scale(visit, server, session):
    model = {"kind": "motion", "geographic": True}
    spec = {"id": session, "model": model, "sensors": {MARKUP: {"noise": 0.01}}, "outputs": {"covariance": True}}
    server.http.post("/v1/sessions", json=spec)
    angle = np.linspace(0, 2 * np.pi, 400)
    lat, lon = 60 + 500 * np.cos(angle) / 111_412, (500 * np.sin(angle) / 55_800) % 360 - 180
    server.post(session, {MARKUP: {"lat": lat.tolist(), "lon": lon.tolist()}}, time=list(range(START, START + 400)))
    page = visit(server, f"session={session}")
    assert 0.05 < radii(page)[0] < 0.3
    line = painted(page, INK)
    distances = np.hypot(*(line - (line.min(axis=0) + line.max(axis=0)) / 2).T)
    assert distances.min() > 0.96 * distances.max() > 100
    expect(cell(page, MARKUP, "noise")).to_have_text(re.compile(r"0\.10* m"))


def test_the_ellipse_is_tilted_as_the_errors_are(visit, server, session):
    sensors = {"gps": {"noise": 25}, "mast": {"measures": "range", "at": [30, 30], "noise": 0.01}}
    server.http.post("/v1/sessions", json={"id": session, **CIRCLING, "sensors": sensors})
    x, y, mast = np.random.default_rng(0).normal([0, 0, 42.4], [5, 5, 0.1], (30, 3)).T.tolist()
    server.post(session, {"gps": {"x": x, "y": y}, "mast": mast})
    page = visit(server, f"session={session}")
    radii(page)
    assert np.corrcoef(painted(page, ACCENT).T)[0, 1] < -0.7  # the range pins it down toward the north-east


def test_a_file_opens_smoothed_and_is_downloaded_so(visit, server):
    page = visit(server, "session=none")
    drop(page, ("r.csv", EXAMPLE.read_text()), ("spec.json", json.dumps({"memory": 5000})))
    page.get_by_label("Open smoothed").check()
    store(page)
    expect(page.locator("#smoothing-note")).to_contain_text("Smoothed: each row")
    expect(page.locator("#track")).to_be_hidden()
    stored = server.get(f"/v1/sessions/{page.locator('#session-id').inner_text()}/estimates", readings="true")
    expected = smooth(stored["readings"], stored["time"], spec={"memory": 5000})
    rows = list(csv.DictReader(downloaded(page, "Download smoothed").splitlines()))
    assert [float(row["estimate"]) for row in rows] == next(iter(expected.estimate.values())).tolist()
    page.locator("#window").select_option(label="500 rows")
    expect(page.locator("#smoothing-note")).to_be_hidden()


def test_smoothing_uses_the_controls_and_tells_of_a_refusal(visit, server, session):
    model = {"kind": "state_space", "transition": [[1]], "observation": [[1]], "control": [[1]], "noise": 0.1}
    spec, control = {"model": model, "sensors": {"a": {"noise": 1}}}, {"u0": [3.0, -3.0] * 10}
    server.http.post("/v1/sessions", json={"id": session, **spec})
    server.post(session, readings := noisy(20, a=1), control=control)
    page = visit(server, f"session={session}&rows=smoothed")
    expect(page.locator("#smoothing-note")).to_contain_text("Smoothed: each row")
    found = [float(row["estimate"]) for row in csv.DictReader(downloaded(page, "Download smoothed").splitlines())]
    assert found == smooth(readings, spec=spec, control=control).estimate["x0"].tolist()
    server.http.post("/v1/sessions", json={"id": f"{session}2", "model": {"kind": "arma"}, "sensors": ["a"]})
    server.post(f"{session}2", {"a": 1})
    page = visit(server, f"session={session}2&rows=smoothed")
    expect(page.locator("#smoothing-note")).to_contain_text("It could not be smoothed")


def test_effects_and_a_stds_scale_are_shown(visit, server, session):
    sensors = {"lab": {"reference": True}, "cheap": {"std_scale": 1.5, "effects": {MARKUP: 0.2}}}
    server.http.post("/v1/sessions", json={"id": session, "sensors": sensors})
    batch = humid(range(100))
    server.post(session, **batch | {"covariates": {MARKUP: batch["covariates"]["rh"]}})
    page = visit(server, f"session={session}")
    expect(cell(page, "cheap", "offset")).to_contain_text(f"+0.200 × {MARKUP}")
    expect(cell(page, "cheap", "noise")).to_contain_text("1.50 × stated")
