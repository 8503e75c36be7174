"""Many sensors that take turns: each reading has its own time, and so makes a row with a weight for every sensor."""

from typing import Any

import numpy as np

from sensorfuse.batch import Batch
from sensorfuse_app.sessions import frames

LONG_ROUND = 32  # rows


def round_rows(rows: int, columns: int, readings: int) -> int:
    """The rows in which every column has one reading, on average."""
    return rows * columns // max(1, readings)


def average_weights(result: dict[str, Any], batch: Batch) -> None:
    """If the batch's rounds are long, each row but the newest gets its round's mean weights, which compress."""
    readings = int(np.count_nonzero(~np.isnan(batch.values[:, : len(batch.columns)])))
    rows, count = round_rows(len(batch.values), len(batch.columns), readings), len(result["time"]) - 1
    if min(rows, len(batch.values)) < LONG_ROUND or count < 1:
        return
    starts = np.arange(0, count, rows)
    lengths = np.diff(starts, append=count)
    for part in (result, result.get("prediction", {})):
        for _, line in frames.leaves(part.get("weights", {})):
            line[:count] = np.repeat(np.add.reduceat(line[:count], starts) / lengths, lengths)
