"""The estimate before there is a model: the plain mean, or least squares if sensors see different things."""

import numpy as np

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.linear.algebra import nonzero
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.models.parameters import STD_FACTORS
from sensorfuse.linear.models.structure import Structure


def plain_estimates(structure: Structure, rows: Stretch, table: Matrix) -> None:
    """Fill the table's estimates, their standard errors from the readings' scatter, and the weights.

    What the row does not determine stays NaN. Readings that need calibrating count only if there are no others.
    """
    blocks, count = structure.unknowns.blocks, len(structure.names)
    gain, offset = blocks["gain"], blocks["offset"]
    observation = structure.spread if structure.is_arma else blocks["observation"].known
    observation = observation * np.where(gain.free, 1.0, gain.known)[:, None]
    usable = np.ones(len(observation), bool) if structure.is_arma else ~blocks["observation"].free.any(axis=1)
    alike, calibrated = structure.alike(), ~gain.free & ~offset.free
    solvers: dict[bytes, tuple[Matrix, Matrix, Matrix, Mask]] = {}
    for row, values in enumerate(rows.readings - offset.known):
        present = usable & ~np.isnan(values)
        trust = present * (_relative_precisions(structure, rows.stds[row] * present) if len(rows.stds) else 1.0)
        if trust.tobytes() not in solvers:
            used = present & (calibrated | ~np.isin(alike, alike[present & calibrated]))
            solvers[trust.tobytes()] = (*_solver(structure, observation * (trust * used)[:, None], used), used)
        solver, scatter, shares, used = solvers[trust.tobytes()]
        values = np.where(used, trust * values, 0.0)
        estimate = (solver * values).sum(axis=1)
        residuals = (values - trust * (observation * np.nan_to_num(estimate)).sum(axis=1)) * used
        table[:count, row] = estimate
        table[count : 2 * count, row] = np.sqrt((scatter * np.where(np.isnan(scatter), 0, residuals**2)).sum(axis=1))
        table[2 * count : 2 * count + shares.size, row] = shares.ravel()


def _relative_precisions(structure: Structure, stds: Vector) -> Vector:
    """The middle std of those that the row states, divided by each reading's; 1 for a reading that states none."""
    if not stds.any():
        return np.ones(len(stds))
    factors = structure.unknowns.blocks[STD_FACTORS]
    stds = stds * np.sqrt(np.where(factors.free, 1.0, factors.known))
    return np.where(stds > 0, np.median(stds[stds > 0]) / nonzero(stds), 1.0)


def _solver(structure: Structure, observation: Matrix, used: Mask) -> tuple[Matrix, Matrix, Matrix]:
    """The maps from readings to estimates and from squared residuals to variances, and the sensors' shares."""
    scale = nonzero(np.abs(observation).max(axis=0))
    inverse = np.linalg.pinv(observation / scale, 1e-9)
    determined = np.diag(inverse @ (observation / scale)) > 1 - 1e-9
    solver = np.where(np.abs(inverse) > 1e-12, inverse, 0) / scale[:, None]
    # A residual's variance is its reading's times one minus its leverage; at leverage 1 it says nothing.
    freedom = 1 - (observation * solver.T).sum(axis=1)
    scatter = np.where(solver == 0, 0, solver**2 / np.where(used & (freedom > 1e-9), freedom, np.nan))
    shares = np.add.reduceat(solver.T * observation, structure.edges[:-1]) * determined
    lost = np.where(determined, 0, np.nan)[:, None]
    return solver + lost, scatter + lost, shares
