"""The `motion` model in the service, whose estimates are not named like its channels."""

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from tests.servers import Server
from tests.service.support import CIRCLING, START, as_json, circling, columns, measurements, refusal


def estimates(server, session, **query):
    return server.get(f"/v1/sessions/{session}/estimates", **query)


def test_a_session_is_changed_backfilled_and_restarted_as_in_the_library(tmp_path):
    def both(rows, **options):
        found, expected = own.post("m", **circling(rows), **options), as_json(fuser.update(**circling(rows), **options))
        assert (columns(found), found["covariance"]) == (columns(expected), expected["covariance"])
        return found

    fuser, old = Fuser(CIRCLING, max_backfill=86400), range(50, 60)
    with Server(tmp_path) as own:
        assert own.http.post("/v1/sessions", json={"id": "m", **CIRCLING}).status_code == 201
        both([row for row in range(400) if row not in old and row != 395])
        assert both([395])["time"][0] == circling([395])["time"][0]
        both(old, backfill=True)
        assert own.http.patch("/v1/sessions/m", json={"sensors": {"gps": {"std_scale": 1}}}).is_success
        fuser.change({"sensors": {"gps": {"std_scale": 1}}})
        assert own.http.post("/v1/sessions/m/sensors/imu/reset").is_success
        fuser.reset_sensor("imu")
        both(range(400, 420))
        own.restart()
        last = both(range(420, 440))
        page, session = estimates(own, "m", last=20), own.get("/v1/sessions/m")
        assert (columns(page), page["covariance"]) == (columns(last), last["covariance"])
        assert session["latest"]["covariance"]["x"]["y"] == last["covariance"]["x"]["y"][-1]
        assert session["learned"] == fuser.learned
        assert own.http.delete("/v1/sessions/m/sensors/mast").status_code == 204
        assert set(own.get("/v1/sessions/m")["learned"]["sensors"]) == {"gps", "imu"}
        other = own.http.patch("/v1/sessions/m", json={"model": {"axes": ["y", "x"]}})
        assert "model.axes" in refusal(other, 409, "cannot_change")
        assert "covariance.x.y" in own.http.get("/v1/sessions/m/estimates?last=1&format=csv").text


def test_a_recording_is_smoothed(server):
    batch = circling(range(200))
    assert server.http.post("/v1/smooth", json={"spec": CIRCLING, **batch}).json() == as_json(
        smooth(**batch, spec=CIRCLING)
    )


@pytest.mark.parametrize(
    ("spec", "axis", "middle", "low"),
    [
        ({"model": {"kind": "motion", "geographic": True}}, "lon", 180, -180),
        ({"model": {"kind": "motion", "geographic": True}}, "lon", 0, -180),
        ({"model": {"kind": "motion", "axes": ["yaw"]}, "channels": {"yaw": {"wrap": 360}}}, "yaw", 360, 0),
        ({"channels": {"yaw": {"wrap": 360, "range": [-180, 180]}}}, "yaw", 180, -180),
    ],
)
def test_a_bucket_lies_across_the_cut_of_an_angle(server, name, spec, axis, middle, low):
    def shown(angles):
        return (angles - low) % 360 + low

    path = middle + np.linspace(-0.01, 0.006, 200) + np.random.default_rng(0).normal(0, 2e-5, 200)
    readings = {axis: shown(path).tolist()} | ({"lat": [-17.0] * 200} if axis == "lon" else {})
    server.http.post("/v1/sessions", json={"id": name, **spec}).raise_for_status()
    result = server.post(name, {"a": readings}, time=list(range(START, START + 200)))
    near = (np.array(result["estimate"][axis], float) - middle + 180) % 360 - 180 + middle
    bucket = estimates(server, name, every=1e6)
    found = [bucket[part][axis][0] for part in ("estimate", "min", "max")]
    assert found == pytest.approx(shown(np.array([np.nanmean(near), np.nanmin(near), np.nanmax(near)])), abs=1e-9)


def test_the_limits_know_its_size(server, name):
    server.http.post("/v1/sessions", json={"id": name, **CIRCLING})
    rows = {"gps": {"x": [0] * 100_000}}  # few as readings, but each row has 36 covariances
    assert "--max-cells" in refusal(server.http.post(measurements(name), json={"readings": rows}), 413, "limit")
