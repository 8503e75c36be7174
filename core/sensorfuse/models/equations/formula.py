"""From a formula's text to instructions, by recursive descent. Nothing in it is ever executed.

sum = product {("+" | "-") product}       product = signed {("*" | "/") signed}
signed = {"+" | "-"} atom ["**" signed]   atom = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sensorfuse.errors import SpecError, suggest
from sensorfuse.models.equations import program as codes

MOST_DEPTH = 32
NAME = r"[^\W\d]\w*"
_UNARY = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "atan", "tanh", "abs")
FUNCTIONS = {
    **{name: (getattr(codes, name.upper()), 1) for name in _UNARY},
    **{name: (getattr(codes, name.upper()), 2) for name in ("atan2", "min", "max")},
}

_TOKEN = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|\*\*|\S")
_OPERATORS = {"+": codes.ADD, "-": codes.SUBTRACT, "*": codes.MULTIPLY, "/": codes.DIVIDE}
_HINTS = {
    "^": "write a power as **",
    "=": "give only the right side of the equation",
    ",": "write decimals with a point",
}


class Step(NamedTuple):
    """An instruction. Operands are counted back from it, so a formula can stand anywhere."""

    code: int
    left: int = 0  # or a variable's state
    right: int = 0
    value: float = 0.0


Formula = list[Step]


def applied(code: int, *operands: Formula) -> Formula:
    if len(operands) == 1:
        return [*operands[0], Step(code, 1)]
    return [*operands[0], *operands[1], Step(code, 1 + len(operands[1]), 1)]


class Parser:
    def __init__(self, text: str, names: Mapping[str, Formula], field: str) -> None:
        self._text, self._names, self._field = text, names, field
        self._tokens, self._at, self._depth = list(_TOKEN.finditer(text)), 0, 0
        self.divisors: set[str] = set()  # the names whose sign matters: under a fraction, a root or a logarithm

    def parse(self, most: int) -> Formula:
        """Or raise `SpecError`. `most` limits the instructions, with those of the names that it uses."""
        if sum(len(self._names.get(token[0], ".")) for token in self._tokens) > most:
            raise SpecError(
                f"{self._field}: has over {most} terms, with those of the `derived` that it uses; simplify it"
            )
        formula = self._sum()
        if self._next:
            raise self._error(
                f"unexpected {self._next!r:.60}",
                _HINTS.get(self._next, "put an operator such as * before it, or take it out"),
            )
        return formula

    @property
    def _next(self) -> str:
        return self._tokens[self._at][0] if self._at < len(self._tokens) else ""

    def _take(self, *texts: str) -> str:
        found = self._next if self._next in texts else ""
        self._at += bool(found)
        return found

    def _error(self, cause: str, fix: str) -> SpecError:
        place = f"at character {self._tokens[self._at].start() + 1}" if self._next else "at the end"
        return SpecError(f"{self._field}: {cause} {place} of {self._text!r}; {fix}")

    def _sum(self) -> Formula:
        formula = self._product()
        while sign := self._take("+", "-"):
            formula = applied(_OPERATORS[sign], formula, self._product())
        return formula

    def _product(self) -> Formula:
        formula = self._signed()
        while sign := self._take("*", "/"):
            formula = applied(
                _OPERATORS[sign], formula, self._dividing(self._signed) if sign == "/" else self._signed()
            )
        return formula

    def _dividing(self, parse: Callable[[], Formula]) -> Formula:
        first, formula = self._at, parse()
        texts = {token[0] for token in self._tokens[first : self._at]}
        self.divisors |= texts if not texts & {"+", "-"} else set()
        return formula

    def _signed(self) -> Formula:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise self._error(f"over {MOST_DEPTH} levels of nesting", "give a part of it a name under `derived`")
        if sign := self._take("+", "-"):
            formula = self._signed() if sign == "+" else applied(codes.NEGATE, self._signed())
        else:
            formula = self._atom()
            formula = applied(codes.POWER, formula, self._signed()) if self._take("**") else formula
        self._depth -= 1
        return formula

    def _atom(self) -> Formula:
        text, kind = self._next, self._next and self._tokens[self._at].lastgroup
        if self._take("("):
            return self._closed(self._sum())
        if not kind:
            raise self._error(
                f"unexpected {text!r}" if text else "a value is missing", "give a number, a name or a bracket there"
            )
        if kind == "number" and not math.isfinite(float(text)):
            raise self._error("too large a number", "use another unit")
        if kind == "name" and text not in FUNCTIONS and text not in self._names:
            raise self._error(f"unknown name {text!r:.60}", suggest(text, [*self._names, *FUNCTIONS]))
        self._at += 1
        if text not in FUNCTIONS:
            return self._names[text] if kind == "name" else [Step(codes.NUMBER, value=float(text))]
        (code, count), operands = FUNCTIONS[text], []
        for mark in "(,"[:count]:
            if not self._take(mark):
                raise self._error(f"{mark!r} is missing", f"write {text}({', '.join('ab'[:count])})")
            operands.append(self._dividing(self._sum) if code in (codes.LOG, codes.LOG10, codes.SQRT) else self._sum())
        return self._closed(applied(code, *operands))

    def _closed(self, formula: Formula) -> Formula:
        if not self._take(")"):
            raise self._error("')' is missing", _HINTS.get(self._next, "close the bracket, or put an operator there"))
        return formula
