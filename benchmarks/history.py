"""What a long history costs: its room on disk, a look at its end, and a look at all of it."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import Any, TypeVar

import numpy as np
import orjson

from benchmarks import load, servers
from benchmarks.method import Size, identical, medians, require
from benchmarks.report import Bound, Line, duration, figure, verdict
from benchmarks.scenes import EPOCH, draw, random_walk

T = TypeVar("T")

_LATE_SECONDS = 30
_DISK_SECONDS = 7200  # long enough that the revisions still inside the window hardly count
_LARGE_ROWS = 1_000_000  # the default --max-rows
_MONTH, _DAY, _BUCKETS = 30 * 86400, 86400, 1000
_PAGE = 100_000  # the greatest, which is the quickest way to read rows
_SAME_COST = 2.0  # a request of a few milliseconds varies by this factor
_PROBE_PAUSE = 0.02


class Caller:
    def __init__(self, connection: HTTPConnection) -> None:
        self._connection = connection

    def __call__(self, path: str, body: bytes | None = None) -> bytes:
        self._connection.request("GET" if body is None else "POST", path, body)
        response = self._connection.getresponse()
        answer = response.read()
        require(response.status == 200, f"{path} was answered with {answer[:200]!r}")
        return answer

    def post(self, session: str, readings: Any, times: Any) -> bytes:
        return self(f"/v1/sessions/{session}/measurements", load.body((readings, times)))

    def estimates(self, session: str, query: str) -> Any:
        return orjson.loads(self(f"/v1/sessions/{session}/estimates?{query}"))


def late_sensor_on_disk(size: Size) -> Iterator[Line]:
    """Against the same readings in one request a second."""
    seconds = int(_DISK_SECONDS * size.history)
    rows = draw(random_walk(), seconds).readings.tolist()
    taken, estimates = [], []
    for late in (False, True):
        with servers.sensorfuse() as server, _calling(server) as call:
            for second in range(seconds + _LATE_SECONDS * late):
                if second < seconds:
                    call.post("s", dict(zip("ab" if late else "abc", rows[second], strict=False)), EPOCH + second)
                if late and second >= _LATE_SECONDS:
                    call.post("s", {"c": rows[second - _LATE_SECONDS][2]}, EPOCH + second - _LATE_SECONDS)
            estimates.append(call.estimates("s", f"limit={seconds}")["estimate"]["value"])
            taken.append(_file_bytes(server))
    identical(estimates[0], estimates[1], "late and punctual histories")
    ratio = taken[1] / taken[0]
    measured = f"{figure(ratio)}× ({figure(taken[1] / seconds)} against {figure(taken[0] / seconds)} bytes a row)"
    yield Bound(f"Disk, one of three sensors {_LATE_SECONDS} s late at 1 Hz", measured, "2.5×", verdict(ratio <= 2.5))


def after_a_large_batch(size: Size) -> Iterator[Line]:
    rows = int(_LARGE_ROWS * size.history)
    # Two decimals, as a logger writes them, or so many rows would not fit the default --max-body.
    noise = np.random.default_rng(0).normal(size=(3, rows))
    readings = dict(zip("abc", np.round(5 + np.sin(np.arange(rows) / 1000) + 0.1 * noise, 2), strict=True))
    with servers.sensorfuse() as server, _calling(server) as call:
        call.post("small", {name: values[:10] for name, values in readings.items()}, None)
        body, pauses = load.body((readings, None)), {}
        answer, pauses["its POST"] = _beside_others(server, lambda: call("/v1/sessions/large/measurements", body))
        peak = server.peak_memory()
        large, small = medians(
            5 * size.rounds, *(_timed(call.estimates, name, "last=1") for name in ("large", "small"))
        )
        grown = server.peak_memory() - peak
        last = call.estimates("large", "last=1")["estimate"]["value"]
        for name, query in (("JSON", "readings=true"), ("CSV", "readings=true&format=csv"), ("buckets", "every=1")):
            path = f"/v1/sessions/large/estimates?limit={_PAGE}&{query}"
            _, pauses[f"a page of {name}"] = _beside_others(server, lambda path=path: call(path))  # type: ignore[misc]
    identical(last, orjson.loads(answer)["estimate"]["value"][-1:], "the answered and the stored last row")
    measured = f"{duration(large)}, and {figure(grown / 2**20)} MiB more at the peak"
    target = f"as after 10 rows: {duration(small)}"
    yield Bound(f"`last=1` after a batch of {rows:,} rows", measured, target, verdict(large <= _SAME_COST * small))
    for name, pause in pauses.items():
        yield Bound(f"Another session's longest wait during {name}", duration(pause), "1 s", verdict(pause <= 1))


def month_in_buckets(size: Size) -> Iterator[Line]:
    """Both sides are timed until the caller has parsed the answers."""
    seconds = int(_MONTH * size.history)
    every, columns = seconds // _BUCKETS, draw(random_walk(), seconds).readings.T
    times = (EPOCH // every) * every + np.arange(seconds)
    with servers.sensorfuse() as server, _calling(server) as call:
        for start in range(0, seconds, _DAY):
            day = slice(start, start + _DAY)
            call.post("s", dict(zip("abc", np.ascontiguousarray(columns[:, day]), strict=True)), times[day])

        def all_rows() -> list[float]:
            page = call.estimates("s", f"limit={_PAGE}")
            estimates = page["estimate"]["value"]
            while page["next"]:
                page = orjson.loads(call(page["next"]))
                estimates += page["estimate"]["value"]
            return list(estimates)

        buckets, rows = call.estimates("s", f"every={every}"), np.array(all_rows())
        quick, slow = medians(size.rounds, _timed(call.estimates, "s", f"every={every}"), _timed(all_rows))
    starts = np.flatnonzero(np.diff(times // every, prepend=-np.inf))
    identical(buckets["max"]["value"], np.maximum.reduceat(rows, starts), "the buckets' and the rows' greatest")
    means = np.add.reduceat(rows, starts) / np.diff(starts, append=seconds)
    require(np.allclose(buckets["estimate"]["value"], means, rtol=1e-9), "the buckets' and the rows' means differ")
    measured = f"{figure(100 * quick / slow)}% ({duration(quick)} against {duration(slow)})"
    work = f"{seconds:,} rows in {len(starts):,} buckets, against reading them"
    yield Bound(work, measured, "1%", verdict(quick < slow / 100))


@contextmanager
def _calling(server: servers.Server) -> Iterator[Caller]:
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=load.PATIENCE)) as connection:
        yield Caller(connection)


def _timed(work: Callable[..., object], *arguments: object) -> Callable[[], float]:
    def run() -> float:
        started = time.perf_counter()
        work(*arguments)
        return time.perf_counter() - started

    return run


def _beside_others(server: servers.Server, work: Callable[[], T]) -> tuple[T, float]:
    """The work's result, and the longest that a one-row batch to another session took meanwhile."""
    with ThreadPoolExecutor(1) as pool, _calling(server) as call:
        probe = _timed(call.post, "other", {"a": 1.0, "b": 2.0}, None)
        probe()
        running = pool.submit(work)
        longest = probe()
        while not running.done():
            time.sleep(_PROBE_PAUSE)
            longest = max(longest, probe())
        return running.result(), longest


def _file_bytes(server: servers.Server) -> int:
    """Of the store's file once its write-ahead log is applied, free pages included."""
    with closing(sqlite3.connect(server.output.with_name("data") / "sensorfuse.db")) as database:
        (pages,), (size,) = (database.execute(f"PRAGMA {name}").fetchone() for name in ("page_count", "page_size"))
    return int(pages * size)
