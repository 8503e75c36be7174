"""All that the `auto` model remembers of a channel, stage by stage, and the arrays that a row is worked out in."""

from typing import NamedTuple

from sensorfuse.arrays import Mask, Matrix
from sensorfuse.auto.answer import Answer
from sensorfuse.auto.blame import Blame
from sensorfuse.auto.calibrate import View
from sensorfuse.auto.clock import Clock
from sensorfuse.auto.health import Health
from sensorfuse.auto.level import Level
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.signal import Signal
from sensorfuse.records import Record
from sensorfuse.sensors.verdict import Jumps


class Channel(Record):
    rules: Rules
    clock: Clock
    signal: Signal
    jumps: Jumps
    blame: Blame
    level: Level
    health: Health
    answer: Answer


class Desk(NamedTuple):
    """It holds nothing between rows."""

    usual: View  # if the signal is near its prediction
    jumped: View  # if it is where the dissenting readings put it
    sound: Mask
    forecast: Matrix
    small: Matrix  # 4 × 3
    table: Matrix  # seven rows, each with room for a number for every sensor
