"""Readings that state their own standard deviation."""

import numpy as np
import pytest

from sensorfuse import BatchError, Fuser
from tests.auto.scenes import STEPS, watched


def stating(seed, sensors):
    rng = np.random.default_rng(seed)
    stds = rng.choice([0.1, 0.3, 3.0], (STEPS, sensors))
    return watched(rng, stds), stds


def fuse(scene, stds, spec=None):
    fuser = Fuser(spec)
    return fuser.update(scene.columns(), std=dict(zip(scene.columns(), stds.T, strict=True))), fuser.learned


@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("boast", [1, 0.2, 5])
def test_a_stated_std_is_used_and_its_scale_learned(sensors, boast):
    scene, stds = stating(1, sensors)
    result, learned = fuse(scene, boast * stds)
    assert scene.ratio(result) < 1.06 < scene.ratio(scene.fuse()[0]) / 1.2
    assert 0.92 < scene.coverage(result) < 0.98
    assert learned["sensors"]["s00"]["std_scale"] == pytest.approx(1 / boast, rel=0.15)


def test_a_given_scale_is_known_from_the_first_row():
    spec = {"sensors": {"a": {"std_scale": 2}, "b": {"std_scale": 1}}}
    result = Fuser(spec).update({"a": 10, "b": 10.1}, std={"a": 1, "b": 1})
    assert [weight["value"][0] for weight in result.weights.values()] == pytest.approx([0.2, 0.8])
    assert result.std["value"][0] == pytest.approx(0.8**0.5)


def test_readings_without_one_count_as_typical():
    scene, stds = stating(2, 2)
    stds[::3] = np.nan
    assert 0.9 < scene.coverage(fuse(scene, stds)[0]) < 0.99


@pytest.mark.parametrize(
    ("std", "message"),
    [({"a": -1}, "cannot be negative"), ({"c": 1}, "have no 'c'"), ({"a": {"x": 1}}, "no channel 'x'"), (5, "object")],
)
def test_a_bad_std_is_refused_and_changes_nothing(std, message):
    fuser = Fuser()
    with pytest.raises(BatchError, match=message):
        fuser.update({"a": [1, 2]}, std=std)
    assert fuser.to_bytes() == Fuser().to_bytes()
