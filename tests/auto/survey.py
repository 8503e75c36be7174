"""The estimator in many installations, against what a display of the sensors' last values would show."""

from typing import NamedTuple

import numpy as np

from sensorfuse import Fuser
from tests.auto.installations import SCORED_FROM, held, installation
from tests.auto.signals import SIGNALS

_ENOUGH_ROWS = 30  # to speak of a share of them


class Shown(NamedTuple):
    """By tick. The estimate is held; the std and status are NaN and "" where nothing was sent."""

    estimate: np.ndarray
    std: np.ndarray
    status: np.ndarray
    learned: dict


class Mark(NamedTuple):
    traits: tuple[str, ...]
    ratio: float  # of its mean absolute error to the plain methods' best
    covered: float  # the share of rows inside the 95% band
    alarms: float  # the share of rows that are not ok; NaN unless all sensors are sound
    beyond: float  # how far the estimate went beyond all readings, in their range


class Figures(NamedTuple):
    geometric_mean: float  # of the ratios
    over_a_quarter_worse: float  # shares of the scenes
    over_twice: float
    worst: float
    overconfident: float  # their 95% band covers under 80%
    false_alarms: float  # sound, with over a tenth of their rows not ok
    beyond: float


def show(sent, time=None, spec=None, names=None):
    """Fuse a table of ticks × sensors. The ticks are ten seconds apart, unless `time` says otherwise."""
    time = 1.6e9 + 10.0 * np.arange(len(sent)) if time is None else time
    rows, fuser = ~np.isnan(sent).all(axis=1), Fuser(spec)
    names = names or [f"s{index}" for index in range(sent.shape[1])]
    result = fuser.update(dict(zip(names, sent[rows].T, strict=True)), time[rows])
    estimate, std, status = np.full(len(time), np.nan), np.full(len(time), np.nan), np.full(len(time), "", object)
    estimate[rows], std[rows], status[rows] = result.estimate["value"], result.std["value"], result.status
    return Shown(held(estimate), std, status, fuser.learned)


def mark(scene):
    estimate, std, status, _ = show(scene.sent, scene.time, scene.spec)
    error, std, status = scene.error(estimate), std[SCORED_FROM:], status[SCORED_FROM:]
    rows = status != ""
    enough = rows.sum() >= _ENOUGH_ROWS
    covered = np.mean(error[rows] <= 1.96 * std[rows]) if enough else 1.0
    sound = enough and scene.healthy.all() and "reference leaves" not in scene.traits
    alarms = np.mean(status[rows] != "ok") if sound else np.nan
    low, high = min(np.nanmin(scene.sent), scene.clean.min()), max(np.nanmax(scene.sent), scene.clean.max())
    beyond = max(estimate[SCORED_FROM:].max() - high, low - estimate[SCORED_FROM:].min(), 0) / (high - low)
    return Mark(scene.traits, error.mean() / scene.plain_error(), covered, alarms, beyond)


def survey(seed, count, signals=SIGNALS):
    """Scene k is `installation(np.random.default_rng([seed, k]), signals)`."""
    return [mark(installation(np.random.default_rng([seed, k]), signals)) for k in range(count)]


def figures(marks):
    ratio, covered, alarms, beyond = np.array([each[1:] for each in marks]).T
    return Figures(
        np.exp(np.log(ratio).mean()),
        np.mean(~(ratio <= 1.25)),
        np.mean(~(ratio <= 2)),
        ratio.max(),
        np.mean(covered < 0.8),
        np.sum(alarms > 0.1) / max(np.sum(~np.isnan(alarms)), 1),
        beyond.max(),
    )
