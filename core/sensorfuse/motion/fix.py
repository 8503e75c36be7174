"""The position that the sensors' latest readings give by themselves, if they give one.

`survey` tells from the sensors' kinds and places which axes they could fix. `solve` then finds the place by
Gauss-Newton from many starts, each trusting another few readings, so that it survives faulty ones and notices rivals.
"""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.update import absorb
from sensorfuse.motion import hearing, sight
from sensorfuse.motion.earth import Frame
from sensorfuse.motion.hearing import Channel
from sensorfuse.motion.settings import BEARING, POSITION, RANGE, Rules, locates, seen_axes
from sensorfuse.motion.sight import Sight
from sensorfuse.records import Record, Records
from sensorfuse.robust import TINY
from sensorfuse.sensors.faults import GATE
from sensorfuse.spec import MOST_AXES

FOUND, TOO_FEW, MIRRORED, AMBIGUOUS = range(4)

_ROUNDING = 1e-6  # of a variance that began as 1
_STARTS = 24
_ITERATIONS = 8  # on the trusted few, and as many again on all
_DAMPING = 1e6  # times the largest noise: the prior variance of a step along an axis that a sensor reads directly
_RIVAL = 12.0  # in χ²: a place that fits less well than the best by this much is 400 times less likely
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # spreads any number of directions evenly


class Survey(Record):
    open: Annotated[Vector, MOST_AXES]  # 1 for an axis that the live sensors cannot fix
    verdict: int
    witnesses: int  # their channels that tell the place
    redundant: bool  # they tell more of the place than it has axes, and so check one another
    aided: bool  # some tell how it moves


class Fix(Record):
    point: Annotated[Vector, MOST_AXES]
    spread: Annotated[Matrix, MOST_AXES, MOST_AXES]
    cost: float  # χ², to which no reading adds more than the gate
    fitting: int  # readings inside the gate
    sound: bool  # it is pinned down in every direction, and inside the axes' ranges


class Solver(Record):
    """Work space. Its result is `best`."""

    best: Fix
    trial: Fix
    points: Annotated[Matrix, _STARTS, MOST_AXES]
    costs: Annotated[Vector, _STARTS]
    prior: Annotated[Vector, MOST_AXES]
    exact: Annotated[Matrix, MOST_AXES, MOST_AXES]  # zeros
    work: Annotated[Matrix, 4, MOST_AXES]
    size: float  # of the scene
    open: Annotated[Vector, MOST_AXES]


@inner
def _is_witness(channel: Channel) -> bool:
    known = channel.known
    return channel.live and locates(known) and not (known.kind == POSITION and known.biased)


@inner
def survey(found: Survey, rules: Rules, channels: Records[Channel], solver: Solver) -> None:
    """Take each direction that the sensors tell apart out of a unit covariance, and see what is left."""
    left, view, anchor, mast, crossed = solver.trial.spread[:], solver.work[2], -1, -1, False
    _fill_diagonal(left, solver.prior, 0)
    for axis in range(rules.axes):
        left[axis, axis] = 1.0
    witnesses, found.aided = 0, False
    for index in range(len(channels)):
        known = channels[index].known
        found.aided |= channels[index].live and not locates(known)
        if not _is_witness(channels[index]):
            continue
        witnesses += 1
        anchor = index if anchor < 0 and known.kind == RANGE else anchor
        mast = index if mast < 0 and known.kind == BEARING else mast
        for axis in range(MOST_AXES):
            view[axis] = known.kind == POSITION and axis == known.axis
            if known.kind == RANGE:
                view[axis] = known.at[axis] - channels[anchor].known.at[axis]
            elif known.kind == BEARING and axis < 2:
                crossed |= known.at[axis] != channels[mast].known.at[axis]
        crossed |= known.kind == POSITION and known.axis < 2
        _rule_out(left, view, solver.work[:])
    for axis in range(2 if mast >= 0 and (crossed or (anchor >= 0 and rules.axes == 2)) else 0):
        view[0], view[1], view[2] = 1 - axis, axis, 0.0
        _rule_out(left, view, solver.work[:])
    if mast >= 0 and anchor >= 0 and left[2, 2] < _ROUNDING:  # a ray and a sphere, at a height that is known
        _fill_diagonal(left, solver.prior, 0)
    found.witnesses, found.redundant = witnesses, witnesses > rules.axes
    _conclude(found, rules, left, anchor >= 0)


@inner
def _rule_out(left: Matrix, view: Vector, work: Matrix) -> None:
    absorb(left, view, _ROUNDING**2 * (view[0] ** 2 + view[1] ** 2 + view[2] ** 2), work[3], work)


@inner
def _conclude(found: Survey, rules: Rules, left: Matrix, ranged: bool) -> None:
    """A range settles one last direction but for its sign, which an axis's `range` may tell."""
    directions, limited = 0.0, False
    for axis in range(rules.axes):
        directions += left[axis, axis]
        limited |= left[axis, axis] > _ROUNDING and rules.low[axis] > -math.inf
    mirrored = ranged and 0.5 < directions < 1.5
    found.verdict = FOUND if directions < 0.5 or (mirrored and limited) else MIRRORED if mirrored else TOO_FEW
    for axis in range(rules.axes):
        found.open[axis] = found.verdict != FOUND and left[axis, axis] > _ROUNDING


@inner
def _fill_diagonal(matrix: Matrix, diagonal: Vector, count: int) -> None:
    for row in range(MOST_AXES):
        for column in range(MOST_AXES):
            matrix[row, column] = diagonal[row] if row == column and row < count else 0.0


@entry
def solve(
    solver: Solver,
    found: Survey,
    rules: Rules,
    frame: Frame,
    channels: Records[Channel],
    sights: Records[Sight],
    time: float,
) -> int:
    """Leave the place in `solver.best`, for the axes that are not open, and return the verdict."""
    count, curved = _gather(found, rules, frame, channels, sights, time)
    _size_up(solver, rules, channels, sights)
    best, trial, starts = solver.best, solver.trial, _STARTS if curved else min(count, _STARTS)
    best.cost, best.sound = math.inf, False
    for axis in range(rules.axes):
        solver.open[axis] = found.open[axis]
    for start in range(starts):
        _begin(solver, rules, channels, sights, (start, count))
        for iteration in range(2 * _ITERATIONS):
            _improve(solver, rules, channels, sights, start if iteration < _ITERATIONS else -1, count)
        solver.costs[start] = trial.cost if trial.sound else math.inf
        for axis in range(rules.axes):
            solver.points[start, axis] = trial.point[axis]
        if solver.costs[start] < best.cost:
            _keep(best, trial)
    if not best.sound:
        return TOO_FEW
    for start in range(starts if curved else 0):
        for axis in range(rules.axes):
            apart = (solver.points[start, axis] - best.point[axis]) ** 2 > GATE**2 * best.spread[axis, axis]
            if apart and not found.open[axis] and solver.costs[start] < best.cost + _RIVAL:
                return AMBIGUOUS
    return FOUND


@inner
def _gather(
    found: Survey, rules: Rules, frame: Frame, channels: Records[Channel], sights: Records[Sight], time: float
) -> tuple[int, bool]:
    """How many readings take part, and whether some are ranges or bearings. The older a reading, the less it says."""
    count, curved = 0, False
    for index in range(len(channels)):
        channel, own = channels[index], sights[index]
        usable = _is_witness(channel) and hearing.is_offered(channel) and channel.variance > 0
        first, end = seen_axes(channel.known, rules.axes)
        for axis in range(first, end):
            usable &= not found.open[axis]
        own.variance = 0.0
        if usable:
            sight.aim(own, channel.known, rules, frame, channel.repeats.last, channel.partner)
            own.variance = (
                channel.variance + hearing.pace_squared(channel.recent) * (time - channel.rhythm.heard_at) ** 2
            )
            count, curved = count + 1, curved or channel.known.kind != POSITION
    return count, curved


@inner
def _size_up(solver: Solver, rules: Rules, channels: Records[Channel], sights: Records[Sight]) -> None:
    """The scene is as large as its longest range, or as far as its sensors' places lie apart."""
    solver.size, first = 0.0, -1
    for index in range(len(channels)):
        if sights[index].variance and channels[index].known.kind >= RANGE:
            first = index if first < 0 else first
    for axis in range(rules.axes):
        solver.prior[axis] = 0.0
    for index in range(len(channels)):
        known, own = channels[index].known, sights[index]
        if own.variance and known.kind == POSITION:
            solver.prior[known.axis] = max(solver.prior[known.axis], _DAMPING * own.variance / known.gain**2)
            apart = own.reading / known.gain - sights[first].at[known.axis] if first >= 0 else 0.0
            solver.size = max(solver.size, abs(apart))
        elif own.variance:
            solver.size = max(solver.size, abs(own.reading / known.gain) if known.kind == RANGE else 0.0)
            for axis in range(2 if known.kind == BEARING else rules.axes):
                solver.size = max(solver.size, abs(own.at[axis] - sights[first].at[axis]))


@inner
def _begin(
    solver: Solver, rules: Rules, channels: Records[Channel], sights: Records[Sight], at: tuple[int, int]
) -> None:
    """Start on what the readings say, one after another, so that the first of the trusted few has the last word."""
    (start, count), point = at, solver.trial.point
    height = 1 - 2 * ((start * _GOLDEN_ANGLE / math.pi + 0.25) % 1) if rules.axes == MOST_AXES else 0.0
    angle, flat = (start + 0.5) * _GOLDEN_ANGLE, math.sqrt(1 - height**2)
    point[0] = point[1] = point[2] = 0.0
    for last in range(2):
        rank = -1
        for index in range(len(channels)):
            known, own = channels[index].known, sights[index]
            rank += own.variance > 0
            if not own.variance or (last and rank != start % count and known.kind != POSITION):
                continue
            value = own.reading / known.gain
            if known.kind == POSITION:
                point[known.axis] = value if not last or (rank - start) % count < rules.axes else point[known.axis]
            elif known.kind == RANGE:
                point[0], point[1] = (
                    own.at[0] + value * flat * math.cos(angle),
                    own.at[1] + value * flat * math.sin(angle),
                )
                point[2] = own.at[2] + value * height
            else:
                east, distance = int(rules.geographic), solver.size * 2.0 ** (start // count % 6 - 2)
                point[east] = own.at[east] + distance * math.sin(math.radians(value))
                point[1 - east] = own.at[1 - east] + distance * math.cos(math.radians(value))


@inner
def _improve(
    solver: Solver, rules: Rules, channels: Records[Channel], sights: Records[Sight], trusted: int, count: int
) -> None:
    """One damped step, as Kalman updates of a vague prior. Readings have Cauchy weights, but for the trusted few."""
    trial, step, gain, rank, size = solver.trial, solver.work[2], solver.work[3], -1, solver.size
    for index in range(len(channels)):
        if sights[index].variance and channels[index].known.kind == BEARING:
            size = max(size, abs(trial.point[0] - sights[index].at[0]), abs(trial.point[1] - sights[index].at[1]))
    _fill_diagonal(trial.spread[:], solver.prior, rules.axes)
    for axis in range(MOST_AXES):
        step[axis] = 0.0
        trial.spread[axis, axis] += size * size if axis < rules.axes else 0.0
    trial.cost, trial.fitting = 0.0, 0
    for index in range(len(channels)):
        known, own = channels[index].known, sights[index]
        if own.variance:
            rank += 1
            sight.linearise(own, known, rules, trial.point[:], solver.exact[:])
            residual = sight.residual(own, known, 0.0)
            surprise = residual * residual / own.variance
            trial.cost, trial.fitting = trial.cost + min(surprise, GATE**2), trial.fitting + (surprise < GATE**2)
            doubted = trusted < 0 or (rank - trusted) % count >= rules.axes
            absorb(trial.spread[:], own.slope[:], own.variance * (1 + doubted * surprise / GATE), gain, solver.work[:])
            residual -= sight.along(own.slope[:], step)
            for axis in range(rules.axes):
                step[axis] += gain[axis] * residual
    _take_step(solver, rules, step, size)


@inner
def _take_step(solver: Solver, rules: Rules, step: Vector, size: float) -> None:
    """A place is sound if the readings, and not the damping, hold it."""
    trial, longest = solver.trial, TINY
    for axis in range(rules.axes):
        longest = max(longest, 0.0 if solver.prior[axis] else 2 * abs(step[axis]))
    trial.sound = trial.fitting > 0
    for axis in range(rules.axes):
        trial.point[axis] += step[axis] * (size / longest if longest > size > 0 else 1.0)
        slack = GATE * math.sqrt(trial.spread[axis, axis])
        if not (rules.geographic and axis < 2):
            trial.sound &= (
                rules.low[axis] - slack <= trial.point[axis] <= rules.high[axis] + slack or rules.wrap[axis] > 0
            )
        trial.sound &= solver.prior[axis] > 0 or solver.open[axis] > 0 or 4 * trial.spread[axis, axis] < size * size


@inner
def _keep(best: Fix, trial: Fix) -> None:
    best.cost, best.fitting, best.sound = trial.cost, trial.fitting, trial.sound
    for row in range(MOST_AXES):
        best.point[row] = trial.point[row]
        for column in range(MOST_AXES):
            best.spread[row, column] = trial.spread[row, column]
