"""From a spec to the engine for its kind of model."""

from sensorfuse.engine import Engine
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
        from sensorfuse.auto.engine import AutoEngine

        return AutoEngine.from_spec(spec)
    if spec.model.kind == "motion":
        from sensorfuse.motion.engine import MotionEngine

        return MotionEngine.from_spec(spec)
    from sensorfuse.linear.engine import LinearEngine

    return LinearEngine.from_spec(spec)
