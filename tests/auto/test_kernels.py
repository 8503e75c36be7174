"""Each numerical routine against a slow twin."""

from functools import cache
from itertools import product

import numba
import numpy as np
import pytest
from scipy.linalg import expm

from sensorfuse import robust
from sensorfuse.auto import blame, dynamics, intake, noises, signal, tuning
from sensorfuse.auto.calibrate import Errors, View
from sensorfuse.auto.fuse import Fused
from sensorfuse.auto.row import Row
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.state import Sensor
from sensorfuse.kalman.update import forget_along
from sensorfuse.records import blank
from sensorfuse.sensors import calibration, lag, verdict

SIGNAL_AND_CENTRE = np.outer([1, 0, 1], [1, 0, 1])
WORK = np.full((4, 3), np.nan)  # a routine that reads its scratch space before writing it gives NaN


@cache
def compiled(inner):
    """An `inner` routine that Python can call."""
    return numba.njit(inner.py_func, error_model="numpy")


def make_lane(mean, covariance):
    lane = blank(dynamics.Lane, 1)[0]
    lane["state"], lane["covariance"] = mean, covariance
    return lane


def normal(residual, variance):
    return np.exp(-0.5 * residual**2 / variance) / np.sqrt(2 * np.pi * variance)


def van_loan(span, walk, push=0.0, damping=0.0, frequency=0.0):
    """Φ and Q for the states (s, v, m), from the matrix exponential. Without a push there is no slope."""
    if not push:
        return np.diag([1.0, 0, 1]), walk * span * SIGNAL_AND_CENTRE
    stiffness = damping**2 + frequency**2
    drift = np.array([[0, 1, 0], [-stiffness, -2 * damping, stiffness], [0, 0, 0]])
    diffusion = walk * SIGNAL_AND_CENTRE + np.diag([0, push, 0])
    both = expm(span * np.block([[-drift, diffusion], [np.zeros((3, 3)), drift.T]]))
    return both[3:, 3:].T, both[3:, 3:].T @ both[:3, 3:]


def predicted(mean, covariance, transition, added):
    return transition @ mean, transition @ covariance @ transition.T + added


def corrected(mean, covariance, reading, noise, seen=0):
    gain = covariance[seen] / (covariance[seen, seen] + noise)
    return mean + gain * (reading - mean[seen]), covariance - np.outer(gain, covariance[seen])


def jumped(mean, covariance, reading, noise):
    """A jump of unknown size is the limit of a very large one."""
    return corrected(mean, covariance + 1e8 * SIGNAL_AND_CENTRE, reading, noise)


def merged(chances, means, covariances):
    mean = np.average(means, axis=0, weights=chances)
    squares = [
        covariance + np.outer(own - mean, own - mean) for own, covariance in zip(means, covariances, strict=True)
    ]
    return mean, np.average(squares, axis=0, weights=chances)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 20, 41])
def test_select_and_median_agree_with_sorting(count):
    for values in np.random.default_rng(count).integers(-5, 6, (30, count)):
        found = [compiled(robust.select)(np.r_[values, -99.0], count, rank) for rank in range(count)]
        assert found == sorted(values)
        assert compiled(robust.median)(np.r_[values, -99.0], count) == np.median(values)


@pytest.mark.parametrize("span", [1e-4, 0.3, 1.0, 17.0])
@pytest.mark.parametrize(
    "rates", [(0.0, 0.0, 0.0), (0.7, 0.0, 0.0), (0.7, 0.02, 0.4), (0.7, 0.3, 1e-3), (0.7, 1e-4, 2.0)]
)
def test_a_filter_step_agrees_with_matrix_algebra(span, rates):
    rng = np.random.default_rng(1)
    mean, root = rng.normal(size=3), rng.normal(size=(3, 3))
    lane = make_lane(mean, root @ root.T)
    compiled(dynamics.set_transition)(lane, span, 0.3, *rates)
    compiled(dynamics.predict)(lane)
    compiled(dynamics.correct)(lane, 1.5, 0.2)
    mean, covariance = corrected(*predicted(mean, root @ root.T, *van_loan(span, 0.3, *rates)), 1.5, 0.2)
    np.testing.assert_allclose(lane["state"], mean, rtol=1e-6)
    np.testing.assert_allclose(lane["covariance"], covariance, rtol=1e-5, atol=1e-8)


def test_a_jump_is_an_update_after_a_very_large_step():
    rng = np.random.default_rng(1)
    mean, root = rng.normal(size=3), rng.normal(size=(3, 3))
    lane = make_lane(mean, root @ root.T)
    compiled(dynamics.jump)(lane, 9.0, 0.2)
    mean, covariance = jumped(mean, root @ root.T, 9.0, 0.2)
    np.testing.assert_allclose(lane["state"], mean, atol=1e-5)
    np.testing.assert_allclose(lane["covariance"], covariance, atol=1e-5)


def test_the_score_is_the_gradient_of_the_joint_likelihood():
    rng, logs, count = np.random.default_rng(2), np.log([0.05, 0.02, 0.1, 0.5]), 40
    readings = 0.7 * np.sin(0.5 * np.arange(count)) + 0.5 * rng.normal(size=count)

    def log_likelihood(logs):
        transition, added = van_loan(1, *np.exp(logs))
        joint, state = np.zeros((count, count)), np.eye(3)
        for i in range(count):
            state = transition @ state @ transition.T + added
            for j in range(i, count):
                joint[i, j] = joint[j, i] = (np.linalg.matrix_power(transition, j - i) @ state)[0, 0]
        joint += 0.25 * np.eye(count)
        return -0.5 * (np.linalg.slogdet(joint)[1] + readings @ np.linalg.solve(joint, readings))

    shape, lanes = blank(tuning.Shape, 1)[0], blank(dynamics.Lane, 5)
    shape["parameters"], lanes["covariance"] = logs, np.eye(3)
    for nudged, lane in enumerate(lanes, -1):
        compiled(tuning.prepare)(lane, shape, tuning.CYCLE, nudged, 1.0)
    for reading in readings:
        for lane in lanes:
            compiled(dynamics.predict)(lane)
        compiled(tuning.accumulate)(shape, lanes, reading, 0.25, np.full(32, np.nan))
        for lane in lanes:
            compiled(dynamics.correct)(lane, reading, 0.25)
    gradient = [(log_likelihood(logs + step) - log_likelihood(logs - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(shape["score"], gradient, rtol=0.03, atol=0.02)


@pytest.mark.parametrize(("size", "held"), [(1, []), (2, []), (4, []), (4, [1]), (4, [0, 3])])
def test_the_newton_step_agrees_with_a_dense_solve(size, held):
    rng, shape, work = np.random.default_rng(3), blank(tuning.Shape, 1)[0], np.full(32, np.nan)
    root = rng.normal(size=(4, 4))
    shape["information"], shape["score"] = np.tril(root @ root.T), rng.normal(size=4)
    compiled(tuning._solve)(shape, size, sum(1 << i for i in held), work)
    free, expected = [i for i in range(size) if i not in held], np.zeros(size)
    information = root @ root.T + tuning._PRIOR_INFORMATION * np.eye(4)
    expected[free] = np.linalg.solve(information[np.ix_(free, free)], shape["score"][free])
    np.testing.assert_allclose(work[:size], expected, atol=1e-12)


def imm_step(rates, shares, chances, filters, span, reading, noise, jump):
    """The interacting multiple model filter, in which only the rungs are entered from the mixture."""
    switch = signal.SWITCH * span
    entering = switch * (signal._LEAST_SHARE + (1 - len(rates) * signal._LEAST_SHARE) * shares)
    staying, whole, densities, after = (1 - switch) * chances, merged(chances, *zip(*filters, strict=True)), [], []
    for mode, own in enumerate(filters):
        if mode >= tuning.SHAPES:
            own = merged([staying[mode], entering[mode]], *zip(own, whole, strict=True))
        mean, covariance = predicted(*own, *van_loan(span, *rates[mode]))
        densities.append(normal(reading - mean[0], covariance[0, 0] + noise))
        after.append((corrected if densities[-1] > jump else jumped)(mean, covariance, reading, noise))
    chances = (staying + entering) * (np.array(densities) + jump)
    return chances / chances.sum(), after


def test_the_mixture_agrees_with_a_plain_interacting_multiple_model_filter():
    rng, noise, jump = np.random.default_rng(4), 0.2, 1e-4
    inside, shapes, lanes = blank(signal.Signal, 1)[0], blank(tuning.Shape, 3), blank(dynamics.Lane, signal.LANES)
    mixture, shares = signal.Mixture(inside, shapes, lanes), rng.dirichlet(np.ones(signal.MODES))
    chances, filters = shares.copy(), [(np.zeros(3), np.eye(3))] * signal.MODES
    inside["unit"], inside["noise"], inside["chances"], inside["shares"] = 1, noise, chances, shares
    parameters = [0.05, 0.02, 0.1, 0.5]
    shapes["parameters"], lanes["covariance"] = np.log(parameters), np.eye(3)
    rates = [parameters[:size] for size in tuning.SIZES] + list(noise * np.array(signal.RUNGS))
    spans, rows = rng.choice([0.5, 1.0, 3.0], 60), np.arange(60)
    readings = np.sin(rows / 4) + 12 * (rows >= 30) + np.sqrt(noise) * rng.normal(size=60)
    for span, reading in zip(spans, readings, strict=True):
        compiled(signal.advance)(mixture, inside["time"] + span, 1.0, np.empty((signal.MODES, 3)))
        distance = reading - inside["estimate"]
        compiled(signal.update)(mixture, distance, noise, jump, False, np.full(32, np.nan))
        chances, filters = imm_step(rates, shares, chances, filters, span, reading, noise, jump)
        mean, covariance = merged(chances * (chances > signal.NEGLIGIBLE), *zip(*filters, strict=True))
        np.testing.assert_allclose(inside["chances"], chances, atol=1e-5)
        np.testing.assert_allclose([inside["estimate"], inside["variance"]], [mean[0], covariance[0, 0]], atol=1e-5)


def test_forgetting_takes_away_information_along_the_view_alone():
    rng, rate = np.random.default_rng(5), 0.3
    root, view = rng.normal(size=(3, 3)), rng.normal(size=3)
    before, after = root @ root.T, root @ root.T
    compiled(forget_along)(after, view, rate, np.full(3, np.nan))
    lost = np.outer(view, view) / (view @ before @ view) * rate / (1 + rate)
    np.testing.assert_allclose(np.linalg.inv(after), np.linalg.inv(before) - lost, rtol=1e-8)


def test_what_is_known_exactly_is_not_forgotten():
    covariance = np.diag([0.0, 2.0, 3.0])
    compiled(forget_along)(covariance, np.array([1.0, 0, 0]), 0.3, np.full(3, np.nan))
    np.testing.assert_array_equal(covariance, np.diag([0, 2, 3]))


@pytest.mark.parametrize("constant", [0.3, 4.0, 50.0])
def test_the_trail_agrees_with_a_joint_filter_of_the_signal_and_what_the_sensor_sees(constant):
    rng, trail, walk, noise = np.random.default_rng(6), blank(lag.Trail, 1)[0], 0.3, 0.1
    trail["lag"], estimate, variance = constant, 0.0, 1.0
    mean, joint = np.zeros(2), np.ones((2, 2))
    for row, (span, drift) in enumerate(zip(rng.uniform(0.2, 3, 50), 0.2 * rng.normal(size=50), strict=True)):
        reading, heard, kept = np.sin(row / 5) + 0.3 * rng.normal(), row % 4 != 3, constant / (constant + span)
        follows = np.array([[1, 0], [1 - kept, kept]])
        mean, joint = predicted(mean + np.array([drift, 0]), joint + np.diag([walk * span, 0]), follows, 0)
        joint[1, 1] += (1 - kept**2) * (lag._MISFIT * constant * trail["speed"]) ** 2
        mean, joint = corrected(mean, joint, reading, noise, seen=1) if heard else (mean, joint)

        move = lag.Move(span, 1.0, drift, variance, variance / (variance + walk * span))
        estimate, variance = estimate + drift, variance + walk * span
        behind, slope, doubt = compiled(lag.foresee)(trail, move)
        gain = heard * variance * slope / (slope**2 * variance + doubt + noise)
        moved = gain * (reading - estimate - behind)
        estimate, variance = estimate + moved, (1 - gain * slope) * variance
        compiled(lag.follow)(trail, move, moved, 100.0)
        if heard:
            compiled(lag.correct)(trail, reading - estimate - trail["behind"], noise)

        tied = np.array([1, 1 + trail["coupling"]])
        np.testing.assert_allclose([estimate, estimate + trail["behind"]], mean, atol=1e-9)
        np.testing.assert_allclose(variance * np.outer(tied, tied) + np.diag([0, trail["variance"]]), joint, atol=1e-9)


@pytest.mark.parametrize("free", [calibration.GAIN, calibration.LAG])
def test_a_calibration_agrees_with_weighted_least_squares(free):
    """With either the gain or the lag held, the readings are linear in the rest. The prior is tight enough that no
    step of the gain is cut short."""
    rng, fitted, pivot, states = np.random.default_rng(7), blank(calibration.Calibration, 1)[0], 20.0, [0, free]
    signals, speeds, variances = rng.normal(23, 3, 40), rng.normal(size=40), rng.uniform(0.01, 0.5, 40)
    design = np.column_stack([np.ones(40), signals - pivot, -speeds])[:, states]
    readings = signals + design @ [0.8, 0.03] + np.sqrt(variances) * rng.normal(size=40)
    fitted["pivot"], fitted["gain"], fitted["covariance"][states, states] = pivot, 1.0, [4.0, 1e-4]
    for value, speed, variance, reading in zip(signals, speeds, variances, readings, strict=True):
        residual = compiled(calibration.signal_for)(fitted, reading) - (value - fitted["lag"] * speed)
        at = calibration.Point(value, speed)
        compiled(calibration.learn)(fitted, at, residual, variance / fitted["gain"] ** 2, WORK.copy())
    covariance = np.linalg.inv(np.diag([1 / 4, 1e4]) + design.T @ (design / variances[:, None]))
    found = np.array([fitted["offset"], fitted["gain"] - 1, fitted["lag"]])
    np.testing.assert_allclose(found[states], covariance @ design.T @ ((readings - signals) / variances), rtol=1e-8)
    np.testing.assert_allclose(fitted["covariance"][np.ix_(states, states)], covariance, rtol=1e-8)


@pytest.mark.parametrize("variances", [[0.3], [0.3, 0.4], [0.05, 1, 2]])
def test_the_noise_score_with_its_echo_is_the_gradient_of_the_likelihood(variances):
    """Of a random walk's filter, whose predictions depend on the noises while their variances are held."""
    rng, variances, count, doubt, step = np.random.default_rng(8), np.array(variances), len(variances), 0.2, 1e-8
    readings = np.cumsum(0.3 * rng.normal(size=(60, 1)), axis=0) + np.sqrt(variances) * rng.normal(size=(60, count))

    def log_likelihood(variances):
        total, estimate, joint = 0.0, 0.0, doubt + np.diag(variances)
        for row in readings:
            pull = np.linalg.solve(joint, row - estimate)
            total -= 0.5 * (np.linalg.slogdet(joint)[1] + (row - estimate) @ pull)
            estimate += doubt * pull.sum()
        return total

    # A noise that is known almost exactly moves by its variance times the score, and so adds the scores up.
    rules, sensors, view = (
        blank(Rules, 1)[0],
        blank(Sensor, count),
        View(blank(verdict.Evidence, count), blank(Errors, count)),
    )
    noise, pooled = sensors["noise"], 1 / np.sum(1 / variances)
    noise["low"] = noise["high"] = noise["usual_low"] = noise["usual_high"] = np.sqrt(variances)
    noise["covariance"], noise["age"], rules["memory"] = step, 1e15, 1e15
    sensors["known"]["noise"] = sensors["known"]["gain"] = np.nan
    sensors["known"]["low"], sensors["known"]["high"] = -np.inf, np.inf
    sensors["calibration"]["ready"], sensors["intake"]["role"] = True, intake.OFFERED
    sensors["share"]["row"], view.evidence["kind"], view.evidence["slope"] = pooled / variances, verdict.READING, 1
    view.evidence["variance"] = view.errors["white"] = variances
    estimate, retained, move = 0.0, pooled / (doubt + pooled), lag.Move(1.0, 1.0, 0.0, doubt, 1.0)
    for values in readings:
        view.evidence["residual"], distance = values - estimate, pooled * np.sum((values - estimate) / variances)
        fused, update = (
            Fused(count, True, True, distance, pooled, pooled),
            signal.Update((1 - retained) * distance, retained, 0.0, False),
        )
        estimate += update.moved
        row = Row(view, np.ones(count, bool), fused, update, move, 0.0, estimate, retained * doubt, 0.0, 0.0, False)
        compiled(noises.learn_noises)(rules, sensors, row, WORK.copy())
    nudges = np.exp(1e-5 * np.eye(count))
    gradient = [(log_likelihood(variances * by) - log_likelihood(variances / by)) / 2e-5 for by in nudges]
    np.testing.assert_allclose(np.log(noise["low"] ** 2 / variances) / step, gradient, rtol=1e-3, atol=1e-3)


def explanations(evidence, outlook, jump_rate):
    """The probability of each subset's being the sound readings, with the signal integrated out on a grid."""

    def any_size(distance, variance):
        return 1 / (2 * verdict._SIZES * np.sqrt(distance**2 + verdict.ORDINARY**2 * variance))

    moves = np.linspace(-60, 60, 1201)
    prior = sum(chance * normal(moves - mean, variance) for chance, mean, variance in outlook.forecast)
    prior = prior + jump_rate * any_size(moves, outlook.variance)
    errors = evidence["residual"] - evidence["slope"] * moves[:, None]
    sound = (1 - evidence["outlier"]) * normal(errors, evidence["variance"])
    faulty = evidence["outlier"] * any_size(errors, evidence["variance"])
    subsets = list(product([False, True], repeat=len(evidence)))
    likelihoods = np.array([prior @ np.where(subset, sound, faulty).prod(axis=1) for subset in subsets])
    return dict(zip(subsets, likelihoods / likelihoods.sum(), strict=True))


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_the_verdict_is_the_subset_that_enumeration_clearly_favours(count):
    rng, jumps, evidence = np.random.default_rng(count), blank(verdict.Jumps, 1)[0], blank(verdict.Evidence, count)
    outlook = verdict.Outlook(np.array([[0.7, -0.15, 0.5], [0.3, 0.35, 2.0]]), 1.0, 1e6, 1.0)
    evidence["kind"], evidence["caution"], evidence["voice"], jumps["rows"] = verdict.READING, 1, 1, 1000
    clear, wrong = 0, []
    for _ in range(300):
        jumps["count"], evidence["outlier"] = rng.choice([0, 10, 100]), 10 ** rng.uniform(-4, -1, count)
        evidence["slope"], evidence["variance"] = rng.uniform(0.6, 1, count), rng.uniform(0.2, 2, count)
        move = rng.uniform(-40, 40) if rng.random() < 0.3 else rng.normal()
        residuals = evidence["slope"] * move + np.sqrt(evidence["variance"]) * rng.normal(size=count)
        evidence["residual"] = np.where(rng.random(count) < 0.2, rng.uniform(-30, 30, count), residuals)
        sound, dissent = np.ones(count, bool), compiled(verdict.find_dissent)(evidence, outlook, np.full(count, np.nan))
        if not np.isnan(dissent):
            compiled(verdict.judge)(jumps, outlook, evidence, evidence, dissent, sound)
        rate = (jumps["count"] + verdict._PRIOR_JUMPS) / (jumps["rows"] + verdict._PRIOR_ROWS)
        chances = explanations(evidence, outlook, rate)
        if max(chances.values()) > 0.9:
            clear += 1
            wrong += [evidence["residual"].copy()] * (tuple(sound) != max(chances, key=chances.get))
    assert clear > 150
    assert len(wrong) <= 0.03 * clear  # the verdict compares three explanations, not all


@pytest.mark.parametrize(("shifts", "left"), [([0.1, 4], [0, 3.9]), ([-1, 4], [-1, 4]), ([0, 3, 4], [-3, 0, 1])])
def test_only_the_part_of_their_jumps_that_most_sensors_share_is_the_signals(shifts, left):
    rules, sensors = blank(Rules, 1)[0], blank(Sensor, len(shifts))
    sensors["calibration"]["ready"], sensors["calibration"]["gain"], sensors["drift"]["shift"] = True, 1, shifts
    compiled(blame.apportion)(blank(blame.Blame, 1)[0], rules, sensors, 0.0, np.empty(len(shifts)))
    assert sensors["drift"]["shift"] == pytest.approx(left)
