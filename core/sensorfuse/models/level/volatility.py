"""Recursive maximum likelihood for the signal's walk, push, damping and stiffness (Ljung and Söderström, 1983).

The walk and the push can change within a few rows, so the derivatives are carried forwards and do not await a backward
pass. Each parameter takes a Gauss-Newton step a block. The walk and the push also have a passing part, the volatility,
which takes a gradient step a reading, at a rate that is learned too.
"""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level.state import DAMPING, LEVEL, PARAMETERS, PUSH, SLOPE, STIFFNESS, WALK, Channel, Hypothesis
from sensorfuse.robust import clip

_LARGEST_INNOVATION = 3.0  # standard deviations
_PRIOR_INFORMATION, _STIFFNESS_STD = 0.5, 0.1  # on a logarithm; and of ω²
_LONGEST_STEP, _FIRST_STIFFNESS = 0.7, 0.003  # nats; and the ω² that a first step is a share of
_MOVED, _SLACK = 0.3, 1.0  # noise variances that a signal must move by to oscillate; the prior's score towards none
_OVERDAMPED, _SLIGHT = 3.0, 0.1  # a damping beyond this × ω and that: a walk would only be held to its centre
_SWEEPS = 8
_LEAST_WALK, _LEAST_PUSH = 12.0, 20.0  # nats below the noise
_LEAST_WALK_BESIDE, _LEAST_PUSH_BESIDE = 6.0, 8.0  # nats below where it would count as much as the other
_LEAST_DAMPING, _MOST_DAMPING, _MOST_STIFFNESS = 1e-4, 1.0, 30.0
_QUICK = 0.2  # (ω × tick)², from which an oscillation is too quick to be found by small steps
_AGILITY_RATE, _LARGEST_EVIDENCE = 0.01, 3.0
_LEAST_AGILITY, _MOST_AGILITY = 0.01, 0.5
_COUPLING = 0.5  # of each one's volatility to the other's score
_FADING = 0.01  # of the volatility, a reading
_LONGEST_PASSING_STEP = 0.5  # nats
_LASTING = 0.1  # the share of what fades that stays in the lasting part
LEAN_KEPT = 0.85  # of the recent scores, a row
_LEANING = 12.0  # squared standard deviations


@inner
def predict(
    own: Hypothesis, gaussian: Matrix, step: tuple[float, float, float], by: tuple[float, float, float, float, float]
) -> None:
    """Before the Gaussian moves by slope' = kept × slope − kick × swing, level' = level + half × (slope + slope').

    `by` has the step's walk and push, the derivatives of `kept` and of `kick` by their parameters, and the swing.
    """
    (half, kick, kept), (walk, push, of_kept, of_kick, swing), s = step, by, own.sensitivity
    a, b, c, d = 1 - half * kick, half * (1 + kept - half * kick), -kick, kept - half * kick
    for parameter in range(PARAMETERS):
        _carry(s[parameter], a, b, c, d)
    own.lean, own.lean_information = own.lean * LEAN_KEPT, own.lean_information * LEAN_KEPT**2
    s[WALK, 2] += walk
    s[PUSH, 2] += push * half**2
    s[PUSH, 3] += push * half * kept
    s[PUSH, 4] += push * kept
    ll, ls, ss = gaussian[LEVEL, LEVEL], gaussian[LEVEL, SLOPE], gaussian[SLOPE, SLOPE]
    for parameter in (DAMPING, STIFFNESS):  # F changes by [half, 1]ᵀ h, where h x is the change of slope'
        with_level, with_slope, moved = of_kept * ls, of_kept * ss, of_kept * gaussian[MEAN, SLOPE]
        if parameter == STIFFNESS:
            with_level, with_slope, moved = -of_kick * (ll + half * ls), -of_kick * (ls + half * ss), -of_kick * swing
        with_level, with_slope = a * with_level + b * with_slope, c * with_level + d * with_slope
        s[parameter, 0] += half * moved
        s[parameter, 1] += moved
        s[parameter, 2] += 2 * half * with_level
        s[parameter, 3] += with_level + half * with_slope
        s[parameter, 4] += 2 * with_slope


@inner
def _carry(it: Vector, a: float, b: float, c: float, d: float) -> None:
    """Take the derivatives of a mean and a covariance through the matrix [[a, b], [c, d]]."""
    level, slope, ll, ls, ss = it[0], it[1], it[2], it[3], it[4]
    first, second = a * ll + b * ls, a * ls + b * ss
    it[0], it[1] = a * level + b * slope, c * level + d * slope
    it[2], it[3], it[4] = a * first + b * second, c * first + d * second, c * c * ll + 2 * c * d * ls + d * d * ss


@inner
def update(own: Hypothesis, gains: tuple[float, float], score: float, information: float, learns: bool) -> None:
    """After a reading of the level with these Kalman gains. With ν the innovation and S its variance:

    score = −ν ∂ν/S + (ν²/S − 1) ∂S/2S,    information = ∂ν ∂νᵀ/S + ∂S ∂Sᵀ/2S².
    """
    limit, s = _LARGEST_INNOVATION * math.sqrt(information), own.sensitivity
    z = clip(score, -limit, limit)
    own.lean, own.lean_information = own.lean + z, own.lean_information + information
    if learns:
        excess = 0.5 * (z * z - information)
        for one in range(PARAMETERS):
            own.score[one] += s[one, 0] * z + s[one, 2] * excess
            of_mean, of_variance = s[one, 0] * information, 0.5 * s[one, 2] * information * information
            for other in range(PARAMETERS):
                own.information[one, other] += of_mean * s[other, 0] + of_variance * s[other, 2]
        by_walk, by_push = s[WALK, 0] * z + s[WALK, 2] * excess, s[PUSH, 0] * z + s[PUSH, 2] * excess
        lively = by_walk * own.volatility[WALK] + by_push * own.volatility[PUSH]
        agility = own.agility * (1 + _AGILITY_RATE * clip(lively, -_LARGEST_EVIDENCE, _LARGEST_EVIDENCE))
        own.agility = clip(agility, _LEAST_AGILITY, _MOST_AGILITY)
        for by in range(2):
            step, fading = (
                own.agility * ((by_push + _COUPLING * by_walk) if by else (by_walk + _COUPLING * by_push)),
                _FADING * own.volatility[by],
            )
            own.shape[by] += _LASTING * fading
            own.volatility[by] += clip(step, -_LONGEST_PASSING_STEP, _LONGEST_PASSING_STEP) - fading
    for by in range(PARAMETERS):
        s[by, 0] += s[by, 2] * z
        s[by, 1] += s[by, 3] * z
        _carry(s[by], 1 - clip(gains[0], 0.0, 1.0), 0.0, -gains[1], 1.0)


@inner
def lasting_error(own: Hypothesis) -> float:
    """The error of the level that the recent innovations show together, if it is significant; or 0."""
    return (
        own.lean / own.lean_information / (1 + LEAN_KEPT) if own.lean**2 > _LEANING * own.lean_information > 0 else 0.0
    )


@inner
def retune(channel: Channel, own: Hypothesis, tick: float, kept: float, steps: Vector) -> None:
    """A Gauss-Newton step within bounds, by projected Gauss-Seidel sweeps; then a change to the new `tick`."""
    shape, noise, stretch = own.shape, math.log(channel.usual_white), tick / channel.tick
    walk, push = shape[WALK], shape[PUSH]
    # Below these, the readings could no longer bring a variance back.
    least_walk = max(noise - _LEAST_WALK, max(push, (push + noise) / 2) - _LEAST_WALK_BESIDE)
    least_push = max(noise - _LEAST_PUSH, min(walk, 2 * walk - noise) - _LEAST_PUSH_BESIDE)
    stiffest = _MOST_STIFFNESS * (channel.variance > _MOVED * channel.usual_white)
    if push < walk and math.exp(shape[DAMPING]) > _OVERDAMPED * math.sqrt(shape[STIFFNESS]) + _SLIGHT:
        stiffest = shape[STIFFNESS] / 2
    lows = least_walk, least_push, math.log(_LEAST_DAMPING), 0.0
    highs = math.inf, math.inf, math.log(_MOST_DAMPING), stiffest
    for one in range(PARAMETERS):
        steps[one] = 0.0
    own.score[STIFFNESS] -= _SLACK * (1 - kept) / (shape[STIFFNESS] + 1e-3)
    for sweep in range(_SWEEPS * PARAMETERS):
        one = sweep % PARAMETERS
        prior = 1 / (_STIFFNESS_STD + shape[one]) ** 2 if one == STIFFNESS else _PRIOR_INFORMATION
        longest, left = _LONGEST_STEP * (shape[one] + _FIRST_STIFFNESS if one == STIFFNESS else 1.0), own.score[one]
        for other in range(PARAMETERS):
            left -= own.information[one, other] * steps[other] * (other != one)
        step = clip(left / (own.information[one, one] + prior), -longest, longest)
        steps[one] = clip(step if math.isfinite(step) else 0.0, lows[one] - shape[one], highs[one] - shape[one])
    for one in range(PARAMETERS):
        shape[one], own.score[one] = shape[one] + steps[one], 0.0
        for other in range(PARAMETERS):
            own.information[one, other] *= kept
    quick = min(channel.stride / (channel.variance + channel.usual_white), 3.5)  # 2 − 2 cos(ω × tick)
    if quick > _QUICK and shape[STIFFNESS] < quick / 10 and channel.steps > 50 and walk > math.log(channel.stride / 10):
        shape[STIFFNESS], shape[PUSH], shape[DAMPING] = (
            quick / (1 - quick / 4),
            max(walk - 1, push),
            math.log(quick / 10),
        )
        for one in range(PARAMETERS):
            for other in range(PARAMETERS):
                own.information[one, other] = 0.0
    for one in range(STIFFNESS):
        shape[one] += (1, 3, 1)[one] * math.log(stretch)
    shape[STIFFNESS] *= stretch**2
