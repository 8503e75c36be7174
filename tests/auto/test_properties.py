"""What holds in any installation.

Rounding can tip a rare decision, after which two runs differ for a while. So they are compared by their mean
distance, as a share of the error, and a few scenes may differ by more than rounding.
"""

from functools import cache

import numpy as np
import pytest

from tests.auto.installations import SCORED_FROM, held, installation
from tests.auto.signals import FURTHER_SIGNALS, SIGNALS
from tests.auto.survey import show

SCENES = 40


@cache
def scenes():
    made = [installation(np.random.default_rng([7, k]), SIGNALS | FURTHER_SIGNALS) for k in range(SCENES)]
    return [(scene, show(scene.sent, scene.time, scene.spec)) for scene in made]


def rescaled(scene, factor=1.0, shift=0.0):
    shown = show(factor * scene.sent + shift, scene.time, scene.spec)
    return shown._replace(estimate=(shown.estimate - shift) / factor, std=shown.std / abs(factor))


def renamed(scene):
    """With names that sort the other way round."""
    names = [f"t{9 - index}" for index in range(scene.sent.shape[1])]
    return show(scene.sent, scene.time, scene.spec and {"sensors": {names[0]: {"reference": True}}}, names)


CHANGES = {
    "a small unit": lambda scene: rescaled(scene, 1e-9),
    "a large unit": lambda scene: rescaled(scene, 5.4e6),
    "a level far above": lambda scene: rescaled(scene, shift=273.15 * np.nanmax(scene.sent)),
    "a level across zero": lambda scene: rescaled(scene, shift=-np.nanmean(scene.sent)),
    "a unit of time": lambda scene: show(scene.sent, 64 * (scene.time - scene.time[0]) + 1e9, scene.spec),
    "names": renamed,
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_outcome_does_not_depend_on(change):
    distances = []
    for scene, usual in scenes():
        other, rows = CHANGES[change](scene), np.flatnonzero(usual.status != "")
        rows = rows[len(rows) // 4 :]
        apart = np.abs(other.estimate - usual.estimate)[SCORED_FROM:].mean() / scene.error(usual.estimate).mean()
        bands = np.abs(np.log(other.std / usual.std))[rows].mean()
        distances.append([apart, bands, np.mean(other.status[rows] != usual.status[rows])])
    # Names break ties in the order of a row's readings, to which a linearised filter is not quite indifferent.
    assert np.median(distances, axis=0).max() < (1e-3 if change == "names" else 1e-4)
    assert np.quantile(distances, 0.9, axis=0).max() < 0.05
    assert np.max(distances) < 0.5


def test_the_order_in_which_sensors_are_sent_changes_nothing():
    for scene, usual in scenes():
        names = [f"s{index}" for index in range(scene.sent.shape[1])]
        other = show(scene.sent[:, ::-1], scene.time, scene.spec, names[::-1])
        np.testing.assert_array_equal([other.estimate, other.std], [usual.estimate, usual.std])


def test_the_estimate_stays_near_what_the_trusted_sensors_say():
    """Near is a tenth of the readings' range, beyond the last values of the sound sensors and the truth itself."""
    strays = {}
    for number, (scene, shown) in enumerate(scenes()):
        said = np.column_stack([held(scene.sent)[:, scene.healthy], scene.clean])[SCORED_FROM:]
        estimate, low, high = shown.estimate[SCORED_FROM:], np.nanmin(said, axis=1), np.nanmax(said, axis=1)
        outside = np.maximum(low - estimate, estimate - high) / (high.max() - low.min())
        if not (share := np.mean(~(outside < 0.1))) < 0.02:  # a jump may be doubted until the next reading
            strays[number, scene.traits] = share
    assert strays == {}
