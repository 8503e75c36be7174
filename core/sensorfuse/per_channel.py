"""A sensor's settings, for the models that take each of its channels by itself."""

import math
from typing import Any

import numpy as np

from sensorfuse.errors import SpecError
from sensorfuse.spec import DEFAULT_CHANNEL


def variances(noise: Any, sensor: str, kind: str) -> Any:
    """The noise with a matrix replaced by its diagonal. `kind` is the model's, for the complaint."""
    apart = f"sensors.{sensor}.noise: `{kind}` fuses each channel by itself"
    if noise == "full":
        raise SpecError(f"{apart}; use 'diagonal', or an 'arma' or 'state_space' model")
    if not isinstance(noise, list) or not noise or not isinstance(noise[0], list):
        return noise
    if any(len(row) != len(noise) for row in noise):
        raise SpecError(f"sensors.{sensor}.noise: the matrix must be square, with a row for each channel")
    matrix = np.array(noise)
    if np.count_nonzero(matrix - np.diag(np.diag(matrix))):
        raise SpecError(f"{apart}; give a diagonal matrix")
    return np.diag(matrix).tolist()


def channel_entry(given: Any, channels: list[str], channel: str, field: str) -> float:
    """The channel's number, or NaN if it is to be learned."""
    if given is None or isinstance(given, str):
        return math.nan
    if not isinstance(given, list):
        return float(given)
    names = channels or [DEFAULT_CHANNEL]
    if len(given) != len(names):
        raise SpecError(
            f"{field}: has {len(given)} entries but the sensor has {len(names)} channel{'s' * (len(names) > 1)}; "
            "give one for each of its `channels`"
        )
    return float(given[names.index(channel)]) if channel in names else math.nan
