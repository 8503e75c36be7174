"""Unix seconds as a calendar shows them."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from sensorfuse.arrays import Vector

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PRECISIONS = {"seconds": 10**6, "milliseconds": 10**3, "microseconds": 1}


class Calendar:
    def __init__(self, zone: str | None, times: Iterable[Vector], period: float | None) -> None:
        """It goes through all the times to find one precision for them, as programs that read ISO 8601 expect."""
        self.zone = ZoneInfo(zone) if zone else UTC
        common = np.gcd(10**6, _micros(np.array([(period or 0.0) % 1]))[0])
        for part in times:
            common = np.gcd.reduce(_micros(part), initial=common)
        self.precision = next(name for name, micros in _PRECISIONS.items() if common % micros == 0)

    def moments(self, times: Vector) -> list[datetime]:
        return [(_EPOCH + timedelta(microseconds=micros)).astimezone(self.zone) for micros in _micros(times).tolist()]

    def iso(self, times: Vector) -> list[str]:
        return list(map(self.text, self.moments(times)))

    def text(self, moment: datetime) -> str:
        text = moment.isoformat(timespec=self.precision)
        return text.replace("+00:00", "Z") if self.zone is UTC else text


def _micros(times: Vector) -> NDArray[np.int64]:
    whole = np.floor(times)
    return np.asarray(whole.astype(np.int64) * 10**6 + np.rint((times - whole) * 1e6).astype(np.int64))
