"""Files under `attitude` and `equations`, and the bare numbers of `motion`."""

import json
import re

import numpy as np
import pytest

from examples import simulate
from sensorfuse import BatchError
from tests.files.reading import EXAMPLES, read
from tests.service.support import INERTIAL, KETTLE, heated

VECTORS = {f"{name}/{axis}": [3 * it + at] for it, name in enumerate(("gyro", "acc")) for at, axis in enumerate("xyz")}
ROBOT = json.loads((EXAMPLES / "robot.json").read_text())
PIPE = {"model": {"kind": "equations", "states": {"volume": {"rate": "flow"}, "flow": {}}}}


def header(gyro, acc):
    return ",".join(["time", *(form.format(axis) for form in (gyro, acc) for axis in "xyz")])


@pytest.mark.parametrize(
    "text",
    [
        header("gyro_{}", "acc_{}") + ",temp,true_qx\n0,0,1,2,3,4,5,21,1\n",
        header("gyro.{}", "Acc{}") + "\n0,0,1,2,3,4,5\n",
        header("gyro_{}_dps", "acc_{}_mps2") + "\n0,0,1,2,3,4,5\n",
        header("Gyro {} (deg/s)", "acc_{}_g") + "\n0,0,1,2,3,4,5\n",
        "time,sensor,x,y,z\n0,gyro,0,1,2\n0,acc,3,4,5\n",
    ],
)
def test_the_axes_of_inertial_sensors_are_found(text):
    assert read(text, INERTIAL) == {"time": [0]} | VECTORS


@pytest.mark.parametrize(
    "text",
    [
        "time,probe,bridge,heater,water,battery\n0,1,2,3,8,9\n",
        "time,Probe (°C),bridge_ohm,control.heater\n0,1,2,3\n",
        "time,sensor,value\n0,probe,1\n0,bridge,2\n0,heater,3\n",
        "time,sensor,value,heater\n0,probe,1,3\n0,bridge,2,3\n",
    ],
)
def test_sensors_and_inputs_are_found_by_name(text):
    assert read(text, KETTLE) == {"time": [0], "probe": [1], "bridge": [2], "heater": [3]}


def test_other_columns_read_a_state_if_they_are_asked_for_or_the_spec_names_no_sensor():
    assert read("time,volume,a.flow,battery\n0,1,2,3\n", PIPE) == {"time": [0], "volume": [1], "a/flow": [2]}
    assert list(read("time,probe,spare,battery\n0,1,2,3\n", KETTLE, columns="probe,spare")) == [
        "time",
        "probe",
        "spare",
    ]
    assert list(read("time,t1,t2\n0,1,1.1\n", {"model": {"kind": "equations", "states": ["x"]}})) == [
        "time",
        "t1",
        "t2",
    ]


@pytest.mark.parametrize(
    ("text", "spec", "message"),
    [
        (header("gyro_{}_radps", "acc_{}") + "\n0,0,1,2,3,4,5\n", INERTIAL, "is in rad/s, but the spec gives 'gyro'"),
        ("time,gyro_x,gyro_y\n0,1,2\n", INERTIAL, "no readings are called 'gyro_z'"),
        (header("w{}", "a{}") + "\n0,0,1,2,3,4,5\n", INERTIAL, r"\(gyro_x, acc_x\); rename"),
        ("time,a,b\n0,1,2\n", KETTLE, r"no column \(a, b\) is named as the spec has it \(probe, bridge\)"),
        ("time,x,y,gyro (rad/s)\n0,1,2,3\n", ROBOT, "is in rad/s, but the model takes °/s"),
    ],
)
def test_columns_that_do_not_fit_are_refused(text, spec, message):
    with pytest.raises(BatchError, match=message):
        read(text, spec)


def volumes(time):
    return dict(zip(("volume", "flow"), simulate.flowed(time), strict=True))


def angles(time):
    return dict(zip(("yaw", "pitch", "roll"), simulate.turned(time).T, strict=True))


def places(time):
    return dict(zip("xy", simulate.driven(time), strict=True))


@pytest.mark.parametrize("flags", [[], ["--smooth"]])
@pytest.mark.parametrize(
    ("name", "spec", "truth", "bounds", "said"),
    [
        ("imu", "attitude", angles, [1, 0.5, 0.5], r"gyro +x +750 +angular_rate +0\.00\d+ +\+0\.0(09|10)"),
        ("totaliser", "totaliser", volumes, [0.02, 0.3], "Unit: volume in m³, flow in m³/h"),
        ("robot", "robot", places, [1, 1], r"turn_rate +0\.[23]\d* +\+0\.[34]"),
        ("signals", "signals", places, [1.5, 1.5], r"signal_strength +[\d.]+ +-4[45][\d.]* +2\.[34]"),
    ],
)
def test_the_examples_follow_their_truth(fuse, name, spec, truth, bounds, said, flags):
    table = fuse.table(str(EXAMPLES / f"{name}.csv"), "--spec", str(EXAMPLES / f"{spec}.json"), *flags)
    late = slice(len(table["time"]) // 2, None)
    for (estimate, true), bound in zip(truth(np.array(table["time"][late], float)).items(), bounds, strict=True):
        assert np.sqrt(np.mean((np.array(table[f"estimate.{estimate}"][late], float) - true) ** 2)) < bound
    assert re.search(said, fuse.err), fuse.err


def drawn(fuse, *arguments):
    assert fuse.run(*arguments, "--plot", "plot.svg") == 0, fuse.err
    return re.findall("<!-- (.*?) -->", (fuse.folder / "plot.svg").read_text())


def test_a_constant_is_reported_and_only_direct_readings_are_drawn(fuse):
    batch = heated(range(400))
    rows = zip(batch["time"], *batch["readings"].values(), batch["control"]["heater"], strict=True)
    fuse.write(
        "kettle.csv", "time,probe,bridge,heater,mains\n" + "".join(f"{a},{b},{c},{d},230\n" for a, b, c, d in rows)
    )
    texts = drawn(fuse, "kettle.csv", "--spec", fuse.write("kettle.json", json.dumps(KETTLE)))
    assert float(re.search(r"Learned: tau = ([\d.]+)", fuse.err)[1]) == pytest.approx(100, rel=0.03)
    assert "Inputs: heater\nSkipped: not fused: mains" in fuse.err
    assert [texts.count(it) for it in ("water (°C)", "excess", "probe", "bridge")] == [
        1,
        1,
        2,
        1,
    ]  # once by the weights


def test_an_attitude_is_drawn_as_three_angles(fuse):
    texts = drawn(fuse, str(EXAMPLES / "imu.csv"), "--spec", str(EXAMPLES / "attitude.json"))
    assert [it for it in texts if "°" in it] == ["roll (°)", "pitch (°)", "yaw (°)"]
    assert {"x", "qw", "track"}.isdisjoint(texts)
