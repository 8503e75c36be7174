"""Each record's fields are assigned only in the file that declares it.

Types are followed from annotations through attributes, indices, loops, unpacking and aliases. An assignment whose
target has no known type is judged by the field's name. Not seen: an array written by a routine that it is handed to.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Annotated, NamedTuple, get_args, get_origin, get_type_hints

import pytest

import sensorfuse
from sensorfuse.records import Record

PACKAGE = Path(sensorfuse.__file__).parent
MODULES = {
    f"sensorfuse.{folder}.{path.stem}": path
    for folder in ("auto", "colocation", "sensors")
    for path in sorted((PACKAGE / folder).glob("[!_]*.py"))
}
EXCEPTION = "sensorfuse.auto.migration"  # it fills every record from an old snapshot


class ArrayOf(NamedTuple):
    """A field that is an array, or a view of it."""

    record: type


def is_record(kind):
    return isinstance(kind, type) and issubclass(kind, Record)


def declared_by(field):
    kinds = [kind for module in MODULES for kind in vars(import_module(module)).values() if is_record(kind)]
    return {kind.__module__ for kind in kinds if field in get_type_hints(kind)}


def member(kind, name):
    hint = get_type_hints(kind, include_extras=True).get(name) if isinstance(kind, type) else None
    return ArrayOf(kind) if get_origin(hint) is Annotated and is_record(kind) else hint


def element(kind):
    return kind if isinstance(kind, ArrayOf) else next(iter(get_args(kind)), None)


class Writes(ast.NodeVisitor):
    """Collects each assignment to a field, with the modules that may have declared it."""

    def __init__(self, module):
        self.scope, self.types, self.found = vars(import_module(module)), {}, []

    def type_of(self, node):
        match node:
            case ast.Name(name):
                return self.types.get(name)
            case ast.Attribute(value, name):
                return member(self.type_of(value), name)
            case ast.Subscript(value, ast.Slice()):
                return self.type_of(value)
            case ast.Subscript(value):
                return element(self.type_of(value))
            case ast.Call(ast.Name("each" | "blank"), [ast.Name(kind), *_]):
                return list[self.scope[kind]]
        return None

    def visit_FunctionDef(self, node):
        self.types = {}
        for argument in node.args.args + node.args.kwonlyargs:
            if argument.annotation:
                self.types[argument.arg] = eval(ast.unparse(argument.annotation), self.scope)
        self.generic_visit(node)

    def visit_For(self, node):
        self.assign(node.target, element(self.type_of(node.iter)))
        self.generic_visit(node)

    def visit_Assign(self, node):
        for target in node.targets:
            self.pair(target, node.value)

    def visit_AnnAssign(self, node):
        if node.value:
            self.pair(node.target, node.value)

    def visit_AugAssign(self, node):
        kind = self.type_of(node.target)
        if isinstance(node.target, ast.Name) and isinstance(kind, ArrayOf):
            self.found.append((ast.unparse(node.target), {kind.record.__module__}))
        self.assign(node.target, kind)

    def pair(self, target, value):
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple) and len(target.elts) == len(value.elts):
            for one, other in zip(target.elts, value.elts, strict=True):
                self.pair(one, other)
        else:
            self.assign(target, self.type_of(value))

    def assign(self, target, kind):
        match target:
            case ast.Name(name):
                self.types[name] = kind
            case ast.Tuple(parts):
                names = getattr(kind, "_fields", ())
                for index, part in enumerate(parts):
                    self.assign(part, member(kind, names[index]) if len(names) == len(parts) else None)
            case ast.Attribute(value, name) if ast.unparse(value) != "self":
                owner = self.type_of(value)
                self.found.append((ast.unparse(target), {owner.__module__} if is_record(owner) else declared_by(name)))
            case ast.Subscript(value):
                if isinstance(array := self.type_of(value), ArrayOf):
                    self.found.append((ast.unparse(target), {array.record.__module__}))
                elif isinstance(value, ast.Attribute) and self.type_of(value.value) is None:
                    self.assign(value, None)


def foreign_writes(module, source):
    writes = Writes(module)
    writes.visit(ast.parse(source))
    return [target for target, owners in writes.found if owners and module not in owners]


def test_a_record_is_written_only_by_the_file_that_declares_it():
    found = {module: foreign_writes(module, path.read_text("utf-8")) for module, path in MODULES.items()}
    assert found.pop(EXCEPTION)
    # Evidence is the verdict's argument, which its caller fills for each row.
    found["sensorfuse.auto.calibrate"] = [it for it in found["sensorfuse.auto.calibrate"] if not it.startswith("said.")]
    assert {module: targets for module, targets in found.items() if targets} == {}


@pytest.mark.parametrize(
    ("body", "target"),
    [
        ("sensors[0].noise.age += 1", "sensors[0].noise.age"),
        ("for one in sensors[1:]: one.trail.lag = 0", "one.trail.lag"),
        ("inside, _, lanes = mixture; n, inside.time = 0, 0", "inside.time"),
        ("p, n = mixture.lanes[0].covariance, 0; p[0, 0] = 1", "p[0, 0]"),
        ("p = mixture.lanes[0].covariance; p *= 2", "p"),
        ("unknown().briskness = 0", "unknown().briskness"),
    ],
)
def test_a_foreign_write_is_found(body, target):
    source = f"def stage(sensors: Records[Sensor], mixture: Mixture):\n    {body}"
    assert foreign_writes("sensorfuse.auto.step", source) == [target]
