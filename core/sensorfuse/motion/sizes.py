"""Means for loops over a few states, which take several times longer than their arithmetic unless they are unrolled."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sensorfuse.compiled import Function, tiny

# The usual numbers. Each takes time to compile, and any other gives the same result more slowly.
AXES, STATES, PARAMETERS = (2, 3), (3, 6, 9), (3, 4, 5, 6, 7)


def sized(usual: Sequence[int]) -> Callable[[Function], Function]:
    """An `inner` whose first argument is the length of its loops, with a copy for each `usual` one as a constant."""

    def decorate(function: Function) -> Function:
        chosen = copies = part(function, built_in=False)
        for size in usual:
            chosen = _prefer(size, copies, chosen)
        return chosen

    return decorate


def part(function: Function, built_in: bool = True) -> Function:
    """A part of a `sized` function. It is compiled anew for each constant that it is given, and for speed.

    A product and a sum may become one instruction, which rounds once instead of twice.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "forceinline": built_in}
    return cast(Function, numba.njit(function, error_model="numpy", fastmath={"contract"}, **options))


def _prefer(usual: int, copies: Function, otherwise: Function) -> Function:
    @intrinsic  # type: ignore[untyped-decorator]
    def call(typing_context: Any, given: Any) -> Any:  # `copies(usual, *given)` would forget that it is a constant
        callee = numba.typeof(copies)
        signature = callee.get_call_type(typing_context, (types.literal(usual), *given), {})

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            arguments = [context.get_constant(types.intp, usual), *cgutils.unpack_tuple(builder, values[0])]
            return context.get_function(callee, signature)(builder, arguments)

        return signature.return_type(given), build

    def choose(size: int, *given: Any) -> Any:
        return call(given) if size == usual else otherwise(size, *given)

    return cast(Function, tiny(choose))


@intrinsic  # type: ignore[untyped-decorator]
def scratch(typing_context: Any, size: Any) -> Any:
    """A vector on the caller's stack. It cannot overlap another, so an unrolled loop keeps it in registers."""
    kind = types.float64[::1]

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vector, cell = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        data, width = builder.alloca(cell, given[0]), context.get_constant(types.intp, context.get_abi_sizeof(cell))
        context.populate_array(vector, data=data, shape=given, strides=[width], itemsize=width, meminfo=None)
        return vector._getvalue()

    return kind(types.intp), build
