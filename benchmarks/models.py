"""The rates of `equations` and `attitude`, beside FilterPy's extended filter and VQF."""

from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter  # type: ignore[import-untyped]
from scipy.signal import lfilter
from vqf import VQF  # type: ignore[import-untyped]

from benchmarks.method import Size, interleaved, processor_time, require
from benchmarks.report import Line, compare
from sensorfuse import Fuser
from sensorfuse.arrays import Matrix, Vector
from tests.attitude.scenes import RATE, SPEC, tilt, tumbling
from tests.motion.scenes import rms, stacked

_KETTLE = {
    "model": {
        "kind": "equations",
        "states": {"water": {"rate": "(20 + rise * heater - water) / tau", "initial": 25}},
        "inputs": ["heater"],
        "constants": {"tau": {"initial": 80}, "rise": {"initial": 60}},
    },
    "sensors": {"ntc": {"measures": "3.3 / (1 + exp(3950 * (1 / (water + 273.15) - 1 / 298.15)))"}},
}
_VOLTS = 0.02  # the thermistor's noise


def _divider(water: Any) -> Any:
    return 3.3 / (1 + np.exp(3950 * (1 / (water + 273.15) - 1 / 298.15)))


def _by_hand(volts: Vector, heater: Vector) -> Vector:
    """With derivatives worked out by hand, and told the noise. The state is the water, tau and the rise."""

    def slopes(x: Vector) -> Matrix:
        read = _divider(x[0])
        return np.array([[read * (1 - read / 3.3) * 3950 / (x[0] + 273.15) ** 2, 0, 0]])

    peer, found = ExtendedKalmanFilter(3, 1), np.empty(len(volts))
    peer.x, peer.P, peer.R, peer.Q = (
        np.array([25.0, 80, 60]),
        np.diag([25.0, 400, 400]),
        np.array([[_VOLTS**2]]),
        np.diag([0, 1e-4, 1e-4]),
    )
    for row, reading in enumerate(volts):
        (water, tau, rise), heat = peer.x, heater[row - 1] * (row > 0)
        kept, goal = np.exp(-1 / tau), 20 + rise * heat
        peer.F = np.array([[kept, (water - goal) * kept / tau**2, heat * (1 - kept)], [0, 1, 0], [0, 0, 1]])
        peer.predict()
        peer.x = np.array([goal + (water - goal) * kept, tau, rise])
        peer.update(reading, slopes, lambda x: _divider(x[:1]))
        found[row] = peer.x[0]
    return found


def _timed(size: Size, *works: Callable[[], Any]) -> list[list[float]]:
    return list(interleaved(size.rounds, *(partial(lambda it: processor_time(it) / size.rows, work) for work in works)))


def equations(size: Size) -> Iterator[Line]:
    rng, time = np.random.default_rng(0), np.arange(float(size.rows))
    heater = (time // 100 % 2).astype(float)
    water = 20 + lfilter([0, 70 * -np.expm1(-1 / 100)], [1, -np.exp(-1 / 100)], heater)
    volts, later = _divider(water) + rng.normal(0, _VOLTS, size.rows), slice(size.rows // 2, None)

    def ours() -> Vector:
        fuser, parts = Fuser(_KETTLE), (slice(first, first + size.batch) for first in range(0, size.rows, size.batch))
        return np.concatenate(
            [
                fuser.update({"ntc": volts[it]}, time[it], control={"heater": heater[it]}).estimate["water"]
                for it in parts
            ]
        )

    errors = [rms((it - water)[later]) for it in (ours(), _by_hand(volts, heater))]
    answers = f"errors of {errors[0]:.2f} and {errors[1]:.2f} °C"
    require(max(errors) < 0.5, answers)
    mine, theirs = _timed(size, ours, partial(_by_hand, volts, heater))
    yield compare(
        "Equations, a kettle with two unknown constants; FilterPy's extended filter", mine, theirs, 5, answers
    )


def attitude(size: Size) -> Iterator[Line]:
    readings, time, truth = tumbling(0, rows=size.rows)
    vectors = [stacked(it, "xyz") for it in readings.values()]

    def ours() -> Any:
        return Fuser(SPEC).update(readings, time)

    def theirs() -> Any:
        return VQF(1 / RATE).updateBatch(*vectors)["quat9D"]

    later, peer = (
        slice(size.rows // 2, None),
        SimpleNamespace(estimate=dict(zip(("qw", "qx", "qy", "qz"), theirs().T, strict=True))),
    )
    errors = [rms(tilt(it, truth)[later]) for it in (ours(), peer)]
    answers = f"tilt errs by {errors[0]:.2f}° and {errors[1]:.2f}°"
    require(errors[0] < 1.5 * errors[1] + 0.2, answers)
    mine, peers = _timed(size, ours, theirs)
    yield compare("Attitude, nine channels; VQF", mine, peers, 0.05, answers)
