"""Filters for motions from calm to wild, the lanes, that hand their states to one another (an interacting bank).

The usual one is the filter that `tuning` learns from, so it takes no other's state unless it is left far behind.
Each lane decides for itself whether a reading is an outlier, and later readings show which lane was right.
"""

import math
from typing import Annotated, NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.motion.sight import along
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


@inner
def space(bank: Bank) -> None:
    """The wild lane could follow a turn of several deviations within one step, however calm things have been."""
    wild = max(_LEAST_WILD, _WILD_REACH / max(bank.freshness, _LEAST_FRESHNESS))
    bank.liveliness[USUAL], bank.liveliness[1], bank.liveliness[2] = 1.0, _CALM, _LIVELY
    bank.liveliness[3], bank.liveliness[WILD] = math.sqrt(_LIVELY * wild), wild


@inner
def note_freshness(bank: Bank, share: float) -> None:
    bank.freshness += (min(share, 1.0) - bank.freshness) / _FRESHNESS_MEMORY


@inner
def stay_usual(bank: Bank) -> None:
    bank.leader = USUAL
    for lane in range(LANES):
        bank.chances[lane] = lane == USUAL


@inner
def mix(bank: Bank, beliefs: Beliefs, freedom: float) -> None:
    """Over a span that shows so many degrees of freedom, the manner may be drawn anew, as often as it has been seen."""
    (means, covariances), drawn, total = beliefs, -math.expm1(-freedom / _DWELL), 0.0
    for lane in range(bank.lanes):
        inflow = drawn * (bank.habits[lane] + (_RARE_WILD if lane == WILD else _RARE))
        if lane == USUAL:
            inflow *= math.exp(-0.5 * bank.strayed)
        bank.chances[lane] = (1 - drawn) * bank.chances[lane] + inflow + TINY
        total += bank.chances[lane]
        if lane != USUAL:
            _merge(
                means[lane], covariances[lane], means[BLEND], covariances[BLEND], (inflow + TINY) / bank.chances[lane]
            )
    for lane in range(bank.lanes):
        bank.chances[lane] /= total


@inner
def _merge(mean: Vector, covariance: Matrix, other: Vector, others: Matrix, share: float) -> None:
    """Become the mixture in which the other has this share."""
    for row in range(len(mean)):
        apart = share * (1 - share) * (other[row] - mean[row])
        for column in range(len(mean)):
            kept = (1 - share) * covariance[row, column] + share * others[row, column]
            covariance[row, column] = kept + apart * (other[column] - mean[column])
    for row in range(len(mean)):
        mean[row] += share * (other[row] - mean[row])


@inner
def foresee(beliefs: Beliefs, lane: int, view: Vector, value: float) -> tuple[float, float]:
    """A lane's innovation, and hPhᵀ."""
    variance = 0.0
    for row in range(len(view)):
        if view[row] != 0.0:
            variance += view[row] * along(view, beliefs.covariances[lane, row])
    return value - along(view, beliefs.means[lane]), max(variance, 0.0)


@inner
def weigh(bank: Bank, likelihoods: Vector) -> None:
    total = 0.0
    for lane in range(bank.lanes):
        total += bank.chances[lane] * likelihoods[lane]
    for lane in range(bank.lanes if total > 0 else 0):
        bank.chances[lane] *= likelihoods[lane] / total
        bank.leader = lane if not lane or bank.chances[lane] > bank.chances[bank.leader] else bank.leader


@inner
def blend(bank: Bank, beliefs: Beliefs) -> None:
    """At the end of a row. Improbable lanes are left out, since a band is not to be as wide as its farthest tail."""
    (means, covariances), total = beliefs, 0.0
    for lane in range(bank.lanes):
        bank.habits[lane] += (bank.chances[lane] - bank.habits[lane]) / _HABIT_MEMORY
        weight = bank.chances[lane] - _IMPROBABLE
        if weight > 0:
            if not total:
                assign(beliefs, BLEND, lane)
            else:
                _merge(means[BLEND], covariances[BLEND], means[lane], covariances[lane], weight / (total + weight))
            total += weight
    bank.strayed = 0.0
    for state in range(means.shape[1]):
        apart = means[USUAL, state] - means[BLEND, state]
        bank.strayed = max(bank.strayed, apart * apart / (covariances[USUAL, state, state] + TINY))


@inner
def assign(beliefs: Beliefs, target: int, source: int) -> None:
    means, covariances = beliefs
    for row in range(means.shape[1]):
        means[target, row] = means[source, row]
        for column in range(means.shape[1]):
            covariances[target, row, column] = covariances[source, row, column]


@inner
def catch_up(bank: Bank, beliefs: Beliefs) -> bool:
    """Bring the usual lane to the blend if it is far behind, where all it could learn is that sensors are bad."""
    if bank.strayed < _BEHIND**2:
        return False
    means, covariances = beliefs
    for row in range(means.shape[1]):
        means[USUAL, row] = means[BLEND, row]
        covariances[USUAL, row, row] = max(covariances[USUAL, row, row], covariances[BLEND, row, row])
    return True
