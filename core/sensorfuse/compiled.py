"""The one decorator for compiled code."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_SHARED = ("kalman/*.py", "sensors/*.py", "records.py", "robust.py", "status.py")  # what any kernel may use
_BUILDS_ON = {"colocation": ("auto/*.py",)}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL.

    Division by zero gives an infinity or NaN as in NumPy, so a kernel never raises halfway through a batch.
    """
    return _cached(function)


def entry(function: Function) -> Function:
    """A kernel that allocates nothing, and so is compiled without reference counting."""
    return _cached(function, _nrt=False)


def inner(function: Function) -> Function:
    """A part of an `entry`. Only compiled code can call it, which spares most of the time that compiling takes."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    dispatcher = numba.njit(function, error_model="numpy", **options)
    # A counter that starts at 0 is first typed as the constant 0, for which Numba would compile a copy of its own.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: resolve([numba.types.unliteral(it) for it in given], named)
    return cast(Function, dispatcher)


def twofold(function: Function) -> Function:
    """An `inner` that stays a Python function too. It may call only its like."""
    return cast(Function, register_jitable(error_model="numpy", _nrt=False)(function))


def inline(function: Function) -> Function:
    """An `inner` that mostly calls others. Numba optimises all that a function reaches once more at every level."""
    return cast(Function, numba.njit(function, inline="always"))


def _cached(function: Function, **options: bool) -> Function:
    # Numba notices a change in a kernel's own file but not in the kernels it calls. Its cache is keyed by
    # name, so the name carries a checksum of the whole subpackage, and of what it calls.
    function.__qualname__ += "_" + _checksum(function.__module__)
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy", **options))
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy", **options))


def _checksum(module: str) -> str:
    return _subpackage_checksum(module.split(".")[1])


@cache
def _subpackage_checksum(name: str) -> str:
    sources = sorted(
        {
            source
            for pattern in (f"{name}/**/*.py", *_SHARED, *_BUILDS_ON.get(name, ()))
            for source in _PACKAGE.glob(pattern)
        }
    )
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"
