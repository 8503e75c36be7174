"""The smoothed outputs of a tape."""

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import entry
from sensorfuse.kalman.adjoint import run_back
from sensorfuse.kalman.learning import Variance
from sensorfuse.kalman.tape import Cursor, Operation, Tape
from sensorfuse.records import Records


@entry
def smooth_back(
    cursors: Records[Cursor],
    operations: Records[Operation],
    gains: Matrix,
    head: int,
    variances: Records[Variance],
    outputs: Matrix,
    adjoint: Matrix,
    work: Vector,
    size: int,
) -> int:
    """`adjoint.run_back` from `head` to the start, for Python to call."""
    return run_back(adjoint, Tape(cursors[0], operations, gains), (0, head), variances, outputs, work, size)
