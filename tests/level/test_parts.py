"""The model's numerical routines, each against dense algebra."""

import numba
import numpy as np
import pytest

from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.simd import aligned
from sensorfuse.models.level import calibration, lags
from sensorfuse.models.level.state import GAIN, LEVEL, OFFSET, SEEN, SLOPE, Channel, Filter, Phase, Sensor
from sensorfuse.records import blank

BASES, SIZE = np.array([2, 6, 10]), 14
SEEDS = range(10)


@numba.njit
def fix_gauge(channels, sensors, gaussian, work):
    calibration.fix_gauge(Filter(channels[0], sensors, 0, 0, 0, 0, 0, 0, work), gaussian)


@pytest.mark.parametrize("seed", SEEDS)
def test_fixing_the_gauge_is_a_projection_along_what_no_reading_sees(seed):
    rng, gaussian = np.random.default_rng(seed), aligned(SIZE + 1, SIZE)
    root, mean, weights = rng.normal(size=(SIZE, SIZE)), 0.2 * rng.normal(size=SIZE), rng.dirichlet(np.ones(3))
    expected = gaussian[:SIZE, :SIZE] = root @ root.T
    gaussian[MEAN, :SIZE], channels, sensors = mean, blank(Channel, 1), blank(Sensor, 3)
    channels["size"], sensors["base"], sensors["past_weight"] = SIZE, BASES, weights - calibration._LEAST_WEIGHT
    fix_gauge(channels, sensors, gaussian, aligned(4, SIZE))
    for kind in GAIN, OFFSET:
        line, averaging, levels = np.zeros(SIZE), np.zeros(SIZE), [LEVEL, *(BASES + SEEN)]
        line[levels], line[SLOPE] = (mean[levels], mean[SLOPE]) if kind == GAIN else (1, 0)
        line[BASES + kind], averaging[BASES + kind] = -1 - mean[BASES + GAIN], weights
        projection = np.eye(SIZE) - np.outer(line, averaging) / (averaging @ line)
        expected = projection @ expected @ projection.T
    np.testing.assert_allclose(gaussian[:SIZE, :SIZE], expected, atol=1e-10)
    np.testing.assert_array_equal(gaussian[MEAN, :SIZE], mean)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lag_is_found_exactly_whatever_the_gain_offset_and_interval(seed):
    rng, phase = np.random.default_rng(seed), blank(Phase, 1).view(np.recarray)[0]
    lag, gain, span, seen = rng.uniform(1, 20), rng.uniform(0.7, 1.4), rng.uniform(0.5, 2), 0.0
    for level in np.cumsum([0, *rng.normal(size=300)]):
        seen += (level - seen) * span / (lag + span)
        phase.at, phase.value = phase.at + span, gain * seen + 7
        lags._filter(phase, level, 3.0, 1.0)
    assert lags._regress(phase, lags.GUIDE, lags.OWN, 0.0, 0.5) == pytest.approx(lag, rel=1e-6)
    assert lags._regress(phase, lags.OWN, lags.GUIDE, 0.0, 0.0) == 0
