"""Changes to a running session: another spec, a sensor that is reset, and a sensor or covariate that is removed."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from sensorfuse.engine import named
from sensorfuse.engines import check_cost
from sensorfuse.errors import NEW_SESSION, ChangeError, NoSensorError, SpecError, suggest
from sensorfuse.health.monitored import Monitored
from sensorfuse.spec import Spec


class Change(NamedTuple):
    """It holds all that the outcome depends on, so a log of changes and batches replays exactly."""

    kind: Literal["spec", "reset", "remove"]
    sensor: str = ""
    spec: dict[str, Any] | None = None  # the whole new spec


def patching(spec: Spec, patch: Any) -> Change:
    """The change that a JSON merge patch asks for; or `SpecError`."""
    if not isinstance(patch, Mapping):
        raise SpecError('spec: a patch must be an object, such as {"lateness": 300}')
    patched = Spec.from_dict(merge_patch(spec.to_dict(), patch))
    if patched.id != spec.id:
        raise ChangeError(f"id: cannot be changed; {NEW_SESSION}")
    check_cost(patched)
    return Change("spec", spec=patched.to_dict())


def merge_patch(target: Any, patch: Any) -> Any:
    """RFC 7396: objects are merged, null takes a field away, and anything else replaces."""
    if not isinstance(patch, Mapping):
        return patch
    merged = dict(target) if isinstance(target, Mapping) else {}
    for name, value in patch.items():
        if value is None:
            merged.pop(name, None)
        else:
            merged[name] = merge_patch(merged.get(name), value)
    return merged


def changed(spec: Spec, engine: Monitored, change: Change, *, started: bool) -> tuple[Spec, Monitored]:
    """The spec and a new engine after the change; or a `SensorfuseError`. `started` is whether rows were fused."""
    if change.kind == "spec":
        revised = Spec.from_dict(change.spec or {})
        if not started:
            return revised, Monitored.from_spec(revised)
        _check_rows_keep_their_meaning(spec, revised, {channel for _, channel in engine.inputs})
        return revised, engine.revised(revised)
    covariates = named(engine.extras, "covariate") if change.kind == "remove" else []
    if change.sensor in covariates and change.sensor not in engine.sensors:
        _check_has_no_given_effect(spec, change.sensor)
        return spec, engine.without(change.sensor)
    if change.sensor not in engine.sensors:
        fix = suggest(change.sensor, [*engine.sensors, *covariates]) if engine.sensors else "none has reported yet"
        raise NoSensorError(f"sensor: there is no {change.sensor!r:.60}; {fix}")
    if change.kind == "reset":
        return spec, engine.reset(change.sensor)
    engine = engine.without(change.sensor)
    if change.sensor not in spec.sensors:
        return spec, engine
    others = {name: sensor for name, sensor in spec.sensors.items() if name != change.sensor}
    spec = spec.model_copy(update={"sensors": others})
    return spec, engine.revised(spec).without(change.sensor)  # only now can it leave altogether


def _check_has_no_given_effect(spec: Spec, covariate: str) -> None:
    """The offsets beside such an effect hold where the covariate is 0, and would be wrong without it."""
    given: dict[str, Any] = {f"sensors.{name}": sensor.effects for name, sensor in spec.sensors.items()}
    given |= {
        f"channels.{name}.calibration": it.calibration.effects for name, it in spec.channels.items() if it.calibration
    }
    for place, effects in given.items():
        if effects and covariate in effects:
            raise ChangeError(
                f"{place}.effects: has {covariate!r:.60}; first patch it to null, and its usual effect into the offset"
            )


def _check_rows_keep_their_meaning(old: Spec, new: Spec, channels: set[str]) -> None:
    def wrap(spec: Spec, channel: str) -> float | None:
        return spec.channels[channel].wrap if channel in spec.channels else None

    fixed: dict[str, Any] = {"model.kind": (old.model.kind, new.model.kind), "period": (old.period, new.period)}
    fixed |= {f"channels.{name}.wrap": (wrap(old, name), wrap(new, name)) for name in sorted(channels)}
    for place, (before, after) in fixed.items():
        if before != after:
            raise ChangeError(f"{place}: cannot be changed once rows have been fused; {NEW_SESSION}")
