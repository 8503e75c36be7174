"""How long JetStream has given no answer, to any request."""

import math
import time

_GAP_SECONDS = 5.0  # longer than an attempt and its pause, so after this nobody has been asking


class Outage:
    def __init__(self) -> None:
        self._first = self._last = -math.inf  # of the failures
        self.cause = ""

    @property
    def seconds(self) -> float:
        """0 if the last request was answered, or none is being made."""
        now = time.monotonic()
        return now - self._first if now - self._last < _GAP_SECONDS else 0.0

    @property
    def seconds_since_failure(self) -> float:
        return time.monotonic() - self._last

    def failed(self, cause: str) -> None:
        now = time.monotonic()
        self._first, self._last, self.cause = self._first if self.seconds else now, now, cause

    def answered(self) -> None:
        self._last = -math.inf
