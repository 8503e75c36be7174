"""A reading that says only that a value lies in an interval."""

import math

from sensorfuse.compiled import inner

_FAR = 30.0  # standard deviations, beyond which the tail's probability would underflow
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@inner
def truncate(low: float, high: float, variance: float) -> tuple[float, float, float]:
    """The probability Z that N(0, variance) lies between the two, and the score and information of `joint.update`.

    With α and β the ends in standard deviations, the truncated mean is λ = (φ(α) − φ(β))/Z, and the variance shrinks
    by λ² + (βφ(β) − αφ(α))/Z.
    """
    std = math.sqrt(variance)
    side = 1.0 if low > -high else -1.0  # mirrored into the upper tail, where erfc is exact
    near, far = max(min(side * low, side * high) / std, -_FAR), min(max(side * low, side * high) / std, 2 * _FAR)
    if near >= _FAR:
        return 0.0, side * min(side * low, side * high) / variance, 1 / variance
    chance = 0.5 * (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2)))
    at_near, at_far = math.exp(-0.5 * near**2) / _ROOT_TWO_PI, math.exp(-0.5 * far**2) / _ROOT_TWO_PI
    if far - near < 1e-4:  # the differences below would be mostly rounding
        return (far - near) * at_near, side * near / std, 1 / variance
    mean = (at_near - at_far) / chance
    shrink = mean**2 + (far * at_far - near * at_near) / chance
    return chance, side * mean / std, min(max(shrink, 0.0), 1.0) / variance
