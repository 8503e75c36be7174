"""Many series that each have their own times, as gateways send them."""

import numpy as np
import pytest

from sensorfuse import Fuser
from tests.servers import Server
from tests.service.support import START, sql

SERIES, ROUNDS = 128, 20
ROWS = SERIES * ROUNDS
TIME = (START * 1000 + np.arange(ROWS) // SERIES * 1000 + np.arange(ROWS) % SERIES) / 1000
VALUES = np.random.default_rng(0).normal(20, 0.3, ROWS).round(3)


def readings(rows):
    return {f"s{one}": np.where(rows % SERIES == one, VALUES[rows], np.nan) for one in range(SERIES)}


def fused(*batches, **spec):
    fuser = Fuser(spec)
    return fuser, [fuser.update(readings(rows), TIME[rows]) for rows in batches][-1]


def test_the_store_follows_the_readings_and_history_has_each_rounds_mean_weights(tmp_path):
    body = "\n".join(f"w,sensor=s{row % SERIES} v={VALUES[row]} {TIME[row] * 1000:.0f}" for row in range(ROWS))
    _, expected = fused(np.arange(ROWS))
    with Server(tmp_path) as server:
        for _ in range(2):  # a retry changes nothing
            assert server.http.post("/write?precision=ms", content=body).status_code == 204
        assert server.get("/v1/sessions/w")["seq"] == 3
        found = server.restart().get("/v1/sessions/w/estimates", readings="true")
        sizes = ("length(batch) + length(frame)) FROM entries", "length(data)) FROM shelf")
        assert sum(sql(server, f"SELECT sum({size}")[0][0] for size in sizes) < 800 * ROWS  # dense, it is 5,000 a row
    assert (found["time"], found["estimate"]["v"]) == (TIME.tolist(), expected.estimate["value"].tolist())
    assert found["readings"]["s5"]["v"][5::SERIES] == VALUES[5::SERIES].tolist()
    told, exact = np.array(found["weights"]["s5"]["v"]), expected.weights["s5"]["value"]
    assert told[-1] == exact[-1]
    assert told[SERIES : 2 * SERIES] == pytest.approx(exact[SERIES : 2 * SERIES].mean())


def test_late_readings_and_snapshots_give_the_same_with_fewer_checkpoints():
    every, late = np.arange(ROWS), np.array([1500, 2300])
    whole, expected = fused(every, lateness=10)
    pieced, revised = fused(*np.array_split(np.setdiff1d(every, late), 7), late, lateness=10)
    assert np.array_equal(revised.estimate["value"], expected.estimate["value"][1500:])
    assert pieced.to_bytes() == whole.to_bytes() == Fuser.from_bytes(whole.to_bytes()).to_bytes()
    assert len(pieced._pipeline._timeline._checkpoints) == 2
    assert len(whole.to_bytes()) < len(fused(every, lateness=0)[0].to_bytes()) + 30 * ROWS
