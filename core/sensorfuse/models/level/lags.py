"""Each sensor's time constant, by a regression of its readings on those of one sensor, the guide.

A sensor that lags obeys y + τ ẏ = b x + c. Both series pass through one band-pass filter, which leaves that equation
but takes out the offset and most noise (Young's state-variable filter). Least squares then gives τ for any gain b.

This owes nothing to the Kalman filter. As a state there, a lag would multiply the level's own error, and an extended
filter then finds lags where there are none.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.models.level.hear import side
from sensorfuse.models.level.state import HELD, SILENCE, Channel, Phase, Sensor
from sensorfuse.records import Records
from sensorfuse.robust import TINY
from sensorfuse.sensors.rhythm import crowding

GUIDE, OWN, RATE = 0, 1, 2  # in a `Phase.gram`; a series' rate is at its index plus `RATE`

_SCALE, _WIDTH = 3.0, 8.0  # the low-pass's time constant in the sensor's intervals; and the high-pass's, in those
_EXPLAINED, _EXPLAINED_BY_LEAD = 0.3, 0.35  # the share of the residuals that a lag must explain; a lead lags all others
_BY_CHANCE = 4.5  # and more by this, over the time constants that have passed
_KEPT = 0.7  # of both, once it has
_BACKLASH = 0.2  # of the difference of two dead bands, by which they alone make one sensor trail
_TIMING, _LONGEST = 0.75, 150.0  # a lag is more than this share of the time between rows of the guide; and ticks
_QUICKER = 0.3  # intervals that a guide may have more, for each lag that it has less
_HEAVIEST = 60.0  # usual squares: the most that one reading counts, once so many time constants have passed
_ATTENUATED = 0.2  # the power of the share explained by which noise in the rate shortens a lag


@inner
def compare(channel: Channel, sensors: Records[Sensor]) -> None:
    """After a step. A reading that came between two of the guide's waits for the second."""
    for sensor in sensors:
        if sensor.base and (sensor.role >= SILENCE or sensor.rhythm.on_change) and not (sensor.spiked or sensor.spot):
            phase = sensor.phase
            phase.before, phase.before_at = phase.value, phase.at
            phase.value, phase.at = sensor.value - channel.pivot, channel.time
            phase.started &= not (side(sensor) and sensor.role != HELD)
    for guide in sensors:
        its = guide.phase
        if guide.base != channel.guide or not guide.base or its.at != channel.time:
            continue
        for sensor in sensors:
            phase = sensor.phase
            if sensor.base and sensor.base != guide.base and phase.at > max(phase.compared_at, its.before_at):
                value = its.value + (its.before - its.value) * (its.at - phase.at) / (its.at - its.before_at)
                interval = max(sensor.rhythm.interval * (not sensor.rhythm.on_change), channel.tick)
                phase.started &= not (side(guide) and guide.role != HELD)
                _filter(phase, value, _SCALE * interval, channel.tick)


@inner
def _filter(phase: Phase, guide: float, scale: float, tick: float) -> None:
    """Two lags of this time constant, less a longer one. Nothing counts until that has settled."""
    span, stages, series = phase.at - phase.compared_at, phase.stages, phase.series
    quick, slow = (span / (span + scale), span / (span + _WIDTH * scale)) if phase.started else (1.0, 1.0)
    for one in range(RATE):
        stages[one, 0] += quick * ((phase.value if one == OWN else guide) - stages[one, 0])
        stages[one, 1] += quick * (stages[one, 0] - stages[one, 1])
        stages[one, 2] += slow * (stages[one, 1] - stages[one, 2])
        passed = stages[one, 1] - stages[one, 2]
        series[one], series[one + RATE] = passed, (passed - series[one]) / span * phase.started
    energy = series[GUIDE] ** 2 + series[OWN] ** 2
    usual = (phase.gram[GUIDE, GUIDE] + phase.gram[OWN, OWN]) / (phase.scales * scale / tick + TINY)
    phase.passed = phase.passed * phase.started + span / (span + scale)
    weight = (
        (phase.passed > _WIDTH) * span / tick / (1 + energy / (_HEAVIEST * usual + TINY) * (phase.scales > _HEAVIEST))
    )
    for one in range(2 * RATE):
        for other in range(2 * RATE):
            phase.gram[one, other] += series[one] * series[other] * weight
    phase.travel += abs(series[GUIDE + RATE] + series[OWN + RATE]) / 2 * weight
    phase.compared_at, phase.started, phase.scales = phase.at, True, phase.scales + quick * (weight > 0)


@inner
def _regress(phase: Phase, x: int, y: int, backlash: float, needed: float) -> float:
    """τ in x = α (y + τ ẏ); or 0 unless it explains much of what α alone leaves."""
    gram, rate = phase.gram, y + RATE
    alone, along = gram[x, y] / (gram[y, y] + TINY), gram[y, rate] / (gram[y, y] + TINY)
    left, moves = gram[x, x] - alone * gram[x, y], gram[rate, rate] - along * gram[y, rate]
    shared = gram[x, rate] - alone * gram[y, rate]
    slope, beyond = shared / (moves + TINY), shared - backlash * phase.travel
    gain = alone - slope * along
    needed = (needed + _BY_CHANCE / (phase.scales + TINY)) * (_KEPT if phase.lag else 1.0)
    plain = beyond > 0 and beyond / (moves + TINY) * beyond > needed * left > 0
    return slope / gain * (left / (slope * shared)) ** _ATTENUATED if plain and 0.5 < gain < 2 else 0.0


@inner
def learn(channel: Channel, sensors: Records[Sensor], rows: float) -> None:
    """Lags count from the quickest sensor's, unless one is known."""
    kept = math.exp(-rows / channel.rules.memory)
    quickest, zero, shortest, guide, band, shortest_lag = math.inf, math.nan, math.inf, 0, 0.0, 0.0
    for sensor in sensors:
        if sensor.base == channel.guide and sensor.rhythm.on_change:
            band = _band(sensor)
        elif sensor.base == channel.guide:
            shortest_lag = _TIMING * (sensor.rhythm.interval - channel.pace)
    for index in range(len(sensors)):
        sensor, rhythm, phase = sensors[index], sensors[index].rhythm, sensors[index].phase
        if not sensor.base:
            continue
        backlash = _BACKLASH * abs(band - _band(sensor))
        phase.lag = _regress(phase, GUIDE, OWN, backlash, _EXPLAINED) or -_regress(
            phase, OWN, GUIDE, backlash, _EXPLAINED_BY_LEAD
        )
        phase.lag *= shortest_lag < abs(phase.lag) < _LONGEST * channel.tick
        _fade(phase, kept)
        zero = zero if math.isnan(sensor.known.lag) else phase.lag - sensor.known.lag
        if not (rhythm.silent or sensor.retired or sensor.values.frozen):
            interval = channel.tick if rhythm.on_change else rhythm.interval
            delay = interval / (2 if sensor.base == channel.guide else 1) + _QUICKER * phase.lag
            delay *= 1 + 1e-3 * sensor.noise / (sensor.noise + channel.usual_white)  # among equals, the least noisy
            quickest, shortest, guide = (
                min(quickest, phase.lag),
                min(shortest, delay),
                index if delay < shortest else guide,
            )
    for sensor in sensors:
        if sensor.base:
            lag = max(sensor.phase.lag - (quickest if math.isnan(zero) else zero), 0.0)
            sensor.lag = lag if math.isnan(sensor.known.lag) else sensor.known.lag
    if shortest < math.inf and sensors[guide].base != channel.guide:
        its = sensors[guide].phase
        behind, size, moves, scales = its.lag, its.gram[GUIDE, GUIDE], its.gram[RATE, RATE], its.scales
        for sensor in sensors:
            presume(sensor.phase, (sensor.phase.lag - behind) * (sensor.base > 0), size, moves, scales)
        channel.guide = sensors[guide].base


@inner
def _band(sensor: Sensor) -> float:
    """Its dead band, as far as that has shown."""
    return sensor.rhythm.band * min(crowding(sensor.rhythm), 1.0) ** 2 * sensor.rhythm.on_change


@inner
def _fade(phase: Phase, kept: float) -> None:
    phase.travel, phase.scales = kept * phase.travel, kept * phase.scales
    for one in range(2 * RATE):
        for other in range(2 * RATE):
            phase.gram[one, other] *= kept


@inner
def presume(phase: Phase, lag: float, size: float, moves: float, scales: float) -> None:
    """Start afresh, from the sums that this lag would have left of a series and a rate with these squares."""
    _fade(phase, 0.0)
    phase.lag, phase.started, (x, y), gram = lag, False, (GUIDE, OWN) if lag > 0 else (OWN, GUIDE), phase.gram
    if lag:
        gram[y, y] = gram[x, y] = gram[y, x] = size
        gram[x, x], gram[y + RATE, y + RATE], gram[x + RATE, x + RATE] = size + lag**2 * moves, moves, moves
        gram[x, y + RATE], gram[y, x + RATE], phase.scales = abs(lag) * moves, -abs(lag) * moves, scales
