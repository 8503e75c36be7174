"""Robust statistics on a scratch array, without allocation."""

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner

TINY = 1e-200  # the least variance, for readings that are exactly zero
_RESOLUTION = 1e-14  # of a double, after a few operations
_FIRST_WINDOW = 4.0
_LEAST_FREEDOM = 0.1  # of a sample, for the scatter of values of which one has nearly all the weight


@inner
def select(values: Vector, count: int, rank: int) -> float:
    """The value of this rank among the first `count`, which are reordered (Hoare's method)."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[(low + high) // 2], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if left > rank:
            high = right
    return float(values[rank])


@inner
def median(values: Vector, count: int) -> float:
    lower = select(values, count, (count - 1) // 2)
    return lower if count % 2 else 0.5 * (lower + select(values, count, count // 2))


@inner
def freedom(concentration: float) -> float:
    """The share of a scatter that is left about a weighted mean; `concentration` is the sum of the squared shares."""
    return max(1 - concentration, _LEAST_FREEDOM)


@inner
def window(age: float, memory: float) -> float:
    """The samples to average over: a third of those so far, so that a poor start soon fades; at most `memory`."""
    return min(_FIRST_WINDOW + age / 3, memory)


@inner
def least_variance(value: float) -> float:
    """What rounding alone does to a number of this size."""
    return (_RESOLUTION * value) ** 2 + TINY


@inner
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
