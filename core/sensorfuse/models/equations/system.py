"""A spec's formulas as one program over a state: the named states, the constants to learn, and the inputs."""

import re

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import entry
from sensorfuse.errors import SpecError
from sensorfuse.models.equations import program as codes
from sensorfuse.models.equations.formula import FUNCTIONS, NAME, Formula, Parser, Step, applied
from sensorfuse.models.equations.program import Instruction
from sensorfuse.records import Records, blank
from sensorfuse.spec import EquationsModel, Spec, Unknown

MOST_TERMS, MOST_IN_ALL = 500, 5000
Places = tuple[int, int]  # of a formula in the program


@entry
def _evaluate(program: Records[Instruction], first: int, end: int, state: Vector, gradient: Vector) -> float:
    return codes.evaluate(program, first, end, state, gradient)


class System:
    def __init__(self, spec: Spec, model: EquationsModel) -> None:
        self._spec, self._model = spec, model
        self.unknown = {name: it.initial for name, it in model.constants.items() if isinstance(it, Unknown)}
        self.variables = [*model.states, *self.unknown, *model.inputs]
        self._check_names()
        # A constant whose sign matters is learned as a logarithm. Which those are shows only once all is parsed.
        self.logarithmic: set[str] = set()
        self.logarithmic = self._translate() & {name for name, initial in self.unknown.items() if initial}
        self._translate()
        self.program = blank(Instruction, len(self._steps))
        for place, (code, left, right, value) in enumerate(self._steps):
            self.program[place] = code, left if code == codes.VARIABLE else place - left, place - right, value, 0, 0, 0

    def _check_names(self) -> None:
        seen: dict[str, str] = dict.fromkeys(FUNCTIONS, "a function")
        for part in ("states", "inputs", "constants", "derived"):
            for name in getattr(self._model, part):
                if not re.fullmatch(NAME, name):
                    raise SpecError(
                        f"model.{part}: no formula could use {name!r:.60}; "
                        "use letters, digits and _, with no digit first"
                    )
                if name in seen:
                    raise SpecError(f"model.{part}: {name!r:.60} is also {seen[name]}; rename it")
                seen[name] = f"among the `{part}`"

    def _translate(self) -> set[str]:
        """Returns the names whose sign matters."""
        model, divisors = self._model, set[str]()
        names = {name: [Step(codes.VARIABLE, state)] for state, name in enumerate(self.variables)}
        names |= {
            name: [Step(codes.NUMBER, value=it)] for name, it in model.constants.items() if not isinstance(it, Unknown)
        }
        for name in self.logarithmic:
            names[name] = applied(
                codes.MULTIPLY, [Step(codes.NUMBER, value=self.unknown[name])], applied(codes.EXP, names[name])
            )
        self._steps: Formula = []
        placed: dict[tuple[Step, ...], Places] = {}

        def parse(text: str, field: str) -> Formula:
            formula = (parser := Parser(text, names, field)).parse(MOST_TERMS)
            divisors.update(parser.divisors)
            return formula

        def place(formula: Formula) -> Places:
            if tuple(formula) not in placed:
                placed[tuple(formula)] = len(self._steps), len(self._steps) + len(formula)
                self._steps += formula
            if len(self._steps) > MOST_IN_ALL:
                raise SpecError(f"model: its formulas have over {MOST_IN_ALL} terms in all; use several sessions")
            return placed[tuple(formula)]

        for name, text in model.derived.items():
            names[name] = parse(text, f"model.derived.{name}")
        self.shown = {name: place(names[name]) for name in (*model.states, *model.derived)}
        self.rates = {
            name: place(parse(it.rate, f"model.states.{name}.rate")) for name, it in model.states.items() if it.rate
        }
        self.measured = {
            name: place(parse(it.measures, f"sensors.{name}.measures"))
            for name, it in self._spec.sensors.items()
            if it.measures
        }
        return divisors

    def linearise(self, formulas: list[Places], point: Vector) -> tuple[Vector, Matrix]:
        """Their values, and their derivatives by the state. A formula in no place is 0."""
        slopes, point = np.zeros((len(formulas), len(point))), np.ascontiguousarray(point)
        values = [
            _evaluate(self.program, *it, point, row) if it[1] else 0.0 for it, row in zip(formulas, slopes, strict=True)
        ]
        return np.array(values), slopes

    def constant(self, name: str, point: Vector) -> float:
        value = point[self.variables.index(name)]
        return float(self.unknown[name] * np.exp(value) if name in self.logarithmic else value)
