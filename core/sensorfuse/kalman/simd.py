"""Eight numbers at a time in compiled code.

A row of a small matrix is too short for the compiler to vectorise, so a loop over it costs more than its arithmetic.
A pack is such a row in a register. Its arithmetic is that of each number alone, so every processor gives the same bits,
whatever the width of its registers. The Python bodies below say what the compiled versions do.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sensorfuse.arrays import Matrix, Vector

WIDTH = 8
Pack: TypeAlias = Vector  # of WIDTH numbers. It has +, −, × and ÷, with another or with a float

_BYTES = 8 * WIDTH  # a cache line: a pack that straddles two is slower to read back
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK = _PackType("Pack")


def whole_packs(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def aligned(*shape: int) -> Matrix:
    """Zeros whose last axis is lengthened to whole packs."""
    shape = (*shape[:-1], whole_packs(shape[-1]))
    size = int(np.prod(shape))
    buffer = np.zeros(size + WIDTH)
    start = -buffer.ctypes.data % _BYTES // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


def load(vector: Vector, start: int) -> Pack:
    return vector[start : start + WIDTH].copy()


def store(vector: Vector, start: int, pack: Pack) -> None:
    vector[start : start + WIDTH] = pack


def filled(value: float) -> Pack:
    return np.full(WIDTH, value)


def _compile_as(function: Any, generate: Any, result: Any, *signatures: tuple[Any, ...]) -> None:
    """Have a code generator stand for the function, for arguments of these types."""

    def fits(*given: Any) -> Any:
        return result if tuple(map(_kind, given)) in signatures else None

    typers = lambda a: fits(a), lambda a, b: fits(a, b), lambda a, b, c: fits(a, b, c)  # Numba reads their signatures
    type_callable(function)(lambda _: typers[len(signatures[0]) - 1])
    for signature in signatures:
        lower_builtin(function, *signature)(generate)


def _kind(given: Any) -> Any:
    if isinstance(given, types.Array):
        return types.Array if (given.dtype, given.ndim, given.layout) == (types.float64, 1, "C") else None
    return types.intp if types.unliteral(given) == types.intp else given


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _arithmetic(instruction: str) -> Any:
    return lambda _, builder, __, arguments: getattr(builder, instruction)(*(_spread(builder, it) for it in arguments))


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_compile_as(load, _load, _PACK, (types.Array, types.intp))
_compile_as(store, _store, types.none, (types.Array, types.intp, _PACK))
_compile_as(filled, lambda _, builder, __, arguments: _spread(builder, arguments[0]), _PACK, (types.float64,))
for _name, _instruction in {"add": "fadd", "iadd": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _pairs = (_PACK, _PACK), (types.float64, _PACK), (_PACK, types.float64)
    _compile_as(getattr(operator, _name), _arithmetic(_instruction), _PACK, *_pairs)
