"""What a session's calibration adds to `learned`."""

import math
from typing import Any

from sensorfuse.colocation.colocation import Colocation
from sensorfuse.models.level.estimator import Estimator
from sensorfuse.models.level.learned import within_spec


def describe_line(colocation: Colocation, index: int, fused: dict[str, Any]) -> dict[str, Any]:
    """A sensor's channel, of which the fusion found this."""
    line = colocation.conversion(index)
    found = {"gain": line.gain, "offset": line.offset} if line.gain else {"offset": fused["offset"] + line.base}
    effects = zip(colocation.covariates, colocation.effects(index), strict=True)
    return fused | _within_spec(found) | {"effects": _within_spec({name: it.slope for name, it in effects})}


def describe_mapping(colocation: Colocation, joint: Estimator, place: int) -> dict[str, Any]:
    """What a channel's entry gains: nothing until the reference has been compared with the others."""
    mapping, part = colocation.mapping(place), joint.part(place)
    if not mapping.ready:
        return {}
    variances = {"std": mapping.variance, "gain_std": mapping.gain_variance, "filter_std": mapping.filter_variance}
    stds = {name: math.sqrt(variance) for name, variance in variances.items()}
    found: dict[str, Any] = _within_spec({"gain": mapping.gain, "offset": mapping.offset} | stds)
    found["range"] = [within_spec(mapping.low), within_spec(mapping.high)]
    found["sensors"] = {
        name: _within_spec({"share": term.share, "weight": term.weight, "spread": term.spread})
        for (name, _), term in zip(joint.inputs[part], colocation.terms(place), strict=True)
        if term.share
    }
    found["covariates"] = {
        name: [effect.low, effect.high]
        for index in range(part.start, part.stop)
        for name, effect in zip(colocation.covariates, colocation.effects(index), strict=True)
        if effect.covered and effect.slope
    }
    hints = [it for it in zip(colocation.covariates, colocation.hints(place), strict=True) if it[1].slope]
    found["covariates"] |= {name: [hint.low, hint.high] for name, hint in hints if hint.covered}
    if hints:
        found["effects"] = _within_spec({name: hint.slope for name, hint in hints})
    return {"calibration": found}


def _within_spec(values: dict[str, float]) -> dict[str, float]:
    return {name: within_spec(value) for name, value in values.items()}
