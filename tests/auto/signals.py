"""Everyday signals. Each spans about 1, and none is negative."""

import numpy as np
from scipy.signal import lfilter

TICKS = 6000
TICK = np.arange(TICKS)


def lagged(values, ticks):
    keep = np.exp(-1 / ticks)
    return values[0] + lfilter([1 - keep], [1, -keep], values - values[0])


def plateaus(rng, levels, shortest=40, longest=250):
    count = TICKS // shortest + 1
    return np.repeat(np.resize(levels, count), rng.integers(shortest, longest, count))[:TICKS].astype(float)


def wander(rng, memory):
    """Of unit variance."""
    values = lagged(lagged(np.r_[0, rng.normal(size=TICKS - 1)], memory), 3)
    return values / values.std()


def _cycle(rng):
    return 2 * np.pi * (TICK / rng.uniform(500, 1200) + rng.random())


def _showers(rng):
    """Humidity in a bathroom: a sudden rise at random moments, and a slow decay."""
    starts = (rng.random(TICKS) < 1 / 300) * rng.uniform(0.3, 1, TICKS)
    return 0.4 + lfilter([1], [1, -np.exp(-1 / rng.uniform(30, 120))], starts)


def _charging(rng):
    """A battery: full, empty, and ramps between the two."""
    return np.clip(0.5 + 0.55 * np.arcsin(np.sin(_cycle(rng))), 0, 1)


def _tide(rng):
    phase = _cycle(rng)
    return 2 + 0.35 * np.sin(5 * phase) + 0.15 * np.sin(5.4 * phase)


SIGNALS = {
    "room": lambda rng: 5 + 0.3 * np.sin(_cycle(rng)) + 0.1 * wander(rng, 300),
    "steady": lambda rng: 10 + 0.02 * wander(rng, 500),
    "switching": lambda rng: plateaus(rng, [0, 1, 0, 0.3, 1]) * (1 + 0.01 * wander(rng, 30)),
    "steps": lambda rng: plateaus(rng, rng.random(200)),
    "settling": lambda rng: 1 + lagged(plateaus(rng, rng.random(200), 100, 400), rng.uniform(5, 30)),
    "daylight": lambda rng: np.clip(np.sin(_cycle(rng)), 0, None) ** 1.5 * np.exp(-0.4 * np.abs(wander(rng, 20))),
    "plumes": lambda rng: 0.1 * np.exp(0.9 * wander(rng, 60)),
    "sawtooth": lambda rng: np.cumsum(np.exp(0.5 * wander(rng, 50))) / rng.uniform(300, 700) % 1,
}
# Written after the estimator, as a check that it is not fitted to those above.
FURTHER_SIGNALS = {
    "showers": _showers,
    "charging": _charging,
    "tide": _tide,
    "thermostat": lambda rng: 3 + lagged(plateaus(rng, [0, 1.5], 30, 90), 60),
    "meter": lambda rng: np.cumsum(plateaus(rng, [0, 1, 0, 4])) / (1.25 * TICKS),
    "gusts": lambda rng: np.clip(0.3 * wander(rng, 200) + 0.3, 0, None) * np.exp(0.2 * wander(rng, 2)),
}
