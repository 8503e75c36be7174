"""Named arrays of parameters, some entries known and the others drawn from one vector of unknowns."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.errors import SpecError
from sensorfuse.linear.algebra import at_least, is_semidefinite, outer_scale, symmetric

Parameters: TypeAlias = dict[str, Matrix]
KNOWN = -1
LONGEST_ORDER = 64
NOISES = ("noise", "disturbance_noise", "sensor_noise")
STD_FACTORS = "std_factors"  # by reading, std_scale². A model has this block once a sensor has stated a std
POLYNOMIALS = ("ar", "ma", "disturbance_ar", "disturbance_ma")


class Block(NamedTuple):
    known: Matrix  # zero where unknown
    slots: Indices  # each entry's place among the unknowns, or KNOWN; entries that must be equal share one

    @classmethod
    def of(cls, known: Matrix) -> "Block":
        return cls(known, np.full(known.shape, KNOWN))

    @property
    def free(self) -> Mask:
        return np.not_equal(self.slots, KNOWN)

    @property
    def learned(self) -> bool:
        return bool(self.free.any())

    def take(self, rows: Any) -> "Block":
        return Block(self.known[rows], self.slots[rows])


def stacked(blocks: list[Block]) -> Block:
    return Block(np.concatenate([block.known for block in blocks]), np.concatenate([block.slots for block in blocks]))


def diagonal(blocks: list[Block]) -> Block:
    size = sum(len(block.known) for block in blocks)
    whole, start = Block.of(np.zeros((size, size))), 0
    for block in blocks:
        place = slice(start, start := start + len(block.known))
        whole.known[place, place], whole.slots[place, place] = block
    return whole


class Reader:
    """Reads a spec's numbers into blocks, checks their shapes, and numbers the unknowns."""

    def __init__(self) -> None:
        self.labels: list[str] = []  # each unknown's field
        self.full_covariances: list[Indices] = []

    def unknown(self, field: str, free: Mask, known: Matrix | None = None) -> Block:
        slots = np.full(free.shape, KNOWN)
        count = int(free.sum())
        slots[free] = len(self.labels) + np.arange(count)
        self.labels += [field] * count
        return Block(np.zeros(free.shape) if known is None else known, slots)

    def matrix(self, field: str, given: Any, shape: tuple[int | None, int | None], meaning: str) -> Block:
        """A matrix with null for an unknown entry; None in `shape` admits any size."""
        widths = {len(row) for row in given}
        if len(widths) != 1 or 0 in widths:
            raise SpecError(f"{field}: must have rows of one length, and not be empty; give {meaning}")
        values = np.array(given, dtype=float)
        wanted = tuple(size or found for size, found in zip(shape, values.shape, strict=True))
        if values.shape != wanted:
            raise SpecError(f"{field}: is {_size(values.shape)} but must be {_size(wanted)}: {meaning}")
        return self.unknown(field, np.isnan(values), np.nan_to_num(values))

    def noise(self, field: str, given: Any, size: int, meaning: str) -> Block:
        if given is not None and not isinstance(given, str):
            return Block.of(self.covariance(field, given, size, meaning))
        if given == "scalar":
            slot = self.unknown(field, np.ones(1, dtype=bool)).slots[0]
            return Block(np.zeros((size, size)), np.where(np.eye(size), slot, KNOWN))
        if given != "full" or size == 1:
            return self.unknown(field, np.eye(size, dtype=bool))
        lower = self.unknown(field, np.tri(size, dtype=bool))
        self.full_covariances.append(np.maximum(lower.slots, lower.slots.T))
        return Block(lower.known, self.full_covariances[-1])

    def covariance(self, field: str, given: Any, size: int, meaning: str) -> Matrix:
        if isinstance(given, list) and given and isinstance(given[0], list):
            values = self.matrix(field, given, (size, size), f"a row and a column for {meaning}").known
        else:
            values = np.diag(self.vector(field, given, size, meaning).known)
        if (np.abs(values - values.T) > 1e-9 * outer_scale(values)).any():
            raise SpecError(f"{field}: is not symmetric, as a covariance must be")
        if not is_semidefinite(symmetric(values)):
            raise SpecError(
                f"{field}: is not positive semidefinite; variances must not be negative, nor correlations beyond ±1"
            )
        return symmetric(values)

    def vector(self, field: str, given: Any, size: int, meaning: str) -> Block:
        if given == "learn":
            return self.unknown(field, np.ones(size, dtype=bool))
        if isinstance(given, list) and len(given) != size:
            raise SpecError(f"{field}: has {len(given)} numbers but must have {size}, one for {meaning}")
        return Block.of(np.full(size, given, dtype=float))

    def polynomial(self, field: str, given: Any, size: int) -> Block:
        """The coefficients after the leading identity, as lags × size × size."""
        order = len(given) if isinstance(given, list) else given or 0
        if order > LONGEST_ORDER:
            raise SpecError(f"{field}: has order {order}; the most is {LONGEST_ORDER}")
        if not order or not isinstance(given, list):
            return self.unknown(field, np.ones((order, size, size), dtype=bool))
        lags = [lag if isinstance(lag, list) else [[lag]] for lag in given]
        meaning = "for each lag, a matrix with a row and a column for each of the `channels`"
        return stacked([self.matrix(field, lag, (size, size), meaning).take(None) for lag in lags])


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


class Unknowns:
    """The map between a vector of unknowns and the parameters."""

    def __init__(self, blocks: dict[str, Block], reader: Reader) -> None:
        self.blocks = blocks
        self.labels = tuple(reader.labels)
        self.full_covariances = tuple(reader.full_covariances)
        self._free = {name: block.free for name, block in blocks.items() if block.learned}
        self._slots = np.concatenate([np.empty(0, np.intp), *(blocks[n].slots[free] for n, free in self._free.items())])
        noises = [np.diag(blocks[name].slots) for name in NOISES]
        self.variances: Mask = np.isin(np.arange(len(self)), np.concatenate(noises)) | self.within(STD_FACTORS)

    def __len__(self) -> int:
        return len(self.labels)

    def learns(self, *names: str) -> bool:
        return any(name in self._free for name in names)

    def within(self, *names: str) -> Mask:
        """Which unknowns belong to these blocks."""
        found = np.zeros(len(self), dtype=bool)
        for name in self._free.keys() & names:
            found[self.blocks[name].slots[self._free[name]]] = True
        return found

    def fill(self, vector: Vector) -> Parameters:
        """The parameters for a vector. For a stack of vectors, the blocks that have unknowns are stacks too."""
        filled = {name: block.known for name, block in self.blocks.items()}
        for name, free in self._free.items():
            filled[name] = np.where(free, vector[..., self.blocks[name].slots], filled[name])
        return filled

    def raised(self, vector: Vector, floor: Vector) -> Vector:
        """The vector, with each covariance in it at least that in `floor`."""
        result = np.where(self.variances, np.maximum(vector, floor), vector)
        for slots in self.full_covariances:
            result[slots] = at_least(vector[slots], floor[slots])
        return result

    def extract(self, parameters: Parameters) -> Vector:
        """The nearest vector: known entries are dropped, and entries that must be equal are averaged."""
        values = np.concatenate([np.empty(0), *(parameters[name][free] for name, free in self._free.items())])
        counts = np.bincount(self._slots, minlength=len(self))
        return np.bincount(self._slots, values, len(self)) / np.maximum(counts, 1)
