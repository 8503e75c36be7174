"""How everything is measured: the sizes, the cores, the rounds, and the checks that answers agree."""

import os
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sensorfuse.arrays import Matrix


class Size(NamedTuple):
    rounds: int
    rows: int  # of a run
    batch: int  # rows
    requests: int  # of a round of one-row requests
    subscribers: int
    published: int  # results for the subscribers
    sessions: int
    first_start: bool
    history: float = 1.0  # the share of a million rows, of a month, and of two hours of a late sensor
    clusters: tuple[int, ...] = (1, 3)  # servers of NATS


FULL = Size(5, 20_000, 1000, 4800, 1000, 100, 10_000, first_start=True)
QUICK = Size(2, 5000, 1000, 1600, 100, 20, 500, first_start=False, history=0.2)


class Cores(NamedTuple):
    load: int
    measured: int


_allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [0]
cores = Cores(_allowed[0], _allowed[-1])


@contextmanager
def pinned(core: int) -> Iterator[None]:
    """Keep this thread, and the processes that it starts, on one core."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def processor_time(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def interleaved(rounds: int, *contenders: Callable[[], float]) -> list[list[float]]:
    """Each contender's figure in each round. They take turns, so that a slow spell of the machine hits them all."""
    figures = [[contender() for contender in contenders] for _ in range(rounds)]
    return [list(column) for column in zip(*figures, strict=True)]


def medians(rounds: int, *contenders: Callable[[], float]) -> list[float]:
    return [statistics.median(figures) for figures in interleaved(rounds, *contenders)]


class Disagreement(Exception):
    """The answers differ, so their times mean nothing."""


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise Disagreement(otherwise)


def identical(ours: ArrayLike, expected: ArrayLike, what: str) -> None:
    require(np.array_equal(ours, expected), f"{what} differ")


def same_filter(ours: Matrix, peer: Matrix, truth: Matrix) -> str:
    """Two runs of one filter differ by rounding, and by when each takes its gain for settled."""
    gap = float(np.abs(ours - peer).max()) / _rms(peer - truth)
    require(gap < 1e-4, f"the estimates differ by {gap:.1e} of their error")
    return f"differ by {gap:.0e} of the error"


def nearly_optimal(ours: Matrix, peer: Matrix, truth: Matrix) -> str:
    """A filter that had to learn the model must come close to the optimal one that was given it."""
    ratio = _rms(ours - truth) / _rms(peer - truth)
    require(0.95 < ratio < 1.1, f"the error is {ratio:.3f} times the peer's")
    return f"error {ratio:.3f}× the peer's"


def _rms(values: Matrix) -> float:
    return float(np.sqrt(np.mean(values**2)))
