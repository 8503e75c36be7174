"""Fusing a file and backfilling from one: previewed first, and nothing stored or replaced unasked."""

import json
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import (
    EXAMPLE,
    EXAMPLES,
    MARKUP,
    START,
    backfill,
    button,
    cell,
    downloaded,
    drop,
    line,
    number,
    store,
)
from tests.servers import wait_for


def table(times, zone="Asia/Tokyo", **columns):
    """With the times as a clock in that zone shows them."""
    clocks = [f"{datetime.fromtimestamp(it, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}" for it in times]
    rows = [["time", *columns], *zip(clocks, *columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def expect_counts(page, *counts):
    """New, unchanged, replaced and skipped, of the first column."""
    cells = page.locator("#preview-columns tr").first.locator(".number")
    expect(cells).to_have_text([str(count or "–") for count in counts])


def sessions_like(server, start):
    return [it["id"] for it in server.get("/v1/sessions", after=start)["sessions"] if it["id"].startswith(start)]


def hold_back(page):
    """The requests that would store a file wait in the list, until they are continued."""
    held = []
    page.route("**/measurements?*", lambda route: held.append(route))
    return held


def test_a_chosen_file_is_previewed_fused_downloaded_and_deleted(visit, server):
    page = visit(server, "session=none")
    with page.expect_file_chooser() as chooser:
        button(page, "Fuse a file").click()
    chooser.value.set_files(EXAMPLE)
    span = "720 rows from Jan 5, 2026, 15:00:00 to Jan 6, 2026, 02:59:00, in Asia/Tokyo"
    expect(page.locator("#preview-span")).to_have_text(span)
    expect(page.locator("#preview-columns th")).to_have_text(["precise", "standard", "cheap"])
    expect(page.locator("#preview-notes")).to_contain_text("Read readings.csv as")
    assert sessions_like(server, "readings-") == []
    path = f"/v1/sessions/{store(page)}"
    expect(page.locator("#message")).to_have_text("Fused readings.csv: 720 rows from 3 sensors.")
    expect(page.locator("#connection")).to_have_text("recording")
    assert server.get(path)["spec"]["live"] is False
    assert downloaded(page) == server.http.get(f"{path}/estimates?format=csv").text
    button(page, "Delete").click()
    button(page, "Delete session").click()
    expect(page.locator("#message")).to_be_hidden()
    assert server.http.get(path).status_code == 404


def test_a_dropped_file_gets_the_options_it_needs(visit, server):
    page = visit(server, "session=none")
    drop(page, ("a.csv", "a,b"), ("b.csv", "a,b"))
    expect(page.locator("#message")).to_contain_text("one file at a time")
    drop(page, ("large.csv", "1,2\n" * (2**20 + 1)))
    expect(page.get_by_role("alert")).to_contain_text("--max-body")
    button(page, "Cancel").click()
    drop(page, ("a.csv", "time,Air #1 (°C),RH (%)\n0,20,50\n"))
    expect(page.get_by_role("alert")).to_contain_text("Columns = Air #1 for")
    button(page, "Cancel").click()
    drop(page, (f"{MARKUP}.csv", "time,a,b\n01/02/2024 10:00,1,2\n03/04/2024 10:00,2,3\n"))
    expect(page.get_by_role("alert")).to_contain_text("Dates = dmy")
    expect(page.locator("[name=dates]")).to_be_focused()
    page.locator("[name=dates]").select_option("dmy")
    store(page)
    expect(page.locator("#row-time")).to_have_text("Apr 3, 2024, 10:00:00")
    expect(page.locator("#message")).to_have_text(f"Fused {MARKUP}.csv: 2 rows from 2 sensors.")
    assert page.locator("main img, dialog img").count() == 0


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC"])
def test_a_files_zone_can_be_named_and_the_session_keeps_it(visit, server, zone):
    times = [int(time.time()) - 600 * row for row in (3, 2, 1)]
    text = table(times, zone, a=[1, 2, 3])
    page = visit(server, "session=none")
    drop(page, ("today.csv", text))
    expect_counts(page, 3, 0, 0, 0)
    page.get_by_label("Time zone", exact=True).last.fill("America/New_York")
    expect(page.locator("#preview-warnings")).to_contain_text("3 readings would be skipped: dated in the future")
    expect(button(page, "Fuse")).to_be_disabled()
    page.get_by_label("Time zone", exact=True).last.fill(zone)
    session = store(page)
    assert server.get(f"/v1/sessions/{session}/estimates")["time"] == times
    expect(visit(server, f"session={session}").locator("#row-time")).to_contain_text(text[-11:-3])


def test_a_backfill_in_local_time_fills_the_gap_and_replaces_only_if_told(visit, server, session):
    gap, times = range(START, START + 3600, 600), [START - 600, *range(START + 3600, START + 40_000, 600)]
    server.post(session, {"a": [20.0] * len(times)}, time=times)
    page = visit(server, f"session={session}")
    backfill(page, "gap.csv", table(gap, a=[21] * 6))
    expect_counts(page, 6, 0, 0, 0)
    expect(page.locator("#upload-agreement")).to_be_hidden()
    page.locator("[name=timezone]").fill("UTC")
    expect_counts(page, 0, 0, 6, 0)
    page.locator("#upload-submit").click()
    expect(page.get_by_label("Replace 6 stored readings")).to_be_focused()
    assert server.get(f"/v1/sessions/{session}")["seq"] == 1
    page.get_by_label("Replace 6 stored readings").check()
    page.locator("[name=timezone]").fill("Asia/Tokyo")
    expect(page.get_by_label("Replace 6 stored readings")).not_to_be_checked()
    store(page)
    expect(page.locator("#message")).to_have_text("gap.csv added 6 readings and replaced 0.")
    stored = server.get(f"/v1/sessions/{session}/estimates", readings=True)["readings"]["a"]["value"]
    assert stored == [20, *[21] * 6, *[20] * (len(times) - 1)]
    assert server.get(f"/v1/sessions/{session}")["spec"]["timezone"] == "Asia/Tokyo"

    backfill(page, "mended.csv", table([*gap[:2], gap[1] + 1], a=[21, 22, 23]))
    expect_counts(page, 1, 1, 1, 0)
    page.get_by_label("Replace 1 stored reading").check()
    seq = server.post(session, {"a": 20.0}, time=gap[1] + 1, backfill=True)["seq"]
    page.locator("#upload-submit").click()
    expect(page.get_by_role("alert")).to_contain_text("readings have come since the preview")
    assert server.get(f"/v1/sessions/{session}")["seq"] == seq
    button(page, "Try again").click()
    page.get_by_label("Replace 2 stored readings").check()
    store(page)
    assert server.get(f"/v1/sessions/{session}/estimates", readings=True)["readings"]["a"]["value"][2] == 22


def test_a_column_with_another_name_is_pointed_out_and_given_to_its_sensor(visit, server, session):
    server.post(session, {"door": {"celsius": [4.0, 4.2]}}, time=[START, START + 3600])
    page = visit(server, f"session={session}")
    backfill(page, "logger.csv", table([START + 60], **{"Probe 1": [4.1]}))
    expect(page.locator("#preview-warnings")).to_contain_text("New to this session: Probe 1. If that is one of door")
    expect(page.locator("#preview-warnings")).to_contain_text("The channel value is new")
    page.get_by_label("Sensor of Probe 1").fill("door")
    page.get_by_text("More options", exact=True).click()
    page.locator("#upload [name=channel]").fill("celsius")
    expect(page.locator("#preview-warnings")).to_be_hidden()
    store(page)
    stored = server.get(f"/v1/sessions/{session}/estimates", readings=True)
    assert stored["readings"] == {"door": {"celsius": [4.0, 4.1, 4.2]}}


def test_an_untimed_session_is_appended_to_only_if_told(visit, server, session):
    server.post(session, {"a": [1.0, 2.0]})
    page = visit(server, f"session={session}")
    backfill(page, "old.csv", "a\n1\n2\n")
    expect(page.locator("#preview-warnings")).to_contain_text("can fill no gap")
    button(page, "Append").click()
    expect(page.get_by_label("Append 2 rows as the newest")).to_be_focused()
    assert server.get(f"/v1/sessions/{session}")["steps"] == 2
    page.get_by_label("Append 2 rows as the newest").check()
    store(page)
    assert server.get(f"/v1/sessions/{session}")["steps"] == 4


def test_a_gpx_file_is_drawn_as_a_track_and_a_second_is_another_receiver(visit, server):
    def gpx(north):
        points = "".join(
            f'<trkpt lat="{north + 1e-5 * row}" lon="{13.4 + 2e-5 * (row % 3)}">'
            f"<time>2024-01-05T10:00:{row:02}Z</time></trkpt>"
            for row in range(60)
        )
        return f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{points}</trkseg></trk></gpx>'

    page = visit(server, "session=none")
    drop(page, ("phone.gpx", gpx(52.5)))
    store(page)
    expect(page.locator("#track-note")).to_contain_text("lat 52.500")
    expect(page.locator("#track-note")).not_to_contain_text("without its tilt")
    backfill(page, "watch.gpx", gpx(52.50001))
    expect_counts(page, 60, 0, 0, 0)
    store(page)
    expect(page.locator("#sensors bdi")).to_have_text(["phone", "watch"])


def test_cancel_leaves_nothing_of_a_new_file_and_is_too_late_for_a_backfill(visit, server, session):
    server.post(session, {"a": 1.0}, time=START + 3600)
    page = visit(server, f"session={session}")
    held = hold_back(page)
    drop(page, ("cancelled.csv", "a,b\n1,2\n2,3\n"))
    with page.expect_request("**/measurements?*"):
        button(page, "Fuse").click()
    assert sessions_like(server, "cancelled-")
    button(page, "Cancel").click()
    wait_for(lambda: page.evaluate("1") and not sessions_like(server, "cancelled-"))
    held.pop().continue_()  # it overtakes nothing now, and starts the session anew
    expect(page.locator("#message")).to_have_text("Cancelled. Nothing of cancelled.csv was kept.")
    assert sessions_like(server, "cancelled-") == []

    backfill(page, "old.csv", table([START], a=[2]))
    with page.expect_request("**/measurements?*"):
        page.locator("#upload-submit").click()
    page.keyboard.press("Escape")
    expect(page.locator("#upload-progress")).to_contain_text("too late to cancel")
    held.pop().continue_()
    expect(page.locator("#message")).to_have_text("old.csv added 1 reading and replaced 0.")


def test_a_calibration_is_learned_saved_and_used_on_another_file(visit, server):
    colocation, deployment = ((EXAMPLES / f"{name}.csv").read_text() for name in ("colocation", "deployment"))
    page = visit(server, "session=none")
    drop(page, ("colocation.csv", colocation))
    expect(page.get_by_role("alert")).to_contain_text("name the Reference to calibrate")
    page.locator("[name=covariates]").fill("rh")
    page.locator("[name=reference]").fill("lab")
    expect(page.locator("#preview-columns small")).to_have_text(["reference", "", "", "covariate"])
    store(page)
    expect(line(page, "lab").get_by_text("reference")).to_be_visible()
    expect(line(page, "raw").get_by_text("reference")).to_be_hidden()
    lab, optical = map(float, colocation.splitlines()[-1].split(",")[1:3])
    assert number(page.locator("#estimate")) == pytest.approx(lab, abs=1)
    assert number(cell(page, "optical", "offset")) == pytest.approx(optical - lab, abs=3.6)  # three times its noise
    saved = downloaded(page, "Save calibration")
    assert list(json.loads(saved)["sensors"]) == ["optical", "raw"]

    drop(page, ("deployment.csv", deployment))
    page.locator("[name=spec]").set_input_files({"name": "c.json", "mimeType": "text/plain", "buffer": saved.encode()})
    expect(page.locator("#preview-columns small")).to_have_text(["", "", "covariate"])
    store(page)
    expect(page.locator("#sensors bdi")).to_have_text(["optical", "raw"])
    raw, rh = map(float, deployment.splitlines()[-1].split(",")[2:])
    assert number(page.locator("#estimate")) == pytest.approx((raw - 410 - 2.5 * rh) / 38, abs=3.6)
    expect(button(page, "Save calibration")).to_be_hidden()
