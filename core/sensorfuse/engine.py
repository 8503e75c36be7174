"""What the pipeline needs from the numerical side, whichever kind of model the spec names."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from sensorfuse.arrays import Arrays, Codes, Matrix, Vector
from sensorfuse.spec import Spec

Column = tuple[str, str]  # sensor, channel
OutputPath = tuple[str, ...]  # a place in the result, such as ("weights", "a", "value")


class Extra(NamedTuple):
    """A column that holds no readings: a control, the std that a sensor states for a channel, or a covariate."""

    kind: Literal["control", "std", "covariate"]
    name: str
    channel: str = ""


class Rows(NamedTuple):
    """Rows in strictly rising time, as C-contiguous arrays."""

    time: Vector  # seconds, or the step's number in an untimed session
    values: Matrix  # rows × (inputs, then extras); NaN is missing


class Output(NamedTuple):
    """One line for each output, so that a column of the result is contiguous."""

    table: Matrix  # outputs × rows
    status: Codes  # (the row's status, then each sensor's) × rows


class Hindsight(NamedTuple):
    """What a kind of model makes of a whole recording."""

    paths: tuple[OutputPath, ...]
    output: Output
    learned: dict[str, Any]
    log_likelihood: float
    residuals: Matrix  # inputs × rows


class Engine(Protocol):
    """A deterministic fold over rows: how they are split into calls never changes a bit of the outcome."""

    @property
    def sensors(self) -> tuple[str, ...]: ...

    @property
    def inputs(self) -> tuple[Column, ...]: ...

    @property
    def extras(self) -> tuple[Extra, ...]:
        """In an order that depends on the names alone."""

    @property
    def outputs(self) -> tuple[OutputPath, ...]: ...

    def run(self, rows: Rows, timed: bool) -> Output:
        """Advance over the rows, which may be none. Raises nothing but `StoppedError`."""

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> Self:
        """A new engine that also takes these, as if they had always been missing; or `BatchError`."""

    def revised(self, spec: Spec) -> Self:
        """A new engine under this spec, with all that was learned and still applies; or `SpecError`."""

    def reset(self, sensor: str) -> Self:
        """A new engine that has forgotten what it learned of the sensor; or `ChangeError`."""

    def without(self, sensor: str) -> Self:
        """A new engine without the sensor, or covariate; or `ChangeError`. One that the spec names stays, as new."""

    def copy(self) -> Self: ...

    def learned(self) -> dict[str, Any]:
        """The present parameters as a valid spec, in plain JSON types. The pipeline adds the sensors' status."""

    def save(self) -> Arrays:
        """The whole state as named numeric arrays."""

    def load(self, arrays: Arrays) -> None:
        """Take the state that an engine with the same spec, inputs and extras saved."""


def named(extras: Sequence[Extra], kind: str) -> tuple[str, ...]:
    return tuple(extra.name for extra in extras if extra.kind == kind)


def owners(columns: Sequence[Column], extras: Sequence[Extra]) -> list[str]:
    """For each column of a table, the sensor or covariate under which its skipped values are counted, if any."""
    return [*(sensor for sensor, _ in columns), *(it.name if it.kind == "covariate" else "" for it in extras)]


def held(last: Vector, values: Matrix) -> Matrix:
    """`last`, and below it the values, in which each holds until its column has another."""
    values = np.vstack([last, values])
    given = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(given), axis=0)


def leaders(columns: Sequence[Column], extras: Sequence[Extra]) -> list[int]:
    """For each column of a table, the one that it comes and goes with: a stated std belongs to its reading."""
    places = {column: place for place, column in enumerate(columns)}
    own = enumerate(extras, len(columns))
    return [*range(len(columns)), *(places[it.name, it.channel] if it.kind == "std" else place for place, it in own)]
