"""A row's readings, from the least surprising to the most. Each is sound or a fault.

    reading = gain × (1 + g) × h(x) + offset + b + loading × s + white noise

Beside the state runs a rival, in which the model's lively noises are many times as large, and larger still as far as
a reading asks for it. Each judges the readings by itself. The result covers both, and a rival that wins
becomes the state.
"""

import math

from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.extended import learn, parts, steps
from sensorfuse.models.extended.hear import is_sudden, white
from sensorfuse.models.extended.notes import Notes, note_reading
from sensorfuse.models.extended.state import (
    CROSS,
    GAIN,
    NOISE,
    NOISES,
    NONE,
    OFFERED,
    OWN,
    REJECTED,
    RIVAL,
    STATE,
    TAKEN,
    TERMS,
    Channel,
    Filter,
    listed,
    put,
)
from sensorfuse.robust import TINY, around, clip
from sensorfuse.sensors import chain, values

LOST = 10  # rejections in a row, after which it may be the state that is wrong
_ORDINARY = 6.0  # squared standard deviations, within which the rival needs no more noise
_FURTHER, _TAIL = 0.1, 0.7  # the chance that it does, and the power of the factor by which that falls
_CHECKED_REACH = 0.15
_REACH, _RISE, _FALL = 3.0, 0.05, 0.3
_WILDEST = 1e30
WILD = 30.0  # the least factor
_ONSETS, _ROWS, _ENDING = 0.3, 100.0, 0.2  # the prior of manoeuvres in so many rows, and the chance that one ends
_OFTEN, _CALM = 0.02, 0.1
_WON, _SURE = 0.9, 1 - 1e-9
_LASTING = 2.0  # the factor by which a new manoeuvre raises the lively noises
_FREEDOM, _LEAST_FREEDOM = 8.0, 3.0  # of a sound innovation's t distribution: at most, and in a new sensor
_SIBLING, _PLAIN = 0.3, 30.0  # the chance of a fault, if another channel of its sensor has such a surprise
_AID, _AID_FURTHER, _AID_TAIL, _AS_STATED = 0.3, 1.0, 0.3, 0.1
_ALONE, _CHECKED = 0.5, 0.999  # the greatest chance that a fault lasts
_ODD, _MOST_RISE = 14.0, 1000.0
_FARTHEST_SLOW = 3.5
_FARTHEST = 3.5  # prior standard deviations
_LEAP, _DRIFTS, _DRIFT_LASTING, _CONCERNED = 10.0, 1.0, 0.5, 0.003
_PRECISION = 1e-11  # of a variance, after an update
_USED_UP = 1e4  # times its noise: a reading with such a variance only starts the state


@inner
def take_in(it: Filter, time: float, notes: Notes) -> None:
    count = 0
    for channel in it.channels:
        channel.surprise = 0.0
        count += channel.role == OFFERED and not channel.known.drives
    for channel in it.channels[: len(it.channels) * (count > 1 and it.core.rules.guard)]:
        if channel.role == OFFERED and not channel.known.drives:
            innovation, noise = _linearise(it, STATE, channel)
            for one in listed(it, TERMS):
                noise += one.value * steps.along(listed(it, TERMS), it.gaussians[STATE, one.state])
            channel.surprise = innovation * innovation / noise
    for _ in range(count):
        best = NONE
        for index in range(len(it.channels)):
            channel = it.channels[index]
            waiting = channel.role == OFFERED and not channel.known.drives
            if waiting and (best == NONE or channel.surprise < it.channels[best].surprise):
                best = index
        _weigh(it, best, time, notes)
    for index in range(it.core.rules.constraints):
        for lane in range(1 + it.core.contested):
            _constrain(it, RIVAL if lane else STATE, index, notes)


@inner
def _constrain(it: Filter, place: int, index: int, notes: Notes) -> None:
    it.core.counts[TERMS] = 0
    residual, fixed, size, worth = parts.constrain(it, place, index)
    if it.core.counts[TERMS]:
        noise = fixed + size * it.core.slip.value
        spread = noise + steps.project(it.gaussians[place], listed(it, TERMS), it.work[CROSS], it.core.rules.size)
        widened = max(spread, residual * residual / _PLAIN)
        if place == RIVAL:
            joint.update(it.gaussians[RIVAL], it.work[CROSS], residual / widened, 1 / widened, it.core.rules.size)
            return
        learn.slip(it, residual * residual / spread, worth * (noise - fixed) / spread)
        steps.update(it, residual, widened, worth)
        if it.core.blamed != NONE and index < 2:
            _share(it, it.core.blamed, widened, noise)
        note_reading(it, notes, NONE, residual, widened)


@inner
def contest(it: Filter) -> None:
    """Before a step: the rival may take over, may end, or may begin from the state."""
    core = it.core
    core.manoeuvres *= 1 - 1 / core.rules.memory
    if core.chance > _WON:
        steps.mix(it, STATE, 1.0)
        for index in range(len(it.parameters)):
            joint.clear(it.gaussians[1 + index, MEAN], core.rules.size)
            it.parameters[index].variance.value *= _LASTING if it.parameters[index].lively and core.calm else 1.0
        core.chance, core.manoeuvres = 0.5, core.manoeuvres + core.calm
        core.calm = False
    onset = min((core.manoeuvres + _ONSETS) / (min(core.rows, core.rules.memory) + _ROWS), _OFTEN)
    core.calm |= core.chance < _CALM
    lasting = core.chance * (1 - _ENDING)
    core.chance = lasting + (1 - core.chance) * onset
    core.contested, core.wildness = True, max(core.wildness, WILD)
    steps.mix(it, RIVAL, lasting / core.chance)


@inner
def _linearise(it: Filter, place: int, channel: Channel) -> tuple[float, float]:
    """List H. Returns the innovation, and the variance of all that is not in the state."""
    known, mean = channel.known, it.gaussians[place, MEAN]
    it.core.counts[TERMS] = 0
    reading, seen, curvature = parts.see(it, place, channel)
    scale = mean[known.gain_state] if known.gain_state != NONE else 0.0
    lever = min(seen, channel.reach) if channel.reach else seen
    gain = known.gain * (1 + scale * (lever == seen))
    for term in listed(it, TERMS):
        term.value *= gain
    expected = known.gain * (seen + scale * lever) + known.offset
    if known.gain_state != NONE:
        put(it, TERMS, known.gain_state, 0, known.gain * lever)
    if known.offset_state != NONE:
        expected += put(it, TERMS, known.offset_state, 0, 1.0).value * mean[known.offset_state]
    if known.slow_state != NONE:
        channel.loading = channel.std if channel.relative and not math.isnan(channel.std) else channel.loading
        expected += put(it, TERMS, known.slow_state, 0, channel.loading).value * mean[known.slow_state]
    return around(reading - expected, known.wrap * channel.unit), white(channel) + gain * gain * curvature


@inner
def _weigh(it: Filter, index: int, time: float, notes: Notes) -> None:
    channel, core, fault = it.channels[index], it.core, it.channels[index].fault
    prior, channel.role = _prior(it, channel), REJECTED
    theirs, their_chance, wider = _weigh_for_rival(it, channel, prior) if core.contested else (0.0, 0.0, 0.0)
    if not math.isfinite(theirs + wider + core.wildness):
        core.contested, core.chance, core.wildness, theirs, their_chance = False, 0.0, WILD, 0.0, 0.0
    innovation, noise = _linearise(it, STATE, channel)
    predicted = max(steps.project(it.gaussians[STATE], listed(it, TERMS), it.work[CROSS], core.rules.size), 0.0)
    if not math.isfinite(innovation + noise + predicted):
        core.attention = True
        return
    noise, own_chance = noise + _PRECISION * predicted, 0.0
    if core.rules.guard and channel.known.locates and _ODD < innovation * innovation / (predicted + noise) < _LEAP**2:
        predicted += _blame_drift(it, channel, innovation, predicted + noise, prior)
    elif channel.trusted and innovation * innovation > _ORDINARY * (predicted + noise) and not channel.known.locates:
        excess, agile = innovation * innovation - predicted - noise, _gather_fresh(it)  # as the rival did
        if agile > TINY:
            _widen(it, STATE, excess, agile)
            predicted += excess
    fault.innovation, fault.spread, chance = innovation, predicted + noise, 0.0
    worth = parts.worth(it, channel)
    if core.contested and core.chance < _CALM and worth:
        # However calm things have been, the rival can follow a turn of some standard deviations in a few readings.
        added = (wider - predicted) / ((_CHECKED_REACH if core.checked else _REACH) * fault.spread)
        core.wildness = min(core.wildness * (clip(added, 1.0, 1e3) ** -_FALL if added > 1 else 1 + _RISE), _WILDEST)
    if core.rules.guard:
        alike, unlike = chain.densities(fault, innovation, fault.spread, 0.0)
        faulty = prior * (alike + unlike) + TINY
        density = faulty + (1 - prior) * _sound(channel, innovation, fault.spread)
        if worth:
            core.chance = (
                min(core.chance * theirs / (core.chance * theirs + (1 - core.chance) * density), _SURE)
                if core.contested
                else 0.0
            )
        own_chance = faulty / density * (prior > 0)
        chance = own_chance + core.chance * (their_chance - own_chance)
        chain.conclude(fault, chance, alike / (alike + unlike + TINY), innovation, core.rules.memory)
        if fault.spell == 1:
            channel.doubted_at, channel.leap = time, innovation * (innovation * innovation > _LEAP**2 * fault.spread)
    learn.white(
        it, channel, innovation * innovation / fault.spread, fault.spread, max(own_chance, core.chance, 1 - worth)
    )
    channel.role = REJECTED if chance > 0.5 else TAKEN
    if channel.role == TAKEN:
        values.trust(channel.values)
    if chance > 0.5:
        tens = fault.spell // LOST  # the model looks into it after 10, 20, 40...
        core.attention |= not fault.spell % LOST and not tens & (tens - 1)
        if fault.spell > 1 and channel.known.locates:
            _note_parting(it, channel, innovation)
    if own_chance > 0.5:
        note_reading(it, notes, index, innovation / math.sqrt(fault.spread), 0.0)
        return
    noise /= (1 - own_chance) ** 2
    steps.update(it, innovation, predicted + noise, worth * (1 - own_chance))
    _share(it, index, predicted + noise, noise)
    _hold_calibration(it, channel)
    note_reading(it, notes, index if predicted < _USED_UP * noise else NONE, innovation, predicted + noise)


@inner
def _note_parting(it: Filter, channel: Channel, innovation: float) -> None:
    """The least move of the states by which its reading would be right."""
    square, slow = TINY, channel.known.slow_state
    apart = innovation + (channel.loading * it.gaussians[STATE, MEAN, slow] if slow != NONE else 0.0)
    for term in listed(it, TERMS):
        square += term.value**2 * (term.state < it.core.rules.weighted)
    for term in listed(it, TERMS):
        if term.state < it.core.rules.weighted:
            it.estimates[term.state].parted = max(it.estimates[term.state].parted, (apart * term.value / square) ** 2)


@inner
def _blame_drift(it: Filter, channel: Channel, innovation: float, spread: float, prior: float) -> float:
    """The sensors that tell how the state moves may have drifted more than they ever had. No score would show that
    in time, since the readings that tell of it would be rejected. Returns what it adds to the reading's variance."""
    excess, caused = innovation * innovation - spread, _gather(it, True)
    drift = _DRIFTS * (1 + excess / spread) ** -_TAIL * 0.25 / abs(innovation)
    alike, unlike = chain.densities(channel.fault, innovation, spread, 0.0)
    if not (
        caused > _CONCERNED * spread
        and (1 - prior) * drift > prior * (alike * is_sudden(channel) + unlike) + _sound(channel, innovation, spread)
    ):
        return 0.0
    _widen(it, STATE, excess, caused)
    for own in it.parameters:
        own.variance.value = (
            min(own.variance.value * min(1 + excess / caused, _MOST_RISE) ** _DRIFT_LASTING, own.most)
            if own.drifts
            else own.variance.value
        )
    return excess


@inner
def _gather(it: Filter, drifting: bool) -> float:
    """The listed reading's variance, as far as drifts or else lively noises have caused it. `GAIN` gets its P Hᵀ."""
    caused, size = 0.0, it.core.rules.size
    joint.clear(it.work[GAIN], size)
    for index in range(len(it.parameters)):
        own = it.parameters[index]
        if (own.drifts if drifting else own.lively) and own.variance.value:
            caused += steps.project(it.gaussians[1 + index], listed(it, TERMS), it.work[OWN], size)
            joint.combine(it.work[GAIN], 1.0, it.work[OWN], 1.0, size)
    return caused


@inner
def _gather_fresh(it: Filter) -> float:
    """The same for a step in just those states that it sees, as far as the last step gave them lively noise."""
    loading = it.work[GAIN]
    joint.clear(loading, it.core.rules.size)
    for noise in listed(it, NOISES):
        for term in listed(it, TERMS):
            if noise.kind == NOISE and term.state == noise.state == noise.other and noise.parameter >= 0:
                loading[term.state] += noise.value * term.value * it.parameters[noise.parameter].lively
    return steps.along(listed(it, TERMS), loading)


@inner
def _widen(it: Filter, place: int, excess: float, caused: float) -> None:
    """Add so much to the listed reading's variance, along what was gathered."""
    size, loading = it.core.rules.size, it.work[GAIN]
    joint.combine(it.work[CROSS], 1.0, loading, excess / caused, size)
    joint.combine(loading, math.sqrt(0.5 * excess) / caused, loading, 0.0, size)
    joint.add_products(it.gaussians[place], loading, loading, size)


@inner
def _prior(it: Filter, channel: Channel) -> float:
    """The chance that its reading is a fault."""
    if channel.trusted:
        return 0.0
    fault = channel.fault
    sudden = is_sudden(channel)
    prior = chain.prior(fault, _CHECKED if it.core.checked or sudden else _ALONE)
    if (
        not channel.known.locates and it.core.rules.agile
    ):  # a step in what it alone sees is far likelier than a step in its error
        prior = chain.prior(fault, _AID)
    for other in it.channels:
        sibling = other.known.owner == channel.known.owner and other.known.axis != channel.known.axis
        prior = (
            max(prior, _SIBLING)
            if sibling and (other.fault.spell > 1 or (other.surprise > _PLAIN and other.role != TAKEN))
            else prior
        )
    return prior


@tiny
def _sound(channel: Channel, innovation: float, spread: float) -> float:
    """However little it has scattered, a reading within the accuracy that it states is no fault."""
    density = chain.student(innovation, spread, min(_LEAST_FREEDOM + 0.2 * channel.judged, _FREEDOM))
    if innovation * innovation < _ORDINARY * spread or math.isnan(channel.std):
        return density
    return max(density, _AS_STATED * chain.student(innovation, spread + channel.std**2, _FREEDOM))


@inner
def _weigh_for_rival(it: Filter, channel: Channel, prior: float) -> tuple[float, float, float]:
    """Returns the reading's density, the chance that it is a fault, and the variance of its prediction."""
    size, rival, cross = it.core.rules.size, it.gaussians[RIVAL], it.work[CROSS]
    innovation, noise = _linearise(it, RIVAL, channel)
    predicted = max(steps.project(rival, listed(it, TERMS), cross, size), 0.0)
    spread = predicted * (1 + _PRECISION) + noise
    sound, excess = _sound(channel, innovation, spread), innovation * innovation - spread
    agile = 0.0 if excess < _ORDINARY * spread else _gather(it, False) if channel.known.locates else _gather_fresh(it)
    sent = channel.values
    unheard_of = abs(2 * sent.last - sent.highest - sent.lowest) > _LEAP * (
        sent.highest - sent.lowest + math.sqrt(spread)
    )
    often, tail = (
        (0.0 if it.core.checked and channel.known.locates else _FURTHER, _TAIL)
        if channel.known.locates or unheard_of
        else (_AID_FURTHER, _AID_TAIL)
    )
    further = often * (1 + excess / spread) ** -tail * 0.25 / abs(innovation) if agile > TINY else 0.0
    alike, unlike = chain.densities(channel.fault, innovation, spread, 0.0)
    faulty = prior * (alike + unlike) + TINY
    density = faulty + (1 - prior) * (sound + further)
    if faulty < 0.5 * density:
        if further > sound:
            _widen(it, RIVAL, excess, agile)
            spread += excess
        joint.update(rival, cross, innovation / spread, 1 / spread, size)
    return density, faulty / density, predicted


@tiny
def _hold_calibration(it: Filter, channel: Channel) -> None:
    """A state that has strayed could otherwise buy any fit with an absurd gain."""
    mean = it.gaussians[STATE, MEAN]
    if channel.known.slow_state != NONE and it.core.rules.guard:
        reach = _FARTHEST_SLOW * math.sqrt(it.parameters[channel.known.slow_variance + channel.relative].variance.value)
        mean[channel.known.slow_state] = clip(mean[channel.known.slow_state], -reach, reach)
    for part in range(2 * (channel.known.gain_state != NONE)):
        at = channel.known.gain_state if part else channel.known.offset_state
        if at != NONE:
            reach = _FARTHEST * math.sqrt(channel.prior[2 * part + 1])
            mean[at] = clip(mean[at], channel.prior[2 * part] - reach, channel.prior[2 * part] + reach)


@tiny
def _share(it: Filter, index: int, spread: float, noise: float) -> None:
    """A reading's noise causes K²R of a state's variance, and what the others caused shrinks as the state's error."""
    for state in range(it.core.rules.weighted):
        gain, left = it.work[GAIN, state], it.gaussians[STATE, state, state]
        kept = left / (left + gain * gain * spread + TINY)
        for other in range(len(it.channels)):
            it.caused[other, state] *= kept * kept
        it.caused[index, state] += gain * gain * noise
