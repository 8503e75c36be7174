"""What the guard's filter expects of peers, the readings of one quantity, in the form that `sensors.verdict` takes.

Their innovations have the covariance HPHᵀ + R. It is split into a part that all share, which is the variance of the
forecast, and a remainder for each reading. Noise that peers have in common is thus no sign that they are at odds.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.diffuse import rank
from sensorfuse.kalman.predict import multiply
from sensorfuse.kalman.update import NEGLIGIBLE
from sensorfuse.linear.filters.arrays import Belief, Sensing
from sensorfuse.records import Records, blank
from sensorfuse.robust import TINY, least_variance, select
from sensorfuse.sensors.verdict import NOTHING, READING, Evidence

_NO_VOTE = 1e-9  # the prediction is in the forecast already; a voice of zero would be divided by


class Desk(NamedTuple):
    """Work arrays, by reading. They hold nothing between rows. The first two have room for the prediction too."""

    evidence: Records[Evidence]
    sound: Mask
    seen: Matrix  # HP
    forecast: Matrix
    spare: Vector

    @classmethod
    def fresh(cls, readings: int, states: int) -> "Desk":
        sound, seen = np.zeros(readings + 1, dtype=bool), np.zeros((readings, states))
        return cls(blank(Evidence, readings + 1), sound, seen, np.zeros((1, 3)), np.zeros(readings))


class Expectation(NamedTuple):
    variance: float  # that the peers share, on the first one's scale
    noise: float  # the part of it that comes from their noises
    diffuse: bool  # the filter knows nothing of the quantity


@inner
def project(sensing: Sensing, belief: Belief, desk: Desk) -> None:
    """Once a row, before `expect`."""
    multiply(sensing.observation, belief.covariance, desk.seen)


@inner
def find_slopes(signal: Matrix, members: Indices, evidence: Records[Evidence]) -> None:
    """Each peer's gain as a multiple of the first one's. `signal` is the signal's columns of H."""
    first, state = signal[members[0]], 0
    for other in range(len(first)):
        state = other if abs(first[other]) > abs(first[state]) else state
    for place in range(len(members)):
        slope = signal[members[place], state] / first[state] if len(first) else 1.0
        evidence[place].slope = slope if math.isfinite(slope) and slope else 1.0


@inner
def expect(sensing: Sensing, belief: Belief, values: Vector, members: Indices, desk: Desk, doubt: float) -> Expectation:
    """Give each reading its residual and its own variance. `doubt` multiplies every variance."""
    evidence, observation = desk.evidence, sensing.observation
    predicted, noise = _shared(sensing, values, members, desk)
    unknown, diffuse = 0.0, False
    for place in range(len(members)):
        said, reading = evidence[place], members[place]
        if math.isnan(values[reading]):
            continue
        view, whole = observation[reading], _dot(desk.seen[reading], observation[reading])
        said.residual = values[reading] - sensing.level[reading] - _dot(view, belief.mean[0])
        own = max(whole - said.slope**2 * predicted, 0.0)
        own += max(sensing.noise[reading, reading] - said.slope**2 * noise, 0.0)
        said.variance = doubt * (own + NEGLIGIBLE * abs(whole)) + least_variance(values[reading])
        unrevealed = 0.0
        for index in range(rank(belief.directions[0])):
            unrevealed += _dot(view, belief.directions[0, index]) ** 2
        diffuse |= unrevealed > whole + sensing.noise[reading, reading]
        unknown = max(unknown, unrevealed / said.slope**2)
    return Expectation(doubt * max(predicted + noise + unknown, 0.0) + TINY, doubt * max(noise, 0.0), diffuse)


@inner
def _shared(sensing: Sensing, values: Vector, members: Indices, desk: Desk) -> tuple[float, float]:
    """The least covariance between the row's readings: through the prediction, and through their noises."""
    predicted, noise, count = math.inf, math.inf, 0
    for place in range(len(members)):
        if math.isnan(values[members[place]]):
            continue
        count += 1
        for earlier in range(place + 1):
            if not math.isnan(values[members[earlier]]):
                one, other = members[place], members[earlier]
                scale = desk.evidence[place].slope * desk.evidence[earlier].slope
                predicted = min(predicted, _dot(desk.seen[one], sensing.observation[other]) / scale)
                noise = min(noise, sensing.noise[one, other] / scale)
    return predicted, noise if count > 1 else 0.0


@inner
def offer_prediction(said: Evidence, variance: float) -> None:
    """The prediction as one more reading, for the others to be held against if it is the best that there is.

    Held against a noisy peer alone, a reading could pass that the prediction rules out.
    """
    said.kind, said.residual, said.slope, said.variance, said.voice = READING, 0.0, 1.0, variance, _NO_VOTE
    said.caution, said.outlier, said.exact, said.persistence = 1.0, 0.0, False, 0.0


@inner
def centre_on_median(evidence: Records[Evidence], work: Vector) -> float:
    """With no prediction to go by, the middle reading stands in for it. Returns that reading's variance."""
    count = 0
    for said in evidence:
        if said.kind != NOTHING:
            work[count] = said.residual / said.slope
            count += 1
    lower, upper = select(work, count, (count - 1) // 2), select(work, count, count // 2)
    middle, variance = lower if abs(lower) < abs(upper) else upper, 0.0
    for said in evidence:
        if said.kind != NOTHING and said.residual / said.slope == middle:
            variance = said.variance / said.slope**2
        said.residual -= said.slope * middle
    return variance


@inner
def _dot(one: Vector, other: Vector) -> float:
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total
