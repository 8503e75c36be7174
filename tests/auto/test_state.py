"""The joint filter's state is a function of the readings alone, and earlier snapshots become its prior."""

import json
from itertools import pairwise

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from tests.auto.scenes import rms, watched, with_everything, with_gaps, with_spikes
from tests.auto.test_smoothing import ideal
from tests.stored.support import STORED, check_learned, statuses


@pytest.mark.parametrize("outputs", [{}, {"smooth": 3}], ids=str)
@pytest.mark.parametrize("seed", range(10))
def test_batches_snapshots_and_a_late_column_change_no_bit(seed, outputs):
    rng = np.random.default_rng(seed)
    columns = {name: values[1800:2300] for name, values in with_everything(rng).columns().items()}
    columns["s00"][:150] = np.nan
    whole, fuser, estimates = Fuser({"outputs": outputs}), Fuser({"outputs": outputs}), []
    expected = whole.update(columns).estimate["value"]
    for start, stop in pairwise([0, *np.sort(rng.choice(np.arange(1, 500), 12, replace=False)), 500]):
        batch = {name: values[start:stop] for name, values in columns.items() if name != "s00" or stop > 150}
        estimates.append(fuser.update(batch).estimate["value"])
        fuser = Fuser.from_bytes(fuser.to_bytes())
    np.testing.assert_array_equal(np.concatenate(estimates), expected)
    assert fuser.to_bytes() == whole.to_bytes()


@pytest.mark.parametrize("folder", ["snapshots", "snapshots-2"])
@pytest.mark.parametrize("name", ["offsets", "stuck", "drifting", "angle", "joined-late"])
def test_an_earlier_snapshot_keeps_its_offsets_gains_noises_and_statuses(folder, name):
    fuser = Fuser.from_bytes((STORED / folder / f"{name}.bin").read_bytes())
    then = json.loads((STORED / folder / f"{name}.json").read_text())
    check_learned(fuser.learned, then["learned"], then["spec"], then["last"]["estimate"])
    fuser.update(**then["continuation"]["batch"])
    assert statuses(fuser.learned) == then["continuation"]["statuses"]


@pytest.mark.parametrize("make", [watched, with_gaps, with_spikes])
def test_smoothing_is_near_the_ideal_smoother(make):
    scenes = [make(np.random.default_rng(seed)) for seed in range(10)]
    ratios = [rms(smooth(it.columns()).estimate["value"] - it.truth) / rms(ideal(it) - it.truth) for it in scenes]
    assert np.median(ratios) < 1.08
