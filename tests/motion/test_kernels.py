"""Each numerical routine against a slow twin."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from sensorfuse import Fuser
from sensorfuse.models.motion import dynamics, earth
from sensorfuse.records import blank, each
from tests.motion.scenes import START


@pytest.mark.parametrize(("span", "lasts"), [(1e-3, 1e4), (0.4, 1.0), (0.99, 1.0), (1.01, 1.0), (60.0, 2.0)])
def test_a_step_is_the_integral_of_the_motion(span, lasts):
    drift, (moves, noises), upper = (
        np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / lasts]]),
        dynamics.discretise(span, lasts),
        np.triu_indices(3),
    )
    noise = quad_vec(lambda s: np.outer(*[expm(drift * s)[:, 2]] * 2), 0, span, epsabs=0, epsrel=1e-12)[0]
    np.testing.assert_allclose(moves, expm(drift * span)[upper], rtol=1e-10)
    np.testing.assert_allclose(noises, noise[upper], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "changed"),
    [("model 0", "noise"), ("slow ('p', 'value')", "slow"), ("time ('p', 'value')", "lasts")],
)
def test_the_filters_derivatives_are_those_of_its_mean_and_covariance(name, changed):
    rng = np.random.default_rng(0)
    readings = {"p": np.cumsum(rng.normal(size=80)), "v": rng.normal(size=80)}

    def final(factor):
        given = {"time_constant": 6.0, "noise": 0.5, "slow": 0.8, "lasts": 5.0}
        given[changed] *= factor
        model = {"kind": "motion", "axes": ["x"], "time_constant": given["time_constant"], "noise": given["noise"]}
        slow = {"std": given["slow"] ** 0.5, "time_constant": given["lasts"]}
        sensors = {"p": {"noise": 2, "slow_error": slow}, "v": {"noise": 0.7, "measures": "velocity", "offset": 0}}
        fuser = Fuser({"model": model, "sensors": sensors, "guard": False})
        fuser.update({it: values[:4] for it, values in readings.items()}, START + np.arange(4) / 2)
        memory = fuser._pipeline._engine.memory
        place = memory.parameter_names.index(name)
        own = memory.parameters[place]
        own.learned, own.least, own.most = True, own.variance.value, own.variance.value  # so it is tracked, and stays
        fuser.update({it: values[4:] for it, values in readings.items()}, START + np.arange(4, 80) / 2)
        return fuser._pipeline._engine.memory.gaussians[[0, 1 + place]]

    slope = (final(np.exp(1e-5))[0] - final(np.exp(-1e-5))[0]) / 2e-5
    np.testing.assert_allclose(final(1.0)[1], slope, atol=0.002 * np.abs(slope).max())


def in_space(lat, lon):
    lat, lon, squared = np.radians(lat), np.radians(lon), 6.69437999014e-3
    normal = 6378137 / np.sqrt(1 - squared * np.sin(lat) ** 2)
    return normal * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - squared) * np.sin(lat)])


@pytest.mark.parametrize(("lat", "lon"), [(0, 0), (48, 11), (-60, 179.99), (89.99, -30)])
def test_the_plane_keeps_distances_and_gives_its_places_back(lat, lon):
    frame = each(earth.Frame, blank(earth.Frame, 1))[0]
    frame.lat, frame.lon = lat, lon
    for north, east in np.random.default_rng(0).normal(0, 20_000, (20, 2)):
        there = earth.place(frame, north, east)
        assert earth.offset(frame, *there, lat) == pytest.approx((north, east), abs=1e-6)
        chord = np.linalg.norm(in_space(*there) - in_space(lat, lon))
        arc = chord * (1 + (chord / 6.371e6) ** 2 / 24)
        assert np.hypot(*earth.offset(frame, *there, (lat + there[0]) / 2)) == pytest.approx(arc, rel=2e-5)
