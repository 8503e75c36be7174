"""The present parameters in the form of a spec."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from sensorfuse.arrays import Mask
from sensorfuse.linear.blueprint import Blueprint
from sensorfuse.linear.filters.arrays import MATRIX
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.filters.wiener import AS_NAMED, GAIN_SOURCES, transfer_function
from sensorfuse.linear.identify.fit import Fit
from sensorfuse.linear.models.parameters import STD_FACTORS, Parameters
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system


def describe(blueprint: Blueprint, fit: Fit, fitted: Mask, bank: Bank | None, rows: int) -> dict[str, Any]:
    """The spec with its unknowns filled in, by a fit to so many rows. What no fit has seen yet stays unknown."""
    structure, parameters = blueprint.structure, fit.parameters
    spec = blueprint.spec.to_dict()
    spec.pop("id", None)
    diagnostics = blueprint.identifier.diagnostics(fit) | {"rows": rows} if blueprint.identifier else {}
    if parameters is not None:
        spec["model"] |= _model(structure, parameters)
        if blueprint.spec.disturbance:
            parts = {name: parameters[f"disturbance_{name}"] for name in ("ar", "ma", "noise")}
            spec["disturbance"] = {name: array.tolist() for name, array in parts.items() if array.size}
        if spec.get("correlation", {}).get("sensors") is not None:
            spec["correlation"]["sensors"] = parameters["sensor_noise"].tolist()
        for sensor, span in zip(spec["sensors"].values(), structure.spans, strict=True):
            if structure.stating and (factor := parameters[STD_FACTORS][span.start]) != 1:  # as it is before any fit
                sensor.setdefault("std_scale", math.sqrt(factor))
            if (fitted | ~blueprint.needs_fit)[span].any():
                sensor |= _sensor(parameters, span, "observation" in sensor)
            else:  # the paper's methods need not apply to what is left
                spec.pop("identifier", None)
        diagnostics |= _filters(structure, parameters, bank) if bank else {}
    fallbacks = _fallbacks(blueprint, fit, bank)
    return spec | {"diagnostics": _plain(diagnostics) | ({"fallbacks": fallbacks} if fallbacks else {})}


def _fallbacks(blueprint: Blueprint, fit: Fit, bank: Bank | None) -> dict[str, Any]:
    found: dict[str, Any] = dict(blueprint.identifier.fallbacks(fit)) if blueprint.identifier else {}
    if bank is None:
        return found
    names = blueprint.structure.sensors if bank.design.rule >= MATRIX else ("fused",)
    sources = zip(names, bank.design.fixed.sources.tolist(), strict=True)
    gains = {name: GAIN_SOURCES[source] for name, source in sources if source != AS_NAMED}
    return found | ({"wiener": gains} if gains else {})


def _model(structure: Structure, parameters: Parameters) -> dict[str, Any]:
    if structure.is_arma:
        return {name: parameters[name].tolist() for name in ("ar", "ma", "mean", "noise")}
    matrices = {name: parameters[name] for name in ("transition", "noise_gain", "control", "noise")}
    matrices["observation"] = parameters["shared_observation"]
    return {name: matrix.tolist() for name, matrix in matrices.items() if matrix.size}


def _sensor(parameters: Parameters, span: slice, own_observation: bool) -> dict[str, Any]:
    sensor = {"noise": parameters["sensor_noise"][span, span].tolist()}
    sensor |= {name: parameters[name][span].tolist() for name in ("offset", "gain")}
    return sensor | ({"observation": parameters["observation"][span].tolist()} if own_observation else {})


def _filters(structure: Structure, parameters: Parameters, bank: Bank) -> dict[str, Any]:
    """The full weights for a next row with every reading, and a Wiener filter's transfer functions."""
    design, count = bank.design, len(structure.names)
    plan = bank.next_plan()
    if design.rule >= MATRIX:
        weights = plan.weights[:count].reshape(count, len(structure.sensors), -1)[..., :count]
        found = {"weights": dict(zip(structure.sensors, weights.swapaxes(0, 1), strict=True))}
    else:
        gain = design.targets.selection[:count] @ plan.gain.T
        found = {"gains": {name: gain[:, span] for name, span in zip(structure.sensors, structure.spans, strict=True)}}
    if not design.fixed.gain.size:
        return found
    system, functions = build_system(structure, parameters), {}
    names = structure.sensors if design.rule >= MATRIX else ("fused",)
    for local, (first, last) in enumerate(pairwise(design.sensing.filter_edges.tolist())):
        if design.fixed.bounds[local].min() >= 0:
            own = system._replace(observation=system.observation[first:last])
            denominator, numerator = transfer_function(own, design.fixed.gain[first:last].T)
            function = {"denominator": denominator, "numerator": system.view @ numerator}
            if structure.spec.outputs.predict:
                function["prediction_numerator"] = (
                    design.targets.selection[count : 2 * count, : len(system.transition)] @ numerator
                )
            functions[names[local]] = function
    return found | {"transfer_functions": functions}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return np.where(np.isfinite(value), value, np.array(None)).tolist()
