"""The names under which tables give the axes of a moving thing."""

from sensorfuse.spec import GEOGRAPHIC_AXES, MotionModel, Spec
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.names import fold

ON_EARTH = '"model": {"kind": "motion", "geographic": true}'  # for messages
_GEOGRAPHIC_NAMES = (("latitude",), ("longitude", "lng", "long"), ("ele", "elevation", "alt", "altitude", "height"))


def is_geographic(spec: Spec) -> bool:
    return isinstance(spec.model, MotionModel) and spec.model.geographic


def axis_named(name: str, spec: Spec) -> str | None:
    """The axis that a column's whole name stands for. Without a `motion` model, a later file may yet bring one."""
    moving = isinstance(spec.model, MotionModel)
    axes = spec.model.axis_names if isinstance(spec.model, MotionModel) else GEOGRAPHIC_AXES
    spellings = _GEOGRAPHIC_NAMES if is_geographic(spec) or not moving else ()
    known = {other: axis for axis, others in zip(axes, spellings, strict=False) for other in others}
    return (known | {fold(axis): axis for axis in axes}).get(fold(split_unit(name)[0]))
