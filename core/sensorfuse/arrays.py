"""Names for the array types in signatures, and the array that every call with one row makes."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Codes: TypeAlias = NDArray[np.int8]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Arrays: TypeAlias = dict[str, NDArray[Any]]


def single(number: float) -> Vector:
    """`np.array([number])`, in two thirds of the time."""
    vector = np.empty(1)
    vector[0] = number
    return vector
