"""Told only what each sensor measures, against a filter built by hand that is told all noises and faults."""

import numpy as np
import pytest

from tests.motion import scenes
from tests.motion.reference import by_hand
from tests.motion.scenes import rms

# The exponent of that filter's best process noise, as `python -m benchmarks.motion` finds it, and the limit.
TARGETS = {
    "phones": (-0.5, 1.1),
    "altitude": (0.5, 1.2),
    "tilt": (0.5, 1.2),
    "beacons": (-2.5, 1.1),
    "room": (-2, 1.1),
    "radar": (-0.5, 1.1),
    "masts": (-0.5, 1.1),
    "odometer": (1, 1.1),
    "turns": (1, 1.0),
    "parked": (0, 1.0),
    "detours": (-0.5, 1.1),
    "long_detours": (-0.5, 1.1),
    "wandering": (1, 1.1),
}


@pytest.mark.parametrize("name", TARGETS)
def test_it_is_as_good_as_a_filter_built_by_hand_and_better_with_hindsight(name):
    scene, (exponent, limit) = getattr(scenes, name)(np.random.default_rng(0)), TARGETS[name]
    live, whole = scene.fuse()[1], scene.smooth()
    error = rms(scene.error(live)[scene.later])
    assert error < limit * by_hand(scene, exponent)
    assert 0.6 < error / rms(scene.std(live)[scene.later]) < 1.6
    assert rms(scene.error(whole)) < (1.0 if name == "wandering" else 0.75) * error
    assert np.mean(np.abs(scene.error(whole)) < 1.96 * scene.std(whole)) > 0.88
    assert "warming_up" not in whole.status
