"""The simulated systems, and sensorfuse's run over their readings."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sensorfuse import Fuser, Spec
from sensorfuse.arrays import Matrix, Vector
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import System, build_system
from sensorfuse.linear.simulation import Simulation, simulate

EPOCH = 1_700_000_000.0
Call = tuple[dict[str, Any], Vector | float | None]  # the arguments of `Fuser.update`


class Scene(NamedTuple):
    system: System
    simulation: Simulation

    @property
    def readings(self) -> Matrix:
        return np.column_stack(list(self.simulation.readings.values()))

    @property
    def truth(self) -> Matrix:
        return np.column_stack(list(self.simulation.truth.values()))

    def batches(self, size: int, *, timed: bool = False) -> list[Call]:
        """With `timed`, the rows are a second apart."""
        times = np.arange(len(self.truth), dtype=np.float64) + EPOCH
        cuts = [slice(start, start + size) for start in range(0, len(times), size)]
        return [(self.simulation.by_sensor(cut), times[cut] if timed else None) for cut in cuts]

    def single_rows(self, *, timed: bool = False) -> list[Call]:
        """Plain floats by sensor, and by channel if there are several."""
        calls = []
        for step, values in enumerate(self.readings.tolist()):
            row: dict[str, Any] = {}
            for (sensor, channel), value in zip(self.simulation.readings, values, strict=True):
                row[sensor] = value if channel == "value" else row.get(sensor, {}) | {channel: value}
            calls.append((row, EPOCH + step if timed else None))
        return calls


def draw(true_spec: dict[str, Any], rows: int, *, seed: int = 0, activity: float = 1.0, missing: float = 0.0) -> Scene:
    """`missing` is the chance of each reading after the first row to be left out."""
    spec = Spec.from_dict(true_spec)
    structure = Structure(spec)
    simulation, random = simulate(spec, rows, seed, activity), np.random.default_rng(seed + 1)
    for column in simulation.readings.values():
        column[1:][random.random(rows - 1) < missing] = np.nan
    return Scene(build_system(structure, structure.unknowns.fill(np.zeros(0))), simulation)


def fuse(fuser: Fuser, calls: Iterable[Call]) -> list[dict[str, Vector]]:
    return [fuser.update(readings, time).estimate for readings, time in calls]


def feed(fuser: Fuser, calls: Iterable[Call]) -> None:
    """Read each result's estimate and let it go, as a stream's consumer does."""
    for readings, time in calls:
        fuser.update(readings, time).estimate  # noqa: B018


def stacked(estimates: Iterable[dict[str, Vector]]) -> Matrix:
    return np.vstack([np.column_stack(list(estimate.values())) for estimate in estimates])


def plane_tracking(sensors: int = 3) -> dict[str, Any]:
    """Position, speed and acceleration on two axes. Each sensor sees both positions."""
    axes = np.eye(2)
    model = {
        "kind": "state_space",
        "transition": np.kron(axes, [[1, 0.1, 0.005], [0, 0.99, 0.1], [0, 0, 0.95]]).tolist(),
        "noise_gain": np.kron(axes, [[0], [0], [1]]).tolist(),
        "observation": np.kron(axes, [[1, 0, 0]]).tolist(),
        "noise": 0.1,
    }
    return {"channels": ["x", "y"], "sensors": _unequal(sensors), "model": model}


def random_walk(sensors: int = 3, channels: int = 1) -> dict[str, Any]:
    names = ["value"] if channels == 1 else [f"c{number}" for number in range(channels)]
    identity = np.eye(channels).tolist()
    model = {"kind": "state_space", "transition": identity, "observation": identity, "noise": 0.01}
    return {"channels": names, "sensors": _unequal(sensors), "model": model}


def _unequal(count: int) -> dict[str, Any]:
    return {f"s{number}": {"noise": (0.04, 0.25, 1.0)[number % 3]} for number in range(count)}
