"""Estimates of the work that a model takes, in multiplications."""

import numpy as np

from sensorfuse.arrays import Matrix
from sensorfuse.errors import SpecError
from sensorfuse.linear.models.checks import generic_point
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system
from sensorfuse.spec import Spec

# About a millisecond a row. A fit goes over its rows some tens of times, so the first ones then take seconds.
MOST_LEARNING_OPERATIONS = 2**20


def row_operations(transition: Matrix, readings: int) -> int:
    """For a row in which the covariance has not settled: ΦPΦᵀ, which skips zeros, and the update by each reading."""
    states = len(transition)
    return states * (int(np.count_nonzero(transition)) + readings * states) + readings**2


def check_learning_cost(spec: Spec, stating: frozenset[str] = frozenset()) -> None:
    """Learning runs a filter for each unknown."""
    structure = Structure(spec, stating=stating)
    if not (unknowns := len(structure.unknowns)):
        return
    with np.errstate(all="ignore"):
        transition = build_system(structure, structure.unknowns.fill(generic_point(structure))).transition
    readings = len(structure.inputs)
    # `Structure` has a limit of its own for the readings' part.
    if (cost := unknowns * (row_operations(transition, readings) - readings**2)) > MOST_LEARNING_OPERATIONS:
        raise SpecError(
            f"model: learning {unknowns} numbers of a model with {len(transition)} states would take too long: about "
            f"{cost:,} operations a row, and the most is {MOST_LEARNING_OPERATIONS:,}; "
            "give more of the parameters, or use fewer states"
        )
