"""Slow and plain twins of the motion model."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import block_diag, expm

from tests.motion.scenes import ON_AXES, rms


def singer(span, time_constant, variance=1.0):
    """Φ and Q of one axis, by Van Loan's exponential."""
    drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / time_constant]])
    both = expm(span * np.block([[-drift, np.diag([0, 0, 2 * variance / time_constant])], [np.zeros((3, 3)), drift.T]]))
    return both[3:, 3:].T, both[3:, 3:].T @ both[:3, 3:]


def condition(time, readings, time_constant, variance):
    """One axis's states at all times, given (row, level, value, variance) readings and nothing of the first position
    and velocity. Returns their means and covariances, and the log-likelihood given the first two readings."""
    count, moves = len(time), [singer(span, time_constant, variance) for span in np.diff(time)]
    response = np.eye(3 * count)
    for row, (transition, _) in enumerate(moves):
        response[3 * row + 3 : 3 * row + 6, : 3 * row + 3] = transition @ response[3 * row : 3 * row + 3, : 3 * row + 3]
    prior = response @ block_diag(np.diag([0, 0, variance]), *(noise for _, noise in moves)) @ response.T
    rows, levels, values, variances = map(np.array, zip(*readings, strict=True))
    seen = 3 * rows + levels
    spread, free = prior[np.ix_(seen, seen)] + np.diag(variances), response[:, :2]
    precision = np.linalg.inv(spread)
    information = free[seen].T @ precision @ free[seen]
    start = np.linalg.solve(information, free[seen].T @ precision @ values)
    gain, left = prior[:, seen] @ precision, values - free[seen] @ start
    unexplained = free - gain @ free[seen]
    covariance = prior - gain @ prior[seen] + unexplained @ np.linalg.solve(information, unexplained.T)
    volumes = (
        np.linalg.slogdet(spread)[1] + np.linalg.slogdet(information)[1] - 2 * np.linalg.slogdet(free[seen[:2]])[1]
    )
    log_likelihood = -0.5 * ((len(seen) - 2) * np.log(2 * np.pi) + volumes + left @ precision @ left)
    blocks = np.array([covariance[3 * row : 3 * row + 3, 3 * row : 3 * row + 3] for row in range(count)])
    return (free @ start + gain @ left).reshape(count, 3), blocks, log_likelihood


def integrators(order, density):
    """A chain of integrators that white noise drives: constant velocity, or constant acceleration."""
    ranks, factorials = np.arange(order), np.array([1, 1, 2])
    ahead, powers, tails = (
        np.abs(ranks - ranks[:, None]),
        2 * order - 1 - ranks - ranks[:, None],
        factorials[order - 1 - ranks],
    )
    return lambda span: (
        np.triu(span**ahead / factorials[ahead]),
        density * span**powers / powers / np.outer(tails, tails),
    )


def extended_filter(scene, chain, *, biases=True):
    """FilterPy's, told the first position, every noise and which readings are faulty. One update a row."""
    axes, sensors, order = len(scene.axes), list(scene.sensors.values()), len(chain(1.0)[0])
    places = np.cumsum([axes * order] + [axes * biases * (it.measures in ON_AXES[1:]) for it in sensors])
    values = np.hstack([sensor.sound for sensor in sensors])
    variances = np.hstack([np.broadcast_to(np.reshape(it.std, (-1, 1)) ** 2, it.sound.shape) for it in sensors])
    angles = np.concatenate([[it.measures == "bearing"] * it.sound.shape[1] for it in sensors])
    peer, size, last = ExtendedKalmanFilter(places[-1], len(angles)), axes * order, None
    peer.x, peer.P, peer.Q = np.zeros(places[-1]), 1e4 * np.eye(places[-1]), np.zeros((places[-1], places[-1]))
    peer.x[:axes], estimates = scene.truth[0], np.empty_like(scene.truth)
    for row, span in enumerate(np.diff(scene.time, prepend=scene.time[0]).round(9)):
        if span != last:
            peer.F[:size, :size], peer.Q[:size, :size] = (np.kron(it, np.eye(axes)) for it in chain(span))
            last = span
        peer.predict()
        if (present := ~np.isnan(values[row])).any():
            seen = [_see(it, peer.x, axes, *places[at : at + 2]) for at, it in enumerate(sensors)]
            expected, slopes = (np.concatenate(part)[present] for part in zip(*seen, strict=True))
            residual = values[row, present] - expected
            residual = np.where(angles[present], (residual + 180) % 360 - 180, residual)
            peer.dim_z = len(expected)
            peer.update(
                expected + residual,
                lambda _, it=slopes: it,
                lambda _, it=expected: it,
                np.diag(variances[row, present]),
            )
        estimates[row] = peer.x[:axes]
    return estimates


def _see(sensor, state, axes, bias, end):
    if sensor.measures in ON_AXES:
        slopes = np.eye(axes, len(state), axes * ON_AXES.index(sensor.measures))
        slopes += np.eye(axes, len(state), bias) * (end > bias)
        return slopes @ state, slopes
    first, slopes = axes * (sensor.measures == "speed"), np.zeros((1, len(state)))
    away = state[first : first + axes] - (sensor.at or 0)
    if sensor.measures == "bearing":
        slopes[0, :2] = np.degrees([away[1], -away[0]]) / (away[:2] @ away[:2])
        return np.degrees([np.arctan2(away[0], away[1])]), slopes
    slopes[0, first : first + axes] = away / (np.linalg.norm(away) or 1)
    return np.array([np.linalg.norm(away)]), slopes


def by_hand(scene, exponent):
    """The error of the filter that one would build by hand, if its process noise is 10 to this power."""
    order = 3 if any(sensor.measures == "acceleration" for sensor in scene.sensors.values()) else 2
    return rms((extended_filter(scene, integrators(order, 10.0**exponent)) - scene.truth)[scene.later])
