"""Getting messages to their receivers, however long that takes. One that is down holds up only its own."""

import asyncio
import logging
import random
import time
from collections.abc import Mapping
from itertools import count
from typing import Any

from sensorfuse_app.metrics import Metrics
from sensorfuse_app.notify.receivers import NotDelivered, send
from sensorfuse_app.notify.rules import Rule

log = logging.getLogger(__name__)

_AT_ONCE = 4
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 120.0
_QUIET_SECONDS = 60.0  # for which a rule's failures are not logged again


class Courier:
    """For one rule, which logs and metrics know by its number in the config file."""

    def __init__(self, number: int, rule: Rule, metrics: Metrics) -> None:
        self._number, self._rule = number, rule
        self._turns, self._quiet_until = asyncio.Semaphore(_AT_ONCE), 0.0
        self.sent, self.failed, self.dropped = (
            metrics.notifications.labels(number, outcome) for outcome in ("sent", "failed", "dropped")
        )

    async def deliver(self, message: Mapping[str, Any]) -> None:
        fields = {"rule": self._number, "session": message["session"], "id": message["id"]}
        for failures in count():
            try:
                async with self._turns:
                    await send(self._rule.url, self._rule.headers, message)
            except NotDelivered as error:
                self.failed.inc()
                if time.monotonic() > self._quiet_until:
                    self._quiet_until = time.monotonic() + _QUIET_SECONDS
                    log.warning("a message was not delivered, and is tried again", extra=fields | {"cause": str(error)})
            else:
                self.sent.inc()
                return log.info("a message was delivered", extra=fields)
            await asyncio.sleep(min(_FIRST_PAUSE * 2 ** min(failures, 20), _LONGEST_PAUSE) * random.uniform(0.5, 1))
        return None
