"""What the spec says of each estimate: its unit, and whether it is an angle. Under `motion` not all are channels."""

from typing import NamedTuple

from sensorfuse import Spec
from sensorfuse.arrays import Vector
from sensorfuse.spec import GEOGRAPHIC_AXES, Channel, MotionModel

_PER_TIME = {"_velocity": "/s", "_acceleration": "/s²"}
_PLAIN = Channel()


class Circle(NamedTuple):
    wrap: float  # 0 for what is no angle
    low: float = 0.0  # where its scale starts

    def shown(self, angles: Vector) -> Vector:
        return (angles - self.low) % self.wrap + self.low


def is_geographic(spec: Spec) -> bool:
    return isinstance(spec.model, MotionModel) and spec.model.geographic


def is_coordinate(spec: Spec, name: str) -> bool:
    return is_geographic(spec) and name in GEOGRAPHIC_AXES


def circle(spec: Spec, name: str) -> Circle:
    if is_geographic(spec) and name == "lon":
        return Circle(360.0, -180.0)
    channel = spec.channels.get(name, _PLAIN)
    return Circle(channel.wrap or 0.0, channel.range[0] if channel.range else 0.0)


def unit(spec: Spec, name: str) -> str | None:
    if not isinstance(spec.model, MotionModel):
        return spec.channels.get(name, _PLAIN).unit
    if is_coordinate(spec, name):
        return "°"
    rates = {axis + suffix: (axis, per) for axis in spec.model.axis_names for suffix, per in _PER_TIME.items()}
    axis, per = rates.get(name, (name, ""))
    length = "m" if spec.model.geographic else spec.channels.get(axis, _PLAIN).unit
    return length and length + per
