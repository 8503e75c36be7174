"""The default identifier, scored against the filter that knows the truth."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from sensorfuse import Fuser, Spec
from sensorfuse.linear.filters.arrays import Belief, Stretch
from sensorfuse.linear.identify.prediction_errors import evaluate
from sensorfuse.linear.models.polynomials import root_radius
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system, first_belief, vague_variances
from sensorfuse_app.examples import EXAMPLES
from tests.linear.reference import Joint, RandomSystem
from tests.linear.support import NOISES, draw, drop, learn, run, signal, squared_error, table, unknown, variances


def test_the_cost_and_its_gradient_are_those_of_the_joint_gaussian():
    system, steps = RandomSystem(3), 40
    readings, controls = system.random.normal(size=(steps, 5)), system.random.normal(size=(steps, 2))
    readings[:9][system.random.random((9, 5)) < 0.3] = np.nan
    readings[4:7], controls[4:7] = np.nan, 0
    sent, present = np.r_[:4, 7:steps], ~np.isnan(readings.ravel())
    rows = Stretch(readings[sent], controls[sent], np.diff(sent, prepend=-1.0), np.zeros(len(sent), bool))
    costs, stack = [], []
    for name in "offset", "transition", "observation", "control", "offset", "gain":
        kept = getattr(system, name)
        setattr(system, name, kept * (1 + 1e-6 * bool(costs)))
        joint = Joint(system, controls, steps)
        seen = np.vstack(joint.readings)[present]
        costs.append(-multivariate_normal(seen[:, 0], seen @ joint.spread @ seen.T).logpdf(readings.ravel()[present]))
        structure = Structure(Spec.from_dict(system.spec()))
        stack.append(structure.unknowns.fill(np.zeros(0)))
        setattr(system, name, kept)
    first = build_system(structure, stack[0])
    vague = vague_variances(structure, first)
    mean, covariance, directions = first_belief(structure, first, vague)
    varied = {
        name: np.array([one[name] for one in stack])
        for name in ("transition", "observation", "control", "offset", "noise_gain")
    }
    start = Belief(mean[None], covariance, directions[None])
    found = evaluate(build_system(structure, stack[0] | varied), len(stack), rows, start, vague)
    assert found.cost == pytest.approx(costs[0], rel=1e-7)
    assert found.score == pytest.approx(costs[0] - np.array(costs[1:]), rel=1e-3)


@pytest.mark.parametrize(("scale", "level"), [(1, 0), (1e-9, 0), (0.01, 5.4e6), (1e12, -3e13)])
def test_it_learns_alike_in_any_units(scale, level):
    world = draw(signal(), 3000)
    expected = run(unknown(ar=1), world)[1].estimate["value"]
    for column in world.readings.values():
        column[:] = level + scale * column
    fuser, result = run(unknown(ar=1), world)
    assert (result.estimate["value"] - level) / scale == pytest.approx(expected, abs=0.01)
    assert variances(fuser.learned) / scale**2 == pytest.approx(list(NOISES.values()), rel=0.15)


def test_it_learns_a_disturbance_beside_the_sensors_with_readings_missing():
    true = signal(mean=20.0, ma=[0.5], ar=[-1.5, 0.7]) | {"disturbance": {"noise": 0.5}}
    world = draw(true, 4200)
    drop(world, 0.3)
    learned, ratio = learn(true, unknown(ar=2, ma=1) | {"disturbance": {}}, world, 1000)
    assert ratio < 1.03
    assert learned["disturbance"]["noise"][0][0] == pytest.approx(0.5, abs=0.1)
    assert learned["model"]["mean"] == pytest.approx([20], abs=0.3)


def test_it_learns_from_sensors_that_never_report_together():
    world = draw(signal(), 4200)
    for index, column in enumerate(world.readings.values()):
        column[np.arange(4200) % 3 != index] = np.nan
    assert learn(signal(), unknown(ar=1), world, 1000)[1] < 1.03


def test_it_learns_a_coloured_disturbance():
    true = signal(ar=[-0.95]) | {"disturbance": {"ar": [0.6], "noise": 0.5}}
    learned, ratio = learn(true, true | {"sensors": list(NOISES), "disturbance": {"ar": 1}}, draw(true, 4200), 1000)
    assert ratio < 1.02
    assert np.ravel(learned["disturbance"]["ar"]) == pytest.approx([0.6], abs=0.06)


@pytest.mark.parametrize(
    ("ar", "ma"), [([-0.9], []), ([-1.5, 0.8], []), ([], [0.8]), ([-0.7], [0.6]), ([-0.4, 0.3, -0.6], [])]
)
def test_it_chooses_the_order(ar, ma):
    true = signal(ar=ar, ma=ma, noise=3.0)
    learned, ratio = learn(true, unknown(), draw(true, 2100), 500)
    assert (len(learned["model"]["ar"]), len(learned["model"]["ma"])) == (len(ar), len(ma))
    assert ratio < 1.03


def test_it_learns_null_entries_of_every_matrix():
    scale = 1e-6

    def spec(pole, coupling, shock, push, view, noises):
        model = {
            "kind": "state_space",
            "transition": [[pole, 0.5], [coupling, 0.6]],
            "noise_gain": [[1], [shock]],
            "control": [[0], [push]],
            "observation": [[1, 0]],
        }
        sensors = {"a": {}, "b": {"observation": [[0, 1]]}, "c": {"observation": [[view, 1]]}}
        for part in (model, *sensors.values()) if noises else ():
            part["noise"] = 0.5 * scale**2
        return {"model": model, "sensors": sensors}

    true = spec(0.8, -0.3, -0.7, 2 * scale, -1.5, True)
    learned, ratio = learn(true, spec(*[None] * 5, False), draw(true, 4200), 1000)
    model = learned["model"]
    found = *np.array(model["transition"])[:, 0], model["noise_gain"][1][0], model["control"][1][0] / scale
    assert [*found, learned["sensors"]["c"]["observation"][0][0]] == pytest.approx([0.8, -0.3, -0.7, 2, -1.5], abs=0.06)
    assert ratio < 1.02


@pytest.mark.parametrize(("entry", "scale"), [(-2.0, 1.0), (-0.2, 1e6), (0.2, 1.0), (2.0, 1e-6)])
def test_it_finds_the_sign_of_a_null_entry(entry, scale):
    def spec(entry):
        model = {
            "transition": [[0.5, 0.8], [-0.6, 0.9]],
            "noise_gain": [[1], [0.4]],
            "observation": [[entry and entry * scale, scale]],
        }
        sensors = {name: {"noise": noise * scale**2} for name, noise in NOISES.items()}
        return {"sensors": sensors, "model": {"kind": "state_space", "noise": 1} | model}

    assert learn(spec(entry), spec(None), draw(spec(entry), 2100), 1100)[1] < 1.1


def test_it_learns_full_covariances_and_correlated_sensors():
    noise = np.array([[1, 0.6, 0, 0.3], [0.6, 1, 0.2, 0], [0, 0.2, 2, -1], [0.3, 0, -1, 1]])
    model = {"kind": "arma", "ar": [[[-0.9, 0.1], [0, -0.8]]], "noise": [[1, 0.8], [0.8, 1]]}
    true = {"channels": ["x", "y"], "sensors": ["a", "b"], "model": model, "correlation": {"sensors": noise}}
    spec = true | {"model": model | {"noise": "full"}, "correlation": {"sensors": "full"}}
    learned, ratio = learn(true, spec, draw(true, 6200), 2000)
    assert np.array(learned["correlation"]["sensors"]) == pytest.approx(noise, abs=0.15)
    assert np.array(learned["model"]["noise"]) == pytest.approx(np.array(model["noise"]), abs=0.12)
    assert ratio < 1.02


def test_it_learns_noises_beside_a_known_correlation_with_the_process():
    true = signal(noise=1.0) | {"correlation": {"process": [[0.3, -0.4, 0.5]]}}
    learned, ratio = learn(true, true | {"sensors": list(NOISES)}, draw(true, 4200), 1000)
    assert variances(learned) == pytest.approx(list(NOISES.values()), rel=0.15)
    assert ratio < 1.02


@pytest.mark.parametrize("level", [0.0, 5.4e6])
@pytest.mark.parametrize("joins", [0, 2500])
def test_it_calibrates_against_a_reference_and_keeps_that_after_it_leaves(level, joins):
    true = signal(mean=level, noise=2.0)
    true["sensors"]["b"] |= {"gain": 1.3, "offset": -40.0}
    true["sensors"]["c"] |= {"gain": -1000.0, "offset": 7.0, "noise": 1e6}
    world = draw(true, 8000)
    world.readings["a", "value"][5000:] = world.readings["c", "value"][:joins] = np.nan
    spec = unknown(ar=1) | {"sensors": {"a": {"reference": True}, "b": {}, "c": {}}}
    learned, ratio = learn(true, spec, world, 2400)
    assert [learned["sensors"][name]["gain"][0] for name in "abc"] == pytest.approx([1, 1.3, -1000], rel=0.02)
    assert ratio < 1.05


def test_it_learns_offsets_in_a_model_with_integrators():
    true = EXAMPLES["tracking"].spec() | {"filter": "kalman", "fusion": "measurement"}
    true["sensors"]["b"]["offset"] = [25.0, -1.0]
    spec = true | {"sensors": {"a": {}, "b": {"offset": "learn"}, "c": {}}}
    learned, ratio = learn(true, spec, draw(true, 3000), 500)
    assert learned["sensors"]["b"]["offset"] == pytest.approx([25, -1], abs=0.02)
    assert ratio < 1.02


@pytest.mark.parametrize("identifier", ["likelihood", "rels"])
def test_memory_follows_a_sensor_that_wears(identifier):
    worn = signal()
    worn["sensors"]["a"]["noise"] = 30.0
    before, after = draw(signal(), 4000), draw(worn, 3000, seed=1)
    errors = {}
    for memory in None, 400:
        fuser = run(unknown(ar=1) | {"memory": memory, "identifier": identifier}, before)[0]
        errors[memory] = squared_error(fuser.update(after.by_sensor()), after, 1000)
    assert variances(fuser.learned) == pytest.approx([30, 1, 4], rel=0.4)
    assert errors[400] < errors[None]
    assert errors[400] < (1.25 if identifier == "likelihood" else 2) * squared_error(run(worn, after)[1], after, 1000)


@pytest.mark.parametrize("identifier", ["likelihood", "rels", "riv"])
def test_every_interim_model_is_stable_invertible_and_positive(identifier):
    world = draw(signal(ar=[-1.0], ma=[0.98]), 1200)
    fuser, fits = Fuser(unknown(ar=2, ma=1) | {"identifier": identifier, "memory": 64}), 0
    for start in range(0, 1200, 16):
        fuser.update(world.by_sensor(slice(start, start + 16)))
        if "noise" in (model := fuser.learned["model"]):
            assert max(root_radius(np.array(model[name])) for name in ("ar", "ma")) < 1
            assert min(model["noise"][0][0], *variances(fuser.learned)) > 0
            fits += 1
    assert fits > 50


def test_with_memory_a_learned_offset_follows_a_drift():
    world = draw(signal(), 3000)
    world.readings["b", "value"][:] += np.arange(3000) / 1000
    spec = signal() | {"memory": 200, "guard": True}
    spec["sensors"]["b"]["offset"] = "learn"
    assert run(spec, world)[0].learned["sensors"]["b"]["offset"] == pytest.approx([3], abs=0.4)


def test_a_smooth_signal_shows_no_glitch_when_the_model_changes():
    true = signal(ar=[-1.995, 0.9951], noise=1.0, mean=100.0)
    world = draw(true, 4300)
    result = run(unknown(ar=2), world)[1]
    assert np.abs((table(result.estimate) - table(world.truth)) / table(result.std))[128:].max() < 4.5


def test_what_was_learned_serves_as_a_known_spec():
    fuser = run(unknown(ar=1) | {"channels": {"value": {"unit": "V"}}}, draw(signal(mean=3.0), 2100))[0]
    reused, world = Fuser(fuser.learned), draw(signal(mean=3.0), 100, seed=1)
    result = reused.update(world.by_sensor())
    assert set(result.status) == {"ok"}
    assert result.estimate["value"][50:] == pytest.approx(fuser.update(world.by_sensor()).estimate["value"][50:])
    assert reused.learned["channels"] == {"value": {"unit": "V"}}
