"""A spec that cannot work is refused with the field and the reason."""

import numpy as np
import pytest

from sensorfuse import Fuser, SpecError
from sensorfuse_app.examples import EXAMPLES
from tests.linear.support import signal, unknown


def walk(**model):
    return signal() | {"model": {"kind": "state_space", "transition": [[1]], "observation": [[1]], "noise": 1} | model}


def sensor(spec, **fields):
    return spec | {"sensors": spec["sensors"] | {"a": {"noise": 1} | fields}}


def many(count):
    return {"sensors": {f"s{index}": {"noise": 1} for index in range(count)}}


TWO = {"channels": ["x", "y"]}
PLANE = {"transition": [[1, 0], [0, 1]], "observation": [[1, 0]]}
REFUSED = [
    ({"model": {"kind": "arma"}}, "sensors: the arma model needs them listed"),
    (signal() | many(1025), "sensors: give 1025 readings"),
    (unknown(ar=17) | {"channels": list("wxyz")}, r"leaves \d+ numbers to learn"),
    (unknown(ar=1) | {"sensors": list(many(150)["sensors"])}, "sensors: learning 153 numbers from 150 readings"),
    (unknown(ar=65), "model.ar: has order 65"),
    (unknown(ar=60) | {"channels": list("vwxyz")}, "model: 60 lags of 5 channels"),
    (walk(transition=np.eye(257)), "model.transition: has 257 states"),
    (signal() | TWO, "model.ar: is 1 × 1 but must be 2 × 2"),
    (signal(mean=[1, 2]), "model.mean: has 2 numbers but must have 1"),
    (signal(noise=-1), "model.noise: is not positive semidefinite"),
    (unknown(ar=1, noise=[[1, 2], [2, 1]]) | TWO, "model.noise: is not positive semidefinite"),
    (unknown(ar=1, noise=[[1e-18, 2e-18], [0, 1e-18]]) | TWO, "model.noise: is not symmetric"),
    (sensor(signal(), range=[0, 9]), "sensors.a.range: .*give the channel a `range`.*`auto`"),
    (sensor(walk(), lag=[2]), "sensors.a.lag: .*a state of a `state_space` model"),
    (sensor(signal(), reports="on_change"), "sensors.a.reports: .*send the held value"),
    (sensor(signal(), noise=[1, 2]), "sensors.a.noise: has 2 numbers"),
    (sensor(signal(), observation=[[1]]), "sensors.a.observation: under `arma`"),
    (sensor(signal(), channels=["z"]) | {"channels": ["x"]}, "sensors.a.channels: 'z' is not among"),
    (sensor(signal(), reference=True, offset="learn"), "sensors.a.offset: a reference sets the level"),
    (signal() | {"channels": {"value": {"wrap": 360}}}, "channels.value.wrap: a linear model"),
    (signal() | {"channels": {"value": {"tolerance": 1}}}, 'channels.value.tolerance: .*"guard": true'),
    (walk(transition=[[1, 0]]), "model.transition: is 1 × 2 but must be 1 × 1"),
    (walk(transition=[[1, 0], [1]]), "model.transition: must have rows of one length"),
    (walk(transition=[]), "model.transition: must have rows of one length, and not be empty"),
    (walk(noise_gain=[[1], [1]]), "model.noise_gain: is 2 × 1 but must be 1 × 1"),
    (walk(control=[[1], [1]]), "model.control: is 2 × 1"),
    (walk(observation=[[1], [1]]), "model.observation: is 2 × 1 but must be 1 × 1: a row for each channel"),
    (walk(observation=None), "sensors.a.observation: is missing"),
    (sensor(walk(), observation=[[1, 0]]), "sensors.a.observation: is 1 × 2"),
    (walk(states=["p", "q"]), "model.states: has 2 names"),
    (walk(initial=[1, 2]), "model.initial.mean: has 2 numbers"),
    (walk(initial={"covariance": -1}), "model.initial.covariance: is not positive"),
    (walk() | {"correlation": {"sensors": np.eye(2)}}, "correlation.sensors: is 2 × 2 but must be 3 × 3"),
    (walk() | {"correlation": {"process": [[1]]}}, "correlation.process: is 1 × 1 but must be 1 × 3"),
    (walk() | {"correlation": {"process": [[1, 0, 0]]}}, "correlation.process: .* not positive semidefinite"),
    (walk(**PLANE), "model: is not detectable: no reading reveals an error in x1,"),
    (walk(transition=[[1, 1e-3], [0, 1]], observation=[[0, 1]]), "not detectable: .* in x0,"),
    (signal(ar=[-1.0]) | {"disturbance": {"ar": [-1.0], "noise": 1}}, "not detectable"),
    (walk(transition=1e100 * np.eye(3), observation=[[1, 1, 1]]), "model: its powers overflow"),
    (
        unknown(ar=1, ma=1) | {"sensors": ["a"]},
        "model.ma, model.noise, sensors.a.noise: .* cannot tell these unknowns apart",
    ),
    (unknown(ar=1) | {"sensors": ["a"], "disturbance": {}}, "^disturbance.noise, sensors.a.noise: .* cannot tell"),
    (unknown(ar=0) | {"disturbance": {}}, "^model.noise, disturbance.noise: .* cannot tell"),
    (unknown(ar=1) | {"disturbance": {"ar": 1}}, "^model.ar, disturbance.ar: .* cannot tell"),
    (
        unknown(ar=1) | {"sensors": {name: {"offset": "learn"} for name in "ab"}},
        "^model.mean, sensors.a.offset, sensors.b.offset: ",
    ),
    (
        unknown(ar=1) | {"sensors": {name: {"gain": "learn"} for name in "ab"}},
        "model.noise.*sensors.a.gain.* cannot tell",
    ),
    (walk() | {"sensors": {"a": {"offset": "learn"}}}, "^sensors.a.offset: .* cannot tell"),
    (walk(observation=[[None]], noise=None), "^model.noise, model.observation: .* cannot tell"),
    (
        signal() | many(1024) | {"fusion": "matrix", "disturbance": {"ar": [0.5], "noise": 1}},
        "fusion: a filter for each sensor",
    ),
    (signal() | {"outputs": {"smooth": 2000}}, "outputs: these lags"),
    (signal() | {"outputs": {"predict": 10**7}}, "outputs.predict: .* too far ahead"),
    (signal(ar=[-2.0]) | {"outputs": {"predict": 1000}}, "outputs.predict: .* too far ahead"),
    (walk(transition=[[None]]) | {"identifier": "rels"}, "'rels' cannot learn model.transition; use 'likelihood'"),
    (unknown() | {"identifier": "rels"}, "needs the order"),
    (
        signal(noise=None) | {"identifier": "rels", "correlation": {"process": [[0.1, 0, 0]]}},
        "beside correlation.process",
    ),
    (signal(noise=None) | {"identifier": "riv"}, "'riv' learns an unknown model.ar"),
    (unknown(ar=1) | {"identifier": "correlation"}, "'correlation' cannot learn model.ar"),
    (signal(ar=[[[None]], [[0.1]]]) | {"identifier": "riv"}, "all of model.ar or none"),
    (sensor(signal(ar=1), gain=2) | {"identifier": "riv"}, "with a gain of 1"),
    (signal(ar=1, ma=[0.5]) | {"identifier": "bcrls"}, "without model.ma"),
    (unknown(ar=1) | {"identifier": "bcrls"}, "compensates for known noises"),
    (
        signal(ar=1, mean=0) | {"identifier": "bcrls", "disturbance": {"ar": [-1.0], "noise": 1}},
        "needs a stable disturbance",
    ),
    (
        unknown(ar=1, ma=1) | TWO | {"identifier": "riv", "disturbance": {"noise": "scalar"}},
        "cannot separate these noises",
    ),
]


@pytest.mark.parametrize(("spec", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refused(spec, message):
    with pytest.raises(SpecError, match=message):
        Fuser(spec)


def tracker(step, noise):
    model = {
        "transition": [[1, step, step**2 / 2], [0, 1, step], [0, 0, 1]],
        "observation": [[1, 0, 0]],
        "noise": noise,
    }
    return walk(**model) | {"sensors": ["a"]}


@pytest.mark.parametrize(
    "spec",
    [
        walk(transition=[[1, 0], [0, 0.999]], observation=[[1, 0]]),
        sensor(signal(), lag=0, reports="regular", exclude=False),
        tracker(1e-4, None),
        walk(transition=[[1, 1e16], [-1e-17, 1]], observation=[[1e-8, 1e8]]),
        tracker(1e3, 1e-18),
        unknown(ar=12) | {"sensors": ["a"]},
        unknown(ar=4, ma=4) | TWO,
        signal(ar=2, noise=1e-18) | {"sensors": {"a": {"noise": 1e12}, "b": {"offset": "learn"}}},
        EXAMPLES["arma-colored"].spec() | {"model": {"kind": "arma", "ar": 2, "ma": 1}, "sensors": ["a", "b"]},
    ],
)
def test_a_hard_but_determined_spec_is_taken(spec):
    assert Fuser(spec).steps == 0
