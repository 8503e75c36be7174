"""The quick paths for ordinary rows, against the general filter and statsmodels' smoother."""

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from sensorfuse.linear.filters.pooled import NO_POOLING
from sensorfuse.linear.whole import passes
from tests.linear.reference import RandomSystem
from tests.linear.support import table
from tests.linear.test_engine import columns
from tests.linear.test_statsmodels import assert_same, their_smoother

ROWS = 500


def case(states):
    """Independent readings, some of one quantity, with stretches long enough for the gain to settle."""
    system = RandomSystem(states, states, 2, (2, 3, 1, 2), radius=0.7, correlated=False)
    system.noises[2:, 2:] *= np.eye(8)
    system.observation[[2, 6, 7]] = system.observation[[0, 0, 4]]
    readings, controls = system.random.normal(size=(ROWS, 8)), system.random.normal(size=(ROWS, 2))
    readings[:100][system.random.random((100, 8)) < 0.4] = readings[50:53] = readings[250:400, 2:5] = np.nan
    return system, readings, controls


@pytest.mark.parametrize("states", [1, 3, 8, 11])
@pytest.mark.parametrize("missing", ["zero", "hold"])
def test_pooled_readings_give_what_the_general_filter_does_in_any_batches(states, missing):
    system, readings, controls = case(states)
    spec = system.spec(period=1, lateness=0, outputs={"predict": 3, "covariance": True})
    spec["model"] |= {"missing_control": missing, "initial": None if states < 8 else spec["model"]["initial"]}
    time = np.cumsum(np.r_[system.random.choice([1, 2, 5, 16, 17, 90], 60), np.ones(ROWS - 60)])

    def run(fuser, rows):
        return columns(fuser.update(system.batch(readings[rows]), time[rows], control={"u0": controls[rows, 0]}))

    quick, general = Fuser(spec), Fuser(spec | {"fusion": "centralized"})
    assert quick._pipeline._engine._banks["fused"].design.pooling is not NO_POOLING
    found, expected = run(quick, slice(None)), run(general, slice(None))
    assert found[0] == pytest.approx(expected[0], rel=1e-7, abs=1e-9, nan_ok=True)
    assert found[1] == expected[1]
    fuser, parts = Fuser(spec), []
    for rows in np.split(np.arange(ROWS), [1, 2, 30, 31, 200, 201, 390]):
        parts.append(run(fuser, rows)[0])
        fuser = Fuser.from_bytes(fuser.to_bytes())
    assert np.array_equal(np.vstack(parts), found[0], equal_nan=True)


@pytest.mark.parametrize("states", [2, 6, 11])
def test_the_smoother_is_exact_at_a_settled_gain_in_any_blocks(states, monkeypatch):
    system, readings, controls = case(states)
    theirs = their_smoother(system, readings, controls, diffuse=False)

    def run():
        return smooth(system.batch(readings), spec=system.spec(), control={"u0": controls[:, 0], "u1": controls[:, 1]})

    found = run()
    assert_same(found.to_dict(), theirs.smoothed_state, theirs.smoothed_state_cov)
    assert_same(found.input_noise, theirs.smoothed_state_disturbance, theirs.smoothed_state_disturbance_cov)
    assert found.log_likelihood == pytest.approx(theirs.llf_obs.sum(), rel=1e-10)
    assert np.array_equal(table(found.std)[170], table(found.std)[180])
    monkeypatch.setattr(passes, "SHORTEST_BLOCK", 7)
    monkeypatch.setattr(passes, "BLOCK_NUMBERS", 1)
    assert run().to_pandas().equals(found.to_pandas())
