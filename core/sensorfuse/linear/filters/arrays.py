"""The arrays that a bank of filters works on.

A bank is one filter for all readings, or one for each sensor. Its joint error covariance holds every Pᵢⱼ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensorfuse.arrays import Arrays, Indices, Mask, Matrix, Vector
from sensorfuse.linear.stated import Stated

RULES = ("measurement", "centralized", "matrix", "diagonal", "scalar", "covariance_intersection")
MEASUREMENT, CENTRALIZED, MATRIX, DIAGONAL, SCALAR, INTERSECTION = range(6)

Spans = NDArray[np.uint32]  # rows × 2: where each row of a matrix has its nonzero entries
Places = NDArray[np.uint32]


class Stretch(NamedTuple):
    """Consecutive rows."""

    readings: Matrix  # rows × readings; NaN is missing
    controls: Matrix  # rows × controls
    elapsed: Vector  # steps since the row before
    restarts: Mask  # where the signal has jumped, so that the filters start afresh
    held: Matrix = np.empty((0, 0))  # the controls in the steps without a row before each; no rows if they are zero
    stds: Matrix = np.empty((0, 0))  # by reading, the one that it states or else 0; no rows if no sensor states any

    def cut(self, start: int, stop: int | None = None) -> "Stretch":
        return Stretch._make(field[start:stop] for field in self)


def joined(parts: Sequence[Stretch]) -> Stretch:
    """A copy that shares no memory with the parts."""
    if any(len(part.stds) for part in parts):
        parts = [part if len(part.stds) else part._replace(stds=np.zeros(part.readings.shape)) for part in parts]
    return Stretch._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


class Dynamics(NamedTuple):
    """x(t+1) = Φx(t) + Bu(t) + noise."""

    transition: Matrix
    control: Matrix
    noise: Matrix
    vague: Vector  # for each state, a variance that stands for knowing nothing


class Sensing(NamedTuple):
    """y = Hx + level + noise, for all sensors' readings."""

    observation: Matrix
    level: Vector
    noise: Matrix  # written anew for each row, if there are stated stds
    stated: Stated
    reach: Indices  # the first reading that each is correlated with
    sensor_edges: Indices  # sensor i has the readings from edge i to edge i + 1
    filter_edges: Indices


class Targets(NamedTuple):
    """outputs = selection x + feed u + mean + noise yet to come; each group of them is fused on its own."""

    selection: Matrix
    feed: Matrix
    mean: Vector
    noise: Matrix
    group_edges: Indices


class Fixed(NamedTuple):
    """A Wiener filter's gains. They are for complete readings, and for errors below the bounds."""

    gain: Matrix  # readings × the leading states; no states under a Kalman filter
    bounds: Matrix  # filters × the same states
    sources: Indices  # by filter, where its gain came from


class Layout(NamedTuple):
    """Where nonzero entries lie, and the line of the result table that each number goes to, or −1."""

    transition: Spans
    observation: Spans
    selection: Spans
    estimate_lines: Indices
    constant_lines: Indices


class Belief(NamedTuple):
    """The whole state: predictions for the next step."""

    mean: Matrix  # filters × states
    covariance: Matrix
    directions: Matrix  # filters × states × states: in which each filter knows nothing yet

    @classmethod
    def load(cls, arrays: Arrays) -> "Belief":
        """Older snapshots have no directions, but huge variances in their place."""
        filters, states = arrays["mean"].shape
        return cls(**{"directions": np.zeros((filters, states, states))} | arrays)


class Plan(NamedTuple):
    """What follows from the covariance and from who is present. It is reused while neither changes."""

    present: Mask  # by reading
    stds: Vector  # likewise
    active: Mask  # by filter
    settled: Mask  # one flag
    gain: Matrix  # readings × states, each reading's in its own filter
    weights: Matrix  # outputs × (filters · outputs)
    constants: Vector  # the outputs' std, each sensor's shares, each filter's own std, and the covariance if asked for


class GainWork(NamedTuple):
    own: Matrix
    lower: Matrix
    views: Matrix
    variances: Vector
    basis: Matrix
    fused_views: Matrix
    fused_gain: Matrix
    unit_variances: Vector
    everything: Mask
    spare: Matrix


class JointWork(NamedTuple):
    updated: Matrix
    half: Matrix
    seen: Matrix
    leap: Matrix


class Sums(NamedTuple):
    """values[result] = start + Σ factor × values[source], for each sum in turn."""

    values: Vector  # the readings, then four sections: controls, all filters' means, one updated state, estimates
    results: Places  # by sum
    starts: Vector
    ends: Places  # of each sum's terms
    factors: Vector  # by term
    sources: Places
    counts: Indices  # of the sums and the terms in use
    sections: tuple[int, int, int, int]  # where they begin


class FusionWork(NamedTuple):
    half: Matrix
    errors: Matrix
    table: Matrix
    blocks: Matrix
    shares: Vector
    floor: Vector
    influence: Vector


def gain_work(states: int, readings: int) -> GainWork:
    ranks = min(states, readings) + 1
    return GainWork(
        own=np.zeros((states, states)),
        lower=np.zeros((readings, readings)),
        views=np.zeros((readings, states)),
        variances=np.zeros(readings),
        basis=np.zeros((ranks, readings)),
        fused_views=np.zeros((ranks, states)),
        fused_gain=np.zeros((ranks, states)),
        unit_variances=np.ones(ranks),
        everything=np.ones(ranks, dtype=bool),
        spare=np.zeros((2, states)),
    )


def joint_work(filters: int, states: int, readings: int) -> JointWork:
    joint = filters * states
    return JointWork(
        updated=np.zeros((joint, joint)),
        half=np.zeros((joint, joint)),
        seen=np.zeros((readings, joint)),
        leap=np.zeros((5, states, states)),
    )


def sums_work(filters: int, states: int, readings: int, outputs: int, controls: int) -> Sums:
    means = readings + controls
    state = means + filters * states
    count = readings + filters * (2 * states + outputs) + outputs
    terms = readings * (1 + 2 * states) + filters * (states + (states + outputs) * (states + controls) + outputs**2)
    return Sums(
        values=np.zeros(state + states + (1 + filters) * outputs),
        results=np.zeros(count, np.uint32),
        starts=np.zeros(count),
        ends=np.zeros(count, np.uint32),
        factors=np.empty(terms),
        sources=np.empty(terms, np.uint32),
        counts=np.zeros(2, np.intp),
        sections=(readings, means, state, state + states),
    )


def fusion_work(filters: int, states: int, readings: int, outputs: int) -> FusionWork:
    joint = filters * outputs
    return FusionWork(
        half=np.zeros((joint, filters * states)),
        errors=np.zeros((joint, joint)),
        table=np.zeros((joint + 1, joint)),
        blocks=np.zeros((filters + 1, outputs, outputs)),
        shares=np.zeros(filters),
        floor=np.zeros(outputs),
        influence=np.zeros(readings),
    )


def nonzero_spans(matrix: Matrix) -> Spans:
    filled = matrix != 0
    last = np.where(filled.any(axis=1), matrix.shape[1] - filled[:, ::-1].argmax(axis=1), 0)
    return np.stack([filled.argmax(axis=1), last], axis=1).astype(np.uint32)


def reach(noise: Matrix, stated: Stated) -> Indices:
    """For each reading, the first one whose noise is correlated with its own, in any of a stack of models."""
    size = noise.shape[-1]
    linked = np.concatenate([part.reshape(-1, size, size) for part in (noise, stated.own, np.eye(size))]).any(axis=0)
    first: Indices = linked.argmax(axis=1)
    return first
