"""The accuracy benchmark's Kalman peer is a fair one."""

import numpy as np
import pytest

from benchmarks.fitted import fitted_kalman
from tests.auto.scenes import ORACLE_SCENES, rms


@pytest.mark.parametrize("name", ["three unequal sensors", "trend", "irregular times", "gaps"])
def test_it_finds_the_filter_that_knows_the_truth(name):
    scene = ORACLE_SCENES[name][0](np.random.default_rng(1))
    estimates = fitted_kalman(scene.readings + np.array([1, -0.2, -0.8]), scene.time)
    assert rms(scene.error(estimates)) / rms(scene.error(scene.oracle())) == pytest.approx(1, abs=0.02)
