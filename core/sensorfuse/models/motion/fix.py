"""The place that the sensors' latest readings give by themselves, if they give one.

`survey` tells from the sensors' kinds and places which axes they could fix. `solve` then finds the place by
Gauss-Newton from many starts, with weights that close in on the readings that agree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.models.extended.state import Known
from sensorfuse.models.motion.kinds import BEARING, POSITION, RANGE, SIGNAL

FOUND, TOO_FEW, MIRRORED, AMBIGUOUS = range(4)
_REMEDY = (
    "add a sensor off the line or plane of the others, or rule one place out with an axis's `range` under `channels`"
)
REASONS = (
    "the first few readings are still awaited",
    "too few sensors tell the place, or they all see it along one line; add a position, range or bearing",
    f"the ranges fit two places that mirror each other; {_REMEDY}",
    f"the readings fit two places; {_REMEDY}",
)
GATE = 4.5  # standard deviations

_ROUNDING = 1e-6
_STARTS, _ITERATIONS = 48, 20
_RIVAL = 8.0  # in χ²: a place that fits less well than the best by this much is 50 times less likely
_FREEDOM = 4.0  # of the readings' t distribution


class Readings(NamedTuple):
    kinds: Indices
    axes: Indices  # of a position
    at: Matrix  # readings × 3
    values: Vector  # a bearing in radians, from the axis that is north
    variances: Vector


class Fix(NamedTuple):
    point: Vector
    variances: Vector
    fitting: int  # readings inside the gate
    size: float  # of the scene


def survey(sensors: Sequence[Known], limits: Sequence[tuple[float, float]]) -> tuple[Mask, int]:
    """The axes that these cannot fix, and why. A range settles one last direction but for its sign."""
    axes, kinds = len(limits), [it.kind for it in sensors]
    anchors = [it.at[:axes] for it in sensors if it.kind in (RANGE, SIGNAL)]
    views = [np.eye(axes)[it.axis] for it in sensors if it.kind == POSITION]
    crossed = len({tuple(it.at[:2]) for it in sensors if it.kind == BEARING}) > 1 or any(it[:2].any() for it in views)
    views += [(it - anchors[0]) / np.linalg.norm(it - anchors[0]) for it in anchors if (it != anchors[0]).any()]
    level = axes == 2 or any(abs(it[-1]) > 1 - _ROUNDING for it in views)
    if BEARING in kinds and (crossed or (anchors and level)):
        views += list(np.eye(axes)[:2])
    seen = np.reshape(views, (-1, axes))
    left = np.diag(np.eye(axes) - np.linalg.pinv(seen, _ROUNDING) @ seen)
    mirrored = bool(anchors) and round(left.sum()) == 1
    if left.sum() < 0.5 or (
        mirrored and any(it > _ROUNDING and low > -np.inf for it, (low, _) in zip(left, limits, strict=True))
    ):
        return np.zeros(axes, bool), FOUND
    return left > _ROUNDING, MIRRORED if mirrored else TOO_FEW


def solve(readings: Readings, limits: Sequence[tuple[float, float]], east: int) -> Fix | None:
    """None if two places fit, or none does. `east` is the axis that lies at a bearing of 90 degrees."""
    axes, direct, angles = len(limits), readings.kinds == POSITION, readings.kinds == BEARING
    anchors, random = readings.at[~direct, :axes], np.random.default_rng(0)
    lengths = [*np.abs(readings.values[readings.kinds == RANGE]), *np.ptp(anchors, axis=0)]
    size = max([*lengths, *np.abs(readings.values - anchors[0, readings.axes])[direct]]) or 1.0
    points = anchors.mean(axis=0) + size * random.normal(size=(_STARTS, axes))
    if angles.any():
        rays, reach = random.choice(np.flatnonzero(angles), _STARTS), size * 2 ** random.uniform(-2, 4, _STARTS)
        points[:, east] = readings.at[rays, east] + reach * np.sin(readings.values[rays])
        points[:, 1 - east] = readings.at[rays, 1 - east] + reach * np.cos(readings.values[rays])
    points[::2, readings.axes[direct]] = readings.values[direct]
    for iteration in range(_ITERATIONS + 1):
        residuals, slopes = _linearise(readings, points, east)
        blur = np.where(angles, 1.0, size) * 0.4**iteration  # at first every reading has a say
        weights = 1 / (readings.variances + blur**2 + residuals**2 / _FREEDOM)
        normal = np.einsum("sr,sra,srb->sab", weights, slopes, slopes)
        damping = np.maximum(size, np.abs(points - anchors[0]).max(axis=1)) ** -2 + 1e-12 * np.einsum("saa->s", normal)
        normal = np.nan_to_num(normal + damping[:, None, None] * np.eye(axes))
        spreads = np.linalg.pinv(normal, 1e-15, hermitian=True)
        points += np.einsum("sab,sr,srb->sa", spreads, weights * residuals, slopes) * (iteration < _ITERATIONS)
    variances, (lows, highs) = np.einsum("saa->sa", spreads), np.transpose(limits)
    costs = (_FREEDOM + 1) * np.log1p(residuals**2 / readings.variances / _FREEDOM).sum(axis=1)
    inside = ((points >= lows - GATE * np.sqrt(variances)) & (points <= highs + GATE * np.sqrt(variances))).all(axis=1)
    costs = np.where(inside & np.isfinite(costs), costs, np.inf)
    best = costs.argmin()
    apart = ((points - points[best]) ** 2 > GATE**2 * variances[best]).any(axis=1)
    if (
        costs[best] == np.inf
        or (apart & (costs < costs[best] + _RIVAL)).any()
        or 4 * variances[best].max() * damping[best] > 1
    ):
        return None
    fitting = int((residuals[best] ** 2 < GATE**2 * readings.variances).sum())
    return Fix(points[best], variances[best], fitting, damping[best] ** -0.5 if angles.any() else size)


def _linearise(readings: Readings, points: Matrix, east: int) -> tuple[Matrix, Matrix]:
    """By point and reading: the residual, and the slopes by axis."""
    axes, kinds = points.shape[1], readings.kinds
    away = np.pad(points, ((0, 0), (0, 3 - axes)))[:, None] - readings.at
    lengths = np.linalg.norm(away, axis=2)
    residuals, slopes = readings.values - lengths, away / lengths[..., None]
    right, ahead, angles = away[..., east], away[..., 1 - east], kinds == BEARING
    turned = (readings.values - np.arctan2(right, ahead) + np.pi) % (2 * np.pi) - np.pi
    residuals[:, angles], slopes[:, angles] = turned[:, angles], 0.0
    slopes[:, angles, east] = (ahead / (right**2 + ahead**2))[:, angles]
    slopes[:, angles, 1 - east] = (-right / (right**2 + ahead**2))[:, angles]
    direct = kinds == POSITION
    residuals[:, direct] = readings.values[direct] - points[:, readings.axes[direct]]
    slopes[:, direct] = np.eye(3)[readings.axes[direct]]
    return residuals, np.nan_to_num(slopes[..., :axes])
