"""Where numerical work runs: on the event loop when it is sure to be brief, otherwise on a thread."""

import asyncio
import sys
import threading
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

from sensorfuse import Fuser, Spec
from sensorfuse.compiled import Signature, wait_for_kernel
from sensorfuse.stopping import run_until
from sensorfuse_app.sessions.compiler import Compiler

T = TypeVar("T")

_AT_ONCE = 32  # far more than the cores, so that a few long batches do not hold up the short ones
_RESUMED_AT_ONCE = 4  # of those that waited for a kernel: hundreds at once would leave the event loop no turn
_ALL_OF_AUTO = (
    {"outputs": {"predict": 1, "smooth": 1, "local": True}},
    {"sensors": {"a": {"reference": True}}},
)
_MOTION = {"model": {"kind": "motion", "axes": ["x"]}}
_turns: ContextVar[tuple[ExitStack, ...]] = ContextVar("turns", default=())


@asynccontextmanager
async def turn(semaphore: asyncio.Semaphore) -> AsyncIterator[None]:
    """As `async with semaphore`, but it is released early if work within has to wait for a kernel."""
    await semaphore.acquire()
    with ExitStack() as held:
        held.callback(semaphore.release)
        token = _turns.set((*_turns.get(), held))
        try:
            yield
        finally:
            _turns.reset(token)


class Compute:
    def __init__(self) -> None:
        self.compiler = Compiler()
        self.answering = threading.Event()  # the empty spec's kernels are loaded
        self.warm = threading.Event()  # and so are those of any live `auto` session
        self.waiting = Counter[str | None]()  # the sessions whose work has had to wait for a kernel
        self._running = asyncio.Semaphore(_AT_ONCE)
        self._resumed = threading.Semaphore(_RESUMED_AT_ONCE)
        self._threads = ThreadPoolExecutor(sys.maxsize, "fuse")  # those running, and one for each that waits
        self._warm_ups: list[threading.Thread] = []
        self._moves = False  # whether a `motion` spec has been seen
        self._ending: list[str] = []  # the sessions that a DELETE waits for

    @property
    def is_loading(self) -> bool:
        """Whether a thread of its own may be inside Numba."""
        return any(thread.is_alive() for thread in self._warm_ups) or bool(self.compiler.compiling)

    def warm_up(self) -> None:
        """Start to load or compile the kernels of `auto`."""
        self._start(self._warm_up)

    def prepare(self, spec: Spec) -> None:
        """Go on to the kernels of `motion`, if the spec needs them, so that its first reading waits less."""
        if spec.model.kind == "motion" and not self._moves:
            self._moves = True
            self._start(self._warm_up_motion)

    def is_compiled(self, spec: Spec) -> bool:
        """Whether a few rows are brief. With the other models, any row may start a compilation or a re-tune."""
        return spec.model.kind == "auto" and self.warm.is_set()

    async def run(self, work: Callable[[], T], *, brief: bool = False, session: str | None = None) -> T:
        """Long work ends with `StoppedError` if its session is being deleted, or its caller is cancelled.

        Work that waits for a kernel is cancelled when the compiler is stopped.
        """
        if brief:
            return work()
        loop, abandoned, waited = asyncio.get_running_loop(), False, False
        resumed = ExitStack()

        def wanted() -> bool:
            return abandoned or session in self._ending

        def step_aside() -> None:
            nonlocal waited
            if not (waited or abandoned):
                waited = True
                self.waiting[session] += 1
                for held in turns:
                    held.close()

        def wait(kernel: Any, signature: Signature) -> None:
            loop.call_soon_threadsafe(step_aside)
            resumed.close()
            self.compiler.wait(kernel, signature)
            resumed.enter_context(self._resumed)

        def on_thread() -> T:
            wait_for_kernel.set(wait)
            with resumed:
                return run_until(wanted, work)

        async with turn(self._running):
            turns = _turns.get()
            try:
                return await loop.run_in_executor(self._threads, on_thread)
            finally:
                abandoned = True
                if waited:
                    self.waiting -= Counter([session])

    @contextmanager
    def ending(self, session: str) -> Iterator[None]:
        """Meanwhile, the session's long work is stopped."""
        self._ending.append(session)
        try:
            yield
        finally:
            self._ending.remove(session)

    def close(self) -> None:
        self.compiler.stop()
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _start(self, warm_up: Callable[[], None]) -> None:
        def on_thread() -> None:
            wait_for_kernel.set(self.compiler.wait)
            with suppress(asyncio.CancelledError):
                warm_up()

        self._warm_ups.append(thread := threading.Thread(target=on_thread, name="warm-up", daemon=True))
        thread.start()

    def _warm_up(self) -> None:
        _exercise({})
        self.answering.set()
        for spec in _ALL_OF_AUTO:
            _exercise(spec)
        self.warm.set()

    def _warm_up_motion(self) -> None:
        self.answering.wait()
        _exercise(_MOTION)


def _exercise(spec: dict[str, Any]) -> None:
    steps = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0]
    for time in (None, steps):
        fuser = Fuser(spec)
        fuser.update({"a": steps, "b": steps}, time)
        fuser.update({"c": steps}, time)
        Fuser.from_bytes(fuser.to_bytes()).learned  # noqa: B018
