"""Simulated readings, and ways to compare what the service says with what the library says."""

import json
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import httpx
import numpy as np
import orjson
import pytest
from websockets.exceptions import ConnectionClosed

from sensorfuse import Fuser
from tests.servers import PATIENCE, receive, wait_for

START = 1_700_000_000
COLUMNS = ("time", "estimate", "std", "weights", "status")
CIRCLING = {
    "model": {"kind": "motion", "axes": ["x", "y"]},
    "sensors": {"gps": {}, "imu": {"measures": "acceleration"}, "mast": {"measures": "range", "at": [80, 60]}},
    "outputs": {"covariance": True},
}


def simulated(rows, seed=0):
    random = np.random.default_rng(seed)
    truth = 20 + np.cumsum(random.normal(0, 0.1, rows))
    return {
        name: (truth + random.normal(0, noise, rows)).tolist() for name, noise in zip("abc", (0.1, 0.3, 1), strict=True)
    }


def batches(rows, size, *, timed=True, interval=1):
    readings = simulated(rows)
    for first in range(0, rows, size):
        batch = {"readings": {name: values[first : first + size] for name, values in readings.items()}}
        times = [START + interval * row for row in range(first, min(rows, first + size))]
        yield batch | {"time": times} if timed else batch


def humid(rows):
    """Some rows of a reference, and of a sensor that states its std and reads 0.2 more for each % of humidity."""
    random, rows = np.random.default_rng(0), list(rows)
    truth, rh = 20 + np.cumsum(random.normal(0, 0.3, 1000)), 60 + 20 * np.sin(np.arange(1000) / 15)
    std = random.choice([0.1, 1.0], 1000)
    lab, cheap = truth + random.normal(0, 0.05, 1000), truth + 0.2 * rh + random.normal(0, std)
    return {
        "time": [START + int(row) for row in rows],
        "readings": {"lab": lab[rows].tolist(), "cheap": cheap[rows].tolist()},
        "std": {"cheap": std[rows].tolist()},
        "covariates": {"rh": rh[rows].tolist()},
    }


def circling(rows):
    """Some rows, at irregular times, of the sensors of `CIRCLING` on a circle of 50 m."""
    random, rows = np.random.default_rng(0), list(rows)
    time, std = np.cumsum(random.uniform(0.2, 0.8, 1000)), random.choice([1.0, 5.0], 1000)
    place = 50 * np.array([np.cos(time / 20), np.sin(time / 20)])
    gps, imu = place + random.normal(0, std, (2, 1000)), -place / 400 + random.normal(0, 0.02, (2, 1000))
    mast = np.hypot(*(place - [[80], [60]])) + random.normal(0, 0.2, 1000)
    readings = {name: dict(zip("xy", it[:, rows].tolist(), strict=True)) for name, it in (("gps", gps), ("imu", imu))}
    readings["mast"] = mast[rows].tolist()
    return {"time": (START + time[rows]).tolist(), "readings": readings, "std": {"gps": std[rows].tolist()}}


def as_json(result):
    return orjson.loads(orjson.dumps(result.to_dict(), option=orjson.OPT_SERIALIZE_NUMPY))


def columns(result):
    """Of a result from the service or from the library."""
    if not isinstance(result, dict):
        result = as_json(result)
    return {name: result[name] for name in COLUMNS}


def refusal(response, status, code):
    """The problem's detail."""
    assert (response.status_code, response.json()["code"]) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()["detail"]


def ending(websocket):
    """The error frame's code, and the close code that follows it."""
    frame = receive(websocket)
    with pytest.raises(ConnectionClosed) as closed:
        websocket.recv(PATIENCE)
    assert (frame["type"], closed.value.rcvd.reason) == ("error", frame["code"])
    return frame["code"], closed.value.rcvd.code


def measurements(session):
    return f"/v1/sessions/{session}/measurements"


def metric(server, series):
    lines = server.http.get("/metrics").text.splitlines()
    return next((float(line.rpartition(" ")[2]) for line in lines if line.startswith(series + " ")), None)


def sql(server, statement, *parameters):
    with closing(sqlite3.connect(server.data / "sensorfuse.db", isolation_level=None)) as database:
        return database.execute(statement, parameters).fetchall()


def whole_log(server, session):
    count = server.get(f"/v1/sessions/{session}")["seq"]
    with server.stream(session, after=0, readings="true") as socket:
        return [receive(socket) for _ in range(count)]


class Writers:
    """Threads that post numbered readings to one session, and retry each at the next server until it is taken."""

    def __init__(self, servers, session):
        self.acknowledged = {}  # a reading's number → its result
        self._servers, self._session = servers, session
        self._stop = threading.Event()

    @contextmanager
    def running(self, count):
        with ThreadPoolExecutor(count) as pool:
            writers = [pool.submit(self._write, first, count) for first in range(count)]
            try:
                yield self
            finally:
                self._stop.set()
            for writer in writers:
                writer.result()

    def await_more(self, count):
        goal = len(self.acknowledged) + count
        wait_for(lambda: len(self.acknowledged) >= goal)

    def check(self, log):
        """Each acknowledged reading is in the log once, as it was answered, and the log is what the library gives."""
        assert [frame["seq"] for frame in log] == list(range(1, len(log) + 1))
        results = [frame for frame in log if frame["type"] == "result"]
        numbers = [frame["batch"]["readings"]["a"]["value"][0] for frame in results]
        assert sorted(numbers) == sorted(self.acknowledged)
        fuser = Fuser()
        for number, frame in zip(numbers, results, strict=True):
            assert frame == self.acknowledged[number] | {"batch": frame["batch"]}
            assert columns(frame) == columns(fuser.update(self._readings(number)))

    def _readings(self, number):
        return {"a": number, "b": number + 0.5}

    def _write(self, first, stride):
        with httpx.Client(timeout=PATIENCE, trust_env=False) as http:
            for number in range(first, 20_000, stride):
                if self._stop.is_set():
                    return
                self.acknowledged[number] = self._insist(http, number, first)
                time.sleep(0.005)

    def _insist(self, http, number, turn):
        deadline, body = time.monotonic() + PATIENCE, json.dumps({"readings": self._readings(number)})
        while time.monotonic() < deadline:
            url = self._servers[turn % len(self._servers)].url + measurements(self._session)
            try:
                response = http.post(url, content=body, headers={"Idempotency-Key": str(number)})
                if response.status_code != 503:
                    return response.raise_for_status().json()
            except httpx.TransportError:
                pass
            turn += 1
            time.sleep(0.05)
        raise AssertionError(f"reading {number} was never taken")
