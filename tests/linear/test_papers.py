"""The papers' identifiers: each against a slow twin, and on its paper's example."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

from sensorfuse import Spec
from sensorfuse.linear.filters.wiener import gain_from_innovations, innovation_model
from sensorfuse.linear.identify import local
from sensorfuse.linear.identify.gevers_wouters import nearest_spectral_factor, spectral_factor
from sensorfuse.linear.identify.recursive import VAGUE
from sensorfuse.linear.models import polynomials
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system
from sensorfuse_app.examples import EXAMPLES, experiments
from tests.linear.reference import RandomSystem, covariance
from tests.linear.support import NOISES, draw, drop, learn, run, signal, table, unknown, variances

COLOURED = EXAMPLES["ar-colored"].spec() | {
    "disturbance": {"ar": [[[-0.8, 0.1], [0, 0.5]]], "ma": [[[0.3, 0], [0.2, 0]]], "noise": [0.7, 0.7]}
}


def unit_series(name, rows):
    series = table(draw(EXAMPLES[name].spec(), rows).by_sensor()["a"])
    return series / np.sqrt(np.mean(series[10:] ** 2, axis=0))


def regressors(series, lags, delay=0):
    return np.hstack([-series[10 - lag - delay : len(series) - lag - delay] for lag in range(1, lags + 1)])


def test_bcrls_in_matrix_form_equals_the_row_by_row_form():
    series = unit_series("ar-colored", 300)
    noise = 0.01 * np.array([[[0.2, 0.02], [0.02, 0.1]], [[0.1, 0.03], [-0.02, 0.05]], [[0.05, 0], [0.01, 0.02]]])
    found = local.coefficients(local.LocalEstimator("bcrls", 2, 2, 1.0, noise).absorb({}, series, 10))
    first, second = np.hstack(noise[1:]), np.block([[noise[0], noise[1]], [noise[1].T, noise[0]]])
    for channel in range(2):
        inverse, biased, estimate = VAGUE * np.eye(4), np.zeros(4), np.zeros(4)
        for count, (regressor, reading) in enumerate(zip(regressors(series, 2), series[10:, channel], strict=True), 1):
            inverse = inverse - np.outer(inverse @ regressor, inverse @ regressor) / (
                1 + regressor @ inverse @ regressor
            )
            biased = biased + inverse @ regressor * (reading - regressor @ biased)
            estimate = biased + count * inverse @ (first[channel] + second.T @ estimate)
        assert np.hstack(found)[channel] == pytest.approx(estimate, abs=1e-7)


def test_bcrls_removes_the_bias_of_strongly_coloured_noise():
    world = draw(COLOURED, 20_500)
    learned, ratio = learn(
        COLOURED, COLOURED | {"model": {"kind": "arma", "ar": 2}, "identifier": "bcrls"}, world, 10_000
    )
    true, series = np.array(COLOURED["model"]["ar"]), table(world.by_sensor()["a"])
    assert np.abs(np.linalg.lstsq(regressors(series, 2), series[10:])[0].T - np.hstack(true)).max() > 0.7
    assert np.array(learned["model"]["ar"]) == pytest.approx(true, abs=0.15)
    assert np.diag(learned["model"]["noise"]) == pytest.approx([3, 5], rel=0.15)
    assert ratio < 1.02


def test_riv_is_the_instrumental_variable_estimate():
    series = unit_series("arma-colored", 500)
    found = local.coefficients(local.LocalEstimator("riv", 2, 4, 1.0).absorb({}, series, 10))
    instruments = regressors(series, 2, delay=4)
    expected = np.linalg.solve(instruments.T @ regressors(series, 2), instruments.T @ series[10:]).T
    assert np.hstack(found) == pytest.approx(expected, abs=1e-5)


def test_rels_finds_an_arma_innovation_model():
    series = lfilter([1, 0.5, 0.2], [1, -1.2, 0.6], 3 * np.random.default_rng(0).normal(size=20_000))[:, None]
    state = local.LocalEstimator("rels", 2, 2, 1.0).absorb({}, series, 10)
    assert local.coefficients(state).ravel() == pytest.approx([-1.2, 0.6, 0.5, 0.2], abs=0.03)
    assert local.innovation_variance(state)[0, 0] == pytest.approx(9, rel=0.03)


@pytest.mark.parametrize(("order", "size"), [(0, 2), (1, 1), (3, 2), (2, 4)])
def test_gevers_wouters_recovers_an_invertible_model(order, size):
    random = np.random.default_rng(order)
    ma = polynomials.monic(polynomials.with_radius(random.normal(size=(order, size, size)), 0.9))
    noise = covariance(random, size)
    correlations = np.array([sum(ma[j] @ noise @ ma[j - k].T for j in range(k, order + 1)) for k in range(order + 1)])
    found = spectral_factor(correlations)
    assert found[0] == pytest.approx(ma, abs=1e-8)
    assert found[1] == pytest.approx(noise, abs=1e-8)


def test_impossible_correlations_are_mended_before_factorising():
    correlations = np.array([[[1.0]], [[0.6]]])
    assert spectral_factor(correlations) is None
    ma, noise = nearest_spectral_factor(correlations)
    assert 0.5 < ma[1, 0, 0] < 1
    assert ma[1, 0, 0] * noise[0, 0] == pytest.approx(0.6)


@pytest.mark.parametrize(("states", "readings"), [(1, 1), (2, 3), (4, 1), (5, 2), (7, 3)])
def test_the_left_coprime_factors_and_their_gain_match_the_state_space_model(states, readings):
    structure = Structure(Spec.from_dict(RandomSystem(states, states, 2, (readings,), 1.02, correlated=False).spec()))
    system = build_system(structure, structure.unknowns.fill(np.zeros(0)))
    view, transition = system.observation, system.transition
    denominator = polynomials.left_coprime_denominator(view, transition)
    numerator = polynomials.numerator(denominator, view, transition, system.shock_gain)
    delays = 0.37 ** np.arange(len(denominator))
    expected = view @ np.linalg.solve(np.eye(states) / 0.37 - transition, system.shock_gain)
    assert np.linalg.solve(*(np.tensordot(delays, part, 1) for part in (denominator, numerator))) == pytest.approx(
        expected
    )
    # Coprime: A has the model's poles and no others.
    assert np.linalg.det(np.tensordot(delays, denominator, 1)) == pytest.approx(
        np.linalg.det(np.eye(states) - 0.37 * transition)
    )
    prior = solve_discrete_are(transition.T, view.T, system.process_noise, system.noise)
    gain = prior @ view.T @ np.linalg.inv(view @ prior @ view.T + system.noise)
    for predicting in False, True:
        assert gain_from_innovations(system, innovation_model(system), predicting=predicting) == pytest.approx(
            gain, abs=1e-6
        )


def test_the_tracking_model_has_the_published_factor():
    model = EXAMPLES["tracking"].spec()["model"]
    found = polynomials.left_coprime_denominator(np.array(model["observation"], float), np.array(model["transition"]))
    assert found == pytest.approx(np.array([np.eye(2), [[-1, -1.5], [0, -2]], [[0, 0.5], [0, 1]]]))


@pytest.mark.parametrize("name", ["arma-colored", "ar-colored", "ar-common", "tracking"])
def test_each_example_converges_by_its_own_method(name):
    found = experiments.self_tuning(EXAMPLES[name], 12_400, seed=0)
    for field, history in found.learned.items():
        size = 1 if field.endswith(("ar", "ma")) else found.true[field].max()
        assert history[-1] == pytest.approx(
            found.true[field], abs=(0.5 if field == "disturbance.noise" else 0.1) * size
        )
    assert found.error_ratio == pytest.approx(1, abs=0.05)
    assert np.mean(found.difference[-2000:] ** 2) < np.mean(found.difference[64:500] ** 2) / 4


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("arma-colored", "ar"),
        ("arma-colored", "ma"),
        ("ar-colored", "ar"),
        ("ar-common", "ar"),
        ("ar-common", "noise"),
        ("tracking", "noise"),
    ],
)
def test_the_fused_estimate_is_the_average_of_the_local_ones(name, key):
    learned = run(EXAMPLES[name].spec(self_tuning=True), draw(EXAMPLES[name].spec(), 4100))[0].learned
    own = np.array([estimates[key] for estimates in learned["diagnostics"]["local"].values()])
    assert own.std(axis=0).max() > 0
    assert len(own) == 3
    assert own.mean(axis=0) == pytest.approx(np.array(learned["model"][key]))


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("identifier", "model"),
    [
        ("riv", {"ar": 1, "ma": 1}),
        ("rels", {"ar": 1, "ma": 1}),
        ("rels", {"ar": [-0.8], "ma": [0.5], "mean": "learn"}),
        ("correlation", {"ar": [-0.8], "ma": 1, "mean": "learn"}),
    ],
)
def test_they_learn_a_mean_and_the_sensors_noise_in_any_units(identifier, model, missing):
    true = signal(ar=[-0.8], ma=[0.5], noise=1e-6, mean=5.4e6) | {
        "sensors": {name: {"noise": 1e-6 * noise} for name, noise in NOISES.items()}
    }
    world = draw(true, 12_400)
    drop(world, missing)
    learned, ratio = learn(true, unknown(**model) | {"identifier": identifier}, world, 4000)
    assert ratio < 1.03
    assert 1e6 * variances(learned) == pytest.approx(list(NOISES.values()), rel=0.15, abs=0.1)


@pytest.mark.parametrize("identifier", ["rels", "correlation"])
def test_they_learn_the_noises_of_unlike_sensors_under_control(identifier):
    system = RandomSystem(4, states=3, shocks=1, widths=(2, 1, 2), correlated=False)
    system.noises = np.diag([0.1, 0.5, 2, 1, 3, 0.7])
    true = system.spec()
    spec = true | {"model": true["model"] | {"noise": None}, "correlation": None, "identifier": identifier}
    learned, ratio = learn(true, spec, draw(true, 12_400), 4000)
    assert ratio < 1.02
    assert [*learned["model"]["noise"][0], *variances(learned)] == pytest.approx(np.diag(system.noises), rel=0.2)


def test_with_known_dynamics_rels_gives_the_noises_and_the_gains_from_its_ma_models():
    example = EXAMPLES["tracking"]
    learned = run(example.spec(self_tuning=True), draw(example.spec(), 4100))[0].learned
    transition, view = (np.array(example.spec()["model"][name]) for name in ("transition", "observation"))
    for name, own in learned["diagnostics"]["local"].items():
        ar, ma = (polynomials.monic(np.array(own["innovation"][key])) for key in ("ar", "ma"))
        first = ma[1] - ar[1]
        gain = np.linalg.pinv(np.vstack([view, view @ transition])) @ np.vstack([first, ma[2] - ar[2] - ar[1] @ first])
        found = transition @ learned["diagnostics"]["transfer_functions"][name]["numerator"][0]
        assert found == pytest.approx(gain, abs=0.03)
        driven = polynomials.numerator(ar, view, transition, np.eye(3)[:, 2:])
        modelled = polynomials.ma_correlations(ma, np.array(own["innovation"]["noise"]), 3)
        implied = polynomials.ma_correlations(driven, np.array(own["noise"]), 3)
        implied += polynomials.ma_correlations(ar, np.array(learned["sensors"][name]["noise"]), 3)
        assert implied == pytest.approx(modelled, abs=0.03)
    assert "fallbacks" not in learned["diagnostics"]
    # Sampled correlations come close too, but they would give exactly what `correlation` gives.
    sampled = run(example.spec(self_tuning=True) | {"identifier": "correlation"}, draw(example.spec(), 4100))[0].learned
    assert variances(learned) != pytest.approx(variances(sampled), rel=1e-4)


def test_rels_says_when_it_takes_sampled_correlations():
    example = EXAMPLES["tracking"]
    world = draw(example.spec(), 4100)
    drop(world, 0.05)
    learned, sampled = (
        run(example.spec(self_tuning=True) | {"identifier": name}, world)[0].learned for name in ("rels", "correlation")
    )
    assert learned["diagnostics"]["fallbacks"]["rels"] == "sampled_correlations"
    assert variances(learned) == pytest.approx(variances(sampled), rel=1e-9)


def test_wiener_says_when_it_takes_another_gain():
    def fallbacks(spec):
        return run(spec | {"filter": "wiener"}, draw(spec, 5))[0].learned["diagnostics"].get("fallbacks")

    assert fallbacks(signal() | {"fusion": "scalar"}) is None
    assert fallbacks(signal()) == {"wiener": {"fused": "riccati_gain"}}
    model = {"kind": "state_space", "transition": [[1, 0], [0, 0.5]], "noise": 1}
    sensors = {"a": {"observation": [[1, 0]], "noise": 1}, "b": {"observation": [[0, 1]], "noise": 1}}
    found = fallbacks({"model": model, "sensors": sensors, "fusion": "matrix"})
    assert found == {"wiener": {"a": "riccati_gain", "b": "kalman_gain"}}


def test_the_deconvolution_table():
    found = experiments.deconvolution(4000, seed=0)
    published = {
        "a": [0.28086, 0.24502, 0.23321, 0.23214],
        "b": [0.27750, 0.24237, 0.23071, 0.22963],
        "centralized": [0.14117, 0.13067, 0.12607, 0.12509],
        "measurement": [0.14117, 0.13067, 0.12607, 0.12509],
    }
    for name, column in published.items():
        assert found.variances[name] == pytest.approx(column, abs=1e-5)
    assert found.actual == pytest.approx(published["measurement"], rel=0.15)
    assert np.mean(found.input_noise == 0) == pytest.approx(0.75, abs=0.03)
