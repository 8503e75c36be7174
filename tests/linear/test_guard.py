import numpy as np
import pytest

from sensorfuse import Fuser
from sensorfuse_app.examples import EXAMPLES
from tests.linear.support import NOISES, RULES, draw, run, signal, squared_error, table, unknown, variances

GUARDED = signal() | {"guard": True}


def statuses(result, sensor):
    return [event["status"] for event in result.events if event["sensor"] == sensor]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ["tracking", "arma-colored", "deconvolution"])
def test_a_rejected_reading_is_a_missing_one(name, rule):
    spec = EXAMPLES[name].spec() | {"fusion": rule}
    world = draw(spec, 300)
    column, spikes = next(iter(world.readings.values())), [50, 120, 121, 200]
    column[spikes] += [30, -1e4, 1e90, 50]
    guarded = run(spec | {"guard": True}, world)[1]
    column[spikes] = np.nan
    assert table(guarded.estimate) == pytest.approx(table(run(spec, world)[1].estimate))
    assert [row for row, status in enumerate(guarded.status) if row and status != "ok"] == spikes


@pytest.mark.parametrize("identifier", ["likelihood", "rels"])
def test_spikes_do_not_reach_the_identifier(identifier):
    world = draw(signal(), 4200)
    best = squared_error(run(signal(), world)[1], world, 500)
    world.readings["a", "value"][7::40] += 500
    fuser, result = run(unknown(ar=1) | {"guard": True, "identifier": identifier}, world)
    assert variances(fuser.learned) == pytest.approx(list(NOISES.values()), rel=0.2)
    assert squared_error(result, world, 500) < 1.15 * best


@pytest.mark.parametrize("sensors", ["abc", "ab", "a"])
@pytest.mark.parametrize("jump", [40, 1e7])
def test_a_change_that_no_sensor_contradicts_is_followed(sensors, jump):
    spec = signal(ar=[-1.0], noise=1e-3) | {"guard": True}
    world = draw(spec, 200)
    for (name, _), column in world.readings.items():
        column[100:] += jump
        column[:] = column if name in sensors else np.nan
    world.truth["value"][100:] += jump
    result = run(spec, world)[1]
    assert np.abs(result.estimate["value"] - world.truth["value"])[102:].max() < 2
    assert set(result.status[103:]) == {"ok"}
    assert not result.events


def test_one_sensor_that_jumps_is_outvoted_until_it_returns():
    world = draw(signal(), 300)
    world.readings["a", "value"][100:200] += 30
    result = run(GUARDED, world)[1]
    assert np.abs(result.estimate["value"] - world.truth["value"]).max() < 2.5
    assert not result.weights["a"]["value"][100:200].any()
    assert statuses(result, "a")[0] == "outlying"
    assert statuses(result, "a")[-1] == "ok"


def test_two_sensors_far_apart_disagree_unless_that_is_tolerated():
    world = draw(signal(), 100)
    readings = {"a": world.readings["a", "value"], "b": world.readings["b", "value"] + 12 * (np.arange(100) >= 50)}
    assert set(Fuser(GUARDED).update(readings).status[50:]) == {"disagreement"}
    assert set(Fuser(GUARDED | {"channels": {"value": {"tolerance": 20}}}).update(readings).status) == {"ok"}


def test_a_stuck_sensor_is_left_out_and_a_coarse_one_is_not():
    world = draw(signal(), 600)
    world.readings["a", "value"][200:400] = world.readings["a", "value"][199]
    world.readings["c", "value"][:] = 6 * np.rint(world.truth["value"] / 6)
    result = run(GUARDED, world)[1]
    assert statuses(result, "a") == ["stuck", "ok"]
    assert not result.weights["a"]["value"][205:400].any()
    assert not statuses(result, "c")


def test_a_sensor_far_noisier_than_its_spec_is_reported():
    world = draw(signal(), 400)
    world.readings["b", "value"][200:] += np.random.default_rng(0).normal(0, 5, 200)
    assert run(GUARDED, world)[0].learned["sensors"]["b"]["status"] == "noisy"


def test_the_range_rejects_without_the_guard():
    spec = signal() | {"channels": {"value": {"range": [-50, 50]}}}
    found = Fuser(spec).update({"a": [1, 85, -127, 85], "b": [1, 2, 2, None]})
    expected = Fuser(spec).update({"a": [1, None, None, None], "b": [1, 2, 2, None]})
    assert found.estimate["value"].tolist() == expected.estimate["value"].tolist()
    assert found.status == ["ok", "degraded", "degraded", "no_data"]
    assert statuses(found, "a") == ["outlying"]


def test_sound_sensors_are_left_alone():
    result = run(GUARDED, draw(signal(), 20000))[1]
    assert result.status.count("ok") > 19990
    assert not result.events


def test_noise_that_peers_share_is_no_disagreement_and_hides_no_spike():
    noise = (100 + 0.01 * np.eye(3)).tolist()
    spec = {"model": signal()["model"], "sensors": list(NOISES), "correlation": {"sensors": noise}}
    world = draw(spec, 500)
    world.readings["a", "value"][300] += 3
    result = run(spec | {"guard": True}, world)[1]
    assert np.flatnonzero(np.array(result.status) != "ok").tolist() == [300]


def test_peers_with_unequal_gains_agree_on_a_jump():
    spec = signal(ar=[-1.0], noise=1e-3)
    gains = dict(zip(NOISES, [1, -3, 10], strict=True))
    for name, gain in gains.items():
        spec["sensors"][name]["gain"] = gain
    world = draw(spec, 200)
    for name, gain in gains.items():
        world.readings[name, "value"][100:] += 40 * gain
    result = run(spec | {"guard": True}, world)[1]
    assert set(result.status) == {"ok"}
    assert result.estimate["value"][100:] == pytest.approx(world.truth["value"][100:] + 40, abs=0.6)


def test_in_the_first_row_peers_are_judged_by_one_another():
    result = Fuser(signal(ar=[-1.0]) | {"guard": True}).update({"a": 0.0, "b": 5.4e6, "c": 5.4e6 + 1})
    assert result.estimate["value"] == pytest.approx([5.4e6 + 0.2], rel=0, abs=1e-3)
    assert result.status == ["degraded"]


def test_a_lone_sensor_is_not_shut_out_by_a_wrong_model():
    readings = np.r_[draw(signal(), 100).readings["a", "value"], 1e3 * (-2.0) ** np.arange(9)]
    weights = Fuser(GUARDED).update({"a": readings}).weights["a"]["value"]
    assert weights[100:].reshape(3, 3).any(axis=1).all()


def test_sensors_that_report_in_turn_expose_a_stuck_one_and_outvote_one_that_jumps():
    world = draw(signal(), 900)
    world.readings["a", "value"][300:] = world.readings["a", "value"][300]
    world.readings["b", "value"][600:] += 30
    for turn, column in enumerate(world.readings.values()):
        column[np.arange(900) % 3 != turn] = np.nan
    result = run(GUARDED, world)[1]
    assert [statuses(result, name) for name in NOISES] == [["stuck"], ["outlying"], []]
    assert np.abs(result.estimate["value"] - world.truth["value"]).max() < 4


@pytest.mark.parametrize("guard", [True, False])
def test_faults_come_out_the_same_however_rows_are_batched_and_stored(guard):
    spec, world = signal() | {"guard": guard, "channels": {"value": {"range": [-99, 99]}}}, draw(signal(), 1500)
    a, b, c = world.readings.values()
    a[100:150], b[700:720], c[800], b[1000:1040] = a[99], np.nan, 1e3, 30 + b[1000:1040]
    for column in a, b, c:
        column[1200:] += 40
    (whole, result), fuser, events, estimates = run(spec, world), Fuser(spec), [], []
    for rows in np.array_split(np.arange(1500), 211):
        fuser = Fuser.from_bytes(fuser.to_bytes())
        part = fuser.update(world.by_sensor(rows))
        events += part.events
        estimates += part.estimate["value"].tolist()
    assert {"silent", "outlying"} <= {event["status"] for event in events}
    assert (events, estimates) == (result.events, result.estimate["value"].tolist())
    assert fuser.to_bytes() == whole.to_bytes()


@pytest.mark.parametrize("seed", range(3))
def test_the_best_sensor_does_not_get_an_offset_past_its_noisy_peers(seed):
    spec = signal(ar=[-1.0], noise=0.02)
    world = draw(spec, 1500, seed)
    world.readings["a", "value"][600:] += 5
    result = run(spec | {"guard": True}, world)[1]
    assert [statuses(result, name) for name in NOISES] == [["outlying"], [], []]
    assert squared_error(result, world, 600) < 0.2
