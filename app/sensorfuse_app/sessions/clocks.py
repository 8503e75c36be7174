"""How far ahead a batch may be dated. The sensors' clocks vote, so that no single one can run away with a session."""

import math
from collections.abc import Collection, Iterable
from statistics import median_low
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Vector

SKEW = 5.0  # seconds by which any clock may be fast: more than a set clock drifts, and a twelfth of the usual lateness
_VOTING_SECONDS = 3600.0  # a sensor that has been silent for longer has no vote
_PACES = 10  # where time runs freely, a batch may leap this many of the usual steps between batches
_USUAL_LEAP = 86400.0  # or this far, if that step is unknown or most sensors leap together


class Clock(NamedTuple):
    arrived: float  # the server's time of the sensor's last batch
    sent: float | None = None  # that batch's newest time, also if it was skipped
    pace: float | None = None  # how far it moved the sensor's time on


class Clocks(dict[str, Clock]):
    """By sensor."""

    def note(self, sensors: Iterable[str], time: Vector | None, now: float) -> None:
        if time is None or not len(time):
            self.update(dict.fromkeys(sensors, Clock(now)))
            return
        first, sent = (float(time[0]),) * 2 if len(time) == 1 else (float(time.min()), float(time.max()))
        for sensor in dict.fromkeys(sensors):
            _, before, pace = self.get(sensor, Clock(now))
            self[sensor] = Clock(now, sent, abs(sent - (first if before is None else before)) or pace)

    def horizon(self, now: float, lateness: float) -> float:
        """The latest time to take: the server's, plus the lead that most clocks share, and at most `lateness` more."""
        leads = [clock.sent - clock.arrived for clock in self._voters(now).values() if clock.sent is not None]
        return now + min(lateness, SKEW + max(0.0, median_low(leads or [0.0])))

    def free_horizon(self, now: float, senders: Collection[str], time: Vector, readings: int) -> float:
        """The same where times may lie anywhere in the future. A leap needs a second witness."""
        voters = self._voters(now) or self
        times = [clock.sent for clock in voters.values() if clock.sent is not None]
        if not times and readings > 1:
            return math.inf
        reached = max(now, median_low(times or [now]))
        paces = [clock.pace for clock in voters.values() if clock.pace]
        leap = max(SKEW, _PACES * median_low(paces)) if paces else _USUAL_LEAP
        if 2 * len(voters.keys() & set(senders)) <= len(voters):
            return reached + leap
        horizon = reached + max(leap, _USUAL_LEAP)
        return math.inf if len(np.unique(time[time > horizon])) > 1 else horizon

    def _voters(self, now: float) -> dict[str, Clock]:
        return {sensor: clock for sensor, clock in self.items() if now - clock.arrived < _VOTING_SECONDS}
