"""Sessions as a file that any store can take in: for moving them, and as the backup of a NATS store.

The file is gzip around records, each an 8-byte length and a versioned, checksummed `snapshot.pack`. A session is one
`session` record, its health, its entries, and its snapshots. An `end` record shows that nothing was cut off.
"""

import gzip
import re
import time
import zlib
from collections.abc import AsyncIterator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensorfuse import SensorfuseError, SnapshotError, snapshot
from sensorfuse.spec import ID_PATTERN
from sensorfuse_app.stores.base import Conflict, Entry, Head, Health, Life, Snapshot, Store
from sensorfuse_app.stores.files import completed

IMPORTED = "imported"  # a note for each session, with the time before which its readings are old data to notifications
_KIND = "archive record"
_LONGEST_RECORD = 2**32


class Record(NamedTuple):
    kind: str
    fields: Sequence[Any]
    blobs: Sequence[bytes] = ()


async def export_sessions(store: Store, ids: Sequence[str], path: Path) -> int:
    """Write these sessions, or all. Each is taken as of one moment, also beside a running server."""
    count = 0
    with completed(path) as partial, gzip.open(partial, "wb", compresslevel=1) as file:
        async for head in _heads(store, ids):
            async for record in _session_records(store, head.life):
                file.write(_encode(record))
            count += 1
        file.write(_encode(Record("end", ())))
    return count


async def import_sessions(store: Store, path: Path) -> int:
    """The file is checked to its end, and every id found free, before anything is written."""
    ids = [record.fields[0] for record in _read(path) if record.kind == "session"]
    for session_id in ids:
        if await store.head(session_id):
            raise SensorfuseError(f"session {session_id!r} exists already, so nothing was imported; delete it first")
    made: list[str] = []
    try:
        await _write_all(store, _read(path), made)
    except BaseException as error:
        for session_id in made:
            await store.delete(session_id)
        if isinstance(error, Conflict):
            raise SensorfuseError("a server wrote to a session during its import, which was undone; retry") from None
        raise
    return len(ids)


async def _heads(store: Store, ids: Sequence[str]) -> AsyncIterator[Head]:
    for session_id in dict.fromkeys(ids):
        if not re.fullmatch(ID_PATTERN, session_id) or not (head := await store.head(session_id)):
            raise SensorfuseError(f"there is no session {session_id!r}; name no ids to export all")
        yield head
    after = ""
    while not ids and (heads := await store.heads(after, 1000)):
        for head in heads:
            yield head
        after = heads[-1].life.id


async def _session_records(store: Store, life: Life) -> AsyncIterator[Record]:
    changed = SensorfuseError(f"session {life.id!r} was deleted or trimmed during the export; run it again")
    # The snapshots come first, so that none is ahead of the entries that go with them.
    snapshots, spec, head = await store.snapshots(life), await store.spec(life), await store.head(life.id)
    if spec is None or head is None or head.life != life:
        raise changed
    yield Record("session", life, [spec])
    if head.health:
        yield Record("health", head.health[:-1], head.health[-1:])
    seq, reach = 0, snapshots[0].seq if snapshots else 0
    while seq < head.seq:
        entries = await store.read(life, seq, min(1000, head.seq - seq))
        if not entries or entries[0].seq > (seq or reach) + 1:
            raise changed
        for entry in entries:
            yield Record("entry", entry[:-2], entry[-2:])
        seq = entries[-1].seq
    for saved in reversed(snapshots):
        yield Record("snapshot", [saved.seq], [saved.data])


async def _write_all(store: Store, records: Iterator[Record], made: list[str]) -> None:
    record = next(records)
    while record.kind == "session":
        life, spec = Life(*record.fields), record.blobs[0]
        health = None
        if (record := next(records)).kind == "health":
            health, record = Health._make([*record.fields, *record.blobs]), next(records)
        # The first entry goes with the creation, because after retention its seq is not 1.
        first = _entry(record) if record.kind == "entry" else None
        earlier = await store.note(IMPORTED, life.id)
        await store.write_note(IMPORTED, life.id, earlier.version if earlier else 0, b"%r" % time.time())
        await store.create(life, spec, first, health)
        made.append(life.id)
        if first:
            record = next(records)
        while record.kind in ("entry", "snapshot"):
            if record.kind == "entry":
                await store.append(life, _entry(record), health)
            else:
                await store.save_snapshot(life, Snapshot(record.fields[0], record.blobs[0]))
            record = next(records)


def _entry(record: Record) -> Entry:
    return Entry._make([*record.fields, *record.blobs])


def _encode(record: Record) -> bytes:
    arrays = {str(index): np.frombuffer(blob, np.uint8) for index, blob in enumerate(record.blobs)}
    version = None if record.kind == "health" else snapshot.version_holding(*record.blobs)
    data = snapshot.pack(_KIND, {"kind": record.kind, "fields": record.fields}, arrays, version)
    return len(data).to_bytes(8, "little") + data


def _read(path: Path) -> Iterator[Record]:
    try:
        with gzip.open(path) as file:
            while 0 < (length := int.from_bytes(file.read(8), "little")) < _LONGEST_RECORD:
                fields, arrays = snapshot.unpack(_KIND, file.read(length))
                record = Record(fields["kind"], fields["fields"], [array.tobytes() for array in arrays.values()])
                if record.kind == "session" and not _is_sound(Life(*record.fields)):
                    break
                yield record
                if record.kind == "end":
                    return
    except (gzip.BadGzipFile, EOFError, zlib.error):
        pass
    raise SnapshotError(f"{path} is damaged, cut short, or not from `sensorfuse export`; use another copy")


def _is_sound(life: Life) -> bool:
    """Both names become part of NATS subjects."""
    return bool(re.fullmatch(ID_PATTERN, life.id) and re.fullmatch("[0-9a-f]+", life.epoch))
