"""P ← (I − kh)P(I − kh)ᵀ + krkᵀ for a row h that is mostly zeros, one side after the other as in `kalman.update`."""

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.motion.sizes import part, scratch


@part
def project(size: int, covariance: Matrix, view: Vector, seen: Vector, noise: float) -> float:
    """Fill `seen` with hP, and return hPhᵀ + r."""
    for column in range(size):
        seen[column] = 0.0
    for row in range(size):
        if view[row] != 0.0:
            for column in range(size):
                seen[column] += view[row] * covariance[row, column]
    for column in range(size):
        noise += view[column] * seen[column]
    return noise


@part
def remainder(
    size: int, covariance: Matrix, view: Vector, seen: Vector, gain: Vector, noise: float, left: Vector
) -> None:
    """Fill `left` with (I − kh)Phᵀ − kr, by which the result is P − k seen − left kᵀ."""
    for row in range(size):
        left[row] = -noise * gain[row]
    for column in range(size):
        if view[column] != 0.0:
            for row in range(size):
                left[row] += (covariance[row, column] - gain[row] * seen[column]) * view[column]


@part
def absorb(size: int, covariance: Matrix, view: Vector, noise: float, gains: Vector) -> float:
    """Take in a reading of this `noise`. Fills `gains`; returns the innovation's variance, or 0 for none."""
    seen, gain, left = scratch(size), scratch(size), scratch(size)
    variance = project(size, covariance, view, seen, noise)
    variance = variance if variance > 0 else 0.0
    for row in range(size):
        gain[row] = gains[row] = seen[row] / variance if variance else 0.0
    remainder(size, covariance, view, seen, gain, noise, left)
    for row in range(size):
        for column in range(size):  # bounds that are constant can be unrolled
            if column <= row:
                one = covariance[row, column] - gain[row] * seen[column] - left[row] * gain[column]
                other = covariance[column, row] - gain[column] * seen[row] - left[column] * gain[row]
                covariance[row, column] = covariance[column, row] = 0.5 * (one + other)
    return variance
