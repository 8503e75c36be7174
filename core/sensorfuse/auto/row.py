"""How a row was fused, for the stages that learn from it."""

from typing import NamedTuple

from sensorfuse.arrays import Mask
from sensorfuse.auto.calibrate import View
from sensorfuse.auto.fuse import Fused
from sensorfuse.auto.signal import Update
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.sensors.lag import Move


class Row(NamedTuple):
    readings: View
    sound: Mask  # by sensor, whether it was believed
    fused: Fused
    update: Update
    move: Move
    time: float
    estimate: float
    variance: float
    centre: float  # of the slow errors
    unrest: float
    ground: bool  # the signal has moved by more than the errors could move its estimate, so gains can be learned


@inner
def residual_of(row: Row, index: int) -> float:
    """A sensor's latest reading, calibrated, less what the new estimate makes of it."""
    said = row.readings.evidence[index]
    return said.residual - said.slope * row.update.moved


@inner
def leverage_of(row: Row, sensor: Sensor) -> float:
    """The share in the new estimate that its reading has, with those of its copies."""
    return min((1 - row.update.retained) * sensor.share.row * (1 + sensor.twin.copies), 1.0)
