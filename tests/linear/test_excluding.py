import numpy as np
import pytest

from sensorfuse import Fuser, smooth

MODELS = {
    "known": ({"kind": "arma", "ar": [-0.9], "noise": 1}, {"noise": 0.5}),
    "learned": ({"kind": "arma", "ar": 1}, {}),
}


def live(readings, spec):
    return Fuser(spec).update(readings)


@pytest.mark.parametrize("fuse", [live, smooth])
@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_an_excluded_sensor_is_as_one_that_sends_nothing(name, guard, fuse):
    (model, sensor), random = MODELS[name], np.random.default_rng(0)
    truth = np.convolve(random.normal(size=300), 0.9 ** np.arange(50))[:300]
    sound = {name: truth + random.normal(0, 0.7, 300) for name in "ab"}
    spec = {"model": model, "guard": guard, "sensors": dict.fromkeys("abc", sensor)}
    excluding = spec | {"sensors": spec["sensors"] | {"c": sensor | {"exclude": True}}}
    found, expected = fuse(sound | {"c": truth + 1}, spec=excluding), fuse(sound, spec=spec)
    np.testing.assert_array_equal(found.estimate["value"], expected.estimate["value"])
    np.testing.assert_array_equal(found.std["value"], expected.std["value"])
    assert found.status == expected.status
    assert not found.weights["c"]["value"].any()
    assert np.std(found.estimate["value"] - truth) < 0.6
