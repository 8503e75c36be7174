"""The one filter's parts, each against a slow twin: dense algebra on the joint Gaussian of everything."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm, t, truncnorm

from sensorfuse.kalman import joint, learning
from sensorfuse.kalman.interval import truncate
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.learning import Variance
from sensorfuse.kalman.simd import aligned
from sensorfuse.kalman.smoothing import smooth_back
from sensorfuse.kalman.tape import DECAY, LINK, MOVE, OUTPUT, READING, TERM, WHITE, Cursor, Operation, Tape, write
from sensorfuse.records import blank, each
from sensorfuse.robust import median, select
from sensorfuse.sensors import chain
from sensorfuse.sensors.chain import Fault

SEEDS = range(10)
ROWS, PROCESS, NOISE = 8, 0, 1


def records(kind, count):
    return blank(kind, count).view(np.recarray)


class Model:
    """Random sparse transitions and readings, with one process noise and one reading noise to be learned."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.size = size = int(rng.choice([3, 8, 11]))
        root = rng.normal(size=(size, size))
        self.mean, self.covariance, self.output = rng.normal(size=size), root @ root.T, rng.normal(size=size)
        self.moves = [[(*rng.permutation(size)[:2], *rng.uniform(-1, 1, 2)) for _ in range(3)] for _ in range(ROWS)]
        self.decays = [(rng.integers(size), rng.uniform(0.5, 1)) for _ in range(ROWS)]
        self.terms = [[(rng.integers(size), rng.normal()) for _ in range(3)] for _ in range(ROWS)]
        self.readings, self.variances = 3 * rng.normal(size=ROWS), rng.uniform(0.3, 2, 2)

    def dense(self, variances):
        """The mean and covariance of all readings, then all outputs, then the last state."""
        size, readings, outputs = self.size, [], []
        state, sources = np.eye(size, size + 2 * ROWS), np.diag(np.r_[np.zeros(size), np.tile(variances, ROWS)])
        sources[:size, :size] = self.covariance
        for row in range(ROWS):
            for target, other, scale, keep in self.moves[row]:
                state[target] = keep * state[target] + scale * state[other]
            target, keep = self.decays[row]
            state[target] *= keep
            state[target, size + 2 * row] += 1
            readings.append(sum(value * state[index] for index, value in self.terms[row]))
            readings[-1][size + 2 * row + 1] += 1
            outputs.append(self.output @ state)
        loadings = np.vstack([readings, outputs, state])
        return loadings[:, :size] @ self.mean, loadings @ sources @ loadings.T

    def posterior(self):
        mean, covariance = self.dense(self.variances)
        gain = np.linalg.solve(covariance[:ROWS, :ROWS], covariance[:ROWS, ROWS:]).T
        return mean[ROWS:] + gain @ (self.readings - mean[:ROWS]), covariance[ROWS:, ROWS:] - gain @ covariance[
            :ROWS, ROWS:
        ]

    def log_likelihood(self, variances):
        mean, covariance = self.dense(variances)
        return multivariate_normal(mean[:ROWS], covariance[:ROWS, :ROWS]).logpdf(self.readings)

    def filtered(self):
        """Between the rows lie the operations of another hypothesis, which the links must lead past."""
        size, head = self.size, -1
        tape, gaussian = (
            Tape(records(Cursor, 1)[0], records(Operation, 20 * ROWS), aligned(2 * ROWS, size)),
            aligned(size + 1, size),
        )
        gaussian[:size, :size], gaussian[MEAN, :size] = self.covariance, self.mean
        for row in range(ROWS):
            write(tape, MOVE, 0, 1, 7.0, 7.0)
            write(tape, LINK, 0, head, 0.0, 0.0)
            first = tape.cursor.operations
            for move in self.moves[row]:
                write(tape, MOVE, *move)
            write(tape, DECAY, self.decays[row][0], PROCESS, self.variances[PROCESS], self.decays[row][1])
            joint.advance(gaussian, tape.operations[first : tape.cursor.operations], size)
            first, cross = tape.cursor.operations, tape.gains[2 * row]
            for state, value in self.terms[row]:
                write(tape, TERM, state, 0, value, 0.0)
            predicted = joint.project(gaussian, tape.operations[first : tape.cursor.operations], cross, size)
            information = 1 / (predicted + self.variances[NOISE])
            score = information * (
                self.readings[row] - sum(value * gaussian[MEAN, at] for at, value in self.terms[row])
            )
            joint.update(gaussian, cross, score, information, size)
            cross *= information
            write(tape, WHITE, 0, NOISE, self.variances[NOISE], 0.0)
            write(tape, READING, 0, 2 * row, score, information)
            shared = tape.gains[2 * row + 1, :size] = gaussian[:size, :size] @ self.output
            write(tape, OUTPUT, 0, 2 * row + 1, self.output @ gaussian[MEAN, :size], self.output @ shared)
            head = tape.cursor.operations
        return gaussian, tape

    def backward(self, outputs):
        tape, variances, size = self.filtered()[1], blank(Variance, 2), self.size
        operations, head = blank(Operation, len(tape.operations)), int(tape.cursor.operations)
        operations[:] = tape.operations
        work = aligned(size + 1, size), aligned(size), size
        return smooth_back(blank(Cursor, 1), operations, tape.gains, head, variances, outputs, *work), variances


@pytest.mark.parametrize("seed", SEEDS)
def test_the_filter_gives_the_posterior_of_the_last_state(seed):
    model = Model(seed)
    (mean, covariance), gaussian = model.posterior(), model.filtered()[0]
    assert gaussian[MEAN, : model.size] == pytest.approx(mean[ROWS:])
    assert gaussian[:MEAN, : model.size] == pytest.approx(covariance[ROWS:, ROWS:], abs=1e-9)


@pytest.mark.parametrize("rows", [3, ROWS + 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_backward_pass_gives_the_posterior_of_the_newest_outputs(seed, rows):
    model, outputs = Model(seed), np.empty((rows, 2))
    (mean, covariance), (count, _) = model.posterior(), model.backward(outputs)
    assert count == min(rows, ROWS)
    assert outputs[:count] == pytest.approx(np.column_stack([mean, np.diag(covariance)])[:ROWS][::-1][:count])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_backward_pass_gives_the_gradient_of_the_likelihood(seed):
    model, nudge = Model(seed), 1e-5
    variances = model.backward(np.empty((0, 2)))[1]
    for found, factors in zip(variances, np.exp(nudge * np.eye(2)), strict=True):
        rise = model.log_likelihood(model.variances * factors) - model.log_likelihood(model.variances / factors)
        assert (found["squares"] - found["freedom"]) / 2 == pytest.approx(rise / (2 * nudge), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("start", [1e-4, 1, 1e4])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_variance_comes_to_that_of_the_sample_from_any_start(seed, start):
    sample, variance = 3 * np.random.default_rng(seed).normal(size=(100, 20)), records(Variance, 1)[0]
    variance.value = start
    for block in sample:
        for value in block:
            learning.observe(variance, variance.value, value / variance.value, 1 / variance.value)
        learning.step(variance, 0.97, 0.0, False)
    assert variance.value == pytest.approx(np.mean(sample[50:] ** 2), rel=0.15)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-1, 2), (3, 3.5), (-9, -8), (-np.inf, -4), (1, np.inf), (-np.inf, 50), (25, np.inf)],
)
def test_an_interval_gives_the_moments_of_the_truncated_gaussian(low, high):
    std = 2.0
    (chance, score, information), twin = truncate(low, high, std**2), truncnorm(low / std, high / std, scale=std)
    assert chance == pytest.approx(norm.sf(low / std) - norm.sf(high / std), rel=1e-4)
    assert std**2 * score == pytest.approx(twin.mean(), rel=1e-4, abs=1e-9)
    assert std**2 - std**4 * information == pytest.approx(twin.var(), abs=1e-6)


def test_a_narrow_interval_is_an_exact_reading():
    assert truncate(1.0, 1.00001, 4.0) == pytest.approx((1e-5 * norm.pdf(1, scale=2), 0.25, 0.25), rel=1e-4)


def test_an_interval_too_far_for_a_probability_is_a_reading_at_its_near_end():
    assert truncate(-500.0, -400.0, 4.0) == (0, -100, 0.25)


@pytest.mark.parametrize("freedom", [4, 30, 3000])
def test_the_density_of_a_sound_reading_is_students(freedom):
    ratios = [chain.student(x, 4.0, freedom) / t.pdf(x, freedom, scale=2) for x in (0, 1, 7, -12)]
    assert ratios == pytest.approx([ratios[0]] * 4)
    assert ratios[0] == pytest.approx(1, abs=0.3 / freedom)


def test_the_density_of_a_fault_of_any_size_sums_to_one():
    distances = np.geomspace(1e-9, 1e200, 200_000)
    assert 2 * np.trapezoid([chain.any_size(it, 3.0) for it in distances], distances) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_fault_chain_learns_its_transition_matrix(seed):
    rng, fault, faulty, priors = np.random.default_rng(seed), each(Fault, blank(Fault, 1))[0], False, {}
    for draw in rng.random(4000):
        faulty = draw < (0.8 if faulty else 0.05)
        chain.conclude(fault, float(faulty), 0.0, 1.0, 1e6)
        priors[faulty] = chain.prior(fault, 1.0)
    assert priors == pytest.approx({False: 0.05, True: 0.8}, rel=0.25)


@pytest.mark.parametrize("count", [1, 2, 3, 8, 33])
def test_select_and_median_agree_with_sorting(count):
    values = np.random.default_rng(count).integers(0, 12, count + 3).astype(float)
    assert [select(values.copy(), count, rank) for rank in range(count)] == sorted(values[:count])
    assert median(values.copy(), count) == np.median(values[:count])
