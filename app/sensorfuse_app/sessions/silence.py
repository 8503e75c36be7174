"""When each sensor counts as silent by the server's clock."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from sensorfuse import Spec

RECENT_SECONDS = 3600.0
_PATIENCE = 5  # a session is quiet after this many of its own long gaps between batches
_FADING = 0.9  # a long gap is forgotten batch by batch, so one outage does not set the rhythm for good


def is_live(spec: Spec, newest: float, last_reading: float) -> bool:
    """Whether a timed session's newest row was recent when its last reading came. Imported data is not."""
    return spec.live and last_reading - newest < RECENT_SECONDS + (spec.period or 0.0) / 2


@dataclass(slots=True)
class Silence:
    heard: dict[str, float] = field(default_factory=dict)  # when each sensor that has not timed out last reported
    last: float | None = None  # when any did
    rhythm: float = 0.0  # the longest recent gap between batches

    @property
    def quiet(self) -> bool:
        """Whether every sensor that ever reported has timed out."""
        return self.last is not None and not self.heard

    def hear(self, sensors: Collection[str], now: float) -> None:
        if not sensors:
            return
        if self.last is not None:
            self.rhythm = max(now - self.last, _FADING * self.rhythm)
        self.last = now
        self.heard.update(dict.fromkeys(sensors, now))

    def time_out(self, sensors: Iterable[str]) -> None:
        for sensor in sensors:
            self.heard.pop(sensor, None)

    def deadlines(self, spec: Spec, quiet_after: float) -> dict[str, float]:
        """A sensor's own `timeout` runs from its last reading. The others fall silent together.

        One that reports on change is left out of that, since its silence is itself a reading.
        """
        if not spec.live:
            return {}
        deadlines = {}
        if quiet_after and self.last is not None:
            deadlines = dict.fromkeys(self.heard, self.last + max(quiet_after, _PATIENCE * self.rhythm))
        for name, sensor in spec.sensors.items():
            if sensor.timeout and name in self.heard:
                deadlines[name] = self.heard[name] + sensor.timeout
            elif sensor.reports == "on_change":
                deadlines.pop(name, None)
        return deadlines
