"""What every identifier does: it folds stretches of rows into a fit, and never changes a fit that it was given."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from sensorfuse.arrays import Arrays
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.filters.wiener import InnovationModel
from sensorfuse.linear.models.parameters import Parameters

LARGEST_RADIUS = 1 - 1e-6  # of the roots of a learned polynomial


class Fit(NamedTuple):
    parameters: Parameters | None  # None until there is a first good model
    memory: Arrays  # the identifier's own state, which is stored under these names


class Identifier(Protocol):
    @property
    def dead_band(self) -> int:
        """The most rows between two fits."""

    def absorb(self, fit: Fit, rows: Stretch) -> Fit:
        """The fit after these rows. Its parameters are the old ones if the rows gave no better."""

    def fit_all(self, rows: Stretch) -> Fit:
        """The best fit to a whole recording. It has no parameters if the rows cannot give them."""

    def innovation_models(self, fit: Fit) -> Sequence[InnovationModel | None]:
        """Each sensor's identified innovation model, if the method has them."""

    def fallbacks(self, fit: Fit) -> dict[str, str]:
        """What stood in for a part of the named method, by that method."""

    def diagnostics(self, fit: Fit) -> dict[str, Any]: ...


def section(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(f"{prefix}."): array for name, array in arrays.items() if name.startswith(f"{prefix}.")}


def prefixed(arrays: Arrays, prefix: str) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}
