"""A sensor's record of rejected readings and of its noise, and the status that follows."""

from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.status import DRIFTING, NOISY, OK, OUTLYING, SILENT, STUCK

GATE = 4.5  # standard deviations, beyond which a residual is no noise

_MEMORY = 2000.0  # readings, for its rate of spikes
_PRIOR_SPIKES = 1.0  # in the prior readings
_PRIOR_READINGS = 100.0
_SPIKE_GOES_ON = 0.5  # the chance that a rejected reading is followed by another
_OVERRULED_GOES_ON = 0.9  # the same, once a peer has contradicted it; or for a known error code
_CODE_GOES_ON = 0.1  # each repeat that no peer contradicts makes it this much less likely to be a code
_LONGEST_CODE = 20
_SHIFT = 0.1  # the chance that a rejected reading begins a lasting error
_SHIFT_GOES_ON = 0.8
_SHIFT_READINGS = 3  # rejected alike, which show that its offset has jumped
_TROUBLE_MEMORY = 16.0  # readings
_OUTLYING_ABOVE, _OUTLYING_BELOW = 0.25, 0.03  # the recent share of rejected readings
_NOISY_ABOVE, _NOISY_BELOW = 8.0, 3.0  # times the variance that it should have
_WORSE_SPELL = 2.0  # times the worst spell of noise that has passed by itself


class Faults(Record):
    readings: float  # both fade
    spikes: float
    run: int  # rejections in a row
    overruled: bool  # a peer was believed during that run
    rejected: float  # the last rejected value
    onset: float  # the residual that began the run
    error: float  # the mean residual of the latest rejections, as far as they agree
    alike: int  # how many those are
    code: float  # a value that it has given in place of a reading
    has_code: bool
    trouble: float
    outlying: bool
    noisy: bool
    peak: float  # of its noise in earlier spells and this one, as a multiple of what it should be


@inner
def outlier_chance(faults: Faults, raw: float) -> float:
    """The prior probability that its new reading is no measurement of the signal."""
    if faults.overruled:
        return _OVERRULED_GOES_ON
    if is_code(faults, raw):
        return _OVERRULED_GOES_ON * _CODE_GOES_ON ** min(faults.run, _LONGEST_CODE)
    if faults.run:
        return _SPIKE_GOES_ON
    return min((faults.spikes + _PRIOR_SPIKES) / (faults.readings + _PRIOR_READINGS), _SPIKE_GOES_ON)


@inner
def persistence(faults: Faults, has_peers: bool) -> float:
    """The chance that it repeats its last rejected reading through a fault of its own, and not because that was true.

    A sensor without peers is given the benefit of the doubt, since nothing could ever settle the matter.
    """
    if faults.run and has_peers:
        return _SHIFT if faults.run == 1 else _SHIFT_GOES_ON
    return 0.0


@inner
def is_code(faults: Faults, raw: float) -> bool:
    return faults.has_code and raw == faults.code


@inner
def accept(faults: Faults, unheard_of: bool) -> None:
    """`unheard_of` says that its last rejected value lies outside all that it has been believed to read."""
    if faults.run and unheard_of:
        _suspect(faults, faults.rejected, True)
    faults.run, faults.alike, faults.overruled = 0, 0, False
    _count(faults, 0.0)
    faults.outlying &= faults.trouble > _OUTLYING_BELOW


@inner
def reject(faults: Faults, raw: float, residual: float, variance: float, excused: bool) -> None:
    """An `excused` reading may be a slow sensor's after a large change, and does not count towards its status."""
    faults.spikes += not faults.run
    faults.onset = faults.onset if faults.run else residual
    faults.run += 1
    faults.alike = faults.alike + 1 if (residual - faults.error) ** 2 < GATE**2 * variance else 1
    faults.error += (residual - faults.error) / faults.alike
    faults.rejected = raw
    _count(faults, faults.trouble if excused else 1.0)
    if not excused:
        faults.outlying |= faults.trouble > _OUTLYING_ABOVE or (faults.run >= _SHIFT_READINGS and faults.overruled)


@inner
def refuse(faults: Faults) -> None:
    """Its reading is outside the channel's range."""
    _count(faults, 1.0)
    faults.outlying = True


@inner
def _count(faults: Faults, rejected: float) -> None:
    faults.readings += 1 - faults.readings / _MEMORY
    faults.spikes -= faults.spikes / _MEMORY
    faults.trouble += (rejected - faults.trouble) / _TROUBLE_MEMORY


@inner
def overrule(faults: Faults) -> None:
    """A peer's reading was believed."""
    faults.overruled = faults.run > 0


@inner
def acquit(faults: Faults) -> None:
    """Its rejected readings were true."""
    if faults.run:
        faults.spikes = max(faults.spikes - 1, 0.0)
        faults.trouble = max(faults.trouble - faults.run / _TROUBLE_MEMORY, 0.0)
        faults.has_code &= faults.code != faults.rejected
        faults.outlying &= faults.trouble > _OUTLYING_ABOVE
    faults.run, faults.alike, faults.overruled = 0, 0, False


@inner
def convict(faults: Faults, raw: float) -> None:
    """A reading that was believed was a spike."""
    faults.spikes += 1
    _suspect(faults, raw, False)


@inner
def _suspect(faults: Faults, raw: float, sure: bool) -> None:
    """A spike's value is taken for a code if it is `sure` to be no reading, or has been a spike's before."""
    faults.code, faults.has_code = raw, sure or (faults.code == raw and faults.spikes > 1)


@inner
def rate_noise(faults: Faults, excess: float, habit: float) -> None:
    """`excess` is its variance as a multiple of what it should be, and `habit` the most of that in past spells."""
    faults.noisy = excess > (_NOISY_BELOW if faults.noisy else max(_NOISY_ABOVE, _WORSE_SPELL * habit))
    faults.peak = max(faults.peak * (1 - 1 / _MEMORY), excess * faults.noisy)


@inner
def status(faults: Faults, silent: bool, stuck: bool, drifting: bool) -> int:
    if silent:
        return SILENT
    if stuck:
        return STUCK
    if drifting:
        return DRIFTING
    return NOISY if faults.noisy else OUTLYING if faults.outlying else OK
