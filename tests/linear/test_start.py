"""The diffuse start, gaps, and held controls."""

import numpy as np
import pytest

from sensorfuse import Fuser, SpecError, smooth, snapshot
from tests.linear.support import RULES, table

VEHICLE = {
    "kind": "state_space",
    "transition": [[1, 0.1], [0, 1]],
    "noise_gain": [[0.005], [0.1]],
    "noise": 0.04,
    "observation": [[1, 0]],
}
DRIVEN = VEHICLE | {"control": [[0.005], [0.1]]}


def vehicle(model=VEHICLE, **fields):
    return {"model": model, "sensors": {"gps": {"noise": 4}}, "period": 1} | fields


@pytest.mark.parametrize("fields", [{"guard": True}, {"filter": "wiener"}, *({"fusion": rule} for rule in RULES)])
@pytest.mark.parametrize("apart", [1, 8, 1000])
def test_two_fixes_give_the_speed_however_far_apart_and_from_zero(apart, fields):
    place = 1e11
    result = Fuser(vehicle(**fields)).update({"gps": [place, place + 0.5 * apart]}, [0, apart])
    wandered = 0.04 * 0.01 * np.sum((np.arange(apart) + 0.5) ** 2) / apart**2
    assert result.std["x1"][0] > 1e4
    assert result.estimate["x1"][1] == pytest.approx(5, rel=1e-4)
    assert result.std["x1"][1] ** 2 == pytest.approx(8 / (0.1 * apart) ** 2 + wandered, rel=1e-6)


def test_a_long_wait_for_the_first_fix_changes_nothing():
    readings = {"gps": [None, 5.4e6, 5.4e6 + 5, 5.4e6 + 11]}
    soon, late = (Fuser(vehicle()).update(readings, [first, 5000, 5010, 5020]) for first in (4999, 0))
    assert table(late.estimate)[2:] == pytest.approx(table(soon.estimate)[2:], rel=0, abs=1e-5)
    assert table(late.std)[2:] == pytest.approx(table(soon.std)[2:])


def test_sparse_fixes_are_guarded_and_learned_from():
    time = 10 * np.arange(600)
    fixes = 0.5 * time + np.random.default_rng(0).normal(0, 2, 600) + 100 * (time == 3000)
    fuser = Fuser(vehicle(guard=True) | {"sensors": ["gps"]})
    result = fuser.update({"gps": fixes}, time)
    assert result.weights["gps"]["x0"][299:302].tolist() == [1, 0, 1]
    assert fuser.learned["sensors"]["gps"]["noise"][0][0] == pytest.approx(4, rel=0.2)
    assert result.estimate["x1"][-1] == pytest.approx(5, abs=0.5)


def test_a_stored_filter_with_huge_variances_for_its_start_gets_going():
    fuser = Fuser(vehicle(lateness=0) | {"period": None})
    fuser.update({"gps": 0.0})
    fields, arrays = snapshot.unpack("snapshot", fuser.to_bytes())
    directions = arrays.pop("engine.filter.fused.directions")[0]
    arrays["engine.filter.fused.covariance"] += directions.T @ directions
    fixes = np.where(np.arange(1, 101) % 20, np.nan, 0.5 * np.arange(1, 101))
    result = Fuser.from_bytes(snapshot.pack("snapshot", fields, arrays)).update({"gps": fixes})
    assert result.estimate["x1"][-1] == pytest.approx(5)
    assert result.std["x1"][-1] < 1


@pytest.mark.parametrize("fields", [{}, {"fusion": "matrix"}, {"guard": True}])
@pytest.mark.parametrize("missing", ["zero", "hold"])
def test_a_gap_is_the_same_left_out_or_sent_as_missing(missing, fields):
    random, spec = np.random.default_rng(0), vehicle(DRIVEN | {"missing_control": missing}, **fields)
    sent = np.cumsum(random.integers(1, 30, 20))
    fixes, controls = np.full((2, sent[-1] + 1), np.nan)
    fixes[sent], controls[sent] = random.normal(size=20), 0.1 * random.normal(size=20)
    every = np.arange(sent[0], sent[-1] + 1)
    for estimate in (
        (lambda *batch, **more: Fuser(spec).update(*batch, **more)),
        (lambda *batch, **more: smooth(*batch, spec=spec, **more)),
    ):
        sparse, full = (estimate({"gps": fixes[rows]}, rows, control={"u0": controls[rows]}) for rows in (sent, every))
        assert table(sparse.estimate)[1:] == pytest.approx(table(full.estimate)[sent[1:] - sent[0]], abs=1e-9)
        assert table(sparse.std)[1:] == pytest.approx(table(full.std)[sent[1:] - sent[0]])


def test_a_held_control_is_the_last_one_sent_also_across_batches_and_snapshots():
    spec, fixes = vehicle(DRIVEN | {"missing_control": "hold"}, outputs={"predict": 3}), [1.0, 2.0, 4.0, 7.0, 9.0]
    filled = Fuser(vehicle(DRIVEN)).update(
        {"gps": fixes + [None] * 3}, range(8), control={"u0": [0, 2, 2, 2, -1, -1, -1, -1]}
    )
    fuser, rows = Fuser(spec | {"lateness": 0}), []
    for step, control in enumerate([None, 2, None, None, -1]):
        rows.append(fuser.update({"gps": fixes[step]}, step, control={"u0": control}))
        fuser = Fuser.from_bytes(fuser.to_bytes())
    assert np.array_equal(np.vstack([table(row.estimate) for row in rows]), table(filled.estimate)[:5])
    assert table(rows[-1].prediction["estimate"])[0] == pytest.approx(table(filled.estimate)[-1])


def test_learning_holds_the_control_across_gaps():
    random = np.random.default_rng(0)
    model = {"kind": "state_space", "transition": [[0.9]], "observation": [[1]], "control": [[None]], "noise": 0.01}
    controls, state, readings = random.normal(size=300), 0.0, []
    for control in controls:
        readings.append(state + 2 * random.normal())
        for _ in range(5):
            state = 0.9 * state + 3 * control + 0.1 * random.normal()
    fuser = Fuser(vehicle(model | {"missing_control": "hold"}))
    fuser.update({"gps": readings}, 5 * np.arange(300), control={"u0": controls})
    assert fuser.learned["model"]["control"][0][0] == pytest.approx(3, abs=0.1)


def test_there_must_be_a_control_to_hold():
    with pytest.raises(SpecError, match="missing_control: there is no control"):
        Fuser(vehicle(VEHICLE | {"missing_control": "hold"}))


@pytest.mark.parametrize("fields", [{"outputs": {"local": True}}, *({"fusion": rule} for rule in RULES)])
def test_a_row_is_not_ok_until_every_state_is_revealed(fields):
    model = {"kind": "state_space", "transition": [[1, 0], [0, 1]], "noise": 1}
    sensors = {"a": {"observation": [[1, 0]], "noise": 1}, "b": {"observation": [[1, 0], [0, 1]], "noise": 1}}
    sensors["b"]["channels"] = ["p", "q"]
    fuser = Fuser({"model": model, "sensors": sensors} | fields)
    assert set(fuser.update({"a": np.ones(200)}).status) == {"warming_up"}
    assert fuser.update({"a": [None, 1, 1], "b": {"p": [None, 1, 1], "q": [None, 2, 2]}}).status == [
        "no_data",
        "ok",
        "ok",
    ]


def test_a_state_that_no_sensor_sees_is_known_once_its_start_has_died_away():
    model = {"kind": "state_space", "transition": [[1, 0], [0, 0.5]], "noise": 1, "observation": [[1, 0]]}
    result = Fuser(vehicle(model)).update({"gps": np.ones(40)})
    assert result.status == np.where(result.std["x1"] ** 2 > 2 * 4 / 3, "warming_up", "ok").tolist()
    assert (result.status[0], result.status[-1]) == ("warming_up", "ok")


def test_a_speed_is_not_ok_from_one_fix_nor_from_the_first_after_an_endless_gap():
    result = Fuser(vehicle()).update({"gps": [0.0, 1.0, 2.0, 3.0]}, [0, 1, 1e10 + 1e9, 1e10 + 1e9 + 1])
    assert result.status[:2] == ["warming_up", "ok"]
    assert [status == "ok" for status in result.status] == (result.std["x1"] < 1e4).tolist()
