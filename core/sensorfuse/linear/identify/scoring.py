"""Fisher scoring: maximising the likelihood of some rows, given what is already known of the unknowns."""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.linear.algebra import outer_scale, spectral_radius
from sensorfuse.linear.filters.arrays import Belief, Stretch
from sensorfuse.linear.identify.fit import LARGEST_RADIUS
from sensorfuse.linear.identify.prediction_errors import Evaluation, evaluate
from sensorfuse.linear.models.checks import noises_fit
from sensorfuse.linear.models.parameters import POLYNOMIALS, Parameters
from sensorfuse.linear.models.polynomials import root_radius, with_radius
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system, first_belief, stated_noise, vague_variances

MOST_ITERATIONS = 40
MOST_HALVINGS = 8
NOTHING_TO_GAIN = 1e-3  # in log-likelihood: a step that promises less is within a twentieth of a standard error
STEEPEST_FALL = 0.1  # of a variance in one step, which keeps it positive
SMALLEST_VARIANCE = 1e-14  # of its first guess


class Prior(NamedTuple):
    """A quadratic cost of leaving `centre`, on a scale that is logarithmic for variances.

    Evidence about a variance is relative: on a linear scale, old rows would forbid it ever to grow tenfold.
    """

    centre: Vector
    information: Matrix
    rows: float | Vector  # how many rows the information amounts to; 0 makes a variance's scale purely logarithmic
    variances: Mask

    @property
    def reach(self) -> Vector:
        """For each variance, the change that one row would notice: its own size, or that of what drowns it."""
        noticed = np.sqrt(self.rows / (2 * np.maximum(np.diag(self.information), 1e-300)))
        return np.where(self.variances, np.maximum(self.centre, noticed), np.inf)

    def at(self, vector: Vector) -> tuple[float, Vector, Matrix]:
        """The cost, its gradient and its curvature."""
        change, reach = vector - self.centre, self.reach
        slope = 1 / (1 + change / reach)
        distance = np.where(self.variances, reach * np.log1p(change / reach), change)
        pull = self.information @ distance
        return float(distance @ pull / 2), slope * pull, self.information * np.outer(slope, slope)


class Optimum(NamedTuple):
    vector: Vector
    cost: float  # with the prior's
    information: Matrix  # likewise
    belief: Belief


class Problem:
    """Rows to explain. In its vectors, a learned offset is that at the level `pivots` rather than at zero.

    Far from zero, a gain and an offset at zero would be too nearly the same unknown for double precision.
    """

    def __init__(self, structure: Structure, rows: Stretch, units: Vector, pivots: Vector) -> None:
        self.structure, self.rows, self.units = structure, rows, units
        gain, offset = (structure.unknowns.blocks[name] for name in ("gain", "offset"))
        both = gain.free & offset.free
        self._gains, self._offsets, self._pivots = gain.slots[both], offset.slots[both], pivots[both]

    def pivoted(self, vector: Vector, direction: int = 1) -> Vector:
        moved = vector.copy()
        moved[..., self._offsets] += direction * self._pivots * vector[..., self._gains]
        return moved

    def parameters(self, vector: Vector) -> Parameters:
        return self.structure.unknowns.fill(self.pivoted(vector, -1))

    def maximise(self, vector: Vector, prior: Prior, start: Belief | None, tolerance: float) -> Optimum:
        """Step until the likelihood gains less than `tolerance`, or gains what its quadratic model foretold."""
        system = build_system(self.structure, self.parameters(vector))
        vague = vague_variances(self.structure, system)
        cold = start is None
        if start is None:
            mean, covariance, directions = first_belief(self.structure, system, vague)
            start = Belief(mean[None], covariance, directions[None])
        for _ in range(MOST_ITERATIONS):
            here = self._differentiate(vector, prior, start, vague)
            penalty, pull, curvature = prior.at(vector)
            best = Optimum(vector, here.cost + penalty, here.information + curvature, here.belief)
            found = self._search(best, here.score - pull, prior, start, vague)
            if found is None:
                break
            step, gained = found.vector - vector, best.cost - found.cost
            foretold = step @ (here.score - pull - best.information @ step / 2)
            best, vector = found, found.vector
            if gained < tolerance or (not cold and abs(gained - foretold) < tolerance):
                break
        return best

    def _search(self, here: Optimum, gradient: Vector, prior: Prior, start: Belief, vague: Vector) -> Optimum | None:
        """The first of ever shorter and more damped steps that lowers the cost, unless there is too little to gain."""
        if not np.isfinite(here.information).all() or not np.isfinite(gradient).all():
            return None
        for halvings in range(MOST_HALVINGS):
            vector = self._step(here.vector, here.information, gradient / 2**halvings, 1e-11 * 30.0**halvings)
            parameters = self.parameters(vector)
            if noises_fit(parameters):
                there = self._evaluate(parameters, 1, start, vague)
                if (cost := there.cost + prior.at(vector)[0]) < here.cost:
                    # What was known of a variance holds relative to its size.
                    before, after = (
                        np.diag(prior._replace(centre=here.vector).at(v)[2]) for v in (here.vector, vector)
                    )
                    slope = np.sqrt(np.where(before > 0, after / before, 1))
                    return Optimum(vector, cost, here.information * np.outer(slope, slope), there.belief)
                if 0 <= (vector - here.vector) @ gradient < NOTHING_TO_GAIN:
                    break
        return None

    def _step(self, vector: Vector, information: Matrix, gradient: Vector, damping: float) -> Vector:
        """A Newton step. Unknowns that run into a limit stay at it, and the others are solved for again."""
        scale = outer_scale(information)
        sizes, scaled = np.sqrt(np.diag(scale)), information / scale + damping * np.eye(len(vector))
        free, step = np.diag(information) > 0, np.zeros(len(vector))
        for _ in range(4):
            rest = (gradient - information @ np.where(free, 0, step)) / sizes
            step[free] = np.linalg.solve(scaled[free][:, free], rest[free]) / sizes[free]
            wanted = vector + step
            allowed = self.project(vector, wanted)
            if not (held := free & (allowed != wanted)).any():
                break
            free, step = free & ~held, allowed - vector
        return allowed

    def project(self, previous: Vector, vector: Vector) -> Vector:
        """The vector with positive covariances, stable and invertible polynomials, and a transition no less stable."""
        unknowns = self.structure.unknowns
        floor = STEEPEST_FALL * previous + np.where(unknowns.variances, SMALLEST_VARIANCE * self.units, 0)
        vector = unknowns.raised(vector, floor)
        for name in filter(unknowns.learns, (*POLYNOMIALS, "transition")):
            block = unknowns.blocks[name]
            radius, limit = (spectral_radius, 1.0) if name == "transition" else (root_radius, LARGEST_RADIUS)
            new = np.where(block.free, vector[block.slots], block.known)
            if radius(new) <= limit:
                continue
            old = np.where(block.free, previous[block.slots], block.known)
            if name != "transition" and block.free.all():
                new = with_radius(new, min(limit, 1 - STEEPEST_FALL * (1 - radius(old))))
            else:
                limit = max(limit, radius(old) * (1 + 1e-12))
                tries = (old + (new - old) * part for part in (1.0, 0.95, 0.8, 0.5, 0.25, 0.1, 0.03))
                new = next((tried for tried in tries if radius(tried) <= limit), old)
            vector[block.slots[block.free]] = new[block.free]
        return vector

    def _evaluate(self, parameters: Parameters, variants: int, start: Belief, vague: Vector) -> Evaluation:
        system, stated = build_system(self.structure, parameters), stated_noise(self.structure, parameters)
        return evaluate(system, variants, self.rows, start, vague, stated)

    def _differentiate(self, vector: Vector, prior: Prior, start: Belief, vague: Vector) -> Evaluation:
        # Wide steps keep rounding out of the differences when the readings lie far from zero. Their truncation
        # error costs a little speed of convergence, and no bias: the prediction errors are white regardless.
        unknowns = self.structure.unknowns
        steps = np.where(
            unknowns.variances, 1e-3 * np.maximum(vector, 1e-3 * np.minimum(prior.reach, self.units)), 1e-5 * self.units
        )
        steps[unknowns.within("mean", "offset")] *= 100
        factors = unknowns.within("observation", "noise_gain", "control", "gain")
        steps[factors] = np.maximum(steps, 1e-5 * np.abs(vector))[factors]
        for slots in unknowns.full_covariances:
            beside = ~np.eye(len(slots), dtype=bool)
            steps[slots[beside]] = 1e-6 * outer_scale(vector[slots])[beside]
        steps = (vector + steps) - vector
        stack = vector + np.vstack([np.zeros(len(vector)), np.diag(steps)])
        found = self._evaluate(self.parameters(stack), len(stack), start, vague)
        steps = np.where(steps > 0, steps, np.inf)
        return found._replace(score=found.score / steps, information=found.information / steps / steps[:, None])
