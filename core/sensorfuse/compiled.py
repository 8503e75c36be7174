"""The decorators for compiled code, and what a call does whose kernel is not compiled yet."""

import sys
import threading
import zlib
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from sensorfuse.kernel_cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])
Signature = tuple[Any, ...]

# If this is set, a call does not compile. It passes the kernel's dispatcher here, and goes on when that returns.
wait_for_kernel: ContextVar[Callable[[Any, Signature], None] | None] = ContextVar("wait_for_kernel", default=None)
announced = threading.Event()  # whether the user has been told why a call waits

_PACKAGE = Path(__file__).parent
_SHARED = ("kalman/*.py", "sensors/*.py", "records.py", "robust.py", "status.py")  # what any kernel may use
_BUILDS_ON = {"colocation": ("models/level/*.py",)}
_WHY = "sensorfuse: compiling its numerical kernels, which takes a while but is done only once"
_dispatchers: set[Any] = set()


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL.

    Division by zero gives an infinity or NaN as in NumPy, so a kernel never raises halfway through a batch.
    """
    return _kernel(function)


def entry(function: Function) -> Function:
    """A kernel that allocates nothing, and so is compiled without reference counting."""
    return _kernel(function, _nrt=False)


def inner(function: Function, **options: bool) -> Function:
    """A part of an `entry`. To Python it stays a plain function."""
    return cast(Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(function))


def tiny(function: Function) -> Function:
    """An `inner` that does less than a call with its arrays costs, and so is always built into its caller."""
    return inner(function, forceinline=True)


def inline(function: Function) -> Function:
    """An `inner` that mostly calls others. Numba optimises all that a function reaches once more at every level."""
    return cast(Function, numba.njit(function, inline="always"))


class _NotCompiledError(Exception):
    """It carries the signature out of Numba's compiler lock, so that the caller waits without holding that."""


class _Misses(event.Listener):  # type: ignore[misc]
    """Numba tells it of each function that it is about to compile, having looked on disk in vain."""

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] not in _dispatchers:
            return
        if wait_for_kernel.get():
            raise _NotCompiledError(*compiling.data["args"])
        if not announced.is_set() and sys.stderr and sys.stderr.isatty():
            announced.set()
            print("\r" + _WHY, file=sys.stderr, flush=True)  # over a progress bar, if there is one

    def on_end(self, compiled: Any) -> None:
        pass


event.register("numba:compile", _Misses())


def _kernel(function: Function, **options: bool) -> Function:
    # Numba notices a change in a kernel's own file but not in the kernels it calls. Its cache is keyed by
    # name, so the name carries a checksum of the whole subpackage, and of what it calls.
    function.__qualname__ += "_" + _checksum(function.__module__.split(".")[1])
    dispatcher = cached(function, error_model="numpy", nogil=True, **options)
    _dispatchers.add(dispatcher)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return dispatcher(*arguments)
        except _NotCompiledError as error:
            signature = error.args
        if wait := wait_for_kernel.get():
            wait(dispatcher, signature)
        return dispatcher(*arguments)

    def call_from_kernel(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    overload(call, jit_options=options, strict=False)(lambda *_: call_from_kernel)
    vars(call)["dispatcher"] = dispatcher
    return cast(Function, call)


@cache
def _checksum(name: str) -> str:
    patterns = (f"{name}/**/*.py", *_SHARED, *_BUILDS_ON.get(name, ()))
    sources = sorted({source for pattern in patterns for source in _PACKAGE.glob(pattern)})
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"
