"""The default identifier: maximum likelihood, over all rows at first and then a stretch at a time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorfuse.arrays import Mask, Vector
from sensorfuse.errors import SpecError
from sensorfuse.linear.filters.arrays import Belief, Stretch, joined
from sensorfuse.linear.filters.wiener import InnovationModel
from sensorfuse.linear.identify.fit import Fit, prefixed, section
from sensorfuse.linear.identify.guess import Guess, first_guess
from sensorfuse.linear.identify.scoring import Optimum, Prior, Problem
from sensorfuse.linear.models.checks import confounded
from sensorfuse.linear.models.parameters import POLYNOMIALS, STD_FACTORS, Parameters
from sensorfuse.linear.models.structure import Structure

KEPT_ROWS = 1024  # until there are this many, every fit is to all the rows
FEWEST_ROWS = 32
HIGHEST_ORDER = 6
OTHER_STARTS = 4
GUESS_WEIGHT = 0.2  # in rows: enough to keep a short sample from putting a variance at zero
STATED_WEIGHT = 1.0  # the same for a `std_scale` of 1: two in three sensors state their std within a factor of 2
SHORTEST_STRETCH = 16  # rows; a process noise shows only in how the errors of several rows hang together
PEAK_TOLERANCE = 1e-6  # in log-likelihood: about a thousandth of a standard error
VANISHED = 0.1  # of its steadied value: a variance that falls this far without the guess is on its way to zero
Order = tuple[int, int]


class Candidate(NamedTuple):
    problem: Problem
    guess: Guess
    optimum: Optimum


class Likelihood:
    dead_band = 2048

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._memory = structure.spec.memory or math.inf
        self._kept = int(max(FEWEST_ROWS, min(KEPT_ROWS * (1 + structure.chooses_order), self._memory)))
        self._by_order: dict[Order, Structure | None] = {}

    def absorb(self, fit: Fit, rows: Stretch) -> Fit:
        if earlier := section(fit.memory, "rows"):
            rows = joined([Stretch(**earlier), rows])
        if fit.parameters is not None and "information" in fit.memory:
            memory = {name: array for name, array in fit.memory.items() if not name.startswith("rows.")}
            if len(rows.elapsed) < SHORTEST_STRETCH:
                return Fit(fit.parameters, memory | prefixed(rows._asdict(), "rows"))
            return self._update(fit.parameters, Fit(fit.parameters, memory), rows)
        waiting = Fit(fit.parameters, prefixed(rows.cut(-4 * KEPT_ROWS)._asdict(), "rows"))
        present = ~np.isnan(rows.readings)
        if not (count := self._rows_to_fit(rows)):
            return waiting
        problem, guess, optimum = self._best_order(fit.parameters, rows, count)
        if not math.isfinite(optimum.cost):
            return waiting
        if count < self._kept and len(present) < 4 * KEPT_ROWS:
            return Fit(problem.parameters(optimum.vector), waiting.memory)
        return _carried(problem, optimum, guess.pivots, count, present.sum(axis=0) > 0)

    def fit_all(self, rows: Stretch) -> Fit:
        """A short stretch can afford several starts, so its peak is one of the starts for all rows."""
        if not (count := self._rows_to_fit(rows)):
            return Fit(None, {})
        early = self.absorb(Fit(None, {}), rows.cut(0, KEPT_ROWS // 2)).parameters if count >= KEPT_ROWS else None
        found = self._best_order(early, rows, count)
        return Fit(found.problem.parameters(_peak(found)) if math.isfinite(found.optimum.cost) else None, {})

    def widened(self, fit: Fit, before: Structure) -> Fit:
        """A fit from when fewer sensors stated a std, with room for the scales of the others."""
        if fit.parameters is None or "information" not in fit.memory:
            return fit
        structure = self._with_order(_order_of(fit.parameters)) or self._structure
        fresh = structure.unknowns.within(STD_FACTORS) & ~np.isin(structure.unknowns.labels, before.unknowns.labels)
        units, information = np.ones(len(fresh)), np.diag(fresh * STATED_WEIGHT / 2)
        units[~fresh], information[np.ix_(~fresh, ~fresh)] = fit.memory["units"], fit.memory["information"]
        return Fit(fit.parameters, fit.memory | {"units": units, "information": information})

    def fallbacks(self, fit: Fit) -> dict[str, str]:
        return {}

    def innovation_models(self, fit: Fit) -> Sequence[InnovationModel | None]:
        return ()

    def diagnostics(self, fit: Fit) -> dict[str, Any]:
        return {}

    def _rows_to_fit(self, rows: Stretch) -> int:
        """How many rows have readings; 0 if they are too few for a fit."""
        present = ~np.isnan(rows.readings)
        count = int(present.any(axis=1).sum())
        return count if count >= FEWEST_ROWS and present.sum() >= 4 * len(self._structure.unknowns) else 0

    def _with_order(self, order: Order) -> Structure | None:
        """The structure with this order, if the order is to be chosen and the data could determine it."""
        if not self._structure.chooses_order:
            return self._structure
        if order not in self._by_order:
            try:
                structure = Structure(self._structure.spec, order, self._structure.stating)
                self._by_order[order] = None if confounded(structure) else structure
            except SpecError:  # too many unknowns
                self._by_order[order] = None
        return self._by_order[order]

    def _best_order(self, previous: Parameters | None, rows: Stretch, count: int) -> Candidate:
        """Walk from the present order to neighbouring ones, for as long as the Bayesian criterion falls."""
        order = _order_of(previous)
        best = _fit_afresh(self._with_order(order) or self._structure, rows, previous)
        tried = {order}

        def criterion(candidate: Candidate) -> float:
            return candidate.optimum.cost + len(candidate.guess.vector) * math.log(count) / 2

        while self._structure.chooses_order:
            ar, ma = start = order
            for other in (
                (ar + 1, ma),
                (ar - 1, ma),
                (ar, ma + 1),
                (ar, ma - 1),
                (ar + 1, ma - 1),
                (ar - 1, ma + 1),
                (ar + 2, ma),
            ):
                if other in tried or min(other) < 0 or max(other) > HIGHEST_ORDER:
                    continue
                tried.add(other)
                structure = self._with_order(other)
                if structure and sum(other) * len(structure.channels) * 8 <= count:
                    candidate = _fit_afresh(structure, rows, None)
                    if criterion(candidate) < criterion(best):
                        best, order = candidate, other
            if order == start:
                break
        return best

    def _update(self, parameters: Parameters, fit: Fit, rows: Stretch) -> Fit:
        """A Gauss-Newton step on the new rows, against the information that the earlier ones left."""
        structure, memory = self._with_order(_order_of(parameters)) or self._structure, fit.memory
        kept = math.exp(-len(rows.elapsed) / self._memory)
        vector, information = structure.unknowns.extract(parameters), kept * memory["information"]
        units, pivots, present = memory["units"], memory["pivots"], ~np.isnan(rows.readings)
        heard = memory["heard"] | (present.sum(axis=0) >= 8)
        if (new := present.any(axis=0) & ~memory["heard"]).any():
            guess = first_guess(structure, rows)
            fresh = structure.unknowns_of(new) & ~structure.unknowns_of(memory["heard"])
            vector, units = np.where(fresh, guess.vector, vector), np.where(fresh, guess.units, units)
            pivots = np.where(new, guess.pivots, pivots)
            information = np.where(fresh | fresh[:, None], _weak_information(structure, units), information)
        problem = Problem(structure, rows, units, pivots)
        # A scale may have joined long after the other unknowns, so their count says nothing of what drowns it.
        count, scales = kept * float(memory["count"]), structure.unknowns.within(STD_FACTORS)
        prior = Prior(problem.pivoted(vector), information, np.where(scales, 0, count), structure.unknowns.variances)
        start = Belief.load(section(memory, "filter"))
        optimum = problem.maximise(problem.project(prior.centre, prior.centre), prior, start, tolerance=1.0)
        if not math.isfinite(optimum.cost):
            return fit
        return _carried(problem, optimum, pivots, count + int(present.any(axis=1).sum()), heard)


def _order_of(parameters: Parameters | None) -> Order:
    return (len(parameters["ar"]), len(parameters["ma"])) if parameters and "ar" in parameters else (1, 0)


def _weak_information(structure: Structure, units: Vector) -> Vector:
    """What the first guess is worth. It steadies short samples, and unknowns that the rows so far leave open."""
    unknowns = structure.unknowns
    steadied = unknowns.variances | unknowns.within(*POLYNOMIALS, "mean", "gain")
    weights = np.where(unknowns.within(STD_FACTORS), STATED_WEIGHT, GUESS_WEIGHT)
    return np.diag(np.where(steadied, weights / 2 / units**2, 0))


def _fit_afresh(structure: Structure, rows: Stretch, previous: Parameters | None) -> Candidate:
    """Search from a guess made from these rows, so that an early fit to few cannot hold later ones captive."""
    guess = first_guess(structure, rows)
    problem = Problem(structure, rows, guess.units, guess.pivots)
    centre = problem.pivoted(guess.vector)
    prior = Prior(centre, _weak_information(structure, guess.units), GUESS_WEIGHT, structure.unknowns.variances)
    unknowns, starts = structure.unknowns, [centre]
    # With these unknowns the likelihood can have several peaks, and a guess cannot tell their signs.
    entries = unknowns.within("transition", "observation", "noise_gain")
    if previous and (entries.any() or unknowns.learns("ma", "disturbance_ar", "disturbance_ma")):
        starts.append(problem.pivoted(unknowns.extract(previous)))
    if entries.any() and len(rows.elapsed) < KEPT_ROWS:
        random, shape = np.random.default_rng(len(rows.elapsed)), (OTHER_STARTS, len(centre))
        for factors in -1.0, *random.choice([-1, 1], shape) * 20 ** random.uniform(-1, 1, shape):
            starts.append(problem.project(centre, np.where(entries, factors * centre, centre)))
    peaks = [problem.maximise(start, prior, None, tolerance=0.1) for start in starts]
    return Candidate(problem, guess, min(peaks, key=lambda peak: peak.cost if math.isfinite(peak.cost) else math.inf))


def _peak(found: Candidate) -> Vector:
    """The maximum of the likelihood itself. The guess keeps its say only where that would claim too much: on sensors
    with few readings, and on variances that would vanish."""
    problem, guess, optimum = found
    structure, variances = problem.structure, problem.structure.unknowns.variances
    weak, centre = _weak_information(structure, guess.units), problem.pivoted(guess.vector)
    steadied = _seldom_seen(structure, problem.rows)
    while True:
        prior = Prior(centre, weak * steadied, GUESS_WEIGHT, variances & steadied)
        vector = problem.maximise(optimum.vector, prior, None, PEAK_TOLERANCE).vector
        if not (vanished := variances & ~steadied & (vector < VANISHED * optimum.vector)).any():
            return vector
        steadied |= vanished


def _seldom_seen(structure: Structure, rows: Stretch) -> Mask:
    """The sensors' unknowns that few readings bear on. One with a stated std bears on the scale, and not the noise."""
    present = ~np.isnan(rows.readings)
    stated = np.count_nonzero(present & (rows.stds > 0), axis=0) if structure.stating else 0
    few = np.count_nonzero(present, axis=0) - stated < FEWEST_ROWS
    seldom = structure.unknowns_of(few) & ~structure.unknowns_of(~few)
    if structure.stating:
        often = structure.unknowns.blocks[STD_FACTORS].slots[stated >= FEWEST_ROWS]
        seldom |= structure.unknowns.within(STD_FACTORS) & ~np.isin(np.arange(len(seldom)), often)
    return seldom


def _carried(problem: Problem, optimum: Optimum, pivots: Vector, count: float, heard: Mask) -> Fit:
    memory = {
        "information": optimum.information,
        "count": np.array(float(count)),
        "units": problem.units,
        "pivots": pivots,
        "heard": heard,
    }
    return Fit(problem.parameters(optimum.vector), memory | prefixed(optimum.belief._asdict(), "filter"))
