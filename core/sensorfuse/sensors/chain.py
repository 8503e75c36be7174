"""A sensor's fault state: a Markov chain between sound and faulty, whose rates are learned.

While it is sound, its innovations are Gaussian. While it is faulty, they are either like the fault's earlier ones, as
after a shift or in a burst of noise, or of any size at all.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import TINY, clip

HISTORY = 20.0  # readings that a fault is taken to have lasted, when it is found otherwise

_PRIOR_ONSETS, _PRIOR_READINGS = 0.3, 100.0
_PRIOR_LASTED = 0.8  # of two faulty readings
_DISTINCT = 4.0  # innovation variances: a smaller fault is not expected to repeat, or it would explain sound readings
_LEAST_SCALE = 5.0  # standard deviations, of a fault of any size
_GRADUAL, _QUICKENING = 6.0, 1.5  # standard deviations, and last steps, by which a fault may creep in a reading
_BLUR = 1e-5  # of the square of a shift: the least variance that it has
_RATE_MEMORY = 30.0  # readings
_FAULT_MEMORY = 10.0  # readings, for its mean and variance


class Fault(Record):
    chance: float  # that its last reading was faulty
    sound: float  # readings that followed a sound one
    onsets: float  # and those of them that were faulty
    faulty: float  # readings that followed a faulty one
    lasted: float  # and those of them that were faulty too
    alike: float  # faulty readings that were like the ones before
    mean: float  # of the faulty innovations
    variance: float
    size: float  # their geometric mean
    last: float  # the latest of them
    abrupt: float  # the part of that which came suddenly
    stride: float  # the latest step of the rest
    spell: int  # its length
    rate: float  # the share of its recent readings that were faulty
    # The reading in this row, as it was linearised:
    gain: float
    lever: float
    precision: float  # of its noise; 0 if it was not used
    innovation: float
    noise: float  # its white noise, with its rounding
    jitter: float  # the share of all its noise that is jitter
    spread: float  # the innovation's variance
    held: float  # the chance that a sound sensor would have repeated this value, or stayed silent


@inner
def student(distance: float, variance: float, freedom: float) -> float:
    """Student's t, but for a factor near 1: the density under a variance that is known to these degrees of freedom."""
    exponent = -0.5 * (freedom + 1) * math.log1p(distance * (distance / variance) / freedom)
    return math.exp(exponent) / math.sqrt(2 * math.pi * variance)


@inner
def any_size(distance: float, scale: float) -> float:
    """A density that is flat within the scale, and beyond it nearly flat in the logarithm of the distance."""
    return 0.5 / ((abs(distance) + scale) * (1 + math.log1p(abs(distance) / scale)) ** 2)


@inner
def prior(fault: Fault, most_lasting: float) -> float:
    """The chance that its next reading is faulty."""
    onset = (fault.onsets + _PRIOR_ONSETS) / (fault.sound + _PRIOR_READINGS)
    lasting = min(max((fault.lasted + _PRIOR_LASTED) / (fault.faulty + 2.0), onset), most_lasting)
    return onset + fault.chance * (lasting - onset)


@inner
def densities(fault: Fault, innovation: float, variance: float, more: float) -> tuple[float, float]:
    """Of a faulty innovation: jointly with its being like the last ones, and with its being of any size.

    `more` is the noise that such a reading has beyond that of the predicted one.
    """
    departure = fault.mean**2 + fault.variance
    chances = fault.onsets * (1 - fault.chance) + max(fault.lasted, fault.alike * fault.chance)
    share = (fault.alike + 1) / (chances + 3) * departure / (departure + _DISTINCT * variance)
    spread = variance + more + fault.variance + _BLUR * fault.mean**2
    alike = share * student(innovation - fault.mean, spread, _FAULT_MEMORY) if share > 0 else 0.0
    return alike, (1 - share) * any_size(innovation, max(fault.size, _LEAST_SCALE * math.sqrt(variance)))


@inner
def conclude(fault: Fault, chance: float, alike: float, innovation: float, memory: float) -> None:
    """The reading was faulty with this chance; and if so, like the last ones with the chance `alike`."""
    kept, was = 1 - 1 / memory, fault.chance
    fault.sound, fault.onsets = kept * fault.sound + 1 - was, kept * fault.onsets + (1 - was) * chance
    fault.faulty, fault.lasted = kept * fault.faulty + was, kept * fault.lasted + was * chance
    fault.alike, fault.chance = kept * fault.alike + alike * chance, chance
    fault.rate += (chance - fault.rate) / _RATE_MEMORY
    fault.spell = fault.spell + 1 if chance > 0.5 else 0
    if not fault.spell:
        return
    size, apart = abs(innovation) + TINY, innovation - fault.mean
    fault.size = fault.size * (size / fault.size) ** 0.2 if fault.size else size
    if fault.spell == 1 and alike < 0.5:
        fault.mean, fault.variance = innovation, 0.0
    else:
        rate = 1 / min(fault.spell + 1, _FAULT_MEMORY)
        fault.mean += rate * apart
        fault.variance += rate * (min(apart**2, 1e2 * fault.size**2) - fault.variance)
    reach = (_QUICKENING * abs(fault.stride) + _GRADUAL * math.sqrt(fault.spread)) * (fault.spell > 1)
    gradual = (fault.last - fault.abrupt) * (fault.spell > 1)
    fault.stride, fault.last = clip(innovation - fault.last, -reach, reach), innovation
    fault.abrupt = innovation - gradual - fault.stride


@inner
def is_shift(fault: Fault) -> bool:
    return fault.mean**2 > 2 * fault.variance


@inner
def crept(fault: Fault) -> float:
    """The part of a shift that came gradually, by both its mean and its latest innovation."""
    gradual = (min(fault.mean, fault.last) if fault.mean > 0 else max(fault.mean, fault.last)) - fault.abrupt
    return fault.mean * clip(gradual / fault.mean, 0.0, 1.0)


@inner
def end(fault: Fault) -> None:
    """What was taken for a fault is how the sensor now is."""
    fault.chance = fault.rate = fault.mean = fault.variance = fault.size = 0.0
    fault.onsets = fault.faulty = fault.lasted = fault.alike = 0.0
    fault.spell = 0


@inner
def begin(fault: Fault, shift: float, readings: float) -> None:
    """Take it to have been shifted by this much for so many readings."""
    fault.chance, fault.spell, fault.mean, fault.variance, fault.last = 1.0, int(readings), shift, 0.0, shift
    fault.abrupt, fault.stride = shift, 0.0
    fault.faulty, fault.lasted, fault.alike = fault.faulty + readings, fault.lasted + readings, fault.alike + readings
