"""Long computations end when nobody wants them any more."""

import asyncio
import threading
from itertools import count

import pytest

from sensorfuse import Fuser, Spec
from sensorfuse.batch import parse_batch
from sensorfuse.stopping import StoppedError, run_until, stop_if_wanted
from sensorfuse_app.problems import as_problem
from sensorfuse_app.sessions.compute import Compute
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from tests.servers import PATIENCE, wait_for
from tests.service.support import simulated

SPEC = Spec.from_dict({"id": "slow", "model": {"kind": "arma", "ar": 1}, "sensors": list("abc"), "dead_band": 1})


def test_delete_ends_the_batch_that_is_being_fused(tmp_path, monkeypatch):
    started, apply = threading.Event(), SessionState.apply

    def announced(*arguments):
        started.set()
        return apply(*arguments)

    async def scene():
        settings = Settings(data=tmp_path)
        async with open_store(settings) as store:
            hub = Hub(store, settings)
            await hub.create(SPEC)
            fusing = asyncio.create_task(hub.submit("slow", parse_batch(simulated(50_000))))
            await asyncio.to_thread(started.wait, PATIENCE)
            assert await hub.delete("slow")
            with pytest.raises(StoppedError) as stopped:
                await fusing
            assert (as_problem(stopped.value).status, as_problem(stopped.value).code) == (409, "deleted")
            assert (await hub.create(SPEC))[0]["steps"] == 0
            assert (await hub.submit("slow", parse_batch(simulated(5)))).entry.steps == 5
            hub.compute.close()

    monkeypatch.setattr(SessionState, "apply", announced)
    asyncio.run(scene())


def test_work_ends_when_its_request_is_cancelled_as_at_shutdown():
    started, stopped, compute = threading.Event(), threading.Event(), Compute()

    def endless():
        started.set()
        with pytest.raises(StoppedError):
            wait_for(stop_if_wanted)
        stopped.set()

    async def scene():
        request = asyncio.create_task(compute.run(endless))
        await asyncio.to_thread(started.wait, PATIENCE)
        request.cancel()
        await asyncio.wait([request])

    asyncio.run(scene())
    assert stopped.wait(PATIENCE)
    compute.close()


def test_only_a_narrow_session_is_described_on_the_event_loop(tmp_path, monkeypatch):
    threads = []

    async def scene():
        settings = Settings(data=tmp_path)
        async with open_store(settings) as store:
            hub = Hub(store, settings)
            hub.compute.warm.set()
            for sensors in (3, 100):
                await hub.submit(f"s{sensors}", parse_batch({f"n{number}": 1.0 for number in range(sensors)}))
                await hub.describe(f"s{sensors}")
            hub.compute.close()

    monkeypatch.setattr(SessionState, "describe", lambda _: threads.append(threading.current_thread()))
    asyncio.run(scene())
    assert [thread is threading.current_thread() for thread in threads] == [True, False]


def test_a_calibration_to_a_reference_can_be_stopped_within_a_short_batch():
    fuser, asked = Fuser({"sensors": {"a": {"reference": True}}}), count()
    with pytest.raises(StoppedError):
        run_until(lambda: next(asked) == 10, lambda: fuser.update(simulated(2000)))
