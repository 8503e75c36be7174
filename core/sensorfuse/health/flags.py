"""Flags in rows that are joined from several layouts."""

from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Vector
from sensorfuse.health.scan import MISSING, NOT_EVALUATED


def fill_flags(lines: Sequence[Vector]) -> None:
    """Where a line has no number, its sensor was not there; or, if no line has one, flags were not asked for."""
    given = [np.isfinite(line) for line in lines]
    stand_ins = np.where(np.any(given, axis=0), MISSING, NOT_EVALUATED)
    for line, known in zip(lines, given, strict=True):
        line[~known] = stand_ins[~known]
