"""When the model is re-tuned, what that may cost, and ending it early."""

import itertools

import numpy as np
import pytest

from sensorfuse import Fuser, Spec, SpecError, smooth
from sensorfuse.pipeline import Pipeline
from sensorfuse.stopping import StoppedError, run_until
from tests.linear.support import NOISES, draw, run, signal, unknown, variances


def test_learned_says_how_many_rows_it_rests_on():
    fuser, world, found = Fuser(unknown(ar=1)), draw(signal(), 130), []
    for rows in slice(20), slice(20, 100), slice(100, 130):
        fuser.update(world.by_sensor(rows))
        found.append(fuser.learned["diagnostics"]["rows"])
    assert found == [0, 64, 128]


@pytest.mark.parametrize(
    ("identifier", "band", "rows", "fitted"),
    [("rels", 1, 301, 301), ("riv", 7, 300, 294), ("likelihood", 50, 310, 300)],
)
def test_the_dead_band_sets_the_rows_between_fits(identifier, band, rows, fitted):
    spec, world = unknown(ar=1) | {"identifier": identifier, "dead_band": band}, draw(signal(), rows)
    whole, result = run(spec, world)
    assert whole.learned["diagnostics"]["rows"] == fitted
    at_once = smooth(world.by_sensor(slice(fitted)), spec=spec).learned
    assert np.ravel(whole.learned["model"]["ar"]) == pytest.approx(np.ravel(at_once["model"]["ar"]), abs=0.05)
    fuser = Fuser(spec)
    fuser.update(world.by_sensor(slice(123)))
    rest = Fuser.from_bytes(fuser.to_bytes()).update(world.by_sensor(slice(123, None)))
    assert np.array_equal(rest.estimate["value"], result.estimate["value"][123:])


def test_a_late_sensor_waits_for_its_first_fit_however_short_the_dead_band():
    world = draw(signal(), 90)
    world.readings["c", "value"][:60] = np.nan
    weights = run(unknown(ar=1) | {"dead_band": 1}, world)[1].weights["c"]["value"]
    assert np.flatnonzero(weights)[0] == 60 + 16
    assert weights.max() < 0.3


def test_likelihood_gathers_short_dead_bands_into_stretches():
    fuser = run(unknown(ar=1) | {"dead_band": 4, "memory": 100}, draw(signal(), 300))[0]
    assert fuser.learned["diagnostics"]["rows"] == 100 + 12 * 16
    assert variances(fuser.learned) == pytest.approx(list(NOISES.values()), rel=0.4)


@pytest.mark.parametrize("spec", [{"dead_band": 5}, signal() | {"dead_band": 0}, signal() | {"dead_band": 10**6}])
def test_a_dead_band_that_cannot_work_is_refused(spec):
    with pytest.raises(SpecError, match=r"^dead_band: "):
        Fuser(spec)


def test_costly_learning_is_refused_but_a_stored_session_of_it_opens():
    random = np.random.default_rng(0)
    transition = (0.1 * random.normal(size=(40, 40))).tolist()
    model = {"kind": "state_space", "transition": transition, "observation": random.normal(size=(1, 40))}
    spec = {"model": model | {"noise_gain": random.normal(size=(40, 17))}, "sensors": ["a"]}
    for start in Fuser, lambda spec: smooth({"a": [1.0]}, spec=spec):
        with pytest.raises(SpecError, match="18 numbers of a model with 40 states would take too long"):
            start(spec)
    assert Fuser.from_bytes(Pipeline(Spec.from_dict(spec)).to_bytes()).steps == 0


@pytest.mark.parametrize("identifier", ["likelihood", "rels"])
def test_long_work_stops_when_that_is_wanted(identifier):
    spec, readings = unknown(ar=1) | {"identifier": identifier}, draw(signal(), 5000).by_sensor()
    for work in lambda: Fuser(spec).update(readings), lambda: smooth(readings, spec=spec):
        asked = itertools.count()
        with pytest.raises(StoppedError):
            run_until(lambda asked=asked: next(asked) == 12, work)
