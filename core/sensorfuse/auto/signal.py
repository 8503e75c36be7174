"""The signal: a mixture of Kalman filters that switches between them, with jumps.

Three shapes tune themselves to the signal's lasting habits: a walk, a trend and an oscillation. A ladder of untuned
filters, from calm to lively, takes over while it does something else; each rung is entered from the mixture as it
stands (the interacting multiple model filter). How often each is entered is learned.
"""

import math
from typing import Annotated, NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto import dynamics, tuning
from sensorfuse.auto.dynamics import SIGNAL, SLOPE, Lane
from sensorfuse.auto.tuning import CYCLE, SHAPES, SIZES, TREND, WALK, Scales, Shape
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import TINY, clip, window
from sensorfuse.sensors.verdict import CHANCE, MEAN, VARIANCE, gaussian

# Each rung's walk and push in a usual row, as multiples of a fused reading's variance.
RUNGS = ((1e-3, 0.0), (0.1, 0.0), (3.0, 0.0), (100.0, 0.0), (0.0, 1e-3), (0.0, 0.1), (0.0, 10.0))
MODES = SHAPES + len(RUNGS)
BASES = (0, 2, 5, *range(10, 11 + len(RUNGS)))  # where each mode's lanes begin, and where the last end
LANES = BASES[-1]
NEGLIGIBLE = 3e-3  # a mode less probable than this has no say in a 95% band, however wild its numbers
SWITCH = 0.02  # the chance in a usual row that the signal draws a new mode

_LEAST_SHARE = 1e-3  # of those draws, for a mode that has not been seen
_HASTE = 8.0  # a row shows only a little of which mode is better, so the shares move this much faster than a mean
_SCALE_MEMORY = 10.0  # rows, for the usual noise
_STRIDE_MEMORY = 50.0  # rows
_SHORTEST_SPAN, _LONGEST_SPAN = 1e-12, 1e7  # usual rows; beyond them nothing more is known either way
_LEADING = 0.1  # the probability above which a shape is never started afresh
_NEAR_END = 0.2  # of the range. An end that the signal has not been so near for `memory` rows is given up
_GROUND = 5.0  # a ratio of variances that chance seldom gives
_TOO_QUICK = 0.2  # mean squared move ÷ variance, above which the trend cannot follow an oscillation


class Signal(Record):
    running: bool
    time: float
    unit: float  # the pace at the start: the filters' unit of time
    estimate: float
    variance: float
    chances: Annotated[Vector, MODES]
    shares: Annotated[Vector, MODES]  # their running means
    rows: int
    noise: float  # the usual variance of a fused reading
    stride: float  # the mean square of the estimate's recent moves
    last: float  # the estimate after the last reading
    mean: float
    spread: float  # the variance about that mean
    speed: float  # the mean square of the slope
    low: float  # the range that it has covered
    high: float
    since_low: int  # rows since it was near that end
    since_high: int


class Mixture(NamedTuple):
    signal: Signal
    shapes: Records[Shape]
    lanes: Records[Lane]


class Update(NamedTuple):
    """What a reading did, told as if the mixture were one filter."""

    moved: float  # the estimate, less the prediction
    retained: float  # 1 − the Kalman gain
    scatter: float  # the variance between the modes' estimates
    jumped: bool


@inner
def start(mixture: Mixture, time: float, pace: float, value: float, noise: float, stride: float) -> None:
    """Begin with filters that smooth hardly at all; less still if the square of its moves is known to be `stride`."""
    signal, shapes, lanes = mixture
    signal.running, signal.time, signal.unit = True, time, pace
    signal.estimate = signal.last = signal.mean = signal.low = signal.high = value
    signal.variance, signal.noise, signal.stride = noise, noise, max(noise, stride)
    for kind in range(SHAPES):
        tuning.seed(
            shapes[kind], kind, lanes[BASES[kind] : BASES[kind + 1]], _scales(signal, pace), value, shapes[TREND]
        )
    for mode in range(MODES):
        signal.chances[mode] = signal.shares[mode] = 1 / MODES
        if mode >= SHAPES:
            dynamics.restart(lanes[BASES[mode]], (value, 0.0), (noise, 0.0, 0.0), 0.0)


@inner
def _scales(signal: Signal, pace: float) -> Scales:
    frequency, pace = 0.0, pace / signal.unit
    if 0 < signal.speed < math.inf and 0 < signal.spread < math.inf:
        frequency = math.sqrt(signal.speed / signal.spread)  # Rice's formula
        if signal.stride > _TOO_QUICK * signal.spread:
            frequency = math.acos(max(-1.0, 1 - signal.stride / (2 * signal.spread))) / pace
    return Scales(pace, signal.noise, signal.stride, signal.spread, frequency)


@inner
def span_of(signal: Signal, elapsed: float, pace: float) -> float:
    return clip(elapsed, _SHORTEST_SPAN * pace, _LONGEST_SPAN * pace) / signal.unit


@inner
def prepare(lane: Lane, mixture: Mixture, mode: int, span: float, pace: float) -> None:
    """Give the lane the mode's transition."""
    if mode < SHAPES:
        tuning.prepare(lane, mixture.shapes[mode], mode, -1, span)
    else:
        (walk, push), noise, row = RUNGS[mode - SHAPES], mixture.signal.noise, pace / mixture.signal.unit
        dynamics.set_transition(lane, span, walk * noise / row, push * noise / row**3, 0.0, 0.0)


@inner
def advance(mixture: Mixture, time: float, pace: float, forecast: Matrix) -> None:
    """Predict, and fill in the forecast."""
    signal, shapes, lanes = mixture
    span = span_of(signal, time - signal.time, pace)
    _switch(mixture, min(SWITCH * span * signal.unit / pace, 0.5))
    for kind in range(SHAPES):
        for offset in range(SIZES[kind] + 1):
            if lanes[BASES[kind] + offset].span != span:
                tuning.prepare(lanes[BASES[kind] + offset], shapes[kind], kind, offset - 1, span)
    for mode in range(SHAPES, MODES):
        prepare(lanes[BASES[mode]], mixture, mode, span, pace)
    for lane in lanes:
        dynamics.predict(lane)
    signal.time = time
    signal.estimate, signal.variance = _moments(mixture, SIGNAL, NEGLIGIBLE)
    for mode in range(MODES):
        lane = lanes[BASES[mode]]
        forecast[mode, CHANCE] = signal.chances[mode]
        forecast[mode, MEAN] = lane.state[SIGNAL] - signal.estimate
        forecast[mode, VARIANCE] = lane.covariance[SIGNAL, SIGNAL]


@inner
def _moments(mixture: Mixture, state: int, least: float) -> tuple[float, float]:
    signal, _, lanes = mixture
    total = mean = variance = 0.0
    for mode in range(MODES):
        chance, lane = signal.chances[mode], lanes[BASES[mode]]
        if chance > least:
            total += chance
            distance = lane.state[state] - mean
            mean += chance / total * distance
            variance += chance * (lane.covariance[state, state] + (1 - chance / total) * distance**2)
    return mean, max(variance / total, TINY)


@inner
def _switch(mixture: Mixture, chance: float) -> None:
    """With this chance the signal draws a new mode. A rung that it enters starts from the whole mixture."""
    signal, _, lanes = mixture
    (s, ss), (v, vv), sv = _moments(mixture, SIGNAL, 0.0), _moments(mixture, SLOPE, 0.0), 0.0
    for mode in range(MODES):
        lane = lanes[BASES[mode]]
        if signal.chances[mode] > 0:
            apart = (lane.state[SIGNAL] - s) * (lane.state[SLOPE] - v)
            sv += signal.chances[mode] * (lane.covariance[SIGNAL, SLOPE] + apart)
    for mode in range(MODES):
        entering = chance * (_LEAST_SHARE + (1 - MODES * _LEAST_SHARE) * signal.shares[mode])
        signal.chances[mode] = (1 - chance) * signal.chances[mode] + entering
        if mode >= SHAPES:
            lane, new = lanes[BASES[mode]], entering / signal.chances[mode]
            ds, dv, p, old = lane.state[SIGNAL] - s, lane.state[SLOPE] - v, lane.covariance, 1 - new
            covariance = (
                new * ss + old * (p[SIGNAL, SIGNAL] + new * ds * ds),
                new * sv + old * (p[SIGNAL, SLOPE] + new * ds * dv),
                new * vv + old * (p[SLOPE, SLOPE] + new * dv * dv),
            )
            dynamics.restart(lane, (s + old * ds, v + old * dv), covariance, 0.0)


@inner
def update(mixture: Mixture, distance: float, noise: float, jump: float, learns: bool, spare: Vector) -> Update:
    """Take in a reading at this distance from the prediction; `jump` is its density jointly with a jump."""
    signal, shapes, lanes = mixture
    prediction, calm = signal.estimate, 0.0
    reading, densities = prediction + distance, spare[-MODES:]
    for mode in range(MODES):
        lane = lanes[BASES[mode]]
        densities[mode] = gaussian(reading - lane.state[SIGNAL], lane.covariance[SIGNAL, SIGNAL] + noise)
        calm += signal.chances[mode] * densities[mode]
    total, retained = calm + jump + TINY, 0.0
    for mode in range(MODES):
        lane, density = lanes[BASES[mode]], densities[mode]
        signal.chances[mode] *= (density + jump + TINY) / total
        if mode < SHAPES and learns and calm > jump:
            tuning.accumulate(shapes[mode], lanes[BASES[mode] : BASES[mode + 1]], reading, noise, spare)
            tuning.fall_behind(shapes[mode], math.log(total / (density + jump + TINY)))
        if density > jump:
            retained += signal.chances[mode] * noise / (lane.covariance[SIGNAL, SIGNAL] + noise)
        for index in range(BASES[mode], BASES[mode + 1]):
            if density > jump:
                dynamics.correct(lanes[index], reading, noise)
            else:
                dynamics.jump(lanes[index], reading, noise)
    signal.estimate, signal.variance = _moments(mixture, SIGNAL, NEGLIGIBLE)
    scatter = max(signal.variance - (1 - retained) * noise, 0.0)
    return Update(signal.estimate - prediction, min(retained, 1.0), scatter, calm <= jump)


@inner
def learn(mixture: Mixture, noise: float, jumped: bool, pace: float, memory: float, work: Vector) -> None:
    """After a row with fresh readings, whose fused white noise had this variance."""
    signal, shapes, lanes = mixture
    signal.rows += 1
    rate = 1 / window(signal.rows, memory)
    signal.noise = 1 / (1 / signal.noise + (1 / noise - 1 / signal.noise) / _SCALE_MEMORY)
    if not jumped:  # which the next row may yet undo
        signal.stride += ((signal.estimate - signal.last) ** 2 - signal.stride) / window(signal.rows, _STRIDE_MEMORY)
        distance = signal.estimate - signal.mean
        signal.mean += rate * distance
        signal.spread += rate * ((1 - rate) * distance**2 - signal.spread)
    signal.last = signal.estimate
    signal.speed += rate * (lanes[BASES[TREND]].state[SLOPE] ** 2 - signal.speed)
    for mode in range(MODES):
        signal.shares[mode] += min(_HASTE * rate, SWITCH) * (signal.chances[mode] - signal.shares[mode])
    scales = _scales(signal, pace)
    for kind in range(SHAPES):
        if tuning.is_stale(shapes[kind], kind) and signal.chances[kind] < _LEADING:
            tuning.seed(
                shapes[kind], kind, lanes[BASES[kind] : BASES[kind + 1]], scales, signal.estimate, shapes[TREND]
            )
        else:
            tuning.retune(shapes[kind], kind, lanes[BASES[kind] : BASES[kind + 1]], scales, memory, work)


@inner
def cover(signal: Signal, memory: float) -> tuple[float, float]:
    """Widen the range to the estimate. Returns the shares of it that are new, at the low end and at the high."""
    below, above = max(signal.low - signal.estimate, 0.0), max(signal.estimate - signal.high, 0.0)
    place = place_of(signal, signal.estimate)
    signal.since_low = signal.since_low + 1 if place > _NEAR_END else 0
    signal.since_high = signal.since_high + 1 if place < 1 - _NEAR_END else 0
    signal.low += (signal.estimate - signal.low) * (1.0 if below else (signal.since_low > memory) / memory)
    signal.high += (signal.estimate - signal.high) * (1.0 if above else (signal.since_high > memory) / memory)
    extent = signal.high - signal.low + TINY
    return below / extent, above / extent


@inner
def has_moved(signal: Signal, slow: float) -> bool:
    """Whether by more than the estimate's own error, and a slow error of this variance, would make it seem."""
    return max(signal.spread, (signal.estimate - signal.mean) ** 2 / _GROUND) > _GROUND * (signal.variance + slow)


@inner
def place_of(signal: Signal, value: float) -> float:
    """Where a value lies in the range, from 0 to 1."""
    return clip((value - signal.low) / (signal.high - signal.low + TINY), 0.0, 1.0)


@inner
def shift(mixture: Mixture, by: float) -> None:
    """Move the inner signal, which is no news of the real one."""
    mixture.signal.estimate += by
    mixture.signal.last += by
    for lane in mixture.lanes:
        dynamics.shift(lane, by)


@inner
def place(mixture: Mixture, value: float, variance: float) -> None:
    """Take the signal to have jumped to this value."""
    mixture.signal.estimate = mixture.signal.last = value
    mixture.signal.variance = variance
    for lane in mixture.lanes:
        dynamics.jump(lane, value, variance)


@inner
def resume(mixture: Mixture, time: float, value: float, variance: float) -> None:
    """Keep the signal's habits, but take it up at another time and place, with any of its usual slopes."""
    signal, _, lanes = mixture
    signal.time, signal.estimate, signal.last, signal.variance = time, value, value, variance
    for mode in range(MODES):
        signal.chances[mode] = signal.shares[mode]
        for lane in lanes[BASES[mode] : BASES[mode + 1]]:
            slope = 0.0 if mode == WALK else signal.speed
            dynamics.restart(lane, (value, 0.0), (variance, 0.0, slope), signal.spread * (mode == CYCLE))
