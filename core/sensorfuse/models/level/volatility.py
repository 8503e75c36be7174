"""Recursive maximum likelihood for the signal's walk, push, damping and stiffness (Ljung and Söderström, 1983).

The walk and the push can change within a few rows, so the derivatives are carried forwards and do not await a backward
pass. Each parameter takes a Gauss-Newton step a block. The walk and the push also have a passing part, the volatility,
which takes a gradient step a reading, at a rate that is learned too; and a tilt, by which they go with the level.
"""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level.state import (
    DAMPING,
    LEVEL,
    PARAMETERS,
    PUSH,
    SLOPE,
    STIFFNESS,
    SWING,
    WALK,
    Channel,
    Hypothesis,
)
from sensorfuse.robust import clip

Triple = tuple[float, float, float]
_L, _S, _W, _LL, _LS, _LW, _SS, _SW, _WW = range(
    9
)  # in a sensitivity: the level, slope and swing, and their covariances

_LARGEST_INNOVATION = 3.0  # standard deviations
_PRIOR_INFORMATION, _STIFFNESS_STD = 0.5, 0.1  # on a logarithm; and of ω²
_LONGEST_STEP, _FIRST_STIFFNESS = 0.7, 0.003  # nats; and the ω² that a first step is a share of
_MOVED, _SLACK = 0.3, 0.2  # noise variances that a signal must move by to oscillate; the prior's score towards none
_STALE = 0.1  # what is known of them fades the more, the larger the volatility's square
_SWEEPS = 8
_LEAST_WALK, _LEAST_PUSH = 12.0, 20.0  # nats below the noise
_LEAST_WALK_BESIDE, _LEAST_PUSH_BESIDE = 6.0, 8.0  # nats below where it would count as much as the other
_LEAST_DAMPING, _MOST_DAMPING, _MOST_STIFFNESS = 1e-6, 1.0, 30.0
_QUICK = 0.2  # (ω × tick)², from which an oscillation is too quick to be found by small steps
_AGILITY_RATE, _LARGEST_EVIDENCE = 0.01, 3.0
_LEAST_AGILITY, _MOST_AGILITY = 0.01, 0.5
_USUAL_FISHER, _LEAST_FISHER, _FISHER_MEMORY = 0.1, 0.002, 20.0  # its scores are standardised to the first
_TILT_RATE, _TILT_FADING = 0.5, 5e-4  # a reading
_COUPLING = 0.5  # of each one's volatility to the other's score
_FADING = 0.01  # of the volatility, a reading
_LONGEST_PASSING_STEP = 0.5  # nats
_LASTING = 0.1  # the share of what fades that stays in the lasting part
LEAN_KEPT = 0.85  # of the recent scores, a row
_LEANING = 12.0  # squared standard deviations


@inner
def predict(
    own: Hypothesis, gaussian: Matrix, step: Triple, noises: tuple[float, float], by: tuple[float, float]
) -> None:
    """Before the Gaussian takes the `step` of `dynamics.move_signal`, which is its half, kick and kept.

    `noises` are the step's walk and push, and `by` the derivatives of `kept` and of `kick` by their parameters.
    """
    (half, _, kept), (walk, push), s = step, noises, own.sensitivity
    for parameter in range(PARAMETERS):
        d = s[parameter]
        d[_L], d[_S], d[_W] = _moved((d[_L], d[_S], d[_W]), step)
        one, two, three = (
            _moved((d[_LL], d[_LS], d[_LW]), step),
            _moved((d[_LS], d[_SS], d[_SW]), step),
            _moved((d[_LW], d[_SW], d[_WW]), step),
        )
        d[_LL], d[_LS], d[_LW] = _moved((one[0], two[0], three[0]), step)
        _, d[_SS], d[_SW] = _moved((one[1], two[1], three[1]), step)
        d[_WW] = _moved((one[2], two[2], three[2]), step)[2]
    own.lean, own.lean_information = own.lean * LEAN_KEPT, own.lean_information * LEAN_KEPT**2
    loading, pushed = (half, 1.0, half), 0.5 * push * kept
    s[WALK, _LL] += walk
    s[PUSH, _LL] += push * half**2 * (1 - kept)
    _add_products(s[PUSH], loading, (pushed * half, pushed, pushed * half))
    for parameter in (DAMPING, STIFFNESS):  # F changes by the loading × h, where h x is the change of slope'
        h = (by[0], 0.0) if parameter == DAMPING else (-by[1] * half, -by[1])
        slope, swing, d = gaussian[SLOPE], gaussian[SWING], s[parameter]
        moved = h[0] * gaussian[MEAN, SLOPE] + h[1] * gaussian[MEAN, SWING]
        d[_L], d[_S], d[_W] = d[_L] + half * moved, d[_S] + moved, d[_W] + half * moved
        shared = (
            h[0] * slope[LEVEL] + h[1] * swing[LEVEL],
            h[0] * slope[SLOPE] + h[1] * swing[SLOPE],
            h[0] * slope[SWING] + h[1] * swing[SWING],
        )
        _add_products(d, loading, _moved(shared, step))


@tiny
def _moved(state: Triple, step: Triple) -> Triple:
    """F x."""
    (level, slope, swing), (half, kick, kept) = state, step
    new = kept * slope - kick * (swing + half * slope)
    return level + half * (slope + new), new, swing + half * (slope + new)


@tiny
def _add_products(d: Vector, a: Triple, b: Triple) -> None:
    """∂P ← ∂P + a bᵀ + b aᵀ."""
    d[_LL] += 2 * a[0] * b[0]
    d[_LS] += a[0] * b[1] + a[1] * b[0]
    d[_LW] += a[0] * b[2] + a[2] * b[0]
    d[_SS] += 2 * a[1] * b[1]
    d[_SW] += a[1] * b[2] + a[2] * b[1]
    d[_WW] += 2 * a[2] * b[2]


@inner
def update(own: Hypothesis, gains: Triple, score: float, information: float, learns: bool) -> None:
    """After a reading of the level with these Kalman gains. With ν the innovation and S its variance:

    score = −ν ∂ν/S + (ν²/S − 1) ∂S/2S,    information = ∂ν ∂νᵀ/S + ∂S ∂Sᵀ/2S².
    """
    limit, s = _LARGEST_INNOVATION * math.sqrt(information), own.sensitivity
    z = clip(score, -limit, limit)
    own.lean, own.lean_information = own.lean + z, own.lean_information + information
    if learns:
        excess = 0.5 * (z * z - information)
        for one in range(PARAMETERS):
            own.score[one] += s[one, _L] * z + s[one, _LL] * excess
            of_mean, of_variance = s[one, _L] * information, 0.5 * s[one, _LL] * information * information
            for other in range(PARAMETERS):
                own.information[one, other] += of_mean * s[other, _L] + of_variance * s[other, _LL]
        by_walk, by_push = s[WALK, _L] * z + s[WALK, _LL] * excess, s[PUSH, _L] * z + s[PUSH, _LL] * excess
        of_mean, of_variance = s[WALK, _L] + s[PUSH, _L], (s[WALK, _LL] + s[PUSH, _LL]) * information
        own.fisher += (of_mean**2 * information + 0.5 * of_variance**2 - own.fisher) / _FISHER_MEMORY
        scale = math.sqrt(_USUAL_FISHER / (own.fisher + _LEAST_FISHER))
        by_walk, by_push = scale * by_walk, scale * by_push
        lively = by_walk * own.volatility[WALK] + by_push * own.volatility[PUSH]
        agility = own.agility * (1 + _AGILITY_RATE * clip(lively, -_LARGEST_EVIDENCE, _LARGEST_EVIDENCE))
        own.agility = clip(agility, _LEAST_AGILITY, _MOST_AGILITY)
        own.tilt += _TILT_RATE * clip(by_walk + by_push, -_LARGEST_EVIDENCE, _LARGEST_EVIDENCE) * own.height
        own.tilt -= _TILT_FADING * own.tilt
        for by in range(2):
            step, fading = (
                own.agility * ((by_push + _COUPLING * by_walk) if by else (by_walk + _COUPLING * by_push)),
                _FADING * own.volatility[by],
            )
            own.shape[by] += _LASTING * fading
            own.volatility[by] += clip(step, -_LONGEST_PASSING_STEP, _LONGEST_PASSING_STEP) - fading
    gains = clip(gains[0], 0.0, 1.0), gains[1], gains[2]
    for by in range(PARAMETERS):  # ∂x ← (I − K H)(∂x + ∂P Hᵀ z) and ∂P ← (I − K H) ∂P (I − K H)ᵀ
        d = s[by]
        level, half = d[_L] + d[_LL] * z, 0.5 * d[_LL]
        d[_L] = (1 - gains[0]) * level
        d[_S] += d[_LS] * z - gains[1] * level
        d[_W] += d[_LW] * z - gains[2] * level
        _add_products(d, gains, (half * gains[0] - d[_LL], half * gains[1] - d[_LS], half * gains[2] - d[_LW]))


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
    kept /= 1 + _STALE * (own.volatility[WALK] ** 2 + own.volatility[PUSH] ** 2)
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
