"""Telling the operator of readings that were not used, without flooding the log."""

import logging
import time

from sensorfuse.result import Skipped

log = logging.getLogger(__name__)

ADVICE = {
    "late": "too far behind the session's newest row; check the sender's clock, raise `lateness` or backfill, "
    "and see --max-backfill",
    "future": "ahead of the server's clock and the other sensors'; check the sender's clock, time zone and precision",
    "limit": "of a new name, past --max-sensors, --max-channels or --max-covariates; remove one, or raise it",
}
REASONS = (*ADVICE, "replaced")  # that the last write within a step wins is no fault, and is not logged
_QUIET_SECONDS = 60.0  # for which a sensor and reason are not logged again
_MOST_LINES = 100  # in that time, however many sensors are at fault


class SkipLog:
    def __init__(self) -> None:
        self._told: set[tuple[str, str, str]] = set()
        self._forget_at = 0.0

    def note(self, session: str, skipped: Skipped) -> None:
        if skipped["reason"] not in ADVICE:
            return
        if (now := time.monotonic()) > self._forget_at:
            self._told, self._forget_at = set(), now + _QUIET_SECONDS
        if (key := (session, skipped["sensor"], skipped["reason"])) not in self._told and len(self._told) < _MOST_LINES:
            self._told.add(key)
            log.warning("readings were skipped", extra={"session": session, **skipped, "cause": ADVICE[key[2]]})
