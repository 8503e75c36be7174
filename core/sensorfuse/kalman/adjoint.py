"""De Jong's backward pass over a tape (1989, "Smoothing and interpolation with the state-space model").

r and N are the first and the negated second derivative of the later readings' log-likelihood by the state. They are
kept as a Gaussian is, N above r. From them follow every smoothed output and the score of every variance.
"""

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.joint import MEAN, clear, combine, transform
from sensorfuse.kalman.learning import Variance, observe
from sensorfuse.kalman.tape import DECAY, JACOBIAN, LINK, OUTPUT, READING, TERM, UNLEARNED, WHITE, Tape
from sensorfuse.records import Records


@inner
def run_back(
    adjoint: Matrix,
    tape: Tape,
    stretch: tuple[int, int],
    variances: Records[Variance],
    outputs: Matrix,
    work: Vector,
    size: int,
) -> int:
    """Go back from the operation before `stretch[1]` until `stretch[0]` is passed.

    Each of the `variances` is told what its disturbances were. The rows of `outputs` are filled with the smoothed mean
    and variance of each output, the newest first; their number is returned.
    """
    (first, end), score, information, count = stretch, 0.0, 0.0, 0
    for index in range(MEAN, size):
        clear(adjoint[index], size)
    while end > first and not 0 < len(outputs) == count:
        end -= 1
        it = tape.operations[end]
        if it.kind <= DECAY:
            if it.kind == DECAY and it.other != UNLEARNED:
                observe(variances[it.other], it.value, adjoint[MEAN, it.state], adjoint[it.state, it.state])
            _transpose(adjoint, it.state, it.keep, it.other, it.value * (it.kind <= JACOBIAN), size)
        elif it.kind == WHITE:
            observe(variances[it.other], it.value, score, information)
        elif it.kind == TERM:
            adjoint[MEAN, it.state] += it.value * score
            _subtract(adjoint, it.state, it.value, work, size)
        elif it.kind == LINK:
            end = it.other
        elif it.kind == READING or (it.kind == OUTPUT and len(outputs)):
            along, square = _weigh(adjoint, tape.gains[it.other], work, size)
            if it.kind == OUTPUT:
                outputs[count, 0], outputs[count, 1], count = it.value + along, it.keep - square, count + 1
                continue
            # With K the gain: u ← u − Kᵀr, d ← d + KᵀNK, r ← r + Hᵀu, N ← N − Hᵀc − cᵀH for c = KᵀN − dH/2.
            score, information = it.value - along, it.keep + square
            before = end - 1
            while tape.operations[before].kind in (TERM, WHITE):
                term = tape.operations[before]
                work[term.state] -= 0.5 * information * term.value * (term.kind == TERM)
                before -= 1
    return count


@inner
def _transpose(adjoint: Matrix, state: int, keep: float, other: int, scale: float, size: int) -> None:
    if scale:
        transform(adjoint, other, 1.0, state, scale, size)
        adjoint[MEAN, other] += scale * adjoint[MEAN, state]
    if keep != 1:
        transform(adjoint, state, keep, state, 0.0, size)
        adjoint[MEAN, state] *= keep


@inner
def _weigh(adjoint: Matrix, vector: Vector, work: Vector, size: int) -> tuple[float, float]:
    """work ← N v. Returns vᵀr and vᵀN v."""
    clear(work, size)
    for index in range(size):
        combine(work, 1.0, adjoint[index], vector[index], size)
    along = square = 0.0
    for index in range(size):
        along += vector[index] * adjoint[MEAN, index]
        square += vector[index] * work[index]
    return along, square


@inner
def _subtract(adjoint: Matrix, state: int, scale: float, vector: Vector, size: int) -> None:
    row = adjoint[state]
    combine(row, 1.0, vector, -scale, size)
    row[state] -= scale * vector[state]
    for index in range(size):
        adjoint[index, state] = row[index]
