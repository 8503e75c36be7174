"""How the cost grows with the rows, the sensors and the channels, and what a late reading costs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.library import from_cold
from benchmarks.method import Size, identical, medians, processor_time, same_filter
from benchmarks.report import Growth, Late, Line, duration, figure, verdict
from benchmarks.scenes import EPOCH, Scene, draw, feed, fuse, plane_tracking, random_walk, stacked
from sensorfuse import Fuser
from sensorfuse.timeline import STRIDE

_NOISE = 1.1  # two timings of equal work can differ by this factor


def tenfold(size: Size) -> Iterator[Line]:
    """The whole run's time, on a random walk."""
    rows = size.rows // 2
    larger = {
        f"rows, {rows:,} to {10 * rows:,}": (random_walk(), 10 * rows),
        "sensors, 3 to 30": (random_walk(sensors=30), rows),
        "channels, 1 to 10": (random_walk(channels=10), rows),
    }
    for work, known in (("Empty spec", False), ("Known model", True)):
        for change, case in larger.items():
            cases = ((random_walk(), rows), case)
            runs = [_run(spec if known else {}, draw(spec, count), size) for spec, count in cases]
            yield grown(work, change, *medians(size.rounds, *runs))


def measurement_fusion(size: Size) -> Iterator[Line]:
    """With readings missing at random the gain never settles, so every row is compressed and filtered in full."""
    rows = size.rows // 4
    for work, missing in (("complete rows", 0.0), ("a tenth of the readings missing", 0.1)):
        specs = {count: plane_tracking(count) for count in (3, 30, 300)}
        scenes = {count: draw(spec, rows, missing=missing) for count, spec in specs.items()}
        _check_against_centralized(specs[30], scenes[30], size)
        seconds = medians(size.rounds, *(_filtering(specs[count], scenes[count], size) for count in specs))
        for count, before, after in zip(specs, seconds, seconds[1:], strict=False):
            line = grown(f"`measurement` fusion, {work}, a row", f"sensors, {count} to {10 * count}", before, after)
            yield line._replace(verdict=verdict(after <= 10 * before * _NOISE))


def late_readings(size: Size) -> Iterator[Line]:
    """The constant is the cost of revising one row that lies as far as can be from the checkpoint before it."""
    held = size.rows // STRIDE * STRIDE
    columns = draw(random_walk(), 2 * held).readings.T
    counts = [count for count in (1, 10, 100, 1000, 10_000) if count < held]
    runs = [run for count in counts for run in (_late(columns, held, count), _new(columns, held, count))]
    seconds = medians(3 * size.rounds, *runs)
    constant = seconds[0]
    yield Late("1", duration(constant), duration(seconds[1]), "the constant")
    for count, late, new in zip(counts[1:], seconds[2::2], seconds[3::2], strict=True):
        yield Late(f"{count:,}", duration(late), duration(new), verdict(late <= (new + constant) * _NOISE))


def grown(work: str, change: str, before: float, after: float) -> Growth:
    return Growth(work, change, duration(before), duration(after), f"{figure(after / before)}×")


def _run(spec: dict[str, Any], scene: Scene, size: Size) -> Callable[[], float]:
    calls = scene.batches(size.batch)
    fuse(Fuser(spec), calls[:1])
    return from_cold(spec, calls, 1)


def _filtering(spec: dict[str, Any], scene: Scene, size: Size) -> Callable[[], float]:
    """Seconds a row for a fuser that is already made."""
    fuser, calls, rows = Fuser(spec), scene.batches(size.batch), len(scene.truth)
    fuse(fuser, calls)
    return lambda: processor_time(lambda: feed(fuser, calls)) / rows


def _check_against_centralized(spec: dict[str, Any], scene: Scene, size: Size) -> None:
    first = scene.batches(size.batch)[:1]
    ours, plain = (stacked(fuse(Fuser(spec | {"fusion": rule}), first)) for rule in ("measurement", "centralized"))
    later = slice(len(ours) // 2, len(ours))
    same_filter(ours[later], plain[later], scene.truth[later])


def _holding(columns: Any, rows: int) -> Fuser:
    """A fuser of the empty spec in which every row can still be revised."""
    fuser = Fuser({"lateness": 1e7})
    fuser.update(*_rows(columns, 0, rows))
    return fuser


def _rows(columns: Any, start: int, stop: int) -> tuple[dict[str, Any], Any]:
    return dict(zip("abc", columns[:, start:stop], strict=True)), EPOCH + np.arange(start, stop)


def _late(columns: Any, held: int, revised: int) -> Callable[[], float]:
    row, without = held - revised, columns.copy()
    without[0, row] = np.nan
    fuser, reading = _holding(without, held), ({"a": float(columns[0, row])}, EPOCH + row)
    in_order = _holding(columns, row).update(*_rows(columns, row, held))
    identical(fuser.update(*reading).estimate["value"], in_order.estimate["value"], "late and punctual estimates")
    values = iter(columns[0, row] + np.linspace(0.001, 0.01, 1000))  # a repeat of the same value could be passed over
    return lambda: processor_time(lambda: fuser.update({"a": float(next(values))}, EPOCH + row))


def _new(columns: Any, held: int, count: int) -> Callable[[], float]:
    """The same rows as the late reading revises, arriving in order."""

    def run() -> float:
        fuser, rows = _holding(columns, held - count), _rows(columns, held - count, held)
        return processor_time(lambda: fuser.update(*rows))

    return run
