"""Whole recordings."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sensorfuse import BatchError, Fuser, smooth
from sensorfuse.linear.whole import passes
from sensorfuse_app.examples import EXAMPLES
from tests.linear.reference import Joint, RandomSystem
from tests.linear.support import NOISES, draw, drop, run, signal, squared_error, table, unknown, variances

WALK = signal(ar=[-1.0], noise=0.01)


def whole(spec, world):
    return smooth(world.by_sensor(), spec=spec, control=world.controls or None)


def standard_errors(result, world):
    return (table(result.estimate) - table(world.truth)) / table(result.std)


@pytest.mark.parametrize("seed", range(3))
def test_it_equals_gaussian_conditioning_with_all_noises_correlated(seed):
    system, steps = RandomSystem(seed), 20
    readings, controls = system.random.normal(size=(steps, 5)), system.random.normal(size=(steps, 2))
    readings[system.random.random(readings.shape) < 0.3] = readings[8:11] = np.nan
    controls[8:11], sent = 0, system.random.permutation(np.r_[:8, 11:steps])
    control = {"u0": controls[sent, 0], "u1": controls[sent, 1]}
    found = smooth(system.batch(readings[sent]), sent, spec=system.spec(period=1), control=control)
    joint = Joint(system, controls, steps)
    assert found.time.tolist() == sorted(sent)
    for row, step in enumerate(sorted(sent)):
        for part, target in (found.to_dict(), joint.states[step]), (found.input_noise, joint.shocks[step]):
            mean, variance, _ = joint.fuse("centralized", target, readings)
            assert table(part["estimate"])[row] == pytest.approx(mean, abs=1e-8)
            assert table(part["std"])[row] ** 2 == pytest.approx(variance, abs=1e-8)


def test_a_noiseless_arma_gives_back_its_input_noise():
    spec = {"model": {"kind": "arma", "ar": [-1.5, 0.5], "ma": [0.4], "noise": 1}, "sensors": {"a": {"noise": 0}}}
    world = draw(spec, 300)
    found = whole(spec, world)
    assert found.estimate["value"] == pytest.approx(world.truth["value"], abs=1e-9)
    assert found.input_noise["estimate"]["w0"][30:] == pytest.approx(world.input_noise["w0"][30:], abs=1e-8)
    assert np.abs(found.input_noise["estimate"]["w0"] - world.input_noise["w0"])[:10].max() < 4


@pytest.mark.parametrize("gap", [30, 3000, 20_000])
def test_the_band_in_a_long_gap_is_the_same_from_either_end(gap):
    """This model reads the same backwards, while the filter's variance grows with the cube of the gap."""
    model = {"kind": "state_space", "transition": [[1, 1], [0, 1]], "noise_gain": [[0.5], [1]], "noise": 0.01}
    spec = {"model": model | {"observation": [[1, 0]]}, "sensors": {"a": {"noise": 1}}}
    line = 3.0 * np.arange(gap + 100)
    found = smooth({"a": np.r_[line[:50], np.full(gap, np.nan), line[-50:]]}, spec=spec)
    assert table(found.std) == pytest.approx(table(found.std)[::-1], rel=1e-5)
    assert found.estimate["x0"] == pytest.approx(line, abs=1e-5)


def test_blocks_change_no_bit(monkeypatch):
    spec = EXAMPLES["tracking"].spec()
    world = draw(spec, 50)
    drop(world, 0.8)
    expected = whole(spec, world)
    monkeypatch.setattr(passes, "SHORTEST_BLOCK", 1)
    monkeypatch.setattr(passes, "BLOCK_NUMBERS", 1)
    found = whole(spec, world)
    assert found.to_pandas().equals(expected.to_pandas())
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)


def test_what_no_reading_reveals_is_missing():
    model = {"kind": "state_space", "transition": [[1, 0], [0, 1]], "noise": 1}
    sensors = {"a": {"observation": [[1, 0]], "noise": 1}, "b": {"observation": [[0, 1]], "noise": 1}}
    found = smooth({"a": [None, 3.0, None]}, spec={"model": model, "sensors": sensors})
    assert found.estimate["x0"] == pytest.approx([3, 3, 3])
    assert found.std["x0"] ** 2 == pytest.approx([2, 1, 2])
    assert np.isnan([found.estimate["x1"], found.std["x1"]]).all()
    assert found.status == ["no_data", "degraded", "no_data"]


@pytest.mark.parametrize("spec", [unknown(), unknown(ar=1) | {"identifier": "rels"}, unknown(ar=1) | {"guard": True}])
def test_it_learns_from_all_rows_and_fills_a_gap_with_an_honest_band(spec):
    world = draw(signal(mean=20.0), 3000)
    for column in world.readings.values():
        column[1500:1530] = np.nan
    found, best = whole(spec, world), whole(signal(mean=20.0), world)
    assert squared_error(found, world) < 1.03 * squared_error(best, world)
    assert squared_error(found, world) < 0.9 * squared_error(run(signal(mean=20.0), world)[1], world)
    assert np.mean(standard_errors(found, world) ** 2) == pytest.approx(1, abs=0.12)
    assert variances(found.learned) == pytest.approx(list(NOISES.values()), rel=0.15)
    assert set(found.status) == {"ok", "no_data"}
    assert whole(found.learned, world).estimate["value"] == pytest.approx(found.estimate["value"])


def test_a_short_recording_does_not_make_a_sensor_look_perfect():
    spec = {"model": {"kind": "arma", "ar": [-1.0]}, "sensors": ["a"]}
    walk = np.cumsum(np.convolve(np.random.default_rng(0).normal(size=50), [1, 0.5]))  # its likelihood peaks at 0
    assert smooth({"a": walk}, spec=spec).std["value"].min() > 0.05


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("sensors", ["abc", "a"])
def test_the_guard_keeps_a_step_sharp_and_drops_spikes_from_the_first_row_on(sensors, known):
    spec = WALK | {"sensors": {name: WALK["sensors"][name] for name in sensors}}
    world = draw(spec, 1000)
    for column in *world.readings.values(), world.truth["value"]:
        column[500:] += 40
    world.readings["a", "value"][[0, 200, 999]] += 30
    if not known:
        spec = {"model": {"kind": "arma", "ar": [-1.0]}, "sensors": list(sensors)}
    found = whole(spec | {"guard": True}, world)
    assert np.abs(standard_errors(found, world)).max() < 4.5
    assert found.std["value"].max() < 0.35
    assert np.flatnonzero(found.weights["a"]["value"] == 0).tolist() == [0, 200, 999]


def test_a_jump_inside_a_gap_widens_the_band_there():
    world = draw(WALK, 200)
    for column in world.readings.values():
        column[100:] += 40
        column[97:100] = np.nan
    found = whole(WALK | {"guard": True}, world)
    chance = np.array([0, 0.25, 0.5, 0.75, 1])
    assert (found.estimate["value"] - world.truth["value"])[96:101] == pytest.approx(40 * chance, abs=0.7)
    assert found.std["value"][96:101] == pytest.approx(40 * np.sqrt(chance * (1 - chance)), abs=0.3)


def test_a_jump_is_dated_by_a_reading_that_stayed_within_the_gate():
    before, after = np.zeros(50), np.full(50, 4.5)
    readings = {"a": np.r_[before, np.nan, after] + np.resize([0.1, -0.1], 101), "b": np.r_[before, 4.4, after]}
    readings["b"] += np.resize([-0.1, 0.1], 101)
    found = smooth(readings, spec=WALK | {"guard": True})
    assert found.estimate["value"][48:53] == pytest.approx([0, 0, 4.5, 4.5, 4.5], abs=0.2)


def test_a_brief_excursion_that_all_sensors_see_is_kept_and_does_not_reach_the_model():
    world = draw(WALK, 1000)
    for column in *world.readings.values(), world.truth["value"]:
        column[300] += 30
    found = whole(unknown(ar=[-1.0]) | {"guard": True}, world)
    assert np.abs(standard_errors(found, world)).max() < 4.5
    assert found.learned["model"]["noise"][0][0] == pytest.approx(0.01, rel=0.4)


def test_a_stuck_sensor_is_left_out_from_where_it_stuck():
    world = draw(signal(), 600)
    world.readings["a", "value"][200:400] = world.readings["a", "value"][199]
    found = whole(signal() | {"guard": True}, world)
    assert [(event["time"], event["status"]) for event in found.events] == [(200, "stuck"), (400, "ok")]
    world.readings["a", "value"][200:400] = np.nan
    assert found.estimate["value"] == pytest.approx(whole(signal(), world).estimate["value"])


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("sensor", NOISES)
def test_a_drift_is_left_out_from_where_it_began(sensor, known):
    world, spec = draw(signal(), 2000), (signal() if known else unknown(ar=1)) | {"guard": True}
    world.readings[sensor, "value"][800:1600] += 0.02 * NOISES[sensor] ** 0.5 * np.arange(800)
    found = whole(spec, world)
    assert [(event["sensor"], event["status"]) for event in found.events] == [(sensor, "drifting"), (sensor, "ok")]
    assert [event["time"] for event in found.events] == [pytest.approx(800, abs=50), pytest.approx(1600, abs=8)]
    world.readings[sensor, "value"][800:1600] = np.nan
    assert squared_error(found, world) < 1.05 * squared_error(whole(signal(), world), world)


@pytest.mark.parametrize("seed", range(5))
def test_offsets_and_errors_that_wander_are_no_drift(seed):
    world, random = draw(signal(), 3000, seed), np.random.default_rng(seed + 100)
    for column in world.readings.values():
        column += random.normal(0, 2) + lfilter([0.3], [1, -0.95], random.normal(size=3000))
    assert "drifting" not in [event["status"] for event in whole(unknown(ar=1) | {"guard": True}, world).events]


def test_readings_in_one_step_are_counted_however_they_are_batched():
    spec, time = signal() | {"period": 1}, [0.1, 0.9, 1.2, 1.4, 2.0, 2.0]
    readings = {"a": [1, 2, 3, 4, 5, 5], "b": [1, 2, None, None, 5, 5]}
    expected = [{"sensor": "a", "reason": "replaced", "count": 2}]
    assert smooth(readings, time, spec=spec).skipped == Fuser(spec).update(readings, time).skipped == expected
    fuser = Fuser(spec)
    singly = [fuser.update({"a": a, "b": b}, at).skipped for a, b, at in zip(*readings.values(), time, strict=True)]
    assert [sum(entry["count"] for entry in skipped) for skipped in singly] == [0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("readings", "time", "spec", "error", "message"),
    [
        ({"a": [1, 2]}, None, unknown(ar=1), BatchError, "no model could be fitted to these 2 rows"),
        ({"a": [1, 2]}, None, unknown(ar=1) | {"identifier": "riv"}, BatchError, "no model could be fitted"),
        ({"a": []}, None, signal(), BatchError, "has no rows"),
        ({"a": [1, 2]}, [0, 1], signal(), BatchError, "needs `period`"),
        ({"z": [1, 2]}, None, signal(), BatchError, "has no 'z'"),
    ],
)
def test_refused(readings, time, spec, error, message):
    with pytest.raises(error, match=message):
        smooth(readings, time, spec=spec)
