"""From a spec to the engine for its kind of model."""

from sensorfuse.engine import Engine
from sensorfuse.errors import SpecError
from sensorfuse.spec import Spec


def check_cost(spec: Spec) -> None:
    """Raise `SpecError` if the spec would take too long to run."""
    if spec.model.kind in ("arma", "state_space"):
        from sensorfuse.linear.cost import check_learning_cost

        check_learning_cost(spec)


def build_engine(spec: Spec) -> Engine:
    """A fresh engine for the spec; or `SpecError`."""
    # Imported on demand: the linear models need SciPy, which would slow every start.
    if spec.model.kind == "auto":
        from sensorfuse.models.level.engine import AutoEngine

        return AutoEngine.from_spec(spec)
    _refuse_what_only_auto_has(spec)
    if spec.model.kind == "motion":
        from sensorfuse.motion.engine import MotionEngine

        return MotionEngine.from_spec(spec)
    from sensorfuse.linear.engine import LinearEngine

    return LinearEngine.from_spec(spec)


def _refuse_what_only_auto_has(spec: Spec) -> None:
    remedy = f"`{spec.model.kind}` has no such setting; leave it out, or leave out the `model`"
    for section, parts in (("channels", spec.channels), ("sensors", spec.sensors)):
        for name, part in parts.items():
            for setting in ("codes", "max_rate", "slow_error"):
                if getattr(part, setting, None) is not None:
                    raise SpecError(f"{section}.{name}.{setting}: {remedy}")
