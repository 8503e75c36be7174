"""The model's numerical routines, each against dense algebra."""

import numba
import numpy as np
import pytest

from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.simd import aligned
from sensorfuse.models.level import calibration, lags, volatility
from sensorfuse.models.level.state import (
    GAIN,
    LEVEL,
    OFFSET,
    SEEN,
    SLOPE,
    SWING,
    Channel,
    Filter,
    Hypothesis,
    Phase,
    Sensor,
)
from sensorfuse.records import blank, each

BASES, SIZE = np.array([3, 7, 11]), 15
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
        line[levels], line[[SLOPE, SWING]] = (mean[levels], mean[[SLOPE, SWING]]) if kind == GAIN else (1, 0)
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


def plain_filter(parameters, readings):
    """The log-likelihood, and each row's prior and step. `parameters` are the logarithms of the noises; kept; kick."""
    (walk, push), (kept, kick), half = np.exp(parameters[:2]), parameters[2:], 0.5
    slope, loading = np.array([0, kept - kick * half, -kick]), np.array([half, 1, half])
    transition = np.array([[1, half, 0], [0, 0, 0], [0, half, 1]]) + np.outer(loading, slope)
    # The model holds the push's share of `kept` constant when it differentiates.
    noise = 0.9 * push * np.outer(loading, loading) + np.diag([walk + 0.1 * push * half**2, 0, 0])
    mean, covariance, total, rows = np.zeros(3), np.eye(3), 0.0, []
    for reading in readings:
        before = np.vstack([covariance, mean])
        mean, covariance = transition @ mean, transition @ covariance @ transition.T + noise
        innovation, variance = reading - mean[0], covariance[0, 0] + 1
        gain = covariance[0] / variance
        rows.append((before, tuple(gain), innovation / variance, 1 / variance))
        mean, covariance = mean + gain * innovation, covariance - np.outer(gain, gain) * variance
        total -= 0.5 * (np.log(variance) + innovation**2 / variance)
    return total, rows


@pytest.mark.parametrize("seed", SEEDS)
def test_the_signals_scores_are_the_slopes_of_the_likelihood(seed):
    rng, own = np.random.default_rng(seed), each(Hypothesis, blank(Hypothesis, 1))[0]
    parameters, readings = np.array([*rng.normal(-1, 0.5, 2), 0.9, rng.uniform(0, 0.3)]), rng.uniform(-1, 1, 40)
    for before, gain, score, information in plain_filter(parameters, readings)[1]:
        volatility.predict(own, before, (0.5, parameters[3], 0.9), tuple(np.exp(parameters[:2])), (1.0, 1.0))
        volatility.update(own, gain, score, information, True)
    likelihoods = [[plain_filter(parameters + by * step, readings)[0] for by in (1e-6, -1e-6)] for step in np.eye(4)]
    np.testing.assert_allclose(own.score, -np.diff(likelihoods)[:, 0] / 2e-6, rtol=1e-5, atol=1e-6)
