"""Systems with no noise given, against what one would do by hand."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sensorfuse import BatchError, Fuser, SpecError, smooth
from sensorfuse.errors import ChangeError
from tests.motion.scenes import lasting, rms, stacked

SEEDS, ROWS = range(10), 2000
TIME, LATER = 1.6e9 + np.arange(ROWS), slice(ROWS // 2, None)
TOTALISER = {
    "model": {"kind": "equations", "states": {"volume": {"rate": "flow / 60"}, "flow": {}}},
    "sensors": {"counter": {"measures": "volume"}, "meter": {"measures": "flow", "gain": "learn"}},
}
THERMISTOR = "3.3 / (1 + exp(3950 * (1 / (water + 273.15) - 1 / 298.15)))"
KETTLE = {
    "model": {
        "kind": "equations",
        "states": {"water": {"rate": "(20 + rise * heater - water) / tau", "initial": 25}},
        "inputs": ["heater"],
        "constants": {"tau": {"initial": 40}, "rise": {"initial": 50}},
        "derived": {"excess": "water - 20"},
    },
    "sensors": {"ntc": {"measures": THERMISTOR}},
}


def totaliser(seed):
    rng = np.random.default_rng(seed)
    flow = 20 + 5 * lfilter([0.1], [1, -0.9], lasting(rng, (ROWS, 1), 200)[:, 0])
    volume = 84_000 + np.cumsum(flow) / 60
    meter = np.where(rng.random(ROWS) < 0.01, 6.5e6, 1.05 * flow + rng.normal(0, 0.5, ROWS))
    return {"counter": volume.round(), "meter": meter}, np.column_stack([volume, flow])


def kettle(seed):
    rng = np.random.default_rng(seed)
    heater = np.repeat(rng.integers(0, 2, ROWS // 100), 100).astype(float)
    water = 20 + lfilter([0, 70 * -np.expm1(-1 / 100)], [1, -np.exp(-1 / 100)], heater)
    volts = 3.3 / (1 + np.exp(3950 * (1 / (water + 273.15) - 1 / 298.15))) + rng.normal(0, 0.02, ROWS)
    return {"readings": {"ntc": volts}, "time": TIME, "control": {"heater": heater}}, water


@pytest.mark.parametrize("seed", SEEDS)
def test_a_totaliser_calibrates_the_meter_beside_it(seed):
    (readings, truth), fuser = totaliser(seed), Fuser(TOTALISER)
    live, whole = fuser.update(readings, TIME), smooth(readings, TIME, spec=TOTALISER)
    errors, smoothed = ((stacked(it.estimate, ["volume", "flow"]) - truth)[LATER] for it in (live, whole))
    assert fuser.learned["sensors"]["meter"]["gain"] == pytest.approx(1.05, abs=0.01)
    assert np.abs(errors[:, 0]).max() < 0.5
    assert rms(smoothed[:, 1]) < rms(errors[:, 1]) < 0.8 * 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_constants_are_learned_through_a_curved_sensor(seed):
    (batch, water), fuser = kettle(seed), Fuser(KETTLE)
    result = fuser.update(**batch)
    assert fuser.learned["model"]["constants"] == pytest.approx({"tau": 100, "rise": 70}, rel=0.05)
    assert rms((result.estimate["water"] - water)[LATER]) < 0.3  # one reading is off by 0.6 to 2.5
    assert np.mean(np.abs(result.estimate["excess"] + 20 - water)[LATER] < 1.96 * result.std["excess"][LATER]) > 0.6
    assert rms((Fuser(fuser.learned).update(**batch).estimate["water"] - water)[LATER]) < 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_a_meter_that_breaks_the_balance_is_named_and_left_out(seed):
    rng = np.random.default_rng(seed)
    flows, meters = [30, 50] + 3 * lasting(rng, (ROWS, 2), 300), {"ma": "a", "mb": "b", "sum": "a + b", "gap": "b - a"}
    sent = flows @ [[1, 0, 1, -1], [0, 1, 1, 1]] + rng.normal(0, 0.4, (ROWS, 4))
    sent[LATER, 1] += 6
    fuser = Fuser(
        {
            "model": {"kind": "equations", "states": ["a", "b"]},
            "sensors": {name: {"measures": it} for name, it in meters.items()},
        }
    )
    result = fuser.update(dict(zip(meters, sent.T, strict=True)), TIME)
    assert rms((stacked(result.estimate, "ab") - flows)[LATER]) < 0.25
    assert [name for name, it in fuser.learned["sensors"].items() if it["status"] == "drifting"] == ["mb"]
    assert result.weights["mb"]["b"][-1] < 0.01


@pytest.mark.parametrize(("sensors", "unseen"), [({"s": "a"}, ["b"]), ({"s": "a + b", "t": "2 * (a + b)"}, ["a", "b"])])
def test_a_state_that_no_sensor_sees_is_named_and_never_ok(sensors, unseen):
    fuser = Fuser(
        {
            "model": {"kind": "equations", "states": ["a", "b"]},
            "sensors": {name: {"measures": it} for name, it in sensors.items()},
        }
    )
    result = fuser.update({name: np.random.default_rng(len(it)).normal(size=200) for name, it in sensors.items()})
    assert "ok" not in result.status
    assert fuser.learned["diagnostics"]["undetermined"] == unseen
    assert np.isnan(result.estimate["b"]).all()


@pytest.mark.parametrize("formula", ["log(x)", "sqrt(x)", "exp(x)", "1 / x"])
def test_a_formula_without_a_value_does_no_lasting_harm(formula):
    rng, twin = (
        np.random.default_rng(0),
        {"log(x)": np.log, "sqrt(x)": np.sqrt, "exp(x)": np.exp, "1 / x": np.reciprocal}[formula],
    )
    truth = 2 + np.sin(np.arange(ROWS) / 100)
    sent = twin(truth) + rng.normal(0, 0.02, ROWS)
    sent[[300, 400]], sent[500:530] = (-1e6, 1e90), -50
    result = Fuser({"model": {"kind": "equations", "states": ["x"]}, "sensors": {"s": {"measures": formula}}}).update(
        {"s": sent}
    )
    assert np.abs(result.estimate["x"] - truth)[np.r_[250:500, 1000:ROWS]].max() < 1
    assert result.status[-1] == "ok"


def test_late_readings_and_snapshots_change_no_bit():
    batch, _ = kettle(0)

    def part(rows):
        return {
            "readings": {"ntc": batch["readings"]["ntc"][rows]},
            "time": TIME[rows],
            "control": {"heater": batch["control"]["heater"][rows]},
        }

    fuser = Fuser(KETTLE)
    for rows in (np.r_[0:3], np.r_[3:480, 490:500], np.r_[480:490]):
        fuser.update(**part(rows))
        fuser = Fuser.from_bytes(fuser.to_bytes())
    np.testing.assert_array_equal(
        fuser.update(**part(np.r_[500:ROWS])).estimate["water"], Fuser(KETTLE).update(**batch).estimate["water"][500:]
    )


def test_a_patch_changes_a_formula_and_keeps_the_state():
    (batch, water), fuser = kettle(0), Fuser(KETTLE)
    fuser.update(**batch)
    fuser.change({"model": {"constants": {"rise": 70}, "derived": {"kelvin": "water + 273.15"}}})
    assert fuser.update({"ntc": batch["readings"]["ntc"][-1]}, TIME[-1] + 1).estimate["kelvin"][0] == pytest.approx(
        water[-1] + 273.15, abs=1.5
    )
    with pytest.raises(ChangeError, match=r"^model\.states: their names cannot be changed"):
        fuser.change({"model": {"states": {"steam": {}}}, "sensors": {"ntc": {"measures": "water"}}})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"states": ["exp"]}, "^model.states: 'exp' is also a function"),
        ({"states": ["flow rate"]}, "^model.states: no formula could use 'flow rate'"),
        ({"states": ["a"], "inputs": ["a"]}, "^model.inputs: 'a' is also among the `states`"),
        ({"states": ["a", "b"]}, r"^sensors\.s\.measures: is required"),
        ({"states": [f"x{it}" for it in range(17)]}, "^model.states: .* at most 16"),
    ],
)
def test_what_has_no_meaning_is_refused(model, message):
    with pytest.raises(SpecError, match=message):
        Fuser({"model": {"kind": "equations"} | model, "sensors": ["s"]})


def test_an_input_that_is_sent_as_a_reading_is_refused():
    with pytest.raises(BatchError, match=r"^readings\.heater: .* send it as `control`"):
        Fuser(KETTLE).update({"ntc": 1.0, "heater": 1.0})
