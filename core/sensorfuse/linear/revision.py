"""Which changes a running `arma` or `state_space` session can take: those that leave its filters and its fit valid."""

from typing import Any

from sensorfuse.errors import NEW_SESSION, ChangeError
from sensorfuse.spec import DEFAULT_CHANNEL, Channel, Spec

_FREE = {
    "lateness": True,
    "timezone": True,
    "outputs": {"predict", "covariance"},
    "channels": {"__all__": {"unit", "range", "tolerance"}},
    "sensors": {"__all__": {"timeout", "exclude"}},
}
_IN_PLACE = (
    "lateness, timezone, outputs.predict and covariance, a channel's unit, range and tolerance, "
    "and a sensor's timeout and exclude"
)


def check_revisable(old: Spec, new: Spec) -> None:
    before, after = _fixed(old), _fixed(new)
    for name in before:
        if before[name] != after[name]:
            raise ChangeError(f"{name}: a running {old.model.kind} session can change only {_IN_PLACE}; {NEW_SESSION}")


def cannot(done: str, sensor: str, spec: Spec) -> ChangeError:
    return ChangeError(
        f"sensor: {sensor!r:.60} cannot be {done}, since a {spec.model.kind} model fits all its sensors at once; "
        "set its `exclude` in the spec, or start a new session"
    )


def _fixed(spec: Spec) -> dict[str, Any]:
    """Matrices refer to sensors and channels by position, so their order counts."""
    free: Any = _FREE
    named = spec.model_copy(update={"channels": spec.channels or {DEFAULT_CHANNEL: Channel()}})
    fixed = named.model_dump(mode="json", exclude=free)
    return fixed | {name: list(fixed[name].items()) for name in ("sensors", "channels")}
