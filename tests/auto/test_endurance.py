import json

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sensorfuse import Fuser
from tests.auto.scenes import rms, watched, with_everything

EXTREMES = st.sampled_from([0.0, 1.0, -1.0, 1e100, -1e100, 1e-100, 5e-324, 1e308, 1e15, np.nan])
SPELLS = st.tuples(st.integers(0, 2), st.integers(0, 150), st.integers(1, 60), EXTREMES, st.booleans())
SPECS = st.sampled_from(
    [
        {},
        {"guard": False},
        {"memory": 10},
        {"sensors": {"s00": {"reference": True}}},
        {"channels": {"value": {"wrap": 360}}},
        {"sensors": {"s00": {"noise": 0}}, "outputs": {"predict": 3, "smooth": 2, "local": True}},
    ]
)


@settings(max_examples=300)
@given(SPECS, st.integers(1, 3), st.lists(SPELLS, max_size=6), st.lists(st.sampled_from([1e-6, 1.0, 1e8]), min_size=1))
@example({"guard": False}, 3, [(0, 1, 2, 1e15, False), (1, 1, 1, 0.0, False), (1, 1, 1, 0.0, False)], [1e-6, 1.0])
def test_no_input_gives_a_nan(spec, sensors, spells, spans):
    rng = np.random.default_rng(len(spells))
    scene = watched(rng, [0.3] * sensors, np.zeros(200))
    for sensor, start, length, value, scatter in spells:
        rows = scene.readings[1 + start : 1 + start + length, sensor % sensors]
        rows[:] = value * (rng.uniform(-1, 1, len(rows)) if scatter else 1)
    scene.time = np.cumsum(np.resize(spans, 200))
    result, learned = scene.fuse(spec)
    weights = np.array([sensor["value"] for sensor in result.weights.values()])
    assert np.isfinite([result.estimate["value"], result.std["value"], *weights]).all()
    assert weights.min() >= 0
    assert np.all(np.isclose(weights.sum(axis=0), 1) | ~weights.any(axis=0))
    Fuser(json.loads(json.dumps(learned, allow_nan=False)))


@settings(max_examples=100)
@given(
    st.integers(1, 3),
    st.lists(st.tuples(st.sampled_from([0.0, 1e-9, 7.0, -50.0, 5.4e6]), st.integers(5, 200)), min_size=2),
)
def test_noiseless_steps_of_any_size_are_followed_without_overshoot(sensors, stairs):
    values = np.repeat(*zip(*stairs, strict=True))
    estimate = Fuser().update(dict.fromkeys("abc"[:sensors], values)).estimate["value"]
    assert np.abs(estimate).max() <= 2 * np.abs(values).max()
    assert abs(estimate[-1] - values[-1]) <= 0.5 * np.ptp(values)


def test_a_long_troubled_life_leaves_no_mark():
    fuser, scene, sizes, errors = Fuser(), with_everything(np.random.default_rng(1)), [], []
    for life in range(32):
        result = fuser.update(scene.columns(), 1e9 + 6000.0 * life + np.arange(6000))
        errors.append(rms(scene.error(result.estimate["value"])))
        sizes.append(len(fuser.to_bytes()))
    assert max(errors) < 1.1 * errors[0]
    assert max(sizes[8:]) < max(sizes[:8]) + 100
