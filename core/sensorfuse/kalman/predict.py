"""The step in time: x ← Φx and P ← ΦPΦᵀ + Q.

Products skip zeros, which companion and shift matrices are mostly made of; that also keeps an overflow in one
state from spreading to the others.
"""

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner


@inner
def move(transition: Matrix, state: Vector, spare: Vector) -> None:
    """x ← Φx."""
    for target in range(len(state)):
        total = 0.0
        for source in range(len(state)):
            if transition[target, source] != 0.0:
                total += transition[target, source] * state[source]
        spare[target] = total
    for target in range(len(state)):
        state[target] = spare[target]


@inner
def multiply(left: Matrix, right: Matrix, product: Matrix) -> None:
    """product = (I ⊗ left) right: `left` acts on each block of rows in turn."""
    height, width = left.shape
    for block in range(right.shape[0] // width):
        for row in range(height):
            target = block * height + row
            for column in range(right.shape[1]):
                product[target, column] = 0.0
            for middle in range(width):
                factor, source = left[row, middle], block * width + middle
                if factor != 0.0:
                    for column in range(right.shape[1]):
                        product[target, column] += factor * right[source, column]


@inner
def transform(left: Matrix, covariance: Matrix, shared: Matrix, half: Matrix, result: Matrix) -> None:
    """Each block Pᵢⱼ becomes left Pᵢⱼ leftᵀ + shared. `result` may be `covariance`."""
    multiply(left, covariance, half)
    height, width = left.shape
    blocks = covariance.shape[0] // width
    for block in range(blocks):
        for row in range(height):
            target = block * height + row
            for other in range(block + 1):
                for column in range(height):
                    result[target, other * height + column] = shared[row, column]
            for middle in range(width):
                factor, source = left[row, middle], block * width + middle
                if factor != 0.0:
                    for column in range(target + 1):
                        result[target, column] += factor * half[column, source]
    for row in range(blocks * height):
        for column in range(row):
            result[column, row] = result[row, column]
