"""Rules that name a field as a covariate or as a reading's stated std."""

import math
import time

import numpy as np
import pytest

from sensorfuse import Fuser
from sensorfuse_app.inputs.delivery import to_batch
from sensorfuse_app.settings import Settings
from tests.inputs.support import configured, connected, counted, entities
from tests.inputs.test_line_protocol import take
from tests.inputs.test_recipes import shown
from tests.servers import wait_for
from tests.service.support import START, as_json, columns, humid


def found(text, *rules):
    readings = [reading for session in take(text, rules).sessions.values() for reading in session]
    return [(*place, value, *[std] * (not math.isnan(std))) for place, _, value, std, _ in readings]


def stored(server, session, rows):
    def page():
        response = server.http.get(f"/v1/sessions/{session}/estimates?readings=true")
        return response.is_success and len(response.json()["time"]) >= rows and response.json()

    return wait_for(page)


def test_a_std_field_is_no_reading_and_goes_with_its_own():
    line = 'm,sensor=a t=1,t_std=0.5,h=2,p=3,p_std=0,q_std=4,r=5,r_std="6"'
    expected = [("m", "a", "t", 1, 0.5), ("m", "a", "h", 2), ("m", "a", "p", 3), ("m", "a", "r", 5, 6)]
    assert found(line, {"std": "{field}_std"}, {}) == expected
    assert found("m,sensor=a x=1,acc=5", {"fields": "x", "std": "acc"}, {"fields": "acc"})[1] == ("m", "a", "acc", 5)


@pytest.mark.parametrize(("std", "reason"), [("-1", "'acc' is negative"), ('"5 m"', "'acc': '5 m' is not a number")])
def test_a_bad_std_costs_only_its_line(std, reason):
    points = take(f"m x=1,acc={std}\nm x=2,acc=3", [{"std": "acc"}])
    assert [reading.value for reading in points.sessions["m"]] == [2]
    assert reason in points.bad[0].reason


def test_a_covariate_serves_several_sessions_and_is_a_reading_only_where_it_is_asked_for():
    rules = [{"fields": "h", "session": session, "covariate": "rh_{site}"} for session in ("one", "two")]
    shared = [("one", "rh_x", "", 80), ("two", "rh_x", "", 80)]
    assert found("m,site=x h=80,t=1", *rules, {}) == [*shared, ("m", "site=x", "t", 1)]
    assert found("m,site=x h=80,t=1", *rules, {"fields": "h"}) == [*shared, ("m", "site=x", "h", 80)]


def test_the_later_reading_brings_its_own_std_and_a_covariate_may_share_a_sensors_name():
    rules = [{"fields": "c", "covariate": "default"}, {"std": "acc"}]
    batch = to_batch(take("m x=1,acc=5 1\nm x=2 1\nm x=3,acc=7,c=9 2", rules).sessions["m"], Settings())
    assert batch.extras == (("std", "default", "x"), ("covariate", "default", ""))
    np.testing.assert_array_equal(batch.values, [[2, np.nan, np.nan], [3, 7, 9]])


def test_the_recipe_learns_an_effect_from_another_measurement_and_a_retained_topic(tmp_path, broker):
    sent = humid(range(300)) | {"time": (int(time.time()) - 300 + np.arange(300)).tolist()}
    (lab, cheap), std, rh = sent["readings"].values(), sent["std"]["cheap"], sent["covariates"]["rh"]
    lines = [f"weather humidity={it},wind=3 {at}" for it, at in zip(rh, sent["time"], strict=True)]
    for row, at in enumerate(sent["time"]):
        lines += [f"dust,sensor=lab pm25={lab[row]} {at}"]
        lines += [f"dust,sensor=cheap pm25={cheap[row]},pm25_std={std[row]} {at}"]
    with broker.device() as device:
        device.send("balcony/temperature", "12.5", retain=True)
    with configured(tmp_path, shown("dust.toml"), env={"MQTT_URL": broker.url}) as server:
        assert stored(server, "dust", 1)["covariates"] == {"temp": [12.5]}
        for part in (lines[:300], lines[300:]):  # the readings come after their covariates, and are backfilled
            assert server.http.post("/write?precision=s", content="\n".join(part)).status_code == 204
        sent["readings"] = {sensor: {"pm25": values} for sensor, values in sent["readings"].items()}
        expected = Fuser(server.get("/v1/sessions/dust")["spec"]).update(**sent)
        assert columns(server.get("/v1/sessions/dust/estimates", limit=300)) == columns(expected)


def test_owntracks_phones_become_one_track_and_a_tracker_in_home_assistant(tmp_path, broker):
    random, rows = np.random.default_rng(0), 120
    north, accuracy = 1.4 * 5 * np.arange(rows), random.choice([4, 40], rows)
    lat = 52.5 + (north + accuracy * random.normal(size=rows)) / 111_280
    lon = 13.4 + accuracy * random.normal(size=rows) / 67_910
    with broker.device("sensorfuse/#", "homeassistant/#") as device:
        with configured(tmp_path, shown("owntracks.toml"), env={"MQTT_URL": broker.url}) as server:
            connected(server)
            device.send("owntracks/jane/phone", {"_type": "lwt", "tst": START})
            device.send("owntracks/jane/phone/waypoint", {"_type": "waypoint", "lat": 1.0, "lon": 2.0, "tst": START})
            for row in range(rows):
                fix = {"lat": lat[row], "lon": lon[row], "acc": int(accuracy[row]), "tst": START + 5 * row}
                message = {"_type": "location", **fix, "tid": "ja", "batt": 80, "vel": 5, "inregions": ["Home"]}
                device.send(f"owntracks/jane/{('phone', 'tablet')[row % 2]}", message, retain=True)
            page = stored(server, "jane", rows)
            assert page["stated_std"]["phone"]["lon"][::2] == accuracy[::2].tolist()
            fuser = Fuser(server.get("/v1/sessions/jane")["spec"])
            assert (
                page["estimate"]
                == as_json(fuser.update(page["readings"], page["time"], std=page["stated_std"]))["estimate"]
            )
            errors = (np.array([page["estimate"]["lat"], lat], float)[:, 20:] - 52.5) * 111_280 - north[20:]
            assert np.abs(errors[0]).mean() < 0.5 * np.abs(errors[1]).mean()
            wait_for(lambda: device.last("sensorfuse/jane/lat,lon").get("time") == page["time"][-1])
            assert not counted(server, "messages", "mqtt", "bad")
        location = device.last("sensorfuse/jane/lat,lon")
        assert [location["latitude"], location["longitude"]] == [page["estimate"][it][-1] for it in ("lat", "lon")]
        metres = page["std"]["lat"][-1] * 111_280, page["std"]["lon"][-1] * 67_910
        assert location["gps_accuracy"] == pytest.approx(math.hypot(*metres), rel=0.01)
        announced = {entity["name"]: entity for entity in entities(device)}
    assert announced["location"]["json_attributes_topic"] == "sensorfuse/jane/lat,lon"
    assert announced["location"]["default_entity_id"] == "device_tracker.sensorfuse_jane_location"
    assert [announced[it]["unit_of_measurement"] for it in ("lat", "lon_velocity")] == ["°", "m/s"]
    assert announced["lat"]["suggested_display_precision"] == 6
