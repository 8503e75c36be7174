"""The tape: a filter's steps as data.

A model writes its transition and its readings as elementary operations. `joint` applies them to a Gaussian, and
`adjoint` runs through them backwards, so neither knows the model. Several hypotheses share one tape: each stretch of
operations begins with a link to the end of the stretch that it continues.
"""

from typing import Annotated, NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records

MOVE = 0  # x[state] ← keep × x[state] + value × x[other]
JACOBIAN = 1  # the same for the errors alone: the model has moved the mean
DECAY = 2  # x[state] ← keep × x[state] + noise of the variance `value`, a multiple of the learned variance `other`
TERM = 3  # H[state] = value, for the reading that follows
WHITE = 4  # that reading's noise has the part `value`, a multiple of the learned variance `other`
READING = 5  # it was taken in with the gain `gains[other]`, the score `value` and the information `keep`
OUTPUT = 6  # an estimate `value` with the variance `keep`, whose covariance with the state is `gains[other]`
LINK = 7  # what came before ends at `other`, which is negative if that is no longer on the tape
UNLEARNED = -1


class Operation(Record):
    kind: Annotated[int, np.int8]
    state: Annotated[int, np.int16]
    other: Annotated[int, np.int32]
    value: float
    keep: float


class Cursor(Record):
    operations: int  # written
    gains: int


class Tape(NamedTuple):
    cursor: Cursor
    operations: Records[Operation]
    gains: Matrix


@inner
def write(tape: Tape, kind: int, state: int, other: int, value: float, keep: float) -> None:
    operation = tape.operations[tape.cursor.operations]
    operation.kind, operation.state, operation.other = kind, state, other
    operation.value, operation.keep = value, keep
    tape.cursor.operations += 1
