"""`changes_only`. A reading is compared with the sensor's last in the store, which outlasts a restart."""

import math

from sensorfuse.engine import Column
from sensorfuse_app.inputs.delivery import Reading
from sensorfuse_app.inputs.recent import Recent
from sensorfuse_app.inputs.rules import Place


class Changes:
    def __init__(self) -> None:
        self._unstored: Recent[Place, float] = Recent()  # values that were seen since the stored one, but not used

    def note(self, reading: Reading) -> None:
        """A retained message is no reading, but it shows what a later one may only repeat."""
        self._unstored.put(reading.place, reading.value)

    def is_news(self, reading: Reading, stored: dict[Column, float]) -> bool:
        """`stored` has each column's last value, or NaN if that is unknown, and is brought up to date."""
        place, value = reading.place, reading.value
        before = self._unstored.get(place, stored.get(place[1:]))
        if before is not None and math.isnan(before):
            self.note(reading)
        elif value != before:
            self._unstored.pop(place, None)
            stored[place[1:]] = value
            return True
        return False
