"""An engine with its watch. The timeline copies and rewinds both as one, so a late reading revises episodes too."""

from collections.abc import Sequence
from typing import Self

from sensorfuse.arrays import Arrays
from sensorfuse.engine import Column, Engine, Extra, Output, Rows
from sensorfuse.engines import build_engine
from sensorfuse.health.rules import Layout, check_alarms, for_engine
from sensorfuse.health.watch import Watch
from sensorfuse.spec import Spec

PREFIX = "health."  # of the watch's arrays among the engine's


class Monitored:
    """It runs, changes and is saved as an `Engine` does."""

    __slots__ = ("engine", "extras", "inputs", "outputs", "sensors", "watch")

    def __init__(self, engine: Engine, watch: Watch) -> None:
        self.engine, self.watch = engine, watch
        self.sensors, self.inputs, self.extras = engine.sensors, engine.inputs, engine.extras
        self.outputs = watch.outputs

    @classmethod
    def from_spec(cls, spec: Spec) -> Self:
        """Or raise `SpecError`."""
        engine = build_engine(for_engine(spec))
        check_alarms(spec, _layout(engine))
        return cls(engine, Watch(spec, _layout(engine)))

    def run(self, rows: Rows, timed: bool) -> Output:
        return self.watch.observe(rows, self.engine.run(rows, timed), timed)

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> Self:
        return self._around(self.engine.admit(columns, extras), self.watch.spec)

    def revised(self, spec: Spec) -> Self:
        engine = self.engine.revised(for_engine(spec))
        check_alarms(spec, _layout(engine))
        return self._around(engine, spec)

    def reset(self, sensor: str) -> Self:
        return self._around(self.engine.reset(sensor), self.watch.spec, sensor)

    def without(self, sensor: str) -> Self:
        return self._around(self.engine.without(sensor), self.watch.spec, sensor)

    def copy(self) -> Self:
        return type(self)(self.engine.copy(), self.watch.copy())

    def save(self) -> Arrays:
        return self.engine.save() | {PREFIX + name: array for name, array in self.watch.save().items()}

    def load(self, arrays: Arrays) -> None:
        """Snapshots before format 3 have no watch, which then starts afresh."""
        own = {name.removeprefix(PREFIX): array for name, array in arrays.items() if name.startswith(PREFIX)}
        self.engine.load({name: array for name, array in arrays.items() if not name.startswith(PREFIX)})
        if own:
            self.watch.load(own)

    def _around(self, engine: Engine, spec: Spec, forgotten: str = "") -> Self:
        return type(self)(engine, self.watch.carried(spec, _layout(engine), forgotten))


def _layout(engine: Engine) -> Layout:
    return Layout(engine.sensors, engine.inputs, engine.outputs)
