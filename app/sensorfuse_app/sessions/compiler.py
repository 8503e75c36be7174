"""The server's kernels are compiled by child processes, and then loaded from disk.

In the server's own process a compilation would hold Numba's one lock, without which no other kernel can even be
loaded. It would also compete for the GIL, and could not be stopped.
"""

import asyncio
import importlib
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import defaultdict
from typing import Any

from sensorfuse.compiled import Signature
from sensorfuse.kernel_cache import environment_for
from sensorfuse.stopping import stop_if_wanted

log = logging.getLogger(__name__)

_KINDS = {"motion": ("motion",), "linear": ("arma", "state_space")}  # by subpackage; the others serve `auto`
_POLL_SECONDS = 0.5


class _Job:
    def __init__(self) -> None:
        self.done = False
        self.error: Exception | None = None
        # Those who wait pass it one by one. An event would wake hundreds at once, to fight over the GIL.
        self.turnstile = threading.Lock()
        self.turnstile.acquire()


class Compiler:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs: dict[tuple[Any, Signature], _Job] = {}
        self._queues = defaultdict[tuple[str, ...], threading.Lock](threading.Lock)  # one child for each kind of model
        self._children: list[subprocess.Popen[bytes]] = []
        self._stopped = False

    @property
    def compiling(self) -> list[str]:
        """The kinds of model of which a kernel is awaited."""
        with self._lock:
            return sorted({kind for (kernel, _), job in self._jobs.items() if not job.done for kind in _kinds(kernel)})

    def wait(self, kernel: Any, signature: Signature) -> None:
        """Until this dispatcher has the signature; or `StoppedError`, or after `stop` a `CancelledError`."""
        with self._lock:
            if not (job := self._jobs.get((kernel, signature))):
                job = self._jobs[kernel, signature] = _Job()
                arguments = (kernel, signature, job, self._queues[_kinds(kernel)])
                threading.Thread(target=self._work, args=arguments, name="compiler", daemon=True).start()
        while not self._stopped:
            if job.turnstile.acquire(timeout=_POLL_SECONDS):
                job.turnstile.release()
                break
            stop_if_wanted()
        if self._stopped:
            raise asyncio.CancelledError
        if job.error:
            raise job.error

    def stop(self) -> None:
        """The kernels that were finished stay on disk."""
        with self._lock:
            self._stopped = True
            for child in self._children:
                child.kill()
                child.wait()

    def _work(self, kernel: Any, signature: Signature, job: _Job, queue: threading.Lock) -> None:
        try:
            with queue:
                started, fields = time.monotonic(), {"kernel": ".".join(_name(kernel))}
                if kernel.stats.cache_path:
                    try:
                        self._compile_in_child(kernel, signature, fields)
                    except (OSError, subprocess.CalledProcessError) as error:
                        cause = getattr(error, "stderr", b"")[-500:].decode(errors="replace") or str(error)
                        log.warning("a kernel is compiled in the server's process", extra=fields | {"cause": cause})
                if not self._stopped:
                    kernel.compile(signature)  # which loads it, if it is on disk now
                    log.info("a kernel is ready", extra=fields | {"seconds": round(time.monotonic() - started, 1)})
        except Exception as error:
            with self._lock:
                del self._jobs[kernel, signature]  # so that the next call tries again
            job.error = error
        job.done = True
        job.turnstile.release()

    def _compile_in_child(self, kernel: Any, signature: Signature, fields: dict[str, str]) -> None:
        variables = os.environ | environment_for(kernel) | {"PYTHONPATH": os.pathsep.join(sys.path)}
        line = [sys.executable, "-P", "-m", __name__]
        with self._lock:
            if self._stopped:
                return
            child = subprocess.Popen(
                line,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=variables,
                start_new_session=True,  # Ctrl-C is for the server, which then ends it
            )
            self._children.append(child)
        log.info("compiling a kernel; sessions that need it wait", extra=fields | {"pid": child.pid})
        with child:
            assert child.stdin and child.stderr  # noqa: PT018
            pickle.dump((*_name(kernel), signature), child.stdin)
            child.stdin.flush()  # and it stays open, for the child to notice if the server is killed
            errors = child.stderr.read()
            child.wait()
        if child.returncode and not self._stopped:
            raise subprocess.CalledProcessError(child.returncode, line, stderr=errors)


def _name(kernel: Any) -> tuple[str, str]:
    return kernel.py_func.__module__, kernel.py_func.__name__


def _kinds(kernel: Any) -> tuple[str, ...]:
    return _KINDS.get(kernel.py_func.__module__.split(".")[1], ("auto",))


def _compile_as_told() -> None:
    module, name, signature = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    getattr(importlib.import_module(module), name).dispatcher.compile(signature)


def _end_with_the_server() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    _compile_as_told()
