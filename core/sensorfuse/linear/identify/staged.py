"""The papers' identification in stages, with each sensor's local estimates averaged.

1. RIV, BCRLS or RELS gives the AR part, unless the dynamics are known.
2. The correlations of A(q⁻¹)y give the noise covariances; under RELS with known dynamics, those of its MA model do.
3. Gevers-Wouters gives the MA part, if it is unknown.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensorfuse.arrays import Arrays, Matrix
from sensorfuse.linear.algebra import powers, stationary_covariance
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.filters.wiener import InnovationModel
from sensorfuse.linear.identify import local
from sensorfuse.linear.identify.correlation import filtered, lagged_products
from sensorfuse.linear.identify.fit import LARGEST_RADIUS, Fit, prefixed, section
from sensorfuse.linear.identify.guess import average
from sensorfuse.linear.identify.moments import Moments, Residuals
from sensorfuse.linear.identify.scope import check_scope
from sensorfuse.linear.models.parameters import Parameters
from sensorfuse.linear.models.polynomials import ma_correlations, monic, numerator, with_radius
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system
from sensorfuse.stopping import stop_if_wanted

# With a larger part of the rows incomplete, RELS's residuals are too rough for its MA model to give the noises.
MOST_MISSING = 0.01
FIRST_STRETCH = 16  # rows of a whole recording; stretches then double, as they do in a live session


class Staged:
    dead_band = 4096

    def __init__(self, structure: Structure) -> None:
        check_scope(structure)
        self._structure, self._method = structure, structure.spec.identifier
        self._known = structure.unknowns.fill(np.zeros(len(structure.unknowns)))
        self._learns_ar = structure.unknowns.learns("ar")
        self._residuals = residuals = Residuals(structure, self._known)
        self._moments = Moments(structure, residuals)
        self._moments.check_solvable()
        self._forgetting = math.exp(-1 / (structure.spec.memory or math.inf))
        self._depth = 3 * residuals.lags + len(residuals.prefilter)  # rows that the next stretch looks back on
        order = len(self._known["ar"]) if self._learns_ar else 0
        self._estimators = [
            local.LocalEstimator(self._method, order, max(degree, 1), self._forgetting, self._noise_correlations(span))
            for span, degree in zip(structure.spans, residuals.degrees, strict=True)
            if self._method != "correlation"
        ]

    def absorb(self, fit: Fit, rows: Stretch) -> Fit:
        memory, parameters = dict(fit.memory), dict(self._known)
        readings, controls = self._with_past(memory, rows)
        kept = self._forgetting ** len(rows.elapsed)
        before = kept * float(memory.get("count", 0.0))
        memory["count"] = np.array(before + len(rows.elapsed))
        centred = readings - parameters["offset"]
        if self._structure.is_arma:
            if self._structure.unknowns.learns("mean"):
                parameters["mean"] = self._running_mean(memory, centred[self._depth :], kept)
            centred -= parameters["mean"][self._structure.channel_of]
        if self._learns_ar:
            self._run_estimators(memory, self._residuals.prefiltered(centred, self._method))
            if not (estimates := self._local_ar(memory)):
                return Fit(fit.parameters, memory)
            parameters["ar"] = with_radius(np.mean(list(estimates.values()), axis=0), LARGEST_RADIUS)
        polynomial = self._residuals.polynomial(parameters)
        series = filtered(polynomial, centred)
        if controls.shape[1]:
            system = build_system(self._structure, parameters)
            series -= filtered(numerator(polynomial, system.observation, system.transition, system.control), controls)
        if self._estimators and not self._learns_ar:
            self._run_estimators(memory, series)
        if self._structure.unknowns.learns("ar", "mean"):
            kept *= before / float(memory["count"])  # residuals made with early estimates count for less
        for name, sums in zip(
            ("products", "pairs"), lagged_products(series, self._depth, len(polynomial)), strict=True
        ):
            memory[name] = sums + kept * memory.get(name, 0.0)
        memory["paired_rows"] = np.array(len(rows.elapsed) + kept * memory.get("paired_rows", 0.0))
        return self._fit_noises(fit, memory, parameters, polynomial)

    def fit_all(self, rows: Stretch) -> Fit:
        fit, start = Fit(None, {}), 0
        while start < len(rows.elapsed):
            stop_if_wanted()
            stop = start + min(max(start, FIRST_STRETCH), self.dead_band)
            fit, start = self.absorb(fit, rows.cut(start, stop)), stop
        return fit

    def fallbacks(self, fit: Fit) -> dict[str, str]:
        return {"rels": "sampled_correlations"} if fit.memory.get("fell_back", False) else {}

    def _fit_noises(self, fit: Fit, memory: Arrays, parameters: Parameters, polynomial: Matrix) -> Fit:
        pairs = memory["pairs"]
        sampled = np.where(pairs > 0, memory["products"] / pairs, np.nan)
        counts, found = np.diagonal(pairs[-1]), None
        complete = counts[counts > 0].min(initial=math.inf) >= (1 - MOST_MISSING) * memory["paired_rows"]
        if self._method == "rels" and not self._learns_ar and complete and self._moments.solvable_alone:
            modelled = np.full(sampled.shape, np.nan)
            models = self.innovation_models(Fit(parameters, memory))
            for span, model in zip(self._structure.spans, models, strict=True):
                modelled[:, span, span] = ma_correlations(model.ma, model.variance, len(sampled)) if model else np.nan
            found = self._moments.fit(parameters, polynomial, modelled, counts, alone=True)
        fell_back = self._method == "rels" and not self._learns_ar and found is None
        if self._method == "bcrls":
            noises = [estimator.noise for estimator in self._estimators]
            found = self._moments.fit_process_noise(parameters, sampled, counts, noises)
        elif found is None:
            found = self._moments.fit(parameters, polynomial, sampled, counts, alone=False)
        if found is None:
            return Fit(fit.parameters, memory)
        memory["fell_back"] = np.array(fell_back)
        for index, estimates in found[1].items():
            memory |= prefixed(estimates, f"local.{index}")
        return Fit(found[0], memory)

    def innovation_models(self, fit: Fit) -> Sequence[InnovationModel | None]:
        if self._method != "rels" or fit.parameters is None:
            return ()
        models: list[InnovationModel | None] = []
        for index, (span, estimator) in enumerate(zip(self._structure.spans, self._estimators, strict=True)):
            if not local.is_ready(state := section(fit.memory, f"sensor.{index}")):
                models.append(None)
                continue
            ar, ma = np.split(local.coefficients(state), [estimator.ar_order])
            whole = (
                self._residuals.own(ar)
                if self._learns_ar
                else self._residuals.polynomial(fit.parameters)[:, span, span]
            )
            models.append(
                InnovationModel(whole, monic(with_radius(ma, LARGEST_RADIUS)), local.innovation_variance(state))
            )
        return models

    def diagnostics(self, fit: Fit) -> dict[str, Any]:
        found: dict[str, Any] = {}
        ar, models = self._local_ar(fit.memory), self.innovation_models(fit)
        for index, name in enumerate(self._structure.sensors):
            own: dict[str, Any] = ({"ar": ar[index]} if index in ar else {}) | section(fit.memory, f"local.{index}")
            if models and (model := models[index]):
                own["innovation"] = {"ar": model.ar[1:], "ma": model.ma[1:], "noise": model.variance}
            found |= {name: own} if own else {}
        return {"local": found}

    def _with_past(self, memory: Arrays, rows: Stretch) -> tuple[Matrix, Matrix]:
        """The readings and controls step by step, after the last ones seen. A long gap is cut short."""
        depth = self._depth
        places = depth - 1 + np.cumsum(np.minimum(rows.elapsed, depth)).astype(np.intp)
        tables = []
        for name, values, absent in ("readings", rows.readings, np.nan), ("controls", rows.controls, 0.0):
            table = np.full((places[-1] + 1, values.shape[1]), absent)
            table[:depth] = memory.get(f"last_{name}", absent)
            table[places if len(table) > depth + len(values) else slice(depth, None)] = values
            memory[f"last_{name}"] = table[-depth:].copy()
            tables.append(table)
        return tables[0], tables[1]

    def _running_mean(self, memory: Arrays, readings: Matrix, kept: float) -> Matrix:
        spread, counts = self._structure.spread, len(readings) - np.isnan(readings).sum(axis=0)
        mean = memory.get("mean", np.zeros(spread.shape[1]))
        memory["mean_count"] = total = kept * memory.get("mean_count", 0.0) + counts @ spread
        excess = np.nan_to_num(counts * average(readings - spread @ mean)) @ spread
        memory["mean"] = mean + np.where(total > 0, excess / total, 0)
        return memory["mean"]

    def _run_estimators(self, memory: Arrays, series: Matrix) -> None:
        for index, (span, estimator) in enumerate(zip(self._structure.spans, self._estimators, strict=True)):
            prefix = f"sensor.{index}"
            state = section(memory, prefix)
            for name in state:
                del memory[f"{prefix}.{name}"]
            memory |= prefixed(estimator.absorb(state, series[:, span], self._depth), prefix)

    def _local_ar(self, memory: Arrays) -> dict[int, Matrix]:
        states = {index: section(memory, f"sensor.{index}") for index in range(len(self._estimators) * self._learns_ar)}
        return {
            index: local.coefficients(state)[: len(self._known["ar"])]
            for index, state in states.items()
            if local.is_ready(state)
        }

    def _noise_correlations(self, span: slice) -> Matrix | None:
        """For BCRLS: Rᵥ(0) … Rᵥ(n) of all that a sensor adds to the signal."""
        if self._method != "bcrls":
            return None
        system = build_system(self._structure, self._known)
        rest = slice(system.signal_states, None)
        transition, view = system.transition[rest, rest], system.observation[span, rest]
        covariance = stationary_covariance(transition, system.process_noise[rest, rest])
        correlations = powers(view, transition, len(self._known["ar"]) + 1) @ covariance @ view.T
        correlations[0] += system.noise[span, span]
        return correlations
