"""`Fuser` beside FilterPy and statsmodels, in this process.

Each check of the answers comes first, and so also loads the kernels. Every timed run then has a new `Fuser`.
"""

from collections.abc import Callable, Iterator
from typing import Any

from benchmarks import peers
from benchmarks.method import Size, interleaved, nearly_optimal, processor_time, same_filter
from benchmarks.report import Line, compare
from benchmarks.scenes import Call, Scene, draw, feed, fuse, plane_tracking, random_walk, stacked
from sensorfuse import Fuser, smooth
from sensorfuse.arrays import Matrix
from sensorfuse_app.examples import EXAMPLES, Example

Runs = dict[str, tuple[dict[str, Any], list[Call], float]]  # by the line's name: the spec, the calls and the target
TIMINGS = {"untimed": False, "timed": True}


def known_model(size: Size) -> Iterator[Line]:
    for missing, target in (0.0, 5), (0.01, 2), (0.1, 2):
        yield _known_filter(draw(plane_tracking(), 5 * size.rows, missing=missing), _holes(missing), target, size)


def _known_filter(scene: Scene, name: str, target: float, size: Size) -> Line:
    spec, calls, peer = plane_tracking(), scene.batches(size.batch), peers.fastest_statsmodels(scene)
    answers = _agree(stacked(fuse(Fuser(spec), calls)), peer(), scene)
    rows = len(scene.truth)
    ours, theirs = interleaved(3 * size.rounds, _made_beforehand(spec, calls, rows), _a_row(peer, rows))
    return compare(f"Known model, {name}; statsmodels", ours, theirs, target, answers)


def known_one_row(size: Size) -> Iterator[Line]:
    spec, rows = plane_tracking() | {"period": 1}, size.rows // 4
    scene = draw(spec, rows)
    for name, timed in TIMINGS.items():
        calls = scene.single_rows(timed=timed)
        answers = _agree(stacked(fuse(Fuser(spec), calls)), peers.filterpy(scene.system, scene.readings), scene)
        ours, theirs = interleaved(3 * size.rounds, _made_beforehand(spec, calls, rows), filterpy_step(scene))
        yield compare(f"Known model, one row a call, {name}; FilterPy", ours, theirs, 2, answers)


def smoothing(size: Size) -> Iterator[Line]:
    for missing in 0.0, 0.1:
        scene = draw(plane_tracking(), 5 * size.rows, missing=missing)
        yield _smoother(scene, f"known model, {_holes(missing)}", size.rounds, fitting=False)


def fitting(size: Size) -> Iterator[Line]:
    for missing in 0.0, 0.1:
        scene = draw(plane_tracking(), size.rows // 4, missing=missing)
        yield _smoother(scene, f"8 variances fitted, {_holes(missing)}", min(size.rounds, 3), fitting=True)


def _smoother(scene: Scene, name: str, rounds: int, *, fitting: bool) -> Line:
    spec, readings, rows = plane_tracking(), scene.simulation.by_sensor(), len(scene.truth)
    if fitting:
        spec |= {"model": spec["model"] | {"noise": None}, "sensors": list(spec["sensors"])}
    peer = peers.fastest_smoother(scene, fitting=fitting)
    found = stacked([smooth(readings, spec=spec).estimate])
    answers = learned_well(found, peer(), scene) if fitting else _agree(found, peer(), scene)
    ours, theirs = interleaved(rounds, _a_row(lambda: smooth(readings, spec=spec), rows), _a_row(peer, rows))
    return compare(f"`smooth`, {name}; statsmodels", ours, theirs, 5 if fitting else 2, answers)


def _holes(missing: float) -> str:
    return f"{missing:.0%} of readings missing" if missing else "complete rows"


def _agree(ours: Matrix, theirs: Matrix, scene: Scene) -> str:
    settled = slice(min(peers.SETTLING, len(ours) // 2), None)
    return same_filter(ours[settled], theirs[settled], scene.truth[settled])


def _a_row(work: Callable[[], object], rows: int) -> Callable[[], float]:
    return lambda: processor_time(work) / rows


def _made_beforehand(spec: dict[str, Any], calls: list[Call], rows: int) -> Callable[[], float]:
    """Seconds a row, without making the fuser, as the peer's model is made beforehand too."""

    def filtering() -> float:
        fuser = Fuser(spec)
        return processor_time(lambda: feed(fuser, calls)) / rows

    return filtering


def papers(size: Size) -> Iterator[Line]:
    for example in EXAMPLES.values():
        scene = draw(example.spec(), size.rows, activity=example.activity)
        yield from _beside_filterpy(scene, _methods(example, scene.batches(size.batch)), size)


def empty_spec(size: Size) -> Iterator[Line]:
    scene = draw(random_walk(), size.rows)
    runs: Runs = {
        f"Empty spec, 3 sensors, {name}": ({}, scene.batches(size.batch, timed=timed), 15)
        for name, timed in TIMINGS.items()
    }
    yield from _beside_filterpy(scene, runs, size)


def one_row(size: Size) -> Iterator[Line]:
    scene = draw(random_walk(), size.rows)
    runs: Runs = {
        f"Empty spec, one row a call, {name}": ({}, scene.single_rows(timed=timed), 1)
        for name, timed in TIMINGS.items()
    }
    yield from _beside_filterpy(scene, runs, size)


def from_cold(spec: dict[str, Any], calls: list[Call], rows: int) -> Callable[[], float]:
    """Seconds a row, with making the fuser and all of its learning."""
    return _a_row(lambda: feed(Fuser(spec), calls), rows)


def filterpy_step(scene: Scene) -> Callable[[], float]:
    readings = scene.readings
    return _a_row(lambda: peers.filterpy(scene.system, readings), len(readings))


def learned_well(ours: Matrix, optimal: Matrix, scene: Scene) -> str:
    later = slice(len(optimal) // 2, None)
    return nearly_optimal(ours[later], optimal[later], scene.truth[later])


def _methods(example: Example, calls: list[Call]) -> Runs:
    if example.name == "deconvolution":
        return {f"`{example.name}`, which has nothing to learn": (example.spec(), calls, 10)}
    spec = example.spec(self_tuning=True)
    return {
        f"`{example.name}` by `{spec['identifier']}`": (spec, calls, 10),
        f"`{example.name}` by `likelihood`": (spec | {"identifier": "likelihood"}, calls, 2),
    }


def _beside_filterpy(scene: Scene, runs: Runs, size: Size) -> Iterator[Line]:
    optimal = peers.filterpy(scene.system, scene.readings)
    for name, (spec, calls, target) in runs.items():
        answers = learned_well(stacked(fuse(Fuser(spec), calls)), optimal, scene)
        ours, theirs = interleaved(size.rounds, from_cold(spec, calls, size.rows), filterpy_step(scene))
        yield compare(f"{name}; FilterPy", ours, theirs, target, answers)
