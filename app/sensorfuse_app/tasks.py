"""Ending a background task."""

import asyncio


async def cancel(task: asyncio.Task[None]) -> None:
    """Before Python 3.12, the `wait_for` inside the MQTT and NATS clients can swallow a cancellation."""
    while not task.done():
        task.cancel()
        await asyncio.wait([task], timeout=0.1)
    if not task.cancelled():
        task.exception()
