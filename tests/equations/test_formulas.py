"""The parser, the derivatives and the integration, each against a slow twin."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from sensorfuse import Fuser, Spec, SpecError
from sensorfuse.models.equations.system import System

TWINS = {
    "-a ** 2 + 2 ** -b - a ** b ** 0.5": lambda a, b: -(a**2) + 2**-b - a ** (b**0.5),
    "a - b - 1 + a / b / 2e0 * .5": lambda a, b: a - b - 1 + a / b / 4,
    "exp(a) * log(b) + log10(a * b) - sqrt(a + b)": lambda a, b: (
        math.exp(a) * math.log(b) + math.log10(a * b) - (a + b) ** 0.5
    ),
    "sin(a) * cos(b) + tan(a / 3) - atan(b) + atan2(a, -b)": lambda a, b: (
        math.sin(a) * math.cos(b) + math.tan(a / 3) - math.atan(b) + math.atan2(a, -b)
    ),
    "tanh(a) + abs(a - b) + min(a, b) * max(a, 2 * b) + (-a) ** 3": lambda a, b: (
        math.tanh(a) + abs(a - b) + min(a, b) * max(a, 2 * b) - a**3
    ),
}


def system_of(formula):
    spec = Spec.from_dict({"model": {"kind": "equations", "states": ["a", "b"], "derived": {"c": formula}}})
    return System(spec, spec.model)


@pytest.mark.parametrize("formula", TWINS)
def test_a_formula_has_pythons_value_and_its_slopes(formula):
    system, twin = system_of(formula), TWINS[formula]
    for point in np.random.default_rng(0).uniform(0.3, 3, (20, 2)):
        values, slopes = system.linearise([system.shown["c"]], point)
        assert values[0] == pytest.approx(twin(*point), rel=1e-12)
        assert slopes[0] == pytest.approx(
            [(twin(*(point + it)) - twin(*(point - it))) / 2e-6 for it in 1e-6 * np.eye(2)], abs=1e-6
        )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + sqtr(b)", r"unknown name 'sqtr' at character 5 of 'a \+ sqtr\(b\)'; did you mean 'sqrt'"),
        ("a ^ 2", r"unexpected '\^' at character 3 .* write a power as \*\*"),
        ("2 a", "unexpected 'a' at character 3 .* put an operator"),
        ("(a + b", r"'\)' is missing at the end"),
        ("min(a)", r"',' is missing at character 6 .* write min\(a, b\)"),
        ("a +", "a value is missing at the end"),
        ("1e999", "too large a number"),
        ("__import__('os')", "unknown name '__import__'"),
        ("a.real", "unexpected '.'"),
        ("(" * 40 + "a" + ")" * 40, "over 32 levels of nesting"),
        ("a+" * 499 + "a", "has over 500 terms"),
        ("a" * 1001, "at most 1000 characters"),
    ],
)
def test_a_mistake_is_shown_with_its_place(formula, message):
    with pytest.raises(SpecError, match=r"^model\.derived\.c: .*" + message):
        system_of(formula)


def test_derived_names_cannot_blow_a_formula_up():
    derived = {"d0": "a"} | {f"d{it}": f"d{it - 1} * d{it - 1}" for it in range(1, 30)}
    with pytest.raises(SpecError, match="has over 500 terms"):
        Fuser({"model": {"kind": "equations", "states": ["a"], "derived": derived}})


PIECES = [*"ab+-*/(), .0123e^", "**", "exp(", "log(", "sqrt(", "atan2(", "min(", "1e308", "é", "٣", "\n", "\0"]


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=12).map("".join) | st.text(min_size=1, max_size=20))
def test_any_text_is_refused_or_runs(formula):
    spec = {
        "model": {"kind": "equations", "states": {"a": {"rate": formula}, "b": {}}},
        "sensors": {"s": {"measures": formula}, "a": {}},
    }
    try:
        fuser = Fuser(spec)
    except SpecError:
        return
    assert len(fuser.update(dict(zip("sa", np.random.default_rng(0).normal(size=(2, 12)), strict=True)))) == 12
    Fuser(fuser.learned)


def coasted(states, start, span):
    """The estimates and their covariance before and after a gap, from a start that is read almost exactly."""
    sensors = {name: {"noise": 1e-14} for name in states}
    fuser = Fuser(
        {
            "model": {"kind": "equations", "states": states},
            "sensors": sensors,
            "guard": False,
            "outputs": {"covariance": True},
        }
    )
    readings = {name: [value, value, np.nan] for name, value in zip(states, start, strict=True)}
    result = fuser.update(readings, np.array([0, 1e-9, span]))
    return [np.array([result.estimate[it][row] for it in states]) for row in (1, 2)], np.array(
        [[result.covariance[a][b][2] for b in states] for a in states]
    )


@pytest.mark.parametrize("span", [0.01, 1, 10])
def test_rates_are_integrated_over_a_gap(span):
    (start, end), _ = coasted({"x": {"rate": "v"}, "v": {"rate": "-sin(x) - 0.3 * v * abs(v)"}}, [2, 0.1], span)
    exact = solve_ivp(
        lambda _, y: [y[1], -np.sin(y[0]) - 0.3 * y[1] * abs(y[1])], (0, span), start, rtol=1e-11, atol=1e-12
    )
    assert end == pytest.approx(exact.y[:, -1], abs=1e-3)


@pytest.mark.parametrize("span", [0.003, 2, 1e9])
def test_a_stiff_linear_model_and_its_noise_are_exact_over_any_gap(span):
    (start, end), covariance = coasted(
        {"x": {"rate": "1000 * (y - x)"}, "y": {"rate": "-y / 5", "noise": 2}}, [3, 1], span
    )
    drift, noise = np.array([[-1000, 1000], [0, -0.2]]), np.diag([0, 2.0])
    steady = np.linalg.solve(np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift), -noise.ravel()).reshape(2, 2)
    moves = expm(drift * span)
    assert end == pytest.approx(moves @ start, abs=1e-5)
    np.testing.assert_allclose(covariance, steady - moves @ steady @ moves.T, rtol=1e-3)
