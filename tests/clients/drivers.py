"""The sync, async and JavaScript clients behind one interface, so that one suite tests all three.

`start` gives a call's future. `watch` returns once it has subscribed, and gathers frames until an error ends it.
"""

import inspect
import itertools
import json
import subprocess
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path
from typing import NamedTuple

from sensorfuse_client import AsyncClient, Client, ProblemError, UnavailableError
from tests.servers import PATIENCE, wait_for

NODE_FLAGS = ["--experimental-websocket", "--no-warnings"]
_CAMEL_CASE = {
    "send_table": "sendTable",
    "preview_table": "previewTable",
    "fleet_report": "fleetReport",
    "retry_for": "retryFor",
    "reset_sensor": "resetSensor",
    "remove_sensor": "removeSensor",
}


class Watch(NamedTuple):
    frames: list
    end: Future

    def until(self, seq):
        """Every frame so far, once this one has come."""
        wait_for(lambda: self.end.done() or (self.frames and self.frames[-1]["seq"] >= seq))
        assert not self.end.done(), self.end.exception()
        return list(self.frames)

    def error(self):
        return self.end.exception(PATIENCE)


class Driver:
    def __call__(self, method, *arguments, **options):
        return self.start(method, *arguments, **options).result(PATIENCE)


def in_thread(work):
    """Unlike a pool's, this thread cannot keep a failed test run from ending."""
    future = Future()

    def run():
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Sync(Driver):
    def __init__(self, url, **options):
        self._client = Client(url, **options)
        self.close = self._client.close

    def start(self, method, *arguments, **options):
        def call():
            value = getattr(self._client, method)(*arguments, **options)
            return list(value) if isinstance(value, Iterator) else value

        return in_thread(call)

    def watch(self, session, **options):
        stack, seen = ExitStack(), []
        frames = stack.enter_context(self._client.subscribe(session, **options))

        def gather():
            with stack:
                for frame in frames:
                    seen.append(frame)

        return Watch(seen, in_thread(gather))


class Async(Driver):
    def __init__(self, spawn, url, **options):
        self._spawn, self._client = spawn, AsyncClient(url, **options)

    def close(self):
        self._spawn(self._client.aclose()).result()

    def start(self, method, *arguments, **options):
        async def call():
            value = getattr(self._client, method)(*arguments, **options)
            return [item async for item in value] if inspect.isasyncgen(value) else await value

        return self._spawn(call())

    def watch(self, session, **options):
        stack, seen = AsyncExitStack(), []
        frames = self._spawn(stack.enter_async_context(self._client.subscribe(session, **options))).result()

        async def gather():
            async with stack:
                async for frame in frames:
                    seen.append(frame)

        return Watch(seen, self._spawn(gather()))


class Node(Driver):
    def __init__(self, node, url, **options):
        settings = json.dumps({_CAMEL_CASE.get(name, name): value for name, value in options.items()})
        line = [node, *NODE_FLAGS, Path(__file__).with_name("driver.mjs"), url, settings]
        self._process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
        self._calls, self._numbers = {}, itertools.count()
        self._reader = in_thread(self._read)

    def close(self):
        with self._process:
            self._process.kill()
            self._reader.result()

    def start(self, method, *arguments, **options):
        return self._ask(_CAMEL_CASE.get(method, method), arguments, options)[0]

    def watch(self, session, **options):
        opened, watch = self._ask("subscribe", [session], options)
        opened.result(PATIENCE)
        return watch

    def _ask(self, method, arguments, options):
        number = next(self._numbers)
        self._calls[number] = (Future(), Watch([], Future()))
        self._process.stdin.write(json.dumps([number, method, [*arguments, options]], default=bytes.decode) + "\n")
        self._process.stdin.flush()
        return self._calls[number]

    def _read(self):
        for number, kind, value in map(json.loads, self._process.stdout):
            answer, watch = self._calls[number]
            if kind == "value":
                answer.set_result(value)
            elif kind == "frame":
                watch.frames.append(value)
            else:
                (watch.end if answer.done() else answer).set_exception(_as_python(value))


def _as_python(error):
    if error["name"] == "ProblemError":
        return ProblemError(error["status"], error["code"], error["detail"])
    if error["name"] == "UnavailableError":
        return UnavailableError(error["message"], error.get("key"))
    return (ValueError if error["name"] == "TypeError" else RuntimeError)(error["message"])
