"""A live simulated session: four unequal thermometers, of which the best fails for a while in every minute."""

import asyncio
import itertools
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import numpy as np

from sensorfuse import SensorfuseError, Spec
from sensorfuse.arrays import Matrix, Vector
from sensorfuse.batch import Batch
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.upkeep import expire

log = logging.getLogger(__name__)

SESSION = "simulated-demo"
INTERVAL = 0.25
CYCLE, FAULT_BEGINS, FAULT_ENDS = 60.0, 10.0, 25.0  # seconds
SENSORS = {"precise": (0.05, 0.0), "good": (0.1, 0.1), "fair": (0.2, -0.15), "cheap": (0.4, 0.3)}  # noise, offset
SPEC = Spec.from_dict({"channels": {"temperature": {"unit": "°C"}}, "sensors": list(SENSORS)})
PAST_ROWS = 480  # sent at once, so that the first look finds the noises learned
_KEPT_SECONDS = 3600.0


def simulate(elapsed: Vector, random: np.random.Generator) -> Matrix:
    """Each sensor's readings at these seconds since the start."""
    truth = 21 + 1.2 * np.sin(elapsed / 17) + 0.4 * np.sin(elapsed / 5.3)
    noise, offset = np.array(list(SENSORS.values())).T
    readings: Matrix = truth[:, None] + offset + noise * random.standard_normal((len(elapsed), len(SENSORS)))
    failing = (elapsed > 0) & (elapsed % CYCLE >= FAULT_BEGINS) & (elapsed % CYCLE < FAULT_ENDS)
    readings[failing, 0] += 1.5 * random.standard_normal(failing.sum())  # as with a loose contact
    return np.round(readings, 3)


@asynccontextmanager
async def running(hub: Hub) -> AsyncIterator[None]:
    await hub.delete(SESSION)
    task = asyncio.create_task(_feed(hub))
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def _feed(hub: Hub) -> None:
    random = np.random.default_rng(0)
    columns = tuple((sensor, "temperature") for sensor in SENSORS)
    while not hub.compute.answering.is_set():  # noqa: ASYNC110
        await asyncio.sleep(0.02)  # the first fault must not pass unseen during a compilation
    start, elapsed = float(int(time.time())), INTERVAL * np.arange(-PAST_ROWS, 1, dtype=np.float64)
    for count in itertools.count(1):
        try:
            await hub.submit(SESSION, Batch(columns, simulate(elapsed, random), start + elapsed), spec=SPEC)
            if count % 2400 == 0:
                await expire(hub, await hub.head(SESSION), time.time() - _KEPT_SECONDS)
        except SensorfuseError as error:
            log.warning("the demo lost a batch", extra={"cause": str(error)})
        await asyncio.sleep(INTERVAL - time.time() % INTERVAL)
        elapsed = np.array([round((time.time() - start) / INTERVAL) * INTERVAL])
