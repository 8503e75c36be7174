import json
from pathlib import Path

import numpy as np
import pytest

from sensorfuse import Fuser, SnapshotError, snapshot
from sensorfuse.batch import parse_batch
from sensorfuse.errors import NewerFormatError

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def saved():
    fuser = Fuser()
    fuser.update({"a": [1, 2], "b": [2, 3]}, [1, 2])
    return fuser.to_bytes()


def test_any_damage_is_noticed(saved):
    for place in range(0, len(saved), 37):
        for damaged in (saved[:place], saved[:place] + bytes([saved[place] ^ 1]) + saved[place + 1 :]):
            with pytest.raises(SnapshotError) as caught:
                Fuser.from_bytes(damaged)
            assert not isinstance(caught.value, NewerFormatError)


def test_each_kind_has_its_own_format_number(saved):
    assert [int.from_bytes(data[4:6], "little") for data in (saved, parse_batch({"a": 1}).to_bytes())] == [3, 1]


def test_a_batch_has_format_2_only_if_format_1_would_misread_it():
    plain = parse_batch({"a": 1}, 5)
    assert snapshot.unpack("batch", plain.to_bytes())[0].keys() == {"columns", "controls", "clock"}
    for bounds, version in [({}, 1), ({"clock": 9.0}, 1), ({"until": 9.0}, 2), ({"since": 0.0}, 2)]:
        batch = plain._replace(**bounds)
        assert int.from_bytes(batch.to_bytes()[4:6], "little") == version
        assert type(batch).from_bytes(batch.to_bytes())[3:] == batch[3:]


def test_a_newer_format_is_told_from_damage(monkeypatch):
    with monkeypatch.context() as later:
        later.setitem(snapshot.VERSIONS, "snapshot", snapshot.VERSIONS["snapshot"] + 1)
        saved = Fuser().to_bytes()
    with pytest.raises(NewerFormatError, match="upgrade sensorfuse"):
        Fuser.from_bytes(saved)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("text", "not a sensorfuse snapshot"),
        (parse_batch({"a": 1}).to_bytes(), "hold a batch"),
        (snapshot.pack("snapshot", {}, {}), "malformed"),
    ],
    ids=["text", "batch", "empty"],
)
def test_other_things_are_refused(data, message):
    with pytest.raises(SnapshotError, match=message):
        Fuser.from_bytes(data)


@pytest.mark.parametrize("name", ["auto-1", "arma-1"])
def test_a_snapshot_of_a_released_format_opens_whole(name):
    """These files are never made again. Beside each lies what it had learned, a batch, and that batch's estimate."""
    fuser = Fuser.from_bytes((STORED / f"{name}.bin").read_bytes())
    then = json.loads((STORED / f"{name}.json").read_text())
    assert fuser.steps == then["steps"]
    tolerance = 0.1 if name == "auto-1" else 0.05  # its rows are replayed, and so learned from by another estimator
    for sensor, noise in then["noise"].items():
        np.testing.assert_allclose(fuser.learned["sensors"][sensor]["noise"], noise, rtol=tolerance)
    assert fuser.update(then["readings"], then["time"]).estimate["value"] == pytest.approx(then["estimate"], abs=0.02)
