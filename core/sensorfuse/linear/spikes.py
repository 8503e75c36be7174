"""Gross spikes, which can be told without a model."""

import numpy as np

from sensorfuse.arrays import Indices, Matrix
from sensorfuse.linear.identify.guess import average
from sensorfuse.sensors.faults import GATE

_FEWEST = 8  # residuals, for their median size to mean anything
_GROSS = 3 * GATE  # median deviations, which is twice the gate: a scale from few rows may be half the true one


def without_spikes(readings: Matrix, peers: Indices) -> Matrix:
    """Rows from before there was a model, less the readings that stand far out from their peers or neighbours."""
    cleaned = readings.copy()
    for reading, column in enumerate(readings.T):
        others = (peers == peers[reading]) & (np.arange(len(peers)) != reading)
        beside = np.pad(column, 1, constant_values=np.nan)
        for expected in average(readings[:, others], axis=1), (beside[:-2] + beside[2:]) / 2:
            residuals = column - expected
            if (judged := ~np.isnan(residuals)).sum() >= _FEWEST:
                distances = np.abs(residuals - np.median(residuals[judged]))
                if (usual := np.median(distances[judged])) > 0:
                    cleaned[distances > _GROSS * usual, reading] = np.nan
                break
    return cleaned
