"""What the spec says of each estimate: its unit, and whether it is an angle. Not all estimates are channels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sensorfuse import Spec
from sensorfuse.arrays import Vector
from sensorfuse.engine import Column
from sensorfuse.offers import offers
from sensorfuse.spec import GEOGRAPHIC_AXES


class Circle(NamedTuple):
    wrap: float  # 0 for what is no angle
    low: float = 0.0  # where its scale starts

    def shown(self, angles: Vector) -> Vector:
        return (angles - self.low) % self.wrap + self.low


def is_coordinate(spec: Spec, name: str) -> bool:
    return offers(spec).geographic and name in GEOGRAPHIC_AXES


def circle(spec: Spec, name: str) -> Circle:
    return Circle(*offers(spec).circle(name))


def unit(spec: Spec, name: str) -> str | None:
    return offers(spec).unit(name)


def described(spec: Spec, columns: Sequence[Column]) -> dict[str, Any]:
    """A session's `offers`."""
    offered = offers(spec)
    reads: dict[str, dict[str, str | None]] = {}
    for column in columns if offered.estimates else ():
        reads.setdefault(column[0], {})[column[1]] = offered.reads(column)
    return {
        "apart": offered.apart,
        "controls": list(offered.controls),
        "estimates": list(dict.fromkeys(offered.main + offered.estimates)),
        "units": {name: known for name in (*offered.estimates, *spec.channels) if (known := offered.unit(name))},
        "reads": reads,
    }
