"""Recursive maximum likelihood: each variance takes a step whenever it has gathered enough of a score."""

import math

from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman import learning
from sensorfuse.kalman.learning import Variance
from sensorfuse.models.extended import hear, steps
from sensorfuse.models.extended.state import NONE, OWN, RING, STATE, TERMS, Channel, Filter, listed
from sensorfuse.robust import TINY, clip, window
from sensorfuse.sensors import chain

_BLOCK, _LIVELY_BLOCK = 3.0, 0.3  # degrees of freedom
_LONGEST_BLOCK = 64.0  # readings
_LIVELY = 2.0  # the most information that a lively noise keeps
_RETURN, _PRIOR = (
    0.02,
    0.02,
)  # the pull towards the usual value: of a lively noise a degree of freedom; of others a step
_CALMEST = 0.01
_HABIT = 100.0  # degrees of freedom, over which a lively noise's usual value is averaged
_LARGEST_SQUARE = 12.0  # variances
_SCATTERING = 0.25  # the share of its readings that are rejected, from which those too teach its noise
_ROUGHEST = 8.0  # times its roughness: the most that its white variance can be
_SMOOTHEST = 0.05
_BLOATED, _DEFLATION = 1e3, 0.2
_CHECKED, _MOST_STATED = 50.0, 2.0
_STATED, _AIDED, _LONE = 1.0, 12.0, 0.01
_AIDED_STATED = 0.02
_BRIEF = 100.0  # intervals between readings
_STRIDE, _YOUTH = 0.3, 20.0
_SHOWN = 0.8  # of a stated std: a sensor that shows so much of it may show all
_NOISY_ABOVE, _NOISY_BELOW = 2.3, 1.1  # nats more than its usual variance
_HABITUATION, _MATURE = 60.0, 64  # readings
_LEAST_SLIP = 0.0001


@inner
def white(it: Filter, channel: Channel, surprise: float, spread: float, chance: float) -> None:
    """From a reading's squared innovation, in its variance `spread`."""
    stated, fault, known = not math.isnan(channel.std), channel.fault, channel.known
    own, share = channel.scale if stated else channel.white, hear.white(channel) / spread
    channel.judged += 1
    bloated = channel.roughness > hear.finest(channel) / 2 and surprise * spread < channel.roughness * _BLOATED**0.5
    channel.bloated = (
        channel.bloated + 1 if bloated and spread - hear.white(channel) > _BLOATED * channel.roughness else 0
    )
    for index in range(len(it.parameters) * (channel.bloated > 2)):
        _deflate(it, index, spread)
    it.core.attention |= channel.flat and channel.values.changes > 0
    if not math.isnan(known.std_scale if stated else known.noise) or channel.values.run:
        return
    worth = 1.0 if fault.rate > _SCATTERING and not chain.is_shift(fault) else 1 - chance
    steps.teach(own, 0.5 * worth * share * (min(surprise, _LARGEST_SQUARE) - 1), 0.5 * worth * share**2)
    if not _is_due(own, min(_BLOCK, 0.1 * channel.judged)):
        return
    count = own.count
    learning.step(own, 1 - own.count / (own.count + window(channel.judged, it.core.rules.memory)), 0.0, False)
    most = _ROUGHEST * channel.roughness if channel.count >= RING and channel.roughness else math.inf
    if stated:
        own.value = max(min(own.value, most / channel.tightest**2), TINY)
    else:
        own.value = max(min(own.value, most), hear.finest(channel), _SMOOTHEST * channel.smoothest)
    _rate_noise(channel, math.log(own.value + TINY), count)
    if known.slow_state != NONE and stated == channel.relative:
        slow = it.parameters[known.slow_variance + stated]
        if slow.learned:
            # Unless other sensors check it, a slow error could take up the whole signal.
            slow.usual = max(known.slow_share * own.value, _STATED * stated * it.core.checked)
            most = _CHECKED if it.core.checked else _AIDED if it.core.redundant else _LONE
            most = max(
                most * own.value, stated * (_MOST_STATED if it.core.checked else _AIDED_STATED * it.core.redundant)
            )
            slow.most = math.sqrt(most * slow.most) if slow.most < math.inf else most
            # If absurd readings have made its first guess, that state would take long to forget them.
            it.core.lost |= it.gaussians[STATE, known.slow_state, known.slow_state] > _BLOATED * most > 0
            slow.variance.value = min(slow.variance.value, _BLOATED**0.5 * most)
        lasts = it.parameters[known.slow_time]
        if lasts.learned and known.locates and not it.core.checked:
            lasts.most = _BRIEF * channel.rhythm.interval
        if known.locates:
            _doubt_calibration(
                it, channel, own.value + 2 * slow.variance.value * lasts.variance.value / channel.rhythm.interval
            )
    if stated and known.stands_for != NONE:
        # A receiver that smooths its fixes shows less than it states. The rest is a slow error.
        missing = max(1 - math.sqrt(own.value) / _SHOWN, 0.0) * channel.std / known.gain
        it.estimates[known.stands_for].unseen = missing * missing * (not it.core.checked)


@inner
def _doubt_calibration(it: Filter, channel: Channel, density: float) -> None:
    """Its errors have never seemed so large, so what it taught of offsets and gains was less sure than thought."""
    growth = density / channel.worst - 1 if channel.worst else 0.0
    channel.worst = max(channel.worst, density)
    for other in it.channels[: len(it.channels) * (growth > 0)]:
        for part in range(2):
            at = other.known.gain_state if part else other.known.offset_state
            if at != NONE and not other.known.locates:
                left = it.gaussians[STATE, at, at]
                it.gaussians[STATE, at, at] = max(min(left * (1 + growth), other.prior[2 * part + 1]), left)


@inner
def _deflate(it: Filter, index: int, spread: float) -> None:
    """Scores move a variance by little at a time, but a first guess can be off by many orders of magnitude."""
    own, caused = (
        it.parameters[index],
        steps.project(it.gaussians[1 + index], listed(it, TERMS), it.work[OWN], it.core.rules.size),
    )
    if own.lively and own.learned and caused > _DEFLATION * spread:
        own.variance.value, own.usual = _DEFLATION * own.variance.value, min(own.usual, _DEFLATION * own.variance.value)


@tiny
def _is_due(variance: Variance, block: float) -> bool:
    return variance.freedom > block or variance.count >= _LONGEST_BLOCK


@tiny
def _rate_noise(channel: Channel, level: float, count: float) -> None:
    channel.usual += (level - channel.usual) * (count / (count + _HABITUATION) if channel.judged > _MATURE else 1.0)
    channel.noisy = level - channel.usual > (_NOISY_BELOW if channel.noisy else _NOISY_ABOVE)


@inner
def slip(it: Filter, surprise: float, share: float) -> None:
    """From a constraint, of whose variance it has this share."""
    own = it.core.slip
    steps.teach(own, 0.5 * share * (min(surprise, _LARGEST_SQUARE) - 1), 0.5 * share**2)
    if _is_due(own, _BLOCK):
        learning.step(own, 1 - own.count / (own.count + window(it.core.rounds, it.core.rules.memory)), 0.0, False)
        own.value = clip(own.value, _LEAST_SLIP, 1.0)


@inner
def parameters(it: Filter) -> None:
    """After a row."""
    for index in range(len(it.parameters)):
        parameter = it.parameters[index]
        own, before = parameter.variance, parameter.variance.value
        if not (steps.is_tracked(parameter) and _is_due(own, _LIVELY_BLOCK if parameter.lively else _BLOCK)):
            continue
        freedom, apart = own.freedom, math.log(parameter.usual / before)
        parameter.age += freedom
        kept = 1 - own.count / (own.count + window(it.core.rows, it.core.rules.memory))
        learning.step(own, kept, apart * (_RETURN * min(freedom, 1.0) if parameter.lively else _PRIOR), False)
        if not parameter.lively:
            stride = math.exp(_STRIDE * min(it.core.rounds / _YOUTH, 1.0) ** 2)
            own.value = clip(own.value, before / stride, before * stride)
        own.value = clip(own.value, max(parameter.least, TINY), parameter.most)
        if parameter.lively:
            own.information, own.value = min(own.information, _LIVELY), max(own.value, _CALMEST * parameter.usual)
        if parameter.lively and parameter.learned:
            parameter.usual *= (own.value / parameter.usual) ** (freedom / (freedom + min(parameter.age / 3, _HABIT)))
