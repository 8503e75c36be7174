import numpy as np
import pytest

import sensorfuse
from sensorfuse import Fuser, Spec, SpecError


def test_the_public_names_are_these():
    assert sensorfuse.__all__ == [
        "BatchError",
        "Episode",
        "Fuser",
        "Result",
        "SensorfuseError",
        "Smoothed",
        "SnapshotError",
        "Spec",
        "SpecError",
        "smooth",
    ]
    assert all(hasattr(sensorfuse, name) for name in sensorfuse.__all__)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ([], "^spec: must be an object"),
        ({"sensor": []}, "^spec: unknown field 'sensor'; did you mean 'sensors'"),
        ({"sensors": {"a": {"nois": 1}}}, r"^sensors\.a: unknown field 'nois'; did you mean 'noise'"),
        ({"outputs": {"zzz": 1}}, "use one of 'predict'"),
        ({"sensors": ["a", "a"]}, "^sensors: has the same name twice"),
        ({"sensors": [1]}, "^sensors: must be a list of names"),
        ({"sensors": {"a": {"noise": True}}}, r"^sensors\.a\.noise: must be a variance"),
        ({"sensors": {"a": {"noise": float("nan")}}}, r"^sensors\.a\.noise: must be a variance"),
        ({"model": {"ar": 1}}, r"^model\.kind: must be one of 'auto', 'arma', 'state_space'"),
        ({"model": {"kind": "state_space"}}, r"^model\.transition: is required"),
        ({"channels": {"x": {"range": [2, 1]}}}, r"^channels\.x\.range: must be \[low, high\]"),
        ({"id": "../x"}, "^id: must be up to 128"),
        ({"id": "a\n"}, "^id: must be up to 128"),
        ({"timezone": "Mars/Olympus"}, "^timezone: .* use an IANA name"),
        ({"timezone": "../etc"}, "^timezone: .* use an IANA name"),
        ({"model": "auto"}, '^model: must be an object, such as {"kind"'),
        ({"sensors": 3}, r'^sensors: must be an object; write "sensors": \["a"'),
        ({"sensors": {"a": {"timeout": "5m"}}}, "must be a number of seconds"),
        ({"lateness": -1}, "^lateness: must be greater"),
        ({"model": {"kind": "motion"}}, r"^model\.axes: is required; name them"),
        ({"model": {"kind": "motion", "axes": list("wxyz")}}, r"^model\.axes: .* at most 3"),
        ({"model": {"kind": "motion", "axes": ["x"], "geographic": True}}, r"^model\.axes: under `geographic`"),
        ({"sensors": {"a": {"measures": "range"}}}, r"^sensors\.a\.measures: this is for things that move"),
        ({"sensors": {"a": {"at": [0]}}}, r"^sensors\.a\.at: this is for things that move"),
        ({"outputs": {"covariance": True}}, r"^outputs\.covariance: only 'motion' and 'state_space'"),
        ({"fusion": "best"}, "^fusion: must be 'measurement'"),
    ],
)
def test_a_malformed_spec_names_the_field_and_the_fix(spec, message):
    with pytest.raises(SpecError, match=message):
        Fuser(spec)


def test_forms_of_one_spec_are_equal():
    short = Spec.from_dict({"sensors": ["a"], "channels": ("x",), "model": {}, "fusion": "measurement"})
    assert short == Spec(sensors={"a": {"status": None}}, channels={"x": {}})
    assert short.to_dict() == {"channels": {"x": {}}, "sensors": {"a": {}}}
    assert Fuser(short).spec is short


def test_arrays_stand_for_lists_and_survive_the_round_trip():
    given = {"model": {"kind": "state_space", "transition": np.eye(1), "initial": [3]}, "disturbance": {}}
    spec = Spec.from_dict(given)
    assert spec.model.transition == [[1]]
    assert Spec.from_dict(spec.to_dict()) == spec


def test_learned_is_a_valid_spec_at_any_age():
    rng, fuser = (
        np.random.default_rng(0),
        Fuser({"channels": {"x": {"unit": "m"}}, "sensors": {"idle": {"timeout": 5}}}),
    )
    for rows in (0, 1, 1, 100):
        fuser.update({"a": {"x": rng.normal(size=rows), "y": rng.normal(size=rows)}, "b": {"y": rng.normal(size=rows)}})
        spec = Fuser(fuser.learned).spec
    assert (spec.channels["x"].unit, spec.sensors["idle"].timeout) == ("m", 5)
    assert np.shape(spec.sensors["a"].noise) == (2, 2)
    assert spec.sensors["b"].channels == ["y"]
