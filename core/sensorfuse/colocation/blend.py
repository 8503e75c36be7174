"""Hand the results over from the filter to the mapping, as the reference stays away."""

from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Matrix
from sensorfuse.colocation.passes import ESTIMATE, SHARE, STD
from sensorfuse.engine import OutputPath


def blend(table: Matrix, paths: Sequence[OutputPath], mapped: Matrix, corrections: Matrix) -> None:
    """`corrections` holds what the last rows' estimates and variances were moved by, for those still being smoothed."""
    channels, share = len(mapped), mapped[:, SHARE]
    if not (share.any() or corrections.any()):
        return
    estimates, stds = table[:channels], table[channels : 2 * channels]
    moved = np.where(share > 0, [mapped[:, ESTIMATE] - estimates, mapped[:, STD] ** 2 - stds**2], 0.0) * share
    delayed = np.concatenate([corrections.swapaxes(0, 1), moved], axis=2)
    corrections[...] = delayed[:, :, moved.shape[2] :].swapaxes(0, 1)
    places = {path[1]: place for place, path in enumerate(paths[:channels])}
    for line, (section, *keys) in enumerate(paths):
        place = places[keys[-1]]
        if section in ("prediction", "smoothed") and keys[0] != "weights":
            by = moved[:, place] if section == "prediction" else delayed[:, place, : moved.shape[2]]
            table[line] = table[line] + by[0] if keys[0] == "estimate" else _widened(table[line], np.maximum(by[1], 0))
    estimates[...] = np.where(share == 1, mapped[:, ESTIMATE], estimates + moved[0])
    stds[...] = np.where(share == 1, mapped[:, STD], _widened(stds, moved[1]))


def _widened(stds: Matrix, by: Matrix) -> Matrix:
    return np.where(by != 0, np.sqrt(stds**2 + by), stds)
