"""A server that has the kernels of `auto` on disk, but not those of `motion`, which never get to finish here."""

import asyncio
import json
import os
import select
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from importlib import import_module
from pathlib import Path

import pytest

import sensorfuse
from sensorfuse import Fuser, Spec
from sensorfuse.batch import parse_batch
from sensorfuse.compiled import wait_for_kernel
from sensorfuse_app.sessions.compiler import Compiler
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.upkeep import upkeep
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from tests.inputs.support import Broker, configured, connected, values
from tests.servers import PATIENCE, Server, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="a compilation is held up by a signal")

CONFIG = """
[mqtt]
url = "{url}"

[[mqtt.rules]]
topic = "{{session}}/{{sensor}}"
session = "{{session}}"
sensor = "{{sensor}}"

[sessions."moving-*"]
model = {{ kind = "motion", axes = ["x"] }}
"""
WAITING = 40  # more than the sessions that the server works on at once
ARMA = {"model": {"kind": "arma", "ar": [-0.8], "noise": 1.0}, "sensors": {"a": {"noise": 1.0}}}
READINGS = {"a": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]}


def without_motion(folder):
    """The variables for a copy of the package, with all of its compiled kernels but those."""
    for spec in ({}, ARMA):
        Fuser(spec).update(READINGS)
    package = shutil.copytree(Path(sensorfuse.__file__).parent, folder / "sensorfuse")
    for cache in filter(None, [os.environ.get("NUMBA_CACHE_DIR")]):
        for source in package.rglob("*.py"):
            for file in Path(cache).glob(f"{source.parent.name}_*/{source.stem}.*"):
                (source.parent / "__pycache__").mkdir(exist_ok=True)
                shutil.copy(file, source.parent / "__pycache__")
    shutil.rmtree(package / "motion" / "__pycache__", ignore_errors=True)
    return {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, [folder, *sys.path])), "NUMBA_CACHE_DIR": ""}


def motion_compilers(server):
    lines = [json.loads(line) for line in server.stderr.split("\n")[:-1]]
    return [line["pid"] for line in lines if "pid" in line and "motion" in line["kernel"]]


def test_sessions_that_wait_for_a_kernel_hold_up_neither_others_nor_the_stop(tmp_path, program):
    variables = without_motion(tmp_path / "copy")
    with (
        ThreadPoolExecutor(WAITING) as clients,
        Broker(program("mosquitto"), tmp_path) as broker,
        broker.device() as device,
        configured(tmp_path, CONFIG.format(url=broker.url), env=variables) as server,
    ):
        (compiler,) = wait_for(lambda: motion_compilers(server))
        os.kill(compiler, signal.SIGSTOP)
        try:
            connected(server)
            paths = [f"/v1/sessions/moving-{number}/measurements" for number in range(WAITING)]
            posts = [clients.submit(server.http.post, path, json={"readings": READINGS}) for path in paths]
            for number in range(WAITING):
                for value in READINGS["a"]:
                    device.send(f"moving-by-mqtt-{number}/a", value)

            device.send("hall/a", 20.0)
            assert values(server, "hall", 1) == [("a", "value", 20.0)]
            server.http.post("/v1/sessions", json=ARMA | {"id": "arma"}).raise_for_status()
            for session in ("room", "arma"):  # the second has yet to load its kernels
                assert len(server.post(session, READINGS)["time"]) == 6
            wait_for(lambda: server.get("/readyz") == {"status": "ok", "compiling": ["motion"]})

            assert not any(post.done() for post in posts)
            server.http.delete("/v1/sessions/moving-0")
            assert posts[0].result().json()["code"] == "deleted"
            assert server.stop() == 0
            assert {post.result().json()["code"] for post in posts[1:]} == {"stopping"}
            assert '"level": "error"' not in server.stderr  # as when the drain runs out of time
            assert "readings were lost" in server.stderr
        except BaseException:
            with suppress(ProcessLookupError):
                os.kill(compiler, signal.SIGKILL)
            raise
        with pytest.raises(ProcessLookupError):
            os.kill(compiler, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_killed_server_leaves_no_compiler_behind(tmp_path):
    with Server(tmp_path, env=without_motion(tmp_path / "copy")) as server:
        server.http.post("/v1/sessions", json={"model": {"kind": "motion", "axes": ["x"]}}).raise_for_status()
        (compiler,) = wait_for(lambda: motion_compilers(server))
        ended = os.pidfd_open(compiler)
        wait_for(lambda: "llvmlite" in Path(f"/proc/{compiler}/maps").read_text())
    assert select.select([ended], [], [], PATIENCE)[0]
    os.close(ended)
    assert not list((tmp_path / "copy").glob("*/motion/**/*.nbc"))


@pytest.mark.parametrize("child_fails", [False, True])
def test_a_kernel_is_compiled_by_a_child_or_else_in_the_process(child_fails, tmp_path, monkeypatch):
    package = tmp_path / f"probe_{child_fails}"
    package.mkdir()
    (package / "motion.py").write_text("from sensorfuse.compiled import entry\n@entry\ndef double(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    double, compiler, context = import_module(f"{package.name}.motion").double, Compiler(), copy_context()
    if child_fails:
        monkeypatch.setattr(sys, "executable", shutil.which("false"))
    context.run(wait_for_kernel.set, compiler.wait)
    assert context.run(double, 3.0) == 6.0
    assert bool(double.dispatcher.stats.cache_hits) != child_fails
    assert compiler.compiling == []


def test_a_session_that_waits_for_a_kernel_delays_no_other_sessions_timeout(tmp_path, monkeypatch):
    spec, compiled = Spec.from_dict({"sensors": {"a": {"timeout": 0.001}}}), threading.Event()

    async def scene():
        async with open_store(settings := Settings(data=tmp_path)) as store:
            hub = Hub(store, settings)
            for session in ("waits", "first"):
                await hub.submit(session, parse_batch(READINGS), spec=spec)
            monkeypatch.setattr(hub.compute.compiler, "wait", lambda *_: compiled.wait(PATIENCE))
            async with hub.resident.slot("waits"):
                call = asyncio.create_task(hub.compute.run(lambda: wait_for_kernel.get()(None, ()), session="waits"))
                await asyncio.to_thread(wait_for, lambda: hub.compute.waiting)
                async with upkeep(hub), asyncio.timeout(PATIENCE):
                    await noticed(hub, "first")
                    await hub.submit("second", parse_batch(READINGS), spec=spec)
                    await noticed(hub, "second")
                    compiled.set()
                    await call
            assert not hub.compute.waiting

    async def noticed(hub, session):
        while (await hub.head(session)).seq < 2:  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    asyncio.run(scene())
