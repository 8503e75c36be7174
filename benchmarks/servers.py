"""A server process on loopback, alone on its core, with its data in a temporary folder."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.load import PATIENCE
from benchmarks.method import cores, pinned


class Server(NamedTuple):
    pid: int
    port: int
    output: Path

    def peak_memory(self) -> int:
        """The most bytes that it has had resident."""
        return 1024 * int(Path(f"/proc/{self.pid}/status").read_text().split("VmHWM:")[1].split()[0])


def processor_seconds(pids: Iterable[int]) -> float:
    """What these processes have used so far, in all their threads."""
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    return sum(int(own[11]) + int(own[12]) for own in fields) / os.sysconf("SC_CLK_TCK")


@contextmanager
def jetstream(nodes: int, **variables: str) -> Iterator[tuple[Server, list[int]]]:
    """A server on NATS, and the NATS processes. They share the load's core, and sync each write as advised."""
    from tests.stores.nats_servers import Nats

    with TemporaryDirectory(prefix="sensorfuse-benchmark-") as folder, pinned(cores.load):
        nats = Nats(Path(folder), nodes, jetstream="sync_interval: always")
        with nats, sensorfuse(SENSORFUSE_STORE=nats.url, **variables) as server:
            yield server, [process.pid for process in nats.processes.values()]


@contextmanager
def empty_cache() -> Iterator[dict[str, str]]:
    """The variables for a first start."""
    with TemporaryDirectory(prefix="sensorfuse-benchmark-") as folder:
        yield {"NUMBA_CACHE_DIR": folder}


def sensorfuse(**variables: str) -> AbstractContextManager[Server]:
    """At its defaults, except that a pause between rounds does not put a notice of silence in the logs."""
    return _running(["sensorfuse_app", "serve", "--port", "0", "--quiet-after", "1h"], variables)


def bare() -> AbstractContextManager[Server]:
    return _running(["benchmarks.bare"], {})


@contextmanager
def _running(module: list[str], variables: dict[str, str]) -> Iterator[Server]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SENSORFUSE_")} | variables
    with TemporaryDirectory(prefix="sensorfuse-benchmark-") as folder:
        output = Path(folder, "output.txt")
        if "SENSORFUSE_STORE" not in variables:
            environment["SENSORFUSE_DATA"] = str(Path(folder, "data"))
        with output.open("w") as file, pinned(cores.measured):
            line, root = [sys.executable, "-m", *module], Path(__file__).parent.parent
            process = subprocess.Popen(line, cwd=root, env=environment, stdout=file, stderr=file)
        try:
            with pinned(cores.load):
                yield Server(process.pid, _port(process, output), output)
        finally:
            process.kill()
            process.wait()


def _port(process: subprocess.Popen[bytes], output: Path) -> int:
    deadline = time.monotonic() + PATIENCE
    while not (announced := re.search(r"listening on http://127\.0\.0\.1:(\d+)\n", output.read_text())):
        if process.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"the server did not start:\n{output.read_text()}")
        time.sleep(0.005)
    return int(announced[1])
