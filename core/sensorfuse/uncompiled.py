"""A kernel run as plain Python, to the same bits as when it is compiled and some hundreds of times slower.

Both do the same IEEE operations in the same order and call the same C library. What differs is mended here: Python
raises where compiled code gives an infinity, it takes whole powers by `pow`, and NumPy's scalars have rules of their
own. Whatever has no exact twin raises, and the caller then waits for the compiled kernel.
"""

import ast
import ctypes
import math
import sys
from collections.abc import Callable
from copy import copy
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
# Python leaves these to the C library, or they are exact. Its `hypot` and `gamma`, for instance, are its own.
_SAME_IN_MATH = "acos asin atan atan2 ceil copysign cos erfc expm1 floor inf isfinite isinf isnan log1p nan pi sin tanh"
_SAME_IN_NUMPY = "ceil floor inf nan rint"


def run(kernel: Any, arguments: tuple[Any, ...], check: Callable[[], None]) -> Any:
    """The kernel's result; or any exception, with the arrays as they were. Each turn of its own loops calls `check`."""
    function = _twins(kernel.py_func.__module__)[kernel.py_func.__name__]
    kept = [(array, array.copy()) for array in _writable(arguments)]
    try:
        return function(*map(_plain, arguments), _check=check)
    except Exception:
        for array, before in kept:
            array[...] = before
        raise


def _writable(given: Any) -> list[Any]:
    if isinstance(given, tuple):
        return [array for part in given for array in _writable(part)]
    return [given] if isinstance(given, np.ndarray) and given.flags.writeable else []


def _plain(given: Any) -> Any:
    """The same memory, behind objects that give Python's own numbers."""
    if isinstance(given, tuple):
        return getattr(given, "_make", tuple)(map(_plain, given))
    if not isinstance(given, np.ndarray):
        return given.item() if isinstance(given, np.generic) else given
    if given.dtype.names is None:
        return given.view({1: _Vector, 2: _Matrix}.get(given.ndim, _Stack))
    if given.ndim:
        return tuple(_plain(given[index, ...]) for index in range(len(given)))
    record = _structure(given.dtype).from_address(given.ctypes.data)
    for name in record.parts:
        setattr(record, f"_{name}", _plain(given[name]))
    return record


def _part(whole: Any, index: Any) -> Any:
    return _plain(np.ndarray.__getitem__(whole, index)) if isinstance(whole, np.ndarray) else whole[index]


def _entry_or_row(matrix: Any, index: Any) -> Any:
    return matrix.item(index) if type(index) is tuple else _part(matrix, index)


# Reading one number is most of the work. `item` does it without a call back into Python; slices go to `_part`.
_Vector = type("Vector", (np.ndarray,), {"__getitem__": np.ndarray.item})
_Matrix = type("Matrix", (np.ndarray,), {"__getitem__": _entry_or_row})
_Stack = type("Stack", (np.ndarray,), {"__getitem__": _part, "item": lambda stack, *index: _part(stack, index)})


@cache
def _structure(dtype: Any) -> Any:
    """A record's numbers as C fields, which convert what they are given as compiled code does."""
    fields: list[tuple[str, Any]] = []
    parts, end = [], 0
    for name in dtype.names:
        kind, offset = dtype.fields[name]
        if kind.kind == "V":  # a record or an array
            parts.append(name)
        else:
            fields += [(f"_before_{name}", ctypes.c_char * (offset - end)), (name, np.ctypeslib.as_ctypes_type(kind))]
            end = offset + kind.itemsize
    read_only = {name: property(attrgetter(f"_{name}")) for name in parts}
    return type("Record", (ctypes.Structure,), {"_fields_": fields, "parts": parts} | read_only)


@cache
def _twins(module: str) -> dict[str, Any]:
    """The module's names, with each kernel and each module of kernels replaced by its twin."""
    names = dict(vars(sys.modules[module]))
    own = set()
    for name, value in names.items():
        if isinstance(value, ModuleType) and value.__name__.startswith(_PACKAGE):
            names[name] = SimpleNamespace(**_twins(value.__name__))
        elif isinstance(value, ModuleType):
            names[name] = _LIBRARIES.get(value.__name__)
        elif function := getattr(value, "py_func", None):
            if function.__module__ == module:
                own.add(name)
            else:
                names[name] = _twins(function.__module__)[function.__name__]
    if own:
        body = ast.parse(Path(names["__file__"]).read_bytes()).body
        functions = [_Rewriter(names).visit(it) for it in body if isinstance(it, ast.FunctionDef) and it.name in own]
        names |= {"_divide": _divide, "_power": _power, "_invert": _invert, "_part": _part}
        exec(compile(ast.fix_missing_locations(ast.Module(functions, [])), names["__file__"], "exec"), names)
    return names


class _Rewriter(ast.NodeTransformer):
    def __init__(self, names: dict[str, Any]) -> None:
        self._names, self._is_entry = names, False

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.decorator_list, node.returns = [], None
        for argument in node.args.args:
            argument.annotation = None
        self._is_entry = hasattr(kernel := self._names[node.name], "stats") and bool(kernel.stats.cache_path)
        if self._is_entry:
            node.args.kwonlyargs, node.args.kw_defaults = [ast.arg("_check")], [ast.Name("tuple", ast.Load())]
        return self.generic_visit(node)

    def visit_For(self, node: ast.For) -> ast.AST:
        if self._is_entry:
            node.body.insert(0, ast.Expr(_call("_check")))
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return _call(twin, node.left, node.right) if (twin := _OPERATORS.get(type(node.op))) else node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if not isinstance(node.ctx, ast.Load):
            return node
        if any(isinstance(index, ast.Slice) for index in indices):
            return _call("_part", node.value, node.slice)
        return ast.Call(ast.Attribute(node.value, "item", ast.Load()), indices, []) if indices[1:] else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return _call("_invert", node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if not (twin := _OPERATORS.get(type(node.op))):
            return node
        before = copy(node.target)
        before.ctx = ast.Load()
        return ast.copy_location(ast.Assign([node.target], _call(twin, before, node.value)), node)


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _divide(one: float, other: float) -> float:
    return one / other if other else one * math.copysign(math.inf, other)


def _invert(value: int) -> int:
    return not value if isinstance(value, bool) else ~value


def _power(base: float, exponent: float) -> float:
    if isinstance(exponent, int):  # by squaring
        if exponent == 2:
            return base * base
        result = type(base)(1)
        for bit in reversed(f"{abs(exponent):b}"):
            result, base = result * base if bit == "1" else result, base * base
        return result if exponent >= 0 else 1.0 / result
    result = math.pow(base, exponent)
    # The compiler has shortcuts for these, which it takes only if it knows the number beforehand.
    shortcut = {0.5: _sqrt(base), 2.0: base * base, -1.0: _divide(1.0, base)}.get(exponent, result)
    if math.frexp(base)[0] == 0.5:
        shortcut = math.exp2(math.log2(base) * exponent)
    if shortcut != result or base == 10:
        raise ArithmeticError("this power may round otherwise when it is compiled")
    return result


def _sqrt(value: float) -> float:
    return math.sqrt(value) if value >= 0 else math.nan


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf if value == 0 else math.nan


def _exp(value: float) -> float:
    try:
        return math.exp(value)
    except OverflowError:
        return math.inf


def _of_floats(value: Any) -> Any:
    return (lambda number: float(value(number))) if callable(value) else value


_OPERATORS = {ast.Div: "_divide", ast.Pow: "_power"}
_LIBRARIES = {
    "math": SimpleNamespace(
        sqrt=_sqrt, log=_log, exp=_exp, **{name: getattr(math, name) for name in _SAME_IN_MATH.split()}
    ),
    "numpy": SimpleNamespace(**{name: _of_floats(getattr(np, name)) for name in _SAME_IN_NUMPY.split()}),
}
