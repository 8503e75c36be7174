"""Installations of the survey in which one rule of the estimator decides the outcome.

Each limit lies between the figure with that rule and the figure without it.
"""

import numpy as np
import pytest

from tests.auto.installations import installation
from tests.auto.signals import FURTHER_SIGNALS, SIGNALS
from tests.auto.survey import mark

# The rule, the scene's seed and its signals, and the most that a figure may be.
ERRORS = {
    "a silence counts as one reading, however long": ([1, 229], SIGNALS, 0.45),
    "a silence vouches for the value until just before the next reading": ([11, 70], SIGNALS, 1),
    "the tick is that of the briskest sensor": ([7, 325], SIGNALS, 2),
    "a heartbeat says nothing of the dead band": ([2, 209], SIGNALS, 2),
    "a few readings can show a dead band": ([1, 15], SIGNALS, 2),
    "a dead band bounds the noise": ([7, 180], SIGNALS, 1),
    "the first changes of a sparse sensor overstate its noise": ([0, 70], SIGNALS, 2),
    "a new sensor that waits for a change has a say, however far out": ([8, 344], SIGNALS, 2),
    "a new sensor's heartbeats do not make it stuck": ([7, 333], SIGNALS, 2),
    "a new sensor's silence speaks against a spike": ([7, 193], SIGNALS, 0.7),
    "a new sensor's latest reading corrects its vote": ([2, 313], SIGNALS, 2),
    "the model must earn the right to overrule a sparse sensor": ([1, 264], SIGNALS, 2),
    "it earns that sooner over a reference": ([11, 168], SIGNALS, 0.7),
    "it never does over a lone sensor that reports on change": ([8, 390], SIGNALS, 1.25),
    "the votes of sparse sensors count alike": ([2, 57], SIGNALS, 1.25),
    "a reference whose silence is belied holds the level no longer": ([0, 113], SIGNALS, 2),
    "a sensor whose silence is belied loses its pull on its peers": ([0, 102], SIGNALS, 0.85),
    "a silence counts again when the signal returns to it": ([1, 81], SIGNALS, 0.7),
    "a held value calibrates a sensor that proves to be alive": ([14, 308], SIGNALS, 1.5),
    "a majority of the readings corrects the level": ([7, 382], SIGNALS, 0.85),
    "a bound that the estimate violates is used": ([1, 258], SIGNALS, 0.5),
    "a gain outside Frisch's bounds is learned afresh": ([1, 6], SIGNALS, 1),
    "a spike does not last for ever": ([7, 218], SIGNALS, 0.35),
    "a sensor that a peer has overruled stays suspect": ([2, 304], SIGNALS, 0.4),
    "slow errors hardly count against an unproven calibration": ([2, 165], SIGNALS, 0.3),
}
MISSES = {  # the share of rows outside the band
    "the runner-up widens the band": ([7, 312], SIGNALS, 0.2),
    "so do sensors that follow a change unequally": ([0, 113], SIGNALS, 0.2),
    "and readings that overrule the filter": ([8, 45], SIGNALS, 0.2),
    "what the filters disagree on is not taken from the noise": ([1, 50], SIGNALS, 0.3),
}
ALARMS = {
    "a rough sea makes nobody noisy": ([5, 186], FURTHER_SIGNALS, 0.1),
    "nor does a spell like earlier ones": ([1, 109], SIGNALS, 0.3),
    "nor a noise that is still in doubt": ([1, 109], SIGNALS, 0.05),
    "no sensor is taken to outweigh all its witnesses": ([0, 303], SIGNALS, 0.1),
    "a new sensor's noise is presumed to be near its peers'": ([0, 361], SIGNALS, 0.1),
    "a silence has no second say on a rejected reading": ([2, 182], SIGNALS, 0.1),
    "a rejected reading that proves true is forgiven": ([7, 293], SIGNALS, 0.1),
    "so is one that comes after a large change": ([7, 120], SIGNALS, 0.15),
    "silences count towards the warm-up": ([8, 3], SIGNALS, 0.1),
}
EXCURSIONS = {
    "the level stays among what the voters say": ([2, 305], SIGNALS, 0.07),
    "a held value is right to within its dead band": ([5, 156], FURTHER_SIGNALS, 0.1),
    "the level is hardly beyond all that was read": ([10, 126], FURTHER_SIGNALS, 0.07),
    "a sensor that has gone teaches no calibration": ([1, 199], SIGNALS, 0.08),
    "exact rest teaches nothing about the signal": ([2, 101], SIGNALS, 0.085),
}


def marked(seed, signals):
    return mark(installation(np.random.default_rng(seed), signals))


@pytest.mark.parametrize(("seed", "signals", "limit"), ERRORS.values(), ids=list(ERRORS))
def test_the_error(seed, signals, limit):
    assert marked(seed, signals).ratio < limit


@pytest.mark.parametrize(("seed", "signals", "limit"), MISSES.values(), ids=list(MISSES))
def test_the_band(seed, signals, limit):
    assert 1 - marked(seed, signals).covered < limit


@pytest.mark.parametrize(("seed", "signals", "limit"), ALARMS.values(), ids=list(ALARMS))
def test_the_false_alarms(seed, signals, limit):
    assert marked(seed, signals).alarms < limit


@pytest.mark.parametrize(("seed", "signals", "limit"), EXCURSIONS.values(), ids=list(EXCURSIONS))
def test_the_way_beyond_the_readings(seed, signals, limit):
    assert marked(seed, signals).beyond < limit


def test_a_switching_load_is_followed_by_coarse_sensors_with_unequal_lags():
    assert marked([9, 322], SIGNALS).ratio < 1
