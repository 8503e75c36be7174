"""Readings that state their own standard deviation, and the state's whole covariance."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal

from sensorfuse import BatchError, Fuser, SpecError, smooth
from tests.linear.reference import Joint, RandomSystem
from tests.linear.support import NOISES, RULES, draw, signal, table, unknown

SCALES = {"s0": 1.5, "s1": 0.5, "s2": 1.0}
WALK = {"kind": "state_space", "transition": [[1]], "observation": [[1]], "noise": 0.1}


def matrices(result):
    return np.array([list(row.values()) for row in result.covariance.values()]).transpose(2, 0, 1)


def stated_case(correlated, steps=16):
    """Stds that change, stay the same, or are left out; and the joint Gaussian that they make."""
    system = RandomSystem(4)
    system.noises[:2, 2:] = system.noises[2:, :2] = 0
    system.noises[2:, 2:] *= np.ones((5, 5)) if correlated else np.eye(5)
    readings, stds = system.random.normal(size=(steps, 5)), 10 ** system.random.uniform(-1, 1, (steps, 5))
    readings[3:][system.random.random((steps - 3, 5)) < 0.2] = np.nan
    stds[system.random.random(stds.shape) < 0.3] = stds[:2] = stds[:5, 2] = np.nan
    ratios = np.nan_to_num(
        stds * np.repeat(list(SCALES.values()), (2, 1, 2)) / np.diag(system.noises)[2:] ** 0.5, nan=1
    )
    noises = [system.noises * np.outer(*[np.r_[1, 1, row]] * 2) for row in ratios]
    spec = system.spec(outputs={"covariance": True})
    for name, scale in SCALES.items():
        spec["sensors"][name]["std_scale"] = scale
    return (
        spec,
        system.batch(readings),
        system.batch(stds),
        readings,
        Joint(system, np.zeros((steps, 2)), steps, noises),
    )


def phones(rows, seed=0, scales=(3.0, 0.5)):
    """Two sensors whose accuracy changes from reading to reading, and which misstate it by a factor each."""
    random = np.random.default_rng(seed)
    truth, stds = np.cumsum(random.normal(0, 0.1**0.5, rows)), random.choice([0.2, 3.0], (2, rows))
    readings = truth + np.reshape(scales, (2, 1)) * stds * random.normal(size=stds.shape)
    return truth, dict(zip("ab", readings, strict=True)), dict(zip("ab", stds, strict=True))


def cut(columns, rows):
    return {name: column[rows] for name, column in columns.items()}


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_the_filter_equals_gaussian_conditioning(rule, correlated):
    spec, batch, stds, readings, joint = stated_case(correlated)
    result = Fuser(spec | {"fusion": rule}).update(batch, std=stds)
    for step in 3, 5, 10, 15:
        mean, covariance, _ = joint.fuse(rule, joint.states[step], readings[: step + 1], np.asarray)
        tolerance = 1e-4 if rule == "covariance_intersection" else 1e-8
        assert table(result.estimate)[step] == pytest.approx(mean, abs=tolerance)
        assert matrices(result)[step] == pytest.approx(covariance, abs=tolerance)
    assert np.array_equal(matrices(result), matrices(result).swapaxes(1, 2))
    assert np.diagonal(matrices(result), axis1=1, axis2=2) == pytest.approx(table(result.std) ** 2)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_smoother_and_its_likelihood_equal_gaussian_conditioning(correlated):
    spec, batch, stds, readings, joint = stated_case(correlated)
    found = smooth(batch, spec=spec, std=stds)
    for step, target in enumerate(joint.states):
        mean, covariance, _ = joint.fuse("centralized", target, readings, np.asarray)
        assert table(found.estimate)[step] == pytest.approx(mean, abs=1e-8)
        assert matrices(found)[step] == pytest.approx(covariance, abs=1e-8)
    present = ~np.isnan(readings.ravel())
    seen = np.vstack(joint.readings)[present]
    expected = multivariate_normal(seen[:, 0], seen @ joint.spread @ seen.T).logpdf(readings.ravel()[present])
    assert found.log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize("fields", [{}, {"fusion": "matrix"}, {"disturbance": {"noise": 0.5}}, {"guard": True}])
def test_a_constant_std_is_a_noise_and_a_settled_gain_follows_its_change(fields):
    def spec(**noises):
        return (
            signal() | {"sensors": {name: {"noise": noises.get(name, 1), "std_scale": 2} for name in NOISES}} | fields
        )

    readings = draw(spec(a=0.25, c=9), 400).by_sensor()
    found = Fuser(spec()).update(readings, std={"a": 0.25, "c": np.repeat([1.5, 3.0], 200)})
    for noise, rows in (9, slice(200)), (36, slice(350, None)):
        expected = Fuser(spec(a=0.25, c=noise)).update(readings).to_pandas().drop(columns="status")
        assert found.to_pandas().drop(columns="status")[rows].to_numpy() == pytest.approx(expected[rows].to_numpy())


def test_the_fitted_scale_is_where_the_likelihood_peaks():
    _, readings, stds = phones(300)

    def fitted(**own):
        sensors = {"a": {"noise": 1} | own, "b": {"noise": 1, "std_scale": 0.5}}
        return smooth(readings, spec={"model": WALK, "sensors": sensors}, std=stds)

    best = minimize_scalar(
        lambda scale: -fitted(std_scale=scale).log_likelihood, bounds=(1, 9), options={"xatol": 1e-3}
    )
    assert fitted().learned["sensors"]["a"]["std_scale"] == pytest.approx(best.x, rel=2e-3)


@pytest.mark.parametrize("start", [0, 1500])
@pytest.mark.parametrize(
    "spec",
    [
        {
            "model": WALK | {"initial": {"mean": [0], "covariance": 0.1}},
            "sensors": {"a": {"noise": 40}, "b": {"noise": 1}},
        },
        {"model": WALK | {"noise": None}, "sensors": ["a", "b"], "guard": True},
        {"model": {"kind": "arma", "ar": 1}, "sensors": ["a", "b"]},
    ],
)
def test_scales_are_learned_also_from_stds_that_begin_late(spec, start):
    truth, readings, stds = phones(3000)
    late = {name: np.where(np.arange(3000) < start, np.nan, column) for name, column in stds.items()}
    true = {"model": WALK, "sensors": {"a": {"noise": 1, "std_scale": 3}, "b": {"noise": 1, "std_scale": 0.5}}}
    fuser = Fuser(spec)
    results = fuser.update(readings, std=late), Fuser(true).update(readings, std=stds), Fuser(spec).update(readings)
    told, best, untold = (np.mean((table(it.estimate)[:, 0] - truth)[start + 200 :] ** 2) for it in results)
    assert told < 1.05 * best < 0.5 * untold
    assert [fuser.learned["sensors"][name]["std_scale"] for name in "ab"] == pytest.approx([3, 0.5], rel=0.12)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_std_in_another_unit_is_learned(scale):
    _, readings, stds = phones(600, scales=(1, 1))
    fuser = Fuser({"model": WALK, "sensors": {"a": {"noise": 1}, "b": {"noise": 4.5}}})
    fuser.update(readings, std={"a": stds["a"] / scale})
    assert fuser.learned["sensors"]["a"]["std_scale"] == pytest.approx(scale, rel=0.15)
    assert "std_scale" not in fuser.learned["sensors"]["b"]


@pytest.mark.parametrize(
    "spec",
    [
        {"model": WALK, "sensors": {"a": {"noise": 40, "std_scale": 3}, "b": {"noise": 1}}, "guard": True},
        {"model": WALK, "sensors": ["a", "b"], "memory": 100},
    ],
)
def test_when_the_column_first_comes_changes_no_bit(spec):
    (_, readings, stds), time, spec = phones(400), np.arange(400), spec | {"period": 1, "lateness": 50}
    stds["a"][:130] = stds["b"][:205] = np.nan
    whole, fuser, parts = Fuser(spec), Fuser(spec), []
    expected = whole.update(readings, time, std=stds)
    for rows in np.split(time, [100, 140, 141, 200, 210, 230, 390]):
        sent = {name: column for name, column in cut(stds, rows).items() if not np.isnan(column).all()}
        parts.append(table(fuser.update(cut(readings, rows), rows, std=sent).estimate))
        fuser = Fuser.from_bytes(fuser.to_bytes())
    assert np.array_equal(np.vstack(parts), table(expected.estimate), equal_nan=True)
    assert fuser.to_bytes() == whole.to_bytes()
    fuser.change({"lateness": 10})
    assert fuser.learned["sensors"] == whole.learned["sensors"]


def test_the_guard_judges_a_reading_by_the_std_that_it_states():
    spec = {"model": WALK, "sensors": {name: {"noise": 1, "std_scale": 1} for name in "ab"}, "guard": True}
    truth, readings, stds = phones(300, scales=(1, 1))
    readings["a"][[100, 200]], stds["a"][[100, 200]] = truth[[100, 200]] + 20, [20, 0.2]
    for result in Fuser(spec).update(readings, std=stds), smooth(readings, spec=spec, std=stds):
        assert [row for row, status in enumerate(result.status) if status != "ok"] == [200]


def test_the_warm_up_weighs_by_the_stated_stds():
    result = Fuser(unknown(ar=1)).update({"a": 10.0, "b": 20.0}, std={"a": 1, "b": 3})
    assert (result.status, result.estimate["value"][0]) == (["warming_up"], pytest.approx(11))
    assert result.weights["a"]["value"][0] == pytest.approx(0.9)


@pytest.mark.parametrize("std", [1e-300, 1e100])
@pytest.mark.parametrize("fusion", ["measurement", "centralized"])
def test_an_extreme_std_means_all_or_nothing(std, fusion):
    spec = {"model": WALK, "sensors": {"a": {"noise": 1, "std_scale": 1e20}, "b": {"noise": 1}}, "fusion": fusion}
    result = Fuser(spec).update({"a": [None, 5.0, 5.0], "b": [1.0, 1.0, 1.0]}, std={"a": std})
    assert result.estimate["x0"] == pytest.approx([1, 5, 5] if std < 1 else [1, 1, 1])
    assert result.weights["a"]["x0"][1:] == pytest.approx(float(std < 1))


@pytest.mark.parametrize(
    ("spec", "more", "message"),
    [
        (signal() | {"filter": "wiener"}, {"std": {"a": 1}}, "^std: .* constant gain; use 'kalman'"),
        (unknown(ar=1) | {"identifier": "rels"}, {"std": {"a": 1}}, "^std: .*'rels' .* use 'likelihood'"),
        (signal() | {"correlation": {"process": [[0.1, 0, 0]]}}, {"std": {"a": 1}}, "^std: .*correlation.process"),
        (signal(), {"covariates": {"rh": 80}}, "^covariates: .* subtract the effect"),
    ],
)
def test_what_a_method_cannot_take_is_refused_and_changes_nothing(spec, more, message):
    fuser = Fuser(spec)
    before = fuser.to_bytes()
    for call in fuser.update, lambda readings, **more: smooth(readings, spec=spec, **more):
        with pytest.raises(BatchError, match=message):
            call({"a": 1.0}, **more)
    assert fuser.to_bytes() == before


def test_effects_and_too_many_scales_are_refused():
    with pytest.raises(SpecError, match=r"^sensors.a.effects: .* subtract the effect"):
        Fuser(signal() | {"sensors": {"a": {"noise": 1, "effects": {"rh": 0.1}}}})
    many = dict.fromkeys(map(str, range(150)), 1.0)
    with pytest.raises(BatchError, match=r"^std: give each sensor's `std_scale`"):
        Fuser(signal() | {"sensors": {name: {"noise": 1} for name in many}}).update(many, std=many)
