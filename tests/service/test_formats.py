"""What a release that reads only format 1 makes of stored data: it reads it rightly, or says that it is newer."""

import pytest

from sensorfuse import Spec, snapshot
from sensorfuse.batch import parse_batch
from sensorfuse.changes import Change
from sensorfuse.errors import NewerFormatError
from sensorfuse.pipeline import Pipeline
from sensorfuse_app import archive
from sensorfuse_app.sessions import entries
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Entry, Life
from sensorfuse_app.stores.jetstream.layout import Record

LIFE = Life("room", "ab", 0.0)
BATCH = parse_batch({"a": 1}, 5)


def wrapped(logged):
    entry = Entry(1, 0.0, 1, 5.0, None, None, None, logged, b"{}")
    return {
        "batch": logged,
        "record": Record(0, LIFE, [], entry, [], len(logged)).to_bytes(),
        "archive record": archive._encode(archive.Record("entry", entry[:-2], entry[-2:]))[8:],
    }


def test_format_1_reads_a_plain_batch_and_refuses_the_rest_as_newer(monkeypatch):
    session = SessionState(LIFE, Pipeline(Spec())).to_bytes()
    logged = [
        BATCH._replace(since=0.0).to_bytes(),
        entries.pack_change(entries.Logged(Change("reset", "a"))),
        entries.pack_backfill(BATCH.to_bytes(), session),
    ]
    plain = wrapped(BATCH.to_bytes())
    newer = [("session", session), *(item for data in logged for item in wrapped(data).items())]
    monkeypatch.setattr(snapshot, "VERSIONS", dict.fromkeys(snapshot.VERSIONS, 1))
    for kind, data in plain.items():
        assert snapshot.unpack(kind, data)[1]
    for kind, data in newer:
        with pytest.raises(NewerFormatError):
            snapshot.unpack(kind, data)
