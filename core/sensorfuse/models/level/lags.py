"""Each sensor's time constant, by least absolute deviations over a grid.

A lag is no state of the filter: there it multiplies the level's own error, and an extended Kalman filter then finds
lags where there are none. Nor is it measured against the level, which follows whichever sensors are believed. Each
sensor's readings pass through a bank of first-order lags, and are compared with those of one sensor, the guide.
"""

import math

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner
from sensorfuse.models.level.state import FRESH, GRID, LAGS, SILENCE, Channel, Sensor
from sensorfuse.records import Records
from sensorfuse.robust import clip

_MEMORY = 0.5  # of `memory`
_EXPLAINED, _STILL = 0.25, 0.5  # the share of its residuals that a lag must explain; and of that, to be kept
_DEAD, _BASE = 2.0, 0.2  # usual errors: what is taken off each residual, and what each reading adds to every loss
_SWINGS = 100.0  # squared time constants of the level, before which a lag cannot be told from a slow error
_FEWEST = 30  # changes


@inner
def follow(channel: Channel, sensor: Sensor, said: float, span: float) -> None:
    """`said` is its last reading on the level's scale."""
    if sensor.base and (sensor.role == FRESH or sensor.role == SILENCE):
        said = clip(said, 2 * channel.low - channel.high, 2 * channel.high - channel.low)
        ticks = (span if sensor.rhythm.on_change else sensor.rhythm.waited) / channel.tick
        for place in range(LAGS):
            sensor.trail[1, place] = was = sensor.trail[0, place]
            sensor.trail[0, place] = was + (said - was) * (ticks / (GRID[place] + ticks))
        sensor.uncompared |= sensor.role == FRESH or not sensor.rhythm.on_change


@inner
def compare(channel: Channel, sensors: Records[Sensor]) -> None:
    """A reading that came between two of the guide's may lie anywhere between them."""
    for guide in sensors:
        if guide.base != channel.guide or not guide.base or not (guide.role == FRESH or guide.role == SILENCE):
            continue
        for sensor in sensors:
            holds = sensor.role == SILENCE and guide.role == FRESH
            if not (sensor.uncompared or holds) or sensor.base == guide.base or not sensor.base:
                continue
            sensor.uncompared, since = False, sensor.role != FRESH and not (holds or guide.rhythm.on_change)
            usual = math.sqrt(sensor.noise + guide.noise + channel.usual_slow)
            usual += 0.3 * (sensor.rhythm.band * sensor.rhythm.on_change + guide.rhythm.band * guide.rhythm.on_change)
            for place in range(LAGS):
                for kind in range(3):  # it lags, it leads, or both are lagged alike
                    own, other = sensor.trail[0, place * (kind > 0)], place * (kind != 1)
                    now, before = guide.trail[0, other], guide.trail[since + 0, other]
                    apart = abs(own - clip(own, min(now, before), max(now, before)))
                    sensor.losses[kind, place] += max(apart - _DEAD * usual, 0.0) + _BASE * usual


@inner
def _best(losses: Vector, controls: Vector, needed: float) -> float:
    """In ticks, at the tip of the V through the least loss; or 0 unless that explains the `needed` share."""
    best = 0
    for place in range(LAGS):
        best = place if losses[place] < losses[best] else best
    # Lagging also smooths noise, so it must do better than lagging both.
    if not losses[best] < (1 - needed) * min(losses[0], controls[best]):
        return 0.0
    if best == LAGS - 1:
        return GRID[best]
    below, above = losses[best - 1] - losses[best], losses[best + 1] - losses[best]
    side = best + 1 if above < below else best - 1
    return float(GRID[best] + 0.5 * abs(below - above) / max(below, above) * (GRID[side] - GRID[best]))


@inner
def learn(channel: Channel, sensors: Records[Sensor], rows: float, found: Vector) -> None:
    """Lags count from the quickest sensor's, unless one is known."""
    kept = math.exp(-rows / (_MEMORY * min(channel.rules.memory, channel.steps + 100.0)))
    swung = (channel.steps * channel.pace / channel.tick) ** 2 * channel.stride > _SWINGS * channel.variance
    quickest, zero, shortest, guide = math.inf, math.nan, math.inf, channel.guide
    for sensor in sensors:
        if not sensor.base:
            continue
        losses, needed = sensor.losses, _EXPLAINED * (_STILL if sensor.lag else 1.0)
        lag = _best(losses[0], losses[2], needed) or -_best(losses[1], losses[2], needed)
        found[sensor.seat] = lag * channel.tick * (swung and sensor.values.changes > _FEWEST)
        zero = zero if math.isnan(sensor.known.lag) else found[sensor.seat] - sensor.known.lag
        if not (sensor.rhythm.silent or sensor.retired or sensor.values.frozen):
            quickest = min(quickest, found[sensor.seat])
            interval = sensor.rhythm.interval / (3 if sensor.base == channel.guide else 1)
            shortest, guide = min(shortest, interval), sensor.base if interval < shortest else guide
    for sensor in sensors:
        if sensor.base:
            lag = max(found[sensor.seat] - (quickest if math.isnan(zero) else zero), 0.0)
            sensor.lag = lag if math.isnan(sensor.known.lag) else sensor.known.lag
            for cell in range(3 * LAGS):
                sensor.losses[cell // LAGS, cell % LAGS] *= kept * (guide == channel.guide)
    channel.guide = guide
