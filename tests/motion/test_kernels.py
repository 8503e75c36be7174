"""Each numerical routine against a slow twin."""

import numba
import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from sensorfuse import Fuser
from sensorfuse.motion import dynamics, earth
from sensorfuse.records import blank
from tests.motion.scenes import START

discretise = numba.njit(lambda steps, span, lasts: dynamics.discretise(steps[0], span, lasts))
offset = numba.njit(lambda frames, lat, lon, scaled_at: earth.offset(frames[0], lat, lon, scaled_at))


def step_over(span, lasts):
    discretise(steps := blank(dynamics.Step, 1), span, lasts)
    return steps[0]


def frame_at(lat, lon):
    frames = blank(earth.Frame, 1).view(np.recarray)
    frames.lat, frames.lon = lat, lon
    return frames


@pytest.mark.parametrize(("span", "lasts"), [(1e-3, 1e4), (0.4, 1.0), (0.99, 1.0), (1.01, 1.0), (60.0, 2.0)])
def test_a_step_is_the_integral_of_the_motion(span, lasts):
    drift, step = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / lasts]]), step_over(span, lasts)
    noise = quad_vec(lambda s: np.outer(*[expm(drift * s)[:, 2]] * 2), 0, span, epsabs=0, epsrel=1e-12)[0] * 2 / lasts
    np.testing.assert_allclose(step["reach"], expm(drift * span)[:, 2], rtol=1e-10)
    np.testing.assert_allclose(step["noise"], noise, rtol=1e-9)
    longer, shorter = step_over(span, lasts * np.exp(1e-4)), step_over(span, lasts * np.exp(-1e-4))
    for name in ("reach", "noise"):
        slope = (longer[name] - shorter[name]) / 2e-4
        assert (np.abs(step[f"{name}_slope"] - slope) < 1e-5 * (np.abs(slope) + step[name])).all()


def test_the_filters_derivatives_are_those_of_its_mean_and_covariance():
    rng = np.random.default_rng(0)
    readings = {"p": np.cumsum(rng.normal(size=80)), "v": rng.normal(size=80)}

    def final(lasts, motion, place, rate):
        model = {"kind": "motion", "axes": ["x"], "time_constant": lasts, "noise": motion}
        sensors = {"p": {"noise": place}, "v": {"noise": rate, "measures": "velocity", "offset": 0}}
        fuser = Fuser({"model": model, "sensors": sensors, "guard": False})
        fuser.update(readings, START + np.arange(80) / 2)
        return fuser._pipeline._engine.memory

    values = np.array([3.0, 0.5, 2.0, 0.7])
    memory = final(*values.tolist())
    for place, change in enumerate(np.exp(1e-5 * np.eye(4))):
        up, down = final(*(values * change).tolist()), final(*(values / change).tolist())
        for name in ("means", "covariances"):
            slope = (getattr(up, name)[0] - getattr(down, name)[0]) / 2e-5
            np.testing.assert_allclose(getattr(memory, name)[place - 4], slope, atol=1e-7)


def in_space(lat, lon):
    lat, lon, squared = np.radians(lat), np.radians(lon), 6.69437999014e-3
    normal = 6378137 / np.sqrt(1 - squared * np.sin(lat) ** 2)
    return normal * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - squared) * np.sin(lat)])


@pytest.mark.parametrize(("lat", "lon"), [(0, 0), (48, 11), (-60, 179.99), (89.99, -30)])
def test_the_plane_keeps_distances_and_gives_its_places_back(lat, lon):
    frames = frame_at(lat, lon)
    for north, east in np.random.default_rng(0).normal(0, 20_000, (20, 2)):
        there = earth.place(frames[0], north, east)
        assert offset(np.asarray(frames), *there, lat) == pytest.approx((north, east), abs=1e-6)
        chord = np.linalg.norm(in_space(*there) - in_space(lat, lon))
        arc = chord * (1 + (chord / 6.371e6) ** 2 / 24)
        assert np.hypot(*offset(np.asarray(frames), *there, (lat + there[0]) / 2)) == pytest.approx(arc, rel=2e-5)
