import json

import numpy as np
import pytest

from sensorfuse import Fuser, Spec
from tests.stored.support import STORED, check_continuation, check_learned, check_no_step, rms, statuses


def in_both(*scenes):
    return [f"{folder}/{scene}" for folder in ("snapshots", "snapshots-2") for scene in scenes]


def in_second(*scenes):
    return [f"snapshots-2/{scene}" for scene in scenes]


TIMED = in_both("timed", "in-turn", "young")
TRAINED = [
    *TIMED,
    *in_both("offsets", "reference-left", "reference-present", "stuck", "drifting", "joined-late", "angle", "outputs"),
    *in_both("arma-guard", "state-space-guard"),
    *in_second("covariate", "lagging", "on-change", "ceiling", "twelve", "motion-ranges", "motion-geographic"),
]
CYCLES = in_both("outputs")
NAMES = [*TRAINED, *in_both("warming-up")]


def opened(name):
    return Fuser.from_bytes((STORED / f"{name}.bin").read_bytes()), json.loads((STORED / f"{name}.json").read_text())


def test_every_snapshot_is_tried():
    assert {f"{path.parent.name}/{path.stem}" for path in STORED.glob("snapshots*/*.bin")} == set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_the_spec_the_steps_and_the_statuses_are_kept(name):
    fuser, then = opened(name)
    assert fuser.spec == Spec.from_dict(then["spec"])
    assert fuser.steps == then["steps"]
    assert statuses(fuser.learned) == statuses(then["learned"])


@pytest.mark.parametrize("name", TRAINED)
def test_what_was_learned_is_kept(name):
    """Not while warming up: what five rows suggest is one estimator's guess, and no knowledge."""
    fuser, then = opened(name)
    last, ends = then["last"]["estimate"], ()
    if name in in_both("young"):  # all their rows are in the window, and so are replayed
        reach = then["learned"]["model"]["signal"]["value"]["std"]
        ends = (last["value"] - reach, last["value"] + reach)
    # Sensors in turn fill the window with most of their rows too.
    check_learned(
        fuser.learned, then["learned"], then["spec"], last, ends, gains_within=0.03 if "in-turn" in name else 0.01
    )


@pytest.mark.parametrize(
    ("scene", "sensor", "setting"),
    [
        ("covariate", "a", "effects"),
        ("lagging", "b", "lag"),
        ("on-change", "b", "reports"),
        ("ceiling", "a", "range"),
        ("motion-geographic", "phone", "std_scale"),
    ],
)
def test_a_sensor_keeps_its_peculiarity(scene, sensor, setting):
    fuser, then = opened(f"snapshots-2/{scene}")
    new, old = (it["sensors"][sensor][setting] for it in (fuser.learned, then["learned"]))
    assert new == (old if setting == "reports" else pytest.approx(old, rel=0.01))


@pytest.mark.parametrize("name", [name for name in TRAINED if name != "snapshots/joined-late"])
def test_it_continues_without_a_step(name):
    fuser, then = opened(name)
    result = fuser.update(**then["continuation"]["batch"])
    check_continuation(result.to_dict(), fuser.learned, then["continuation"], then["spec"], cycle=name in CYCLES)
    assert fuser.steps == then["steps"] + len(result)


@pytest.mark.parametrize("name", in_both("warming-up"))
def test_one_that_was_warming_up_goes_on_to_do_as_well(name):
    """Each estimator begins in its own way, so the later half is compared."""
    fuser, then = opened(name)
    continuation = then["continuation"]
    result, truth = fuser.update(**continuation["batch"]), np.array(continuation["truth"]["value"])
    new, old = (it["value"] - truth for it in (result.estimate, continuation["answer"]["estimate"]))
    assert rms(new[100:]) <= 1.2 * rms(old[100:])
    assert (fuser.steps, statuses(fuser.learned)) == (then["steps"] + len(result), continuation["statuses"])


def test_the_level_glides_to_the_middle_of_all_sensors_with_one_that_joined_late():
    """It had no say then. How far the level has moved shows in what the first three are expected to read."""
    fuser, then = opened("snapshots/joined-late")
    continuation, stepper, glide = then["continuation"], opened("snapshots/joined-late")[0], []
    readings = continuation["batch"]["readings"]
    for row in range(len(readings["late"])):
        estimate = stepper.update({name: values[row : row + 1] for name, values in readings.items()}).estimate["value"]
        first = [stepper.learned["sensors"][name] for name in "abc"]
        glide.append(estimate[0] - np.mean([it["gain"] * estimate[0] + it["offset"] for it in first]))
    middle = np.median([sensor["offset"] for sensor in then["learned"]["sensors"].values()])
    assert glide[-1] == pytest.approx(middle, rel=0.1)
    assert np.abs(np.diff(glide, prepend=0)).max() <= 0.05 * middle

    result = fuser.update(**continuation["batch"])
    check_continuation(result.to_dict(), fuser.learned, continuation, then["spec"], np.array(glide))
    assert fuser.steps == then["steps"] + len(result)


@pytest.mark.parametrize("name", NAMES)
def test_saving_it_again_loses_nothing(name):
    fuser, then = opened(name)
    again, batch = Fuser.from_bytes(fuser.to_bytes()), then["continuation"]["batch"]
    assert again.learned == fuser.learned
    assert again.update(**batch).to_pandas().equals(fuser.update(**batch).to_pandas())


@pytest.mark.parametrize("name", TIMED)
def test_a_late_reading_still_revises_the_window(name):
    fuser, then = opened(name)
    result = fuser.update(**then["late"]["batch"])
    assert result.time.tolist() == then["late"]["answer"]["time"]
    assert "warming_up" not in result.status
    check_no_step(result.to_dict(), then["late"]["answer"], then["spec"])


@pytest.mark.parametrize("name", in_both("outputs"))
def test_the_other_outputs_continue_without_a_step(name):
    fuser, then = opened(name)
    result, old = fuser.update(**then["continuation"]["batch"]), then["continuation"]["answer"]
    check_no_step(result.prediction, old["prediction"], then["spec"])
    check_no_step(result.smoothed, old["smoothed"], then["spec"])
    for sensor, local in old["local"].items():
        check_no_step(result.local[sensor], local, then["spec"])


@pytest.mark.parametrize("name", in_both("warming-up"))
def test_the_rows_so_far_count_towards_warming_up(name):
    fuser, then = opened(name)
    batch = then["continuation"]["batch"]
    assert fuser.update(**batch).status.count("warming_up") < Fuser().update(**batch).status.count("warming_up")
