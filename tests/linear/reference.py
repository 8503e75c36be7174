"""Slow, plain answers: each quantity is a linear map of one Gaussian vector, and estimates are conditional means."""

from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize


def covariance(random, size):
    root = random.normal(size=(size, size + 2))
    return root @ root.T / (size + 2)


class RandomSystem:
    """A state-space model with controls, offsets, gains, unlike sensors, and all noises correlated."""

    def __init__(self, seed, states=3, shocks=2, widths=(2, 1, 2), radius=0.9, correlated=True):
        self.random = random = np.random.default_rng(seed)
        transition = random.normal(size=(states, states))
        self.transition = transition * radius / np.abs(np.linalg.eigvals(transition)).max()
        self.control, self.gain = random.normal(size=(states, 2)), random.normal(size=(states, shocks))
        self.spans = {f"s{index}": slice(*pair) for index, pair in enumerate(pairwise(np.cumsum([0, *widths])))}
        self.observation, self.offset = random.normal(size=(sum(widths), states)), random.normal(size=sum(widths))
        self.noises = covariance(random, shocks + sum(widths))
        if not correlated:
            self.noises *= block_diag(*(np.ones((size, size)) for size in (shocks, *widths)))
        self.mean, self.covariance = random.normal(size=states), covariance(random, states)
        self.shocks = shocks

    def spec(self, **fields):
        shocks = self.shocks
        model = {
            "kind": "state_space",
            "transition": self.transition,
            "control": self.control,
            "noise_gain": self.gain,
            "noise": self.noises[:shocks, :shocks],
            "initial": {"mean": self.mean, "covariance": self.covariance},
        }
        sensors = {
            name: {
                "observation": self.observation[span] / 2,
                "gain": 2.0,
                "offset": self.offset[span],
                "channels": [f"c{index}" for index in range(span.stop - span.start)],
            }
            for name, span in self.spans.items()
        }
        correlation = {"sensors": self.noises[shocks:, shocks:], "process": self.noises[:shocks, shocks:]}
        return {"model": model, "sensors": sensors, "correlation": correlation} | fields

    def batch(self, readings):
        return {
            name: {f"c{index}": column for index, column in enumerate(readings[:, span].T)}
            for name, span in self.spans.items()
        }


class Joint:
    """All states, noises and readings of a run, each as a map from [1, x(0) − mean, (w, v)(0), (w, v)(1), …]."""

    def __init__(self, system, controls, steps, noises=None):
        """`noises` has the covariance of (w, v) for each step, if that varies."""
        self.system = system
        self.spread = block_diag(0, system.covariance, *(noises or [system.noises] * steps))
        size, states, each = len(self.spread), len(system.mean), len(system.noises)
        one = np.eye(1, size)[0]
        state = np.eye(states, size, k=1) + np.outer(system.mean, one)
        self.states, self.shocks, self.readings = [], [], []
        for step in range(steps):
            noises = np.eye(each, size, k=1 + states + step * each)
            self.states.append(state)
            self.shocks.append(noises[: system.shocks])
            self.readings.append(system.observation @ state + noises[system.shocks :] + np.outer(system.offset, one))
            state = system.transition @ state + system.gain @ self.shocks[-1]
            state = state + np.outer(system.control @ controls[step], one)

    def predicted(self, step, ahead, controls):
        """x(step + ahead), had the controls after `step` been zero."""
        target = self.states[step + ahead].copy()
        for later in range(1, ahead):
            power = np.linalg.matrix_power(self.system.transition, ahead - 1 - later)
            target[:, 0] -= power @ self.system.control @ controls[step + later]
        return target

    def condition(self, target, readings, span=slice(None)):
        """The target's mean given the readings in a span of columns, and its error as a map."""
        values = readings[:, span].ravel()
        seen = np.vstack([maps[span] for maps in self.readings[: len(readings)]])[~np.isnan(values)]
        gain = target @ self.spread @ seen.T @ np.linalg.inv(seen @ self.spread @ seen.T)
        return target[:, 0] + gain @ (values[~np.isnan(values)] - seen[:, 0]), target - gain @ seen

    def fuse(self, rule, target, readings, part=np.diag):
        """The estimate, a part of its stated covariance, and the local filters' weights."""
        if rule in ("measurement", "centralized"):
            estimate, error = self.condition(target, readings)
            return estimate, part(error @ self.spread @ error.T), None
        estimates, errors = zip(
            *(self.condition(target, readings, span) for span in self.system.spans.values()), strict=True
        )
        count, size = len(errors), len(target)
        joint = np.vstack(errors) @ self.spread @ np.vstack(errors).T
        if rule == "covariance_intersection":
            weights, stated = intersection([error @ self.spread @ error.T for error in errors])
        else:
            assumed = {
                "matrix": joint,
                "diagonal": joint * np.kron(np.ones((count, count)), np.eye(size)),
                "scalar": np.kron(np.einsum("iaja->ij", joint.reshape(count, size, count, size)), np.eye(size)),
            }[rule]
            stack = np.tile(np.eye(size), (count, 1))
            bordered = np.block([[assumed, stack], [stack.T, np.zeros((size, size))]])
            weights = np.linalg.pinv(bordered, 1e-13)[-size:, :-size]
            stated = weights @ joint @ weights.T
        return weights @ np.concatenate(estimates), part(stated), weights


def intersection(covariances):
    information = np.linalg.inv(covariances)
    count = len(covariances)

    def bound(shares):
        return np.linalg.inv(np.tensordot(shares, information, 1))

    shares = minimize(
        lambda shares: np.trace(bound(shares)),
        np.full(count, 1 / count),
        jac=lambda shares: -np.einsum("ab,ibc,ca->i", bound(shares), information, bound(shares)),
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        method="SLSQP",
        tol=1e-15,
    ).x
    return np.hstack([share * bound(shares) @ own for share, own in zip(shares, information, strict=True)]), bound(
        shares
    )
