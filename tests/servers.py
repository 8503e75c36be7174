"""A real `sensorfuse serve` process on a free loopback port.

with Server(tmp_path, "--token", "secret") as server:
    server.post("room", {"a": 1.0, "b": 2.0})         # the result; `server.http` is an httpx client with the token
    with server.stream("room", after=0) as socket:    # a synchronous websocket
        frame = receive(socket)
    server.restart()                                  # kill -9, then start on the same port and data
"""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlencode

import httpx
from websockets.sync.client import connect

PATIENCE = 180  # seconds: the first answer may wait for the kernels to compile on a busy machine
_GIVEN = set()


def free_port():
    """Never the same twice: one that was given out may not have been taken yet."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            if (port := probe.getsockname()[1]) not in _GIVEN:
                _GIVEN.add(port)
                return port


def wait_for(condition, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def receive(websocket, seconds=PATIENCE):
    return json.loads(websocket.recv(seconds))


def environment(**variables):
    """This process's environment, without any settings of the person who runs the tests."""
    return {name: value for name, value in os.environ.items() if not name.startswith("SENSORFUSE_")} | variables


def command(*arguments, **variables):
    """Run a `sensorfuse` command to its end."""
    line = [sys.executable, "-m", "sensorfuse_app", *map(str, arguments)]
    return subprocess.run(line, env=environment(**variables), capture_output=True, text=True, timeout=PATIENCE)


class Server:
    """Its data, and its output in `stdout.txt` and `stderr.txt`, go in `folder`."""

    def __init__(self, folder, *flags, env=None):
        self.folder = Path(folder)
        self.data = self.folder / "data"
        self.flags = [str(flag) for flag in flags]
        # A slow compilation or restart must not slip a notice into the log. A test of those passes --quiet-after.
        self.env = {"SENSORFUSE_QUIET_AFTER": "1h", **(env or {})}
        self.port = 0
        self.process = None
        self.http = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.kill()
        self.http.close()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def headers(self):
        given = self.flags[self.flags.index("--token") + 1] if "--token" in self.flags else None
        token = given or self.env.get("SENSORFUSE_TOKEN")
        return {"Authorization": f"Bearer {token}"} if token else {}

    @property
    def stdout(self):
        return (self.folder / "stdout.txt").read_text()

    @property
    def stderr(self):
        """The log of every start so far."""
        return (self.folder / "stderr.txt").read_text()

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        place = [] if {"--store", "--data"} & set(self.flags) else ["--data", str(self.data)]
        line = [sys.executable, "-m", "sensorfuse_app", "serve", "--port", str(self.port), *place, *self.flags]
        with (self.folder / "stdout.txt").open("w") as out, (self.folder / "stderr.txt").open("a") as err:
            self.process = subprocess.Popen(line, env=environment(**self.env), stdout=out, stderr=err)
        try:
            self.port = int(wait_for(self._announced)[1])
            self.http = self.http or httpx.Client(
                base_url=self.url, headers=self.headers, timeout=PATIENCE, trust_env=False
            )
            self.http.get("/healthz").raise_for_status()
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self):
        """As `kill -9`."""
        return self._end(signal.SIGKILL)

    def stop(self):
        """SIGTERM. Returns the exit status."""
        return self._end(signal.SIGTERM)

    def restart(self, *, gracefully=False):
        self.stop() if gracefully else self.kill()
        return self.start()

    def post(self, session, readings, **fields):
        """The result of a batch that must succeed."""
        response = self.http.post(f"/v1/sessions/{session}/measurements", json={"readings": readings, **fields})
        assert response.status_code == 200, response.text
        return response.json()

    def get(self, path, **query):
        """The JSON of a GET that must succeed."""
        response = self.http.get(path, params=query or None)
        assert response.status_code == 200, response.text
        return response.json()

    def stream_url(self, session, **query):
        return f"ws://127.0.0.1:{self.port}/v1/sessions/{session}/stream" + (f"?{urlencode(query)}" if query else "")

    def stream(self, session, **query):
        options = {"additional_headers": self.headers, "max_size": None, "max_queue": None, "proxy": None}
        return connect(self.stream_url(session, **query), open_timeout=PATIENCE, **options)

    def _announced(self):
        assert self.process.poll() is None, f"the server exited:\n{self.stderr}"
        return re.search(r"listening on http://\S+:(\d+)\n", self.stdout)

    def _end(self, number):
        if self.process.poll() is None:
            self.process.send_signal(number)
        return self.process.wait(PATIENCE)
