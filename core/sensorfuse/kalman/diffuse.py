"""The exact diffuse start: the error covariance is P + κDᵀD with κ → ∞.

Each row of D, `directions`, is a way in which the state is wholly unknown. Rows in use come first, and the others are
zero. Start with a diagonal D whose entries are far larger than any ordinary error of their states. Those sizes never
reach an estimate that the readings have revealed; they only tell a direction from rounding error.
"""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.predict import move
from sensorfuse.kalman.update import NEGLIGIBLE, absorb, variance_along


@inner
def rank(directions: Matrix) -> int:
    """How many directions are still unknown."""
    for index in range(len(directions)):
        if _is_zero(directions[index]):
            return index
    return len(directions)


@inner
def move_directions(transition: Matrix, directions: Matrix, spare: Vector) -> None:
    """D ← DΦᵀ."""
    count = rank(directions)
    for index in range(count):
        move(transition, directions[index], spare)
    _close_up(directions, count)


@inner
def absorb_diffuse(
    covariance: Matrix, directions: Matrix, view: Vector, variance: float, gain: Vector, spare: Matrix
) -> float:
    """As `absorb`. The innovation variance is infinite if the reading is used up on an unknown direction d.

    The gain is then d / hd, whatever the prior. Where hd is smaller than the finite error, that gain would only
    magnify noise beyond what doubles can hold, so the reading is taken in with κ = 1 instead.
    """
    count = rank(directions)
    if not count:
        return absorb(covariance, view, variance, gain, spare)
    total = finite = variance_along(covariance, view) + variance
    pivot, largest = 0, 0.0
    for state in range(len(view)):
        spare[0, state] = 0.0
        for other in range(len(view)):
            spare[0, state] += covariance[state, other] * view[other]
        gain[state] = spare[0, state]
    for index in range(count):
        seen = _along(directions[index], view)
        total += seen * seen
        for state in range(len(view)):
            gain[state] += seen * directions[index, state]
        if abs(seen) > abs(largest):
            pivot, largest = index, seen
    if largest == 0.0:
        total = absorb(covariance, view, variance, gain, spare)
    else:
        used_up = largest * largest > finite
        for state in range(len(view)):
            gain[state] = directions[pivot, state] / largest if used_up else gain[state] / total
        total = math.inf if used_up else total
        _apply_gain(covariance, view, variance, gain, spare)
        for index in range(count):
            _subtract(directions[index], _along(directions[index], view), gain)
    _drop_faded(directions, count, covariance)
    return total


@inner
def add_directions(directions: Matrix, covariance: Matrix) -> None:
    """P += DᵀD, for where a finite covariance must stand in for the infinite one."""
    for index in range(rank(directions)):
        for row in range(len(covariance)):
            for column in range(len(covariance)):
                covariance[row, column] += directions[index, row] * directions[index, column]


@inner
def make_unknown(directions: Matrix, state: int, sizes: Vector) -> None:
    """Add one state to what is unknown. `sizes` are the squares of a fresh D's diagonal."""
    count = rank(directions)
    for index in range(count):
        directions[index, state] = 0.0
    _close_up(directions, count)
    count = rank(directions)
    if count < len(directions):
        directions[count, state] = math.sqrt(sizes[state])
        return
    directions.fill(0.0)  # as many directions as states: all is unknown
    for index in range(count):
        directions[index, index] = math.sqrt(sizes[index])


@inner
def rebalance(directions: Matrix, sizes: Vector, most: float) -> None:
    """Shorten directions whose squares have grown to `most` times `sizes`, and keep their span.

    Growth also turns directions toward one another, so the longest entry is cleared from the others.
    """
    count = rank(directions)
    for index in range(count):
        grown = directions[index]
        state, length = _longest(grown, sizes)
        if length * length > most:
            _scale(grown, 1.0 / length)
            for other in range(count):
                if other != index and directions[other, state] != 0.0:
                    before = _longest(directions[other], sizes)[1]
                    _subtract(directions[other], directions[other, state] / grown[state], grown)
                    after = _longest(directions[other], sizes)[1]
                    _scale(directions[other], min(before, 1.0) / after if after else 0.0)
    _close_up(directions, count)


@inner
def _apply_gain(covariance: Matrix, view: Vector, variance: float, gain: Vector, spare: Matrix) -> None:
    """P = (I − kh)P(I − kh)ᵀ + krkᵀ, which holds for any gain. `spare[0]` comes with Phᵀ."""
    for row in range(len(view)):
        spare[1, row] = -variance * gain[row]
        for column in range(len(view)):
            covariance[row, column] -= gain[row] * spare[0, column]
            spare[1, row] += covariance[row, column] * view[column]
    for row in range(len(view)):
        for column in range(row + 1):
            both = covariance[row, column] + covariance[column, row]
            both -= spare[1, row] * gain[column] + spare[1, column] * gain[row]
            covariance[row, column] = covariance[column, row] = 0.5 * both


@inner
def _along(direction: Vector, view: Vector) -> float:
    """hd, or 0 if its terms cancel."""
    total, size = 0.0, 0.0
    for state in range(len(view)):
        total += direction[state] * view[state]
        size += abs(direction[state] * view[state])
    return total if abs(total) > NEGLIGIBLE * size else 0.0


@inner
def _subtract(direction: Vector, factor: float, other: Vector) -> None:
    for state in range(len(direction)):
        left = direction[state] - factor * other[state]
        direction[state] = left if abs(left) > NEGLIGIBLE * abs(direction[state]) else 0.0


@inner
def _scale(direction: Vector, factor: float) -> None:
    for state in range(len(direction)):
        direction[state] *= factor


@inner
def _longest(direction: Vector, sizes: Vector) -> tuple[int, float]:
    found, longest = 0, 0.0
    for state in range(len(direction)):
        length = abs(direction[state]) / math.sqrt(sizes[state])
        if length > longest:
            found, longest = state, length
    return found, longest


@inner
def _drop_faded(directions: Matrix, count: int, covariance: Matrix) -> None:
    """Stable dynamics shrink a direction that no reading sees, until it is lost in the rounding of P."""
    for index in range(count):
        faded = True
        for state in range(len(covariance)):
            faded &= directions[index, state] ** 2 <= NEGLIGIBLE * abs(covariance[state, state])
        if faded:
            _scale(directions[index], 0.0)
    _close_up(directions, count)


@inner
def _close_up(directions: Matrix, count: int) -> None:
    kept = 0
    for index in range(count):
        if not _is_zero(directions[index]):
            for state in range(directions.shape[1] if kept < index else 0):
                directions[kept, state], directions[index, state] = directions[index, state], 0.0
            kept += 1


@inner
def _is_zero(direction: Vector) -> bool:
    for state in range(len(direction)):  # noqa: SIM110 (Numba compiles no generators)
        if direction[state] != 0.0:
            return False
    return True
