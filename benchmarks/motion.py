"""The motion model beside FilterPy's extended filter, built by hand and told every noise and fault.

`python -m benchmarks.motion` prints the errors, and `python -m benchmarks motion` the rates.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter  # type: ignore[import-untyped]

from benchmarks.method import Size, interleaved, processor_time, require
from benchmarks.report import Line, compare
from sensorfuse import Fuser
from sensorfuse.arrays import Matrix
from tests.motion.reference import by_hand
from tests.motion.scenes import SCENES, Scene, radar, rms, stacked

SEEDS = range(3)
_DENSITY = 10**-0.5  # of the radar's acceleration: the best in hindsight


def extended_filter(scene: Scene) -> Matrix:
    """The plain loop for a radar at the origin, with matrices made once and both readings in one update."""

    def expected(x: Matrix) -> Matrix:
        return np.array([np.hypot(x[0], x[1]), np.degrees(np.arctan2(x[0], x[1]))])

    def slopes(x: Matrix) -> Matrix:
        distance = np.hypot(x[0], x[1])
        turn = np.degrees(1 / distance**2)
        return np.array([[x[0] / distance, x[1] / distance, 0, 0], [turn * x[1], -turn * x[0], 0, 0]])

    def residual(read: Matrix, foreseen: Matrix) -> Matrix:
        return np.array([read[0] - foreseen[0], (read[1] - foreseen[1] + 180) % 360 - 180])

    peer, estimates = ExtendedKalmanFilter(4, 2), np.empty_like(scene.truth)
    peer.x, peer.P = np.array([*scene.truth[0], 0, 0]), 1e4 * np.eye(4)
    peer.F, peer.Q = np.kron([[1, 1], [0, 1]], np.eye(2)), _DENSITY * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
    peer.R = np.diag([sensor.std**2 for sensor in scene.sensors.values()])
    for row, reading in enumerate(np.hstack([sensor.sound for sensor in scene.sensors.values()])):
        peer.predict()
        peer.update(reading, slopes, expected, residual=residual)
        estimates[row] = peer.x[:2]
    return estimates


def rate(size: Size) -> Iterator[Line]:
    scene = radar(np.random.default_rng(0), size.rows)
    batches = [scene.batch(slice(first, first + size.batch)) for first in range(0, size.rows, size.batch)]
    ours, theirs = stacked(scene.fuse()[1].estimate, scene.axes), extended_filter(scene)
    ratio = rms((ours - scene.truth)[scene.later]) / rms((theirs - scene.truth)[scene.later])
    answers = f"error {ratio:.3f}× the peer's"
    require(0.8 < ratio < 1.1, answers)

    def from_cold() -> None:
        fuser = Fuser(scene.spec())
        for batch in batches:
            fuser.update(**batch)

    contenders = (
        lambda work=work: processor_time(work) / size.rows for work in (from_cold, partial(extended_filter, scene))
    )
    yield compare(
        "Motion, a range and a bearing; FilterPy's extended filter", *interleaved(size.rounds, *contenders), 10, answers
    )


def best_exponent(scene: Scene) -> tuple[float, float]:
    """Of the process noise by hand, from a coarse and then a fine grid; and the error that it leaves."""
    error = cache(partial(by_hand, scene))
    coarse = min(range(-3, 4, 2), key=error)
    best = min((coarse + shift for shift in (-1, -0.5, 0, 0.5, 1)), key=error)
    return best, error(best)


def main() -> None:
    print("| scene | error / by hand | error / its std | smoothed / live | exponent |\n|" + " --- |" * 5)
    for make in SCENES:
        figures, exponent = [], best_exponent(make(np.random.default_rng(SEEDS[0])))[0]
        for seed in SEEDS:
            scene = make(np.random.default_rng(seed))
            live = scene.fuse()[1]
            error = rms(scene.error(live)[scene.later])
            claimed, smoothed = rms(scene.std(live)[scene.later]), rms(scene.error(scene.smooth()))
            figures.append((error / by_hand(scene, exponent), error / claimed, smoothed / error))
        cells = (f"{min(column):.2f} to {max(column):.2f}" for column in zip(*figures, strict=True))
        print(f"| {make.__name__.replace('_', ' ')} | {' | '.join(cells)} | {exponent:g} |", flush=True)


if __name__ == "__main__":
    main()
