"""When to re-tune, and the rows that wait for it.

Fits come after 16, 32, 64… rows and then once a dead band, counted from the last sensor to join. They depend on
the rows alone, never on where a batch ends.
"""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Mask
from sensorfuse.linear.filters.arrays import Stretch, joined
from sensorfuse.linear.identify.fit import Fit, Identifier, prefixed
from sensorfuse.linear.models.parameters import STD_FACTORS
from sensorfuse.linear.models.structure import Structure
from sensorfuse.spec import LARGEST_NUMBER

FIRST_FIT = 16
MOST_PIECES = 32


def choose_identifier(structure: Structure) -> Identifier | None:
    if not len(structure.unknowns):
        return None
    if structure.spec.identifier == "likelihood":
        from sensorfuse.linear.identify.likelihood import Likelihood

        return Likelihood(structure)
    from sensorfuse.linear.identify.staged import Staged

    return Staged(structure)


def with_stated_stds(fit: Fit, before: Structure, after: Structure, identifier: Identifier | None) -> Fit:
    """The fit so far, for a model in which more sensors state a std."""
    from sensorfuse.linear.identify.likelihood import Likelihood

    if fit.parameters is None:
        return fit
    factors = after.unknowns.blocks[STD_FACTORS]
    carried = np.where(factors.free, fit.parameters.get(STD_FACTORS, 1.0), factors.known)
    fit = Fit(fit.parameters | {STD_FACTORS: carried}, fit.memory)
    if not isinstance(identifier, Likelihood):
        return fit
    if len(before.unknowns):
        return identifier.widened(fit, before)
    # Learning starts only now, when `initial` no longer says where the state is: its rows begin with a restart.
    readings, controls = np.full((1, len(after.inputs)), np.nan), np.zeros((1, len(after.controls)))
    restart = Stretch(readings, controls, np.ones(1), np.ones(1, dtype=bool))
    return Fit(
        fit.parameters,
        prefixed((restart._replace(held=controls) if after.holds_controls else restart)._asdict(), "rows"),
    )


def dead_band(identifier: Identifier, memory: int | None) -> int:
    """A power of two, short enough for learning to keep up with its own forgetting."""
    if memory is None:
        return identifier.dead_band
    return min(identifier.dead_band, max(FIRST_FIT, 1 << (memory // 4).bit_length() - 1))


def is_usable(fit: Fit) -> bool:
    """Whether the parameters could stand in a spec."""
    return fit.parameters is not None and all(
        (np.abs(array) <= LARGEST_NUMBER).all() for array in fit.parameters.values()
    )


class Backlog(NamedTuple):
    """The rows since the last fit. Never changed in place, so copies of an engine share it."""

    pieces: tuple[Stretch, ...]
    size: int
    age: int  # rows since the last reading was first heard
    heard: Mask  # by reading

    def rows_until_fit(self, band: int) -> int:
        if self.age < FIRST_FIT:  # however short the band: a few readings can make a new sensor look perfect
            return FIRST_FIT - self.age
        return min((1 << self.age.bit_length()) - self.age, band - self.age % band)

    def extended(self, rows: Stretch) -> "Backlog":
        pieces = (*self.pieces, joined([rows])) if len(self.pieces) < MOST_PIECES else (joined([*self.pieces, rows]),)
        return Backlog(pieces, self.size + len(rows.elapsed), self.age + len(rows.elapsed), self.heard)
