"""The level, which no comparison of sensors can find, and the doubt that it leaves.

The estimate is what the sensors would read now, free of noise, lag and faults: their mean, or their median if one is
far from the rest. A reference overrides them, and failing that the sensors whose offsets are known do. So it does
not matter who came first or reports most, and a sensor that leaves or fails makes no step.
"""

import math
from typing import NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto import votes
from sensorfuse.auto.blame import Blame
from sensorfuse.auto.newcomers import least_noise
from sensorfuse.auto.settings import ORDINARY, REFERENCE, Rules
from sensorfuse.auto.signal import Signal
from sensorfuse.auto.standing import is_working
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.votes import Poll
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import TINY, clip, median, select

_FAR_FROM_PEERS = 4.0  # median distances from the median
_FAR_FOR_SIGNAL = 3.0  # standard deviations of the signal and the noise
_HYSTERESIS = 0.6  # of that limit, within which the mean is taken again; half as much after `memory` rows
_GLIDE = 50.0  # rows over which the level moves when those who set it change
_LUCK = 2.0  # the scatter of the votes counts only beyond this many times what their errors explain
_FITTED = 1.5  # a fitted offset and lag have this many times the variance of a mean
_FARTHEST = 25.0  # squared standard deviations from the signal's mean
_NOBODY = -1  # the authority before any vote


class Level(Record):
    """reported = inner signal + `offset` + `passing` + (`slope` − 1) × (inner signal − `at`)"""

    at: float
    offset: float
    passing: float  # what the voters' latest readings add
    slope: float
    doubt: float
    voters: int  # changes whenever they do
    rank: int  # their authority
    by_median: bool
    glide: float  # the part of `offset` that is left over from earlier voters


class Ballots(NamedTuple):
    """Work arrays, by voter."""

    votes: Vector  # what it would read, less the inner signal
    usual: Vector  # the same at the signal's mean
    errors: Vector  # the variance of that
    slopes: Vector
    least: Vector  # and the range that its latest value leaves for the error of its vote
    most: Vector
    work: Vector


@inner
def report(level: Level, signal: float) -> float:
    return signal + level.offset + level.passing + (level.slope - 1) * (signal - level.at)


@inner
def signal_for(level: Level, reported: float) -> float:
    return level.at + (reported - level.at - level.offset - level.passing) / level.slope


@inner
def start(level: Level, signal: float) -> None:
    level.at, level.slope = signal, 1.0


def call_afresh(level: Level) -> None:
    """The owner has changed who votes, so the level is to move at once."""
    level.rank = _NOBODY


@inner
def find(
    level: Level,
    rules: Rules,
    signal: Signal,
    sensors: Records[Sensor],
    blame: Blame,
    settled: bool,
    table: Matrix,
    small: Matrix,
) -> None:
    """After a row with readings. Until the channel has `settled` the level moves without a glide."""
    ballots = Ballots(table[0], table[1], table[2], table[3], table[4], table[5], table[6])
    working, waiting = 0, False
    for sensor in sensors:
        working += is_working(sensor)
        waiting |= is_working(sensor) and sensor.rhythm.on_change
    leverage = _FITTED + min((signal.estimate - signal.mean) ** 2 / (signal.spread + TINY), _FARTHEST)
    poll = Poll(
        signal.estimate,
        signal.variance,
        leverage,
        level.offset,
        blame.centre,
        least_noise(sensors),
        working,
        waiting,
        rules.memory,
    )
    rank = ORDINARY
    for sensor in sensors:
        rank = max(rank, sensor.known.authority) if votes.has_say(sensor, poll, ballots.work) else rank
    count, voters, passing, shared = 0, 0, 0.0, 0.0
    floor, ceiling = votes.bounds(rules, sensors, rank, signal.estimate)
    low, high = math.inf, -math.inf  # the leash: the level stays among what the voters say
    for sensor in sensors:
        if sensor.known.authority == rank and votes.has_say(sensor, poll, ballots.work):
            ballots.votes[count] = votes.offset(sensor, poll, signal.estimate, ballots.work)
            ballots.usual[count] = votes.offset(sensor, poll, signal.mean, ballots.work)
            ballots.errors[count], ballots.slopes[count] = votes.error(sensor, poll), votes.slope(sensor)
            passing += votes.passing(sensor, poll, ballots.votes[count], small)
            passing += clip(ballots.votes[count], floor, ceiling) - ballots.votes[count]
            least, most = votes.testimony(sensor, poll)
            reads = ballots.votes[count] + votes.trailing(sensor)
            ballots.least[count], ballots.most[count] = least - reads, most - reads
            if sensor.known.lag > 0:  # the spec vouches that the signal can be far ahead of it
                low, high = -math.inf, math.inf
            elif math.isinf(least):
                least = most = ballots.votes[count]
            low, high = min(low, least), max(high, most)
            shared += votes.shared_error(sensor)
            count, voters = count + 1, voters + votes.stamp(sensor)
    if not count:
        return
    passing /= count
    if rules.guard:  # a majority cannot be at fault: if most are read wrongly in one direction, so is the level
        passing = clip(passing, select(ballots.least, count, (count - 1) // 2), select(ballots.most, count, count // 2))
    hysteresis = _HYSTERESIS / (1 + (signal.rows > rules.memory)) if level.by_median else 1.0
    by_median = _has_outsider(ballots.usual, count, signal.spread + poll.noise, hysteresis)
    offset, slope, doubt = _middle(ballots, count, by_median)
    level.glide -= level.glide / _GLIDE
    if not settled or rank != level.rank or rank == REFERENCE:
        level.glide = 0.0
    elif voters != level.voters or by_median != level.by_median:
        level.glide = report(level, signal.estimate) - level.passing - signal.estimate - offset
    level.at, level.offset, level.slope = signal.estimate, offset + level.glide, slope
    level.passing = clip(clip(offset + passing, low, high), floor, ceiling) - offset
    level.doubt = doubt + level.glide**2 + (shared / count if rank == REFERENCE else blame.doubt)
    level.doubt += level.passing**2 / 2  # where the latest readings overrule the filter, either may be right
    level.voters, level.rank, level.by_median = voters, rank, by_median


@inner
def _has_outsider(offsets: Vector, count: int, variance: float, hysteresis: float) -> bool:
    middle, farthest = median(offsets, count), 0.0
    for index in range(count):
        offsets[index] = abs(offsets[index] - middle)
        farthest = max(farthest, offsets[index])
    limit = max(_FAR_FROM_PEERS * select(offsets, count, count // 2), _FAR_FOR_SIGNAL * math.sqrt(variance))
    return farthest > limit * hysteresis


@inner
def _middle(ballots: Ballots, count: int, by_median: bool) -> tuple[float, float, float]:
    """The middle of the votes, its slope in the inner signal, and its variance.

    The mean is that of a random-effects model: where the votes differ by no more than their own errors, the
    best-known ones count most.
    """
    offsets, _, errors, slopes, _, _, work = ballots
    for index in range(count):
        work[index] = offsets[index]
    middle = median(work, count)
    scatter = error = plain = 0.0
    for index in range(count):
        plain += (offsets[index] - middle) / count
        error += errors[index] / count
        work[index] = (offsets[index] - middle) ** 2
    for index in range(count):
        scatter += (offsets[index] - middle - plain) ** 2 / max(count - 1, 1)
    true_scatter = max((select(work, count, count // 2) if by_median else scatter) - _LUCK * error, 0.0)
    total = mean = slope = 0.0
    for index in range(count):
        weight = (true_scatter + error + TINY) / (true_scatter + errors[index] + TINY)
        total += weight
        mean += weight * (offsets[index] - middle)
        slope += slopes[index] / count
    return middle + (0.0 if by_median else mean / total), slope, true_scatter / count
