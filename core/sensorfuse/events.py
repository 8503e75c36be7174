"""Sensors' changes of status, each announced once however often its row is revised."""

from collections.abc import Collection, Iterable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from sensorfuse.arrays import Codes
from sensorfuse.status import OK, SENSOR_STATUSES, SILENT, UNSEEN


class Event(TypedDict):
    time: float
    sensor: str
    status: str


class Announcer:
    def __init__(self, codes: dict[str, int], timed_out: Iterable[str] = ()) -> None:
        self.codes = codes  # what was last announced, for the sensors that have reported
        self.timed_out = set(timed_out)  # silent by the caller's clock, whatever the rows say, until they report
        self._last_row = b""

    def status(self, sensor: str) -> str:
        return SENSOR_STATUSES[self.codes.get(sensor, SILENT)]

    def time_out(self, sensors: Iterable[str], time: float) -> list[Event]:
        known = [sensor for sensor in sensors if sensor in self.codes]
        events = [Event(time=time, sensor=name, status="silent") for name in known if self.codes[name] != SILENT]
        self.codes.update(dict.fromkeys(known, SILENT))
        self.timed_out.update(known)
        return events

    def hear(self, sensors: Collection[str]) -> None:
        self.timed_out.difference_update(sensors)
        self.forget_last_row()

    def forget(self, sensor: str) -> None:
        self.codes.pop(sensor, None)
        self.timed_out.discard(sensor)

    def forget_last_row(self) -> None:
        self._last_row = b""

    def announce(self, sensors: tuple[str, ...], time: NDArray[Any] | range, status: Codes) -> list[Event]:
        """The changes in an output's `status` from what was last announced."""
        if len(time) == 1 and status.tobytes()[1:] == self._last_row:
            return []
        codes = status[1:]
        if not len(time) or (codes[:, 0].tobytes() == self._last_row and _is_steady(codes)):
            return []
        self._last_row = codes[:, -1].tobytes()
        before = np.array([self.codes.get(sensor, UNSEEN) for sensor in sensors], dtype=np.int8)
        history = np.hstack([before[:, None], codes])
        events = []
        for row, index in np.argwhere((history[:, 1:] != history[:, :-1]).T).tolist():
            sensor, code = sensors[index], int(codes[index, row])
            if code == UNSEEN or sensor in self.timed_out:
                continue
            if code != self.codes.get(sensor, OK):
                moment = time[row] if isinstance(time, range) else time[row].item()
                events.append(Event(time=moment, sensor=sensor, status=SENSOR_STATUSES[code]))
            self.codes[sensor] = code
        return events


def _is_steady(codes: Codes) -> bool:
    return not np.count_nonzero(codes) or codes[:, 1:].tobytes() == codes[:, :-1].tobytes()
