"""The Gaussian likelihood, from innovations taken one reading at a time."""

import math

from sensorfuse.compiled import inner

LOG_TWO_PI = math.log(2 * math.pi)


@inner
def is_scored(variance: float) -> bool:
    """False for a reading that a diffuse start used up, and for one that was already certain."""
    return 0.0 < variance < math.inf


@inner
def log_density(variance: float, surprise: float, count: int) -> float:
    """Of `count` innovations ν that share a variance s, with `surprise` = Σν²/s. It is 0 if they are not scored."""
    return -0.5 * (count * (LOG_TWO_PI + math.log(variance)) + surprise) if is_scored(variance) else 0.0
