"""The one decorator for compiled code."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.extending import register_jitable

from sensorfuse.background import StandIn

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_SHARED = ("kalman/*.py", "sensors/*.py", "records.py", "robust.py", "status.py")  # what any kernel may use
_BUILDS_ON = {"colocation": ("auto/*.py",), "hindsight": ("auto/*.py",)}
_SHORT_LOOPS = ("linear", "motion")  # the subpackages whose loops are short, and of a length unknown beforehand
_BUILT_IN = ("auto",)  # the subpackages whose many small parts take longer to call than to run
_RUN_UNCOMPILED = ("auto", "colocation", "health")  # the subpackages that a test holds to the same bits either way


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL.

    Division by zero gives an infinity or NaN as in NumPy, so a kernel never raises halfway through a batch.
    """
    return _cached(function)


def entry(function: Function) -> Function:
    """A kernel that allocates nothing, and so is compiled without reference counting."""
    dispatcher: Any = _cached(function, _nrt=False)
    if dispatcher.stats.cache_path and _subpackage(function) in _RUN_UNCOMPILED:
        dispatcher._compile_for_args = StandIn(dispatcher)  # Numba calls it only until there is compiled code
    return cast(Function, dispatcher)


def inner(function: Function, **options: bool) -> Function:
    """A part of an `entry`. Only compiled code can call it, which spares most of the time that compiling takes."""
    options.setdefault("forceinline", _subpackage(function) in _BUILT_IN)
    dispatcher = _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **options)
    # A counter that starts at 0 is first typed as the constant 0, for which Numba would compile a copy of its own.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: resolve([numba.types.unliteral(it) for it in given], named)
    return cast(Function, dispatcher)


def twofold(function: Function) -> Function:
    """An `inner` that stays a Python function too. It may call only its like."""
    vars(function)["py_func"] = function  # by which `uncompiled` knows a kernel
    return cast(Function, register_jitable(error_model="numpy", _nrt=False)(function))


def tiny(function: Function) -> Function:
    """An `inner` that does less than a call with its arrays costs, and so is always built into its caller."""
    return inner(function, forceinline=True)


def inline(function: Function) -> Function:
    """An `inner` that mostly calls others. Numba optimises all that a function reaches once more at every level."""
    return cast(Function, numba.njit(function, inline="always"))


def _cached(function: Function, **options: bool) -> Function:
    # Numba notices a change in a kernel's own file but not in the kernels it calls. Its cache is keyed by
    # name, so the name carries a checksum of the whole subpackage, and of what it calls.
    function.__qualname__ += "_" + _checksum(_subpackage(function))
    try:
        return cast(Function, _jit(function, cache=True, nogil=True, **options))
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(Function, _jit(function, nogil=True, **options))


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    pipeline = _PlainLoops if _subpackage(function) in _SHORT_LOOPS else compiler.Compiler
    return numba.njit(function, error_model="numpy", pipeline_class=pipeline, **options)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, descriptor: Any) -> None:
        super().setup_function(descriptor)
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "lowering_for_size", _Lower


class _PlainLoops(compiler.Compiler):  # type: ignore[misc]
    """Optimises for size, since unrolling and vectorising make a short loop up to three times slower."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [(_Lowering if it is typed_passes.NativeLowering else it, why) for it, why in pipeline.passes]
        return [pipeline]


def _subpackage(function: Callable[..., Any]) -> str:
    return function.__module__.partition(".")[2].partition(".")[0]


@cache
def _checksum(name: str) -> str:
    sources = sorted(
        {
            source
            for pattern in (f"{name}/**/*.py", *_SHARED, *_BUILDS_ON.get(name, ()))
            for source in _PACKAGE.glob(pattern)
        }
    )
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"
