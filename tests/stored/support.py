"""What it means to open whole. The estimator may have changed since, so its results are never compared exactly."""

from pathlib import Path

import numpy as np
import pytest

STORED = Path(__file__).parent
FIRST_ROWS = 5
LARGEST_STEP = 1.2  # in the std that was given then
LARGEST_MISREADING = 0.25  # rms, in the sensor's std, to which it would add 3%


def statuses(learned):
    return {name: sensor["status"] for name, sensor in learned["sensors"].items()}


def difference(found, expected, spec, channel):
    """The short way round for an angle."""
    apart = np.array(found, float) - np.array(expected, float)
    wrap = spec.get("channels", {}).get(channel, {}).get("wrap")
    return (apart + wrap / 2) % wrap - wrap / 2 if wrap else apart


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def check_learned(learned, then, spec, levels, relearned_over=(), gains_within=0.01):
    """`levels` is the last estimate. Offsets are compared there, since at zero they would magnify a gain's error.

    Rows that are replayed on opening are learned from by today's estimator. For such a state,
    `relearned_over` holds values of the signal, over which each sensor must read as it did then.
    """
    assert statuses(learned) == statuses(then)
    assert learned["model"]["kind"] == then["model"]["kind"]
    if "noise" in then["model"]:
        assert np.diag(learned["model"]["noise"]) == pytest.approx(np.diag(then["model"]["noise"]), rel=0.25)
    for name, old in then["sensors"].items():
        new = learned["sensors"][name]
        assert new.get("channels") == old.get("channels"), name
        if "noise" not in old:  # it states its own
            continue
        noise = np.diag(old["noise"])
        assert np.diag(new["noise"]) == pytest.approx(noise, rel=0.4 if relearned_over else 0.25), name
        if then["model"]["kind"] == "motion":  # which learns no gain, and no offset of a position or a range
            continue
        if not relearned_over:
            assert np.ravel(new["gain"]) == pytest.approx(np.ravel(old["gain"]), abs=gains_within), name
        for place, channel in enumerate(old.get("channels", ["value"])):
            at = np.array([levels.get(channel, 0), *relearned_over])
            found, expected = (np.ravel(it["gain"])[place] * at + np.ravel(it["offset"])[place] for it in (new, old))
            apart = difference(found, expected, spec, channel) / noise[place] ** 0.5
            assert abs(apart[0]) <= 0.5, (name, channel)
            assert not relearned_over or rms(apart[1:]) <= LARGEST_MISREADING, (name, channel)


def check_no_step(answer, then, spec):
    assert set(answer["estimate"]) == set(then["estimate"])
    for channel, old in then["estimate"].items():
        steps = difference(answer["estimate"][channel][:FIRST_ROWS], old[:FIRST_ROWS], spec, channel)
        assert np.abs(steps / then["std"][channel][:FIRST_ROWS]).max() <= LARGEST_STEP, channel
        assert (np.array(answer["std"][channel], float) > 0).all(), channel


def check_continuation(answer, learned, continuation, spec, glide=0.0, cycle=False):
    """`answer` is to the continuation's batch, and `learned` is from after it.

    `glide` is how far the level has moved by each row, which is no error in following the signal. The phase and
    centre of a pure `cycle` are learned afresh, so there it is held to its own band.
    """
    then = continuation["answer"]
    assert list(answer["time"]) == then["time"]
    assert not answer["skipped"]
    assert "warming_up" in then["status"] or "warming_up" not in answer["status"]
    assert answer["status"][-1] != "warming_up"
    check_no_step(answer, then, spec)
    for channel, truth in continuation["truth"].items():
        new, old = (difference(it["estimate"][channel], truth, spec, channel) for it in (answer, then))
        assert rms(new - glide) <= 1.2 * rms(answer["std"][channel] if cycle else old), channel
    # The statuses in `learned` are those last announced. Only new rows show that the engine still knows of a fault.
    faulty = {name for name, status in continuation["statuses"].items() if status != "ok"}
    assert [event for event in answer["events"] if event["sensor"] in faulty] == []
    assert statuses(learned) == continuation["statuses"]
