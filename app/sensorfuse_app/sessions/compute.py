"""Where numerical work runs: on the event loop when it is sure to be brief, otherwise on a thread."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from sensorfuse import Fuser, Spec, background
from sensorfuse.stopping import run_until

T = TypeVar("T")
log = logging.getLogger(__name__)

# Far more than the cores: sessions that wait for a compilation must not use up the threads.
_THREADS = 32


class Compute:
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_THREADS, "fuse")
        self.answering = threading.Event()  # the empty spec works, though perhaps slowly
        self.warm = threading.Event()
        self._moves = False  # whether a `motion` spec has been seen
        self._ending: list[str] = []  # the sessions that a DELETE waits for

    def warm_up(self) -> None:
        """Load or compile the kernels of `auto`, in the background."""
        threading.Thread(target=self._warm_up, name="warm-up", daemon=True).start()

    def prepare(self, spec: Spec) -> None:
        """Start on the kernels of `motion` too, if the spec needs them, so that its first reading waits less."""
        if spec.model.kind == "motion" and not self._moves:
            self._moves = True
            threading.Thread(target=_warm_up_motion, name="warm-up", daemon=True).start()

    def is_compiled(self, spec: Spec) -> bool:
        """Whether a few rows are brief. With the other models, any row may start a compilation or a re-tune."""
        return spec.model.kind == "auto" and self.warm.is_set()

    async def run(self, work: Callable[[], T], *, brief: bool = False, session: str | None = None) -> T:
        """Long work ends with `StoppedError` if its session is being deleted, or its caller is cancelled."""
        if brief:
            return work()
        abandoned = False

        def wanted() -> bool:
            return abandoned or session in self._ending

        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, run_until, wanted, work)
        finally:
            abandoned = True

    @contextmanager
    def ending(self, session: str) -> Iterator[None]:
        """Meanwhile, the session's long work is stopped."""
        self._ending.append(session)
        try:
            yield
        finally:
            self._ending.remove(session)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _warm_up(self) -> None:
        for reached in self.answering, self.warm:
            background.wait()
            for spec, time in (({}, None), ({"sensors": {"a": {"reference": True}}}, [0.0, 1.0])):
                fuser = Fuser(spec)
                fuser.update({"a": [1.0, 2.0], "b": [1.5, 2.5]}, time)
                fuser.update({"c": [1.0, 2.0]}, time)
                Fuser.from_bytes(fuser.to_bytes()).learned  # noqa: B018
            reached.set()


def _warm_up_motion() -> None:
    steps = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0]
    Fuser({"model": {"kind": "motion", "axes": ["x"]}}).update({"a": steps}, steps)
