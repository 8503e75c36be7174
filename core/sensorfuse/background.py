"""The first answers on a machine: a kernel runs `uncompiled` while another process compiles it.

That process outlives a short command, so that the next one finds the kernel on disk. It holds a lock on a file beside
the cache, by which any number of commands share it. A library should start no process unasked, so this is off until
an application turns it on.
"""

import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from sensorfuse.stopping import stop_if_wanted

_POLL = 0.05  # seconds between looks at the lock
_NICENESS = 5  # on a single core, the answers come first
_allowed = threading.Event()
_stand_ins: list["StandIn"] = []


@contextmanager
def compiling() -> Iterator[None]:
    """Meanwhile, in every thread, no answer waits for a kernel that can run uncompiled."""
    if sys.platform != "win32":  # it has no lock that a child inherits
        _allowed.set()
    try:
        yield
    finally:
        _allowed.clear()


def wait() -> None:
    """Until no kernel that has run uncompiled is still being compiled."""
    for stand_in in _stand_ins:
        stand_in.wait()


class _CompiledError(Exception):
    """Starting again, compiled, is now quicker than going on."""


class StandIn:
    """Takes the place of a Numba dispatcher's first compilation."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._compile = kernel, kernel._compile_for_args
        self._folder, self._name = Path(kernel.stats.cache_path), kernel.py_func.__qualname__
        self._lock = self._folder / f"{kernel.py_func.__module__}.{self._name}.lock"
        self._asked, self._looked_at, self._starting = False, 0.0, threading.Lock()

    def __call__(self, *arguments: Any) -> Callable[..., Any]:
        """What to call with these arguments."""
        with self._starting:
            if _allowed.is_set() and not self._asked and not any(self._folder.glob(f"*.{self._name}-*.nbi")):
                self._asked = True
                _stand_ins.append(self)
                with suppress(OSError):  # another command was first; or else it is compiled here, as usual
                    self._start(arguments)
            busy = _allowed.is_set() and self._is_busy()
        return self._run if busy else self._compile(*arguments)

    def wait(self) -> None:
        while self._is_busy():
            stop_if_wanted()
            time.sleep(_POLL)

    def _run(self, *arguments: Any) -> Any:
        from sensorfuse import uncompiled

        with suppress(Exception):
            return uncompiled.run(self._kernel, arguments, self._check)
        self.wait()
        return self._compile(*arguments)(*arguments)

    def _check(self) -> None:
        if (now := time.monotonic()) > self._looked_at + _POLL:
            self._looked_at = now
            stop_if_wanted()
            if not self._is_busy():
                raise _CompiledError

    def _start(self, arguments: tuple[Any, ...]) -> None:
        """The locked file tells the child what to compile, as its standard input, and stays locked until it ends."""
        function = self._kernel.py_func
        with self._lock.open("a+b") as file:
            _take(file, alone=True)
            file.truncate(0)
            pickle.dump(
                (function.__module__, function.__name__, tuple(map(self._kernel.typeof_pyval, arguments))), file
            )
            file.seek(0)
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=file,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,  # so that Ctrl-C ends the command alone
            )
        threading.Thread(target=child.wait, name="compiler", daemon=True).start()

    def _is_busy(self) -> bool:
        try:
            with self._lock.open("rb") as file:
                _take(file, alone=False)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False


def _take(file: BinaryIO, *, alone: bool) -> None:
    import fcntl

    fcntl.flock(file, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)


def _compile_as_told() -> None:
    os.nice(_NICENESS)
    module, name, signature = pickle.load(sys.stdin.buffer)
    getattr(importlib.import_module(module), name).compile(signature)


if __name__ == "__main__":
    _compile_as_told()
