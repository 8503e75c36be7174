"""Formulas as data: instructions that each refer to earlier ones. They are differentiated in reverse."""

import math
from typing import Annotated

import numpy as np

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.records import Record, Records

NUMBER, VARIABLE, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, ATAN2, MIN, MAX = range(10)
NEGATE, EXP, LOG, LOG10, SQRT, SIN, COS, TAN, ATAN, TANH, ABS = range(10, 21)


class Instruction(Record):
    code: Annotated[int, np.int32]
    left: Annotated[int, np.int32]  # the places of its operands; or of a variable's state
    right: Annotated[int, np.int32]
    value: float  # the rest is work space, but for a number's value
    by_left: float
    by_right: float
    adjoint: float


@inner
def evaluate(program: Records[Instruction], first: int, end: int, state: Vector, gradient: Vector) -> float:
    """The value of the formula in these places. Its derivatives by the state are added to `gradient`."""
    for it in program[first:end]:
        it.adjoint = 0.0
        if it.code == VARIABLE:
            it.value = state[it.left]
        elif it.code >= NEGATE:
            it.value, it.by_left = _unary(it.code, program[it.left].value)
        elif it.code != NUMBER:
            it.value, it.by_left, it.by_right = _binary(it.code, program[it.left].value, program[it.right].value)
    program[end - 1].adjoint = 1.0
    for place in range(end - 1, first - 1, -1):
        it = program[place]
        if it.code == VARIABLE:
            gradient[it.left] += it.adjoint
        elif it.code != NUMBER and it.adjoint:
            program[it.left].adjoint += it.adjoint * it.by_left
            if it.code < NEGATE:
                program[it.right].adjoint += it.adjoint * it.by_right
    return program[end - 1].value


@tiny
def _binary(code: int, left: float, right: float) -> tuple[float, float, float]:
    if code in (ADD, SUBTRACT):
        sign = 1.0 if code == ADD else -1.0
        return left + sign * right, 1.0, sign
    if code == MULTIPLY:
        return left * right, right, left
    if code == DIVIDE:
        return left / right, 1 / right, -left / right / right
    if code == POWER:
        value = left**right
        return value, right * left ** (right - 1) if right else 0.0, value * math.log(left) if left > 0 else 0.0
    if code == ATAN2:
        square = left * left + right * right
        return math.atan2(left, right), right / square, -left / square
    first = (left <= right) == (code == MIN)
    return (left if first else right) if left == left and right == right else math.nan, 1.0 * first, 1.0 - first


@tiny
def _unary(code: int, x: float) -> tuple[float, float]:
    if code in (NEGATE, ABS):
        sign = -1.0 if code == NEGATE or x < 0 else 1.0
        return sign * x, sign
    if code == EXP:
        return math.exp(x), math.exp(x)
    if code in (LOG, LOG10):
        scale = 1.0 if code == LOG else 1 / math.log(10.0)
        return scale * math.log(x), scale / x
    if code == SQRT:
        return math.sqrt(x), 0.5 / math.sqrt(x)
    if code == SIN:
        return math.sin(x), math.cos(x)
    if code == COS:
        return math.cos(x), -math.sin(x)
    if code == TAN:
        return math.tan(x), 1 + math.tan(x) ** 2
    if code == ATAN:
        return math.atan(x), 1 / (1 + x * x)
    return math.tanh(x), 1 - math.tanh(x) ** 2
