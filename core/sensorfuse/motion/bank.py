"""Filters for motions from calm to wild, the lanes, that hand their states to one another (an interacting bank).

The usual one is the filter that `tuning` learns from, so it takes no other's state unless it is left far behind.
Each lane decides for itself whether a reading is an outlier, and later readings show which lane was right.
"""

import math
from typing import Annotated, NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import tiny
from sensorfuse.motion.sizes import STATES, part, scratch, sized
from sensorfuse.records import Record
from sensorfuse.robust import TINY

LANES = 5
USUAL, WILD, BLEND = 0, LANES - 1, LANES  # the blend is the lanes' mixture as one Gaussian

_CALM, _LIVELY, _LEAST_WILD = 0.01, 20.0, 1000.0  # times the motion's variance
_WILD_REACH = 3.0  # times an innovation's variance, that one step of the wild lane adds at least
_LEAST_FRESHNESS = 1e-30
_FRESHNESS_MEMORY = 20.0  # readings
_DWELL = 5.0  # degrees of freedom of the motion, for which a manner lasts
_RARE, _RARE_WILD = 0.02, 0.003  # the chance of a manner that has never been seen
_HABIT_MEMORY = 1000.0  # rows
_IMPROBABLE = 0.01
_BEHIND = 5.0  # standard deviations


class Beliefs(NamedTuple):
    """By lane, and then the blend."""

    means: Matrix
    covariances: Matrix


class Bank(Record):
    lanes: int  # that are in use
    chances: Annotated[Vector, LANES]
    habits: Annotated[Vector, LANES]  # their means in the long run
    liveliness: Annotated[Vector, LANES]  # times the motion's variance
    leader: int
    freshness: float  # the usual share of an innovation's variance that the last step's motion has brought
    strayed: float  # the largest squared distance of a state of the usual lane from the blend's, in its variances


@tiny
def space(bank: Bank) -> None:
    """The wild lane could follow a turn of several deviations within one step, however calm things have been."""
    wild = max(_LEAST_WILD, _WILD_REACH / max(bank.freshness, _LEAST_FRESHNESS))
    bank.liveliness[USUAL], bank.liveliness[1], bank.liveliness[2] = 1.0, _CALM, _LIVELY
    bank.liveliness[3], bank.liveliness[WILD] = math.sqrt(_LIVELY * wild), wild


@tiny
def note_freshness(bank: Bank, share: float) -> None:
    bank.freshness += (min(share, 1.0) - bank.freshness) / _FRESHNESS_MEMORY


@tiny
def stay_usual(bank: Bank) -> None:
    bank.leader = USUAL
    for lane in range(LANES):
        bank.chances[lane] = lane == USUAL


@sized(STATES)
def mix(states: int, bank: Bank, beliefs: Beliefs, freedom: float) -> None:
    """Over a span that shows so many degrees of freedom, the manner may be drawn anew, as often as it has been seen."""
    drawn, total = -math.expm1(-freedom / _DWELL), 0.0
    for lane in range(bank.lanes):
        inflow = drawn * (bank.habits[lane] + (_RARE_WILD if lane == WILD else _RARE))
        if lane == USUAL:
            inflow *= math.exp(-0.5 * bank.strayed)
        bank.chances[lane] = (1 - drawn) * bank.chances[lane] + inflow + TINY
        total += bank.chances[lane]
        if lane != USUAL:
            _merge(states, beliefs, lane, BLEND, (inflow + TINY) / bank.chances[lane])
    for lane in range(bank.lanes):
        bank.chances[lane] /= total


@part
def _merge(states: int, beliefs: Beliefs, target: int, source: int, share: float) -> None:
    """Make the target the mixture in which the source has this share."""
    apart = scratch(states)
    means, covariance, other = beliefs.means, beliefs.covariances[target], beliefs.covariances[source]
    for row in range(states):
        apart[row] = means[source, row] - means[target, row]
        means[target, row] += share * apart[row]
    for row in range(states):
        for column in range(states):
            kept = (1 - share) * covariance[row, column] + share * other[row, column]
            covariance[row, column] = kept + share * (1 - share) * apart[row] * apart[column]


@part
def foresee(states: int, beliefs: Beliefs, lane: int, view: Vector, value: float) -> tuple[float, float]:
    """A lane's innovation, and hPhᵀ."""
    expected = variance = 0.0
    for row in range(states):
        if view[row] != 0.0:
            seen = 0.0
            for column in range(states):
                seen += view[column] * beliefs.covariances[lane, row, column]
            expected, variance = expected + view[row] * beliefs.means[lane, row], variance + view[row] * seen
    return value - expected, max(variance, 0.0)


@tiny
def weigh(bank: Bank, likelihoods: Vector) -> None:
    total = 0.0
    for lane in range(bank.lanes):
        total += bank.chances[lane] * likelihoods[lane]
    for lane in range(bank.lanes if total > 0 else 0):
        bank.chances[lane] *= likelihoods[lane] / total
        bank.leader = lane if not lane or bank.chances[lane] > bank.chances[bank.leader] else bank.leader


@sized(STATES)
def blend(states: int, bank: Bank, beliefs: Beliefs) -> None:
    """At the end of a row. Improbable lanes are left out, since a band is not to be as wide as its farthest tail."""
    (means, covariances), total = beliefs, 0.0
    for lane in range(bank.lanes):
        bank.habits[lane] += (bank.chances[lane] - bank.habits[lane]) / _HABIT_MEMORY
        weight = bank.chances[lane] - _IMPROBABLE
        if weight > 0:
            if not total:
                assign(states, beliefs, BLEND, lane)
            else:
                _merge(states, beliefs, BLEND, lane, weight / (total + weight))
            total += weight
    bank.strayed = 0.0
    for state in range(states):
        apart = means[USUAL, state] - means[BLEND, state]
        bank.strayed = max(bank.strayed, apart * apart / (covariances[USUAL, state, state] + TINY))


@sized(STATES)
def assign(states: int, beliefs: Beliefs, target: int, source: int) -> None:
    means, covariances = beliefs
    for row in range(states):
        means[target, row] = means[source, row]
        for column in range(states):
            covariances[target, row, column] = covariances[source, row, column]


@tiny
def catch_up(bank: Bank, beliefs: Beliefs) -> bool:
    """Bring the usual lane to the blend if it is far behind, where all it could learn is that sensors are bad."""
    if bank.strayed < _BEHIND**2:
        return False
    means, covariances = beliefs
    for row in range(means.shape[1]):
        means[USUAL, row] = means[BLEND, row]
        covariances[USUAL, row, row] = max(covariances[USUAL, row, row], covariances[BLEND, row, row])
    return True
