"""The server, on its SQLite store unless said otherwise. It syncs each batch to disk before it answers.

Times are by the wall clock.
"""

import asyncio
import os
import re
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import count, product
from pathlib import Path

import numpy as np
import orjson

from benchmarks import load, peers, servers
from benchmarks.growth import grown
from benchmarks.library import TIMINGS, filterpy_step, learned_well
from benchmarks.method import Size, cores, identical, interleaved, pinned, require
from benchmarks.report import Bound, Growth, Line, compare, duration, figure, verdict
from benchmarks.scenes import Call, draw, fuse, random_walk, stacked
from benchmarks.servers import Server
from sensorfuse import Fuser
from sensorfuse.arrays import Matrix

AT_ONCE = 32
_PUBLISH_EVERY = 0.2  # seconds
_SESSION_ROWS = 300  # past the warm-up, and with the most checkpoints that a minute's window of rows a second holds
_EXAMPLE = Path(__file__).parent.parent / "examples" / "readings.csv"
_FIRST: Call = ({"a": 20.1, "b": 20.6}, None)


def batches(size: Size) -> Iterator[Line]:
    """One client that waits for each answer, so the server idles while the disk syncs and the bytes travel."""
    scene = draw(random_walk(), size.rows)
    optimal, names = peers.filterpy(scene.system, scene.readings), (f"batches-{number}" for number in count())
    peer = pinned(cores.measured)(filterpy_step(scene))

    def posting(port: int, calls: list[Call], expected: Matrix) -> Callable[[], float]:
        def run() -> float:
            session = next(names)
            outcome = load.drive(port, [[load.post(session, load.body(call)) for call in calls]])
            identical(_estimates(outcome.answers[0]), expected, "the server's and the library's estimates")
            return outcome.seconds / size.rows

        return run

    with servers.sensorfuse() as server:
        _warm(server)
        for name, timed in TIMINGS.items():
            calls = scene.batches(size.batch, timed=timed)
            expected = stacked(fuse(Fuser(), calls))
            ours, theirs = interleaved(size.rounds, posting(server.port, calls, expected), peer)
            answers = learned_well(expected, optimal, scene)
            yield compare(f"Empty spec over HTTP, {name}; FilterPy in process", ours, theirs, 3, answers)


def round_trips(size: Size) -> Iterator[Line]:
    """The sessions live on from round to round, so the snapshots that fall due are counted."""
    scene = draw(random_walk(), size.rounds * (size.requests // AT_ONCE))
    calls = scene.single_rows()
    fused = stacked(fuse(Fuser(), calls))
    means = np.array([[sum(readings.values()) / len(readings)] for readings, _ in calls])
    with servers.sensorfuse() as server, servers.bare() as bare:
        _warm(server)
        _warm(bare)
        busy: list[float] = []
        sides = product((False, True), ((server, fused), (bare, means)))
        runs = [_trips(side, expected, calls, size, websocket, busy) for websocket, (side, expected) in sides]
        posts, bare_posts, trips, bare_trips = interleaved(size.rounds, *runs)
    answers = f"the library's; generator at most {max(busy):.0%} busy"
    yield compare(f"One-row POSTs, {AT_ONCE} sessions; bare POSTs", posts, bare_posts, 0.4, answers)
    for peer, theirs in (("bare POSTs", bare_posts), ("a bare websocket", bare_trips)):
        yield compare(f"Websocket round trips, {AT_ONCE} sessions; {peer}", trips, theirs, 0.4, "the library's")


def subscribers(size: Size) -> Iterator[Line]:
    """A delay runs from just before the POST is sent until a subscriber has the result."""
    calls = draw(random_walk(), size.published).single_rows()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    async def publish(port: int) -> Matrix:
        async with load.connected(port, [None, *["room"] * size.subscribers]) as (sender, *listeners):
            heard = asyncio.gather(*(listener.exchange([], len(calls)) for listener in listeners))
            sent, answers, started = [], [], time.perf_counter()
            for number, call in enumerate(calls):
                await asyncio.sleep(started + number * _PUBLISH_EVERY - time.perf_counter())
                sent.append(time.perf_counter())
                await sender.exchange([load.post("room", load.body(call))])
                answers += sender.answers
            await asyncio.wait([heard], timeout=30)
            wanting = sum(listener.answers != answers for listener in listeners)
            require(not wanting, f"{wanting} subscribers did not get every result once and in order")
            identical(_estimates(answers), stacked(fuse(Fuser(), calls)), "the published and the library's estimates")
            return np.array([np.subtract(listener.arrivals, sent) for listener in listeners])

    with servers.sensorfuse() as server:
        _warm(server)
        delays = load.bounded(publish(server.port))
    p50, p99 = map(duration, np.percentile(delays, [50, 99]))
    work = f"{size.subscribers:,} subscribers on one session, {1 / _PUBLISH_EVERY:g} results a second"
    yield Bound(work, f"all {delays.size:,} delivered; delay p50 {p50}, p99 {p99}", "none missed", verdict(True))


def sessions(size: Size) -> Iterator[Line]:
    """Timed sessions of three sensors, each given some minutes of rows and then a row in turn."""
    scene = draw(random_walk(), _SESSION_ROWS + 100)
    history, rows = scene.batches(_SESSION_ROWS, timed=True)[0], scene.single_rows(timed=True)[_SESSION_ROWS:]
    few, many = size.sessions // 10, size.sessions
    (before, small), (after, large) = (
        _crowd(number, history, rows[: turns * 3]) for number, turns in ((few, 10), (many, 1))
    )
    yield Bound(f"{many:,} active sessions", f"{_megabytes(large)} at the peak", "under 1 GB", verdict(large < 1e9))
    change = f"sessions, {few:,} to {many:,}"
    yield grown("Server, a one-row POST", change, before, after)
    yield Growth("Server, memory", change, _megabytes(small), _megabytes(large), f"{figure(large / small)}×")


def stores(size: Size) -> Iterator[Line]:
    """One-row POSTs on JetStream beside the same on SQLite, with the processor time that each takes."""
    calls = draw(random_walk(), size.rounds * (size.requests // AT_ONCE)).single_rows()
    fused = stacked(fuse(Fuser(), calls))
    for nodes in size.clusters:
        with servers.sensorfuse() as plain, servers.jetstream(nodes) as (server, nats):
            _warm(server)
            _warm(plain)
            groups = [server.pid], nats, [plain.pid]
            before = np.array([servers.processor_seconds(pids) for pids in groups])
            runs = [_trips(it, fused, calls, size, False, []) for it in (server, plain)]
            ours, theirs = interleaved(size.rounds, *runs)
            used = (np.array([servers.processor_seconds(pids) for pids in groups]) - before) / (len(calls) * AT_ONCE)
        costs = "the library's; a POST takes {} in the server and {} in NATS, against {}".format(*map(duration, used))
        yield compare(f"One-row POSTs on JetStream, {nodes} of its servers; on SQLite", ours, theirs, None, costs)


def start(size: Size) -> Iterator[Line]:
    """From starting the process until the answer to its first batch, or until the example file is fused."""
    for name, work in {"Start to first estimate": _start, "`sensorfuse fuse` of the example": _fuse_example}.items():
        expected = work()[1]
        seconds = statistics.median(work()[0] for _ in range(size.rounds))
        yield Bound(f"{name}, kernels cached", duration(seconds), "under 3 s", verdict(seconds < 3))
        if size.first_start:
            with servers.empty_cache() as variables:
                seconds, found = work(**variables)
            require(found == expected, "the first answer differs from the compiled one")
            yield Bound("The same, the first time", duration(seconds), "under 5 s", verdict(seconds < 5))


def _estimates(answers: Iterable[bytes]) -> Matrix:
    results = [orjson.loads(answer) for answer in answers]
    require(all("estimate" in result for result in results), "an answer is not a result")
    return stacked(result["estimate"] for result in results)


def _megabytes(count: int) -> str:
    return f"{figure(count / 1e6)} MB"


def _warm(server: Server) -> None:
    load.drive(server.port, [[load.post("warm", load.body(_FIRST))] * 200])


def _trips(
    server: Server, expected: Matrix, calls: list[Call], size: Size, websocket: bool, busy: list[float]
) -> Callable[[], float]:
    each = size.requests // AT_ONCE
    starts, names = count(0, each), [f"{'ws' if websocket else 'post'}-{number}" for number in range(AT_ONCE)]

    def run() -> float:
        rows = slice(first := next(starts), first + each)
        bodies = [load.body(call) for call in calls[rows]]
        scripts = [[load.frame(body) if websocket else load.post(name, body) for body in bodies] for name in names]
        outcome = load.drive(server.port, scripts, names if websocket else None)
        for answers in outcome.answers:
            identical(_estimates(answers), expected[rows], "the answered and the expected estimates")
        busy.append(outcome.busy)
        return outcome.seconds / (each * AT_ONCE)

    return run


def _crowd(number: int, history: Call, rows: list[Call]) -> tuple[float, int]:
    """Seconds for a one-row POST among so many sessions, and the server's peak memory."""
    shares = [[f"crowd-{name}" for name in range(first, number, AT_ONCE)] for first in range(min(AT_ONCE, number))]
    expected = stacked(fuse(Fuser(), [history, *rows]))[-1:]
    with servers.sensorfuse() as server:

        def to_all(calls: list[Call]) -> load.Outcome:
            bodies = [load.body(call) for call in calls]
            return load.drive(
                server.port, [[load.post(name, body) for body in bodies for name in share] for share in shares]
            )

        to_all([history])
        outcome = to_all(rows)
        for share, answers in zip(shares, outcome.answers, strict=True):
            identical(_estimates(answers[-len(share) :]), expected.repeat(len(share), 0), "the sessions' estimates")
        metrics = load.drive(server.port, [[load.get("/metrics")]]).answers[0][0].decode()
        require(bool(re.search(rf"^sensorfuse_sessions_loaded {number}\.0$", metrics, re.M)), "sessions left memory")
        return outcome.seconds / (number * len(rows)), server.peak_memory()


def _start(**variables: str) -> tuple[float, bytes]:
    expected, started = stacked(fuse(Fuser(), [_FIRST])), time.perf_counter()
    with servers.sensorfuse(**variables) as server:
        outcome = load.drive(server.port, [[load.post("first", load.body(_FIRST))]])
        seconds = time.perf_counter() - started
        identical(_estimates(outcome.answers[0]), expected, "the server's and the library's first estimates")
        return seconds, _estimates(outcome.answers[0]).tobytes()


def _fuse_example(**variables: str) -> tuple[float, bytes]:
    line, started = [sys.executable, "-m", "sensorfuse_app", "fuse", str(_EXAMPLE)], time.perf_counter()
    done = subprocess.run(line, env=os.environ | variables, capture_output=True, check=True)
    return time.perf_counter() - started, done.stdout
