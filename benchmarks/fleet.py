"""What a large fleet costs: a page of its troubles, and a receiver of notifications that hangs."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import orjson

from benchmarks import load, servers
from benchmarks.method import Size, interleaved, medians, require
from benchmarks.report import Growth, Line, compare, duration, figure, verdict
from benchmarks.servers import Server
from benchmarks.service import AT_ONCE

_ALARM = '[sessions."*"]\nguard = false\nsensors.a.noise = 1e-6\nalarms.warm.above = 8\n'
_COLD, _WARM = (load.body(({"a": value}, None)) for value in (4.0, 12.0))
_PAGE = 100


def page_of_troubles(size: Size) -> Iterator[Line]:
    """First with one page of troubles spread among the sessions, and then with all of them in trouble."""
    counts = size.sessions // 10, size.sessions
    page, fleets = min(_PAGE, counts[0]), [[f"s{number:06}" for number in range(count)] for count in counts]
    stores: dict[str, Callable[..., AbstractContextManager[Server]]] = {"SQLite": servers.sensorfuse, "NATS": _on_nats}
    for store, start in stores.items():
        with _config(_ALARM) as config, start(**config) as small, start(**config) as large:
            for server, names in zip((small, large), fleets, strict=True):
                _to_all(server, names, _COLD)
            for case, troubled in ((page, [it[:: len(it) // page] for it in fleets]), ("all", fleets)):
                for server, names in zip((small, large), troubled, strict=True):
                    _to_all(server, names, _WARM)
                asking = map(partial(_asking, page), (small, large), troubled)
                before, after = medians(10 * size.rounds, *asking)
                work, change = f"A page of troubles on {store}, {case} in trouble", "sessions, {:,} to {:,}"
                judged = verdict(after <= 2 * before) if store == "SQLite" else ""
                shown = duration(before), duration(after), f"{figure(after / before)}×"
                yield Growth(work, change.format(*counts), *shown, judged)


def hanging_receiver(size: Size) -> Iterator[Line]:
    """One-row POSTs to sessions whose alarms wait to be told to a port that never answers."""
    names = [f"s{number}" for number in range(AT_ONCE)]
    with (
        socket.create_server(("127.0.0.1", 0)) as deaf,
        _config(f'{_ALARM}[[notify]]\nurl = "http://127.0.0.1:{deaf.getsockname()[1]}"') as notifying,
        _config(_ALARM) as plain,
        servers.sensorfuse(**notifying) as ours,
        servers.sensorfuse(**plain) as theirs,
    ):
        for server in (ours, theirs):
            _to_all(server, names, _WARM)
        deaf.settimeout(load.PATIENCE)
        with deaf.accept()[0]:  # so a message is on its way
            requests = names * (size.requests // AT_ONCE)
            seconds = interleaved(size.rounds, *(partial(_to_all, it, requests, _WARM) for it in (ours, theirs)))
    yield compare("One-row POSTs while a receiver hangs; without notifications", *seconds, None, "")


@contextmanager
def _config(text: str) -> Iterator[dict[str, str]]:
    with TemporaryDirectory(prefix="sensorfuse-benchmark-") as folder:
        (path := Path(folder, "config.toml")).write_text(text)
        yield {"SENSORFUSE_CONFIG": str(path)}


@contextmanager
def _on_nats(**variables: str) -> Iterator[Server]:
    with servers.jetstream(1, **variables) as (server, _):
        yield server


def _to_all(server: Server, names: Sequence[str], body: bytes) -> float:
    """Returns the seconds for one."""
    shares = [names[first::AT_ONCE] for first in range(min(AT_ONCE, len(names)))]
    return load.drive(server.port, [[load.post(name, body) for name in it] for it in shares]).seconds / len(names)


def _asking(page: int, server: Server, troubled: Sequence[str]) -> Callable[[], float]:
    def run() -> float:
        outcome = load.drive(server.port, [[load.get(f"/v1/sessions?trouble=true&limit={page}")]])
        listed = [session["id"] for session in orjson.loads(outcome.answers[0][0])["sessions"]]
        require(listed == troubled[:page], "the listed sessions are not those in trouble")
        return outcome.seconds

    return run
