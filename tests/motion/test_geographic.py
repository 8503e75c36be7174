"""Latitude and longitude, against journeys that are laid out on the unit sphere of the earth's normals."""

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from tests.motion import scenes
from tests.motion.scenes import START, rms, stacked

RADIUS = 6.371e6  # near enough for the size of an error
EARTH = {"model": {"kind": "motion", "geographic": True}}


def normal(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def degrees(normals):
    x, y, z = normals.T
    return {"lat": np.degrees(np.arctan2(z, np.hypot(x, y))), "lon": np.degrees(np.arctan2(y, x))}


def great_circle(start, through, metres):
    first, second = normal(*start), normal(*through)
    across = second - first * (first @ second)
    return np.outer(np.cos(metres / RADIUS), first) + np.outer(np.sin(metres / RADIUS), across / np.linalg.norm(across))


def missed(result, truth):
    return RADIUS * np.linalg.norm(normal(result.estimate["lat"], result.estimate["lon"]) - truth, axis=1)


@pytest.mark.parametrize(
    ("start", "through", "speed", "interval"),
    [
        ((50, 8), (35, 140), 250, 30),
        ((-40, 179.9), (-41, -170), 15, 1),
        ((89.95, 0), (90, 0), 10, 1),
        ((89.95, 0), (89.9995, 90), 10, 1),
    ],
    ids=["11,000 km", "180th meridian", "over the pole", "past the pole"],
)
def test_a_straight_journey_is_straight(start, through, speed, interval):
    rng, time = np.random.default_rng(0), np.arange(1500.0) * interval
    truth = great_circle(start, through, speed * time)
    readings = {"gps": degrees(truth + 10 / RADIUS * rng.normal(size=truth.shape))}
    live, whole = Fuser(EARTH).update(readings, START + time), smooth(readings, START + time, spec=EARTH)
    assert rms(missed(live, truth)[400:]) < 7
    assert rms(missed(whole, truth)) < 4
    assert set(live.status[400:]) == set(whole.status) == {"ok"}
    for result in (live, whole):
        assert np.abs(result.estimate["lon"]).max() <= 180
        assert rms(np.hypot(*stacked(result.estimate, ["lat_velocity", "lon_velocity"])[400:].T) - speed) < 0.02 * speed
        metres = np.radians(stacked(result.std, ["lat", "lon"])) * RADIUS
        metres[:, 1] *= np.cos(np.radians(result.estimate["lat"]))
        assert 0.5 < rms(missed(result, truth)[400:]) / rms(np.hypot(*metres[400:].T)) < 1.5


def near(east, north):
    """Metres from 60° north on the 180th meridian, to second order, with the ellipsoid's radii there."""
    lat = 60 + (north - east**2 * np.tan(np.radians(60)) / (2 * 6.394e6)) / 111_412.29
    return lat, (east / (111_600.0 * np.cos(np.radians(lat)))) % 360 - 180


@pytest.mark.parametrize("make", [scenes.phones, scenes.beacons, scenes.radar, scenes.turns_with_accelerometer])
def test_all_else_is_in_metres_north_and_east(make):
    scene = make(np.random.default_rng(0))
    spec, batch = scene.spec(outputs={"covariance": True}) | EARTH, scene.batch()
    for name, sensor in scene.sensors.items():
        sent = batch["readings"][name]
        if sensor.at:
            spec["sensors"][name]["at"] = [float(it) for it in near(*sensor.at)]
        else:
            pair = near(sent["x"], sent["y"]) if sensor.measures == "position" else (sent["y"], sent["x"])
            batch["readings"][name] = dict(zip(("lat", "lon"), pair, strict=True))
    truth = normal(*near(*scene.truth.T))
    for flat, round_ in ((scene.fuse()[1], Fuser(spec).update(**batch)), (scene.smooth(), smooth(spec=spec, **batch))):
        assert rms(missed(round_, truth)[scene.later]) == pytest.approx(
            2**0.5 * rms(scene.error(flat)[scene.later]), rel=0.15
        )
        np.testing.assert_allclose(round_.covariance["lon"]["lon"], round_.std["lon"] ** 2)


def test_a_far_mast_has_its_own_north():
    """From the equator, a point's bearing and distance on the sphere of normals are nearly those on the ellipsoid."""
    rng, truth = np.random.default_rng(0), great_circle((80, 10), (81, 12), 20.0 * np.arange(400))
    lat, lon = np.radians(list(degrees(truth).values()))
    mast = np.radians(80.0)
    bearing = np.degrees(
        np.arctan2(np.sin(lon) * np.cos(lat), np.cos(mast) * np.sin(lat) - np.sin(mast) * np.cos(lat) * np.cos(lon))
    )
    distance = 6.3988e6 * np.arccos(truth @ normal(80, 0))  # both radii are within 0.02% of this there
    sensors = {"r": {"measures": "range", "at": [80, 0]}, "b": {"measures": "bearing", "at": [80, 0]}}
    readings = {"r": distance + 10 * rng.normal(size=400), "b": bearing + 0.01 * rng.normal(size=400)}
    assert rms(missed(Fuser(EARTH | {"sensors": sensors}).update(readings), truth)[100:]) < 40


def test_an_impossible_latitude_is_refused():
    fuser = Fuser(EARTH)
    result = fuser.update({"gps": {"lat": [*np.linspace(10, 10.01, 50), 91], "lon": np.full(51, 20.0)}})
    assert (result.status[-1], result.estimate["lat"][-1]) == ("degraded", pytest.approx(10.0102, abs=1e-4))
