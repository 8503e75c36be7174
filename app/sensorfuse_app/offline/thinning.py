"""An even sample of any number of rows, in bounded memory."""

import numpy as np

from sensorfuse.arrays import Matrix, Vector

_MOST_ROWS = 20_000  # more dots than this only darken a picture


class Thinned:
    """Every row at first, then every second, every fourth and so on."""

    def __init__(self) -> None:
        self._parts: list[Matrix] = []
        self._seen, self._stride = 0, 1

    def add(self, *columns: Vector) -> None:
        self._parts.append(np.column_stack(columns)[-self._seen % self._stride :: self._stride].copy())
        self._seen += len(columns[0])
        while self._seen > _MOST_ROWS * self._stride:
            self._parts, self._stride = [np.vstack(self._parts)[::2].copy()], 2 * self._stride

    def __len__(self) -> int:
        """Of all rows, kept or not."""
        return self._seen

    @property
    def columns(self) -> Matrix:
        return np.vstack(self._parts).T
