"""The embedded store: one SQLite file, used by one server."""

import asyncio
from bisect import bisect_left
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path
from sqlite3 import Connection
from typing import Any, TypeVar

from sensorfuse_app.stores import shelf
from sensorfuse_app.stores.base import (
    KEPT_SNAPSHOTS,
    PAGE_BYTES,
    Conflict,
    Entry,
    Head,
    Health,
    Life,
    Note,
    Rising,
    Snapshot,
    StoreError,
)
from sensorfuse_app.stores.compression import SHORTEST, compressed, expanded
from sensorfuse_app.stores.database import FILE_NAME, Reader, Work, Writer, existing_file

T = TypeVar("T")

_LIFE = "FROM sessions WHERE id = ? AND epoch = ?"
_OF_LIFE = f"session = (SELECT number {_LIFE})"
_HEAD, _HEALTH = "id, epoch, created, seq, steps, updated", "status, last_reading, troubles"
_FIRST_WITH_HEALTH = 3  # of the formats; an earlier one stays as it is when it is only read
_NO_HEALTH = (None, None, None)
_ENTRIES = f"SELECT {', '.join(Entry._fields)} FROM entries WHERE {_OF_LIFE}"
_INSERT = f"INSERT INTO entries SELECT number{', ?' * len(Entry._fields)} {_LIFE}"
_ADVANCE = (
    f"UPDATE sessions SET (seq, steps, updated, due, {_HEALTH}) = (?, ?, ?, ?, ?, ?, ?) "
    "WHERE id = ? AND epoch = ? AND seq = ?"
)
_NOTE = "FROM notes WHERE kind = ? AND name = ?"
_DROPPED_AT_ONCE = 1000  # a long history goes in pieces, between other sessions' writes


class SqliteStore:
    shared = False
    rewrites = True

    def __init__(self, folder: Path, *, read_only: bool = False) -> None:
        """With `read_only` it takes no lock, and sees one moment of a running server's store."""
        self._writer = None if read_only else Writer(folder)
        self._reader = Reader(existing_file(folder) if read_only else folder / FILE_NAME, frozen=read_only)
        self._count: int = self._reader.look_up("SELECT count(*) FROM sessions")[0][0]
        has_health = self._reader.look_up("PRAGMA user_version")[0][0] >= _FIRST_WITH_HEALTH
        self._heads = f"SELECT {_HEAD}, {_HEALTH if has_health else 'NULL'} FROM sessions"
        self._watchers: defaultdict[str, set[asyncio.Event]] = defaultdict(set)

    async def create(self, life: Life, spec: bytes, first: Entry | None = None, health: Health | None = None) -> None:
        if not await self._write(partial(_create, life, spec, first, health)):
            raise Conflict
        self._count += 1
        self._wake(life.id)

    async def append(self, life: Life, entry: Entry, health: Health | None = None) -> None:
        if not await self._write(partial(_append, life, entry, health)):
            raise Conflict
        self._wake(life.id)

    async def delete(self, session_id: str) -> bool:
        if not await self._write(partial(_delete, session_id), frees=True):
            return False
        self._count -= 1
        self._wake(session_id)
        while await self._write(_clear_deleted, frees=True):
            pass
        return True

    async def head(self, session_id: str) -> Head | None:
        rows = self._reader.look_up(f"{self._heads} WHERE id = ?", session_id)
        return _head(rows[0]) if rows else None

    async def heads(self, after: str, limit: int, *, troubled: bool = False, search: str = "") -> list[Head]:
        which = "INDEXED BY sessions_in_trouble WHERE length(troubles) AND" if troubled else "WHERE"
        query = f"{self._heads} {which} id > ? AND instr(lower(id), ?) ORDER BY id LIMIT ?"
        return await self._reader.run(lambda db: list(map(_head, db.execute(query, (after, search.lower(), limit)))))

    async def add_health(self, life: Life, health: Health) -> None:
        query = f"UPDATE sessions SET ({_HEALTH}) = (?, ?, ?) WHERE id = ? AND epoch = ? AND status IS NULL"
        await self._write(lambda db: db.execute(query, (*health, life.id, life.epoch)).rowcount)

    async def count(self) -> int:
        return self._count

    async def spec(self, life: Life) -> bytes | None:
        rows = self._reader.look_up(f"SELECT spec FROM specs WHERE {_OF_LIFE}", life.id, life.epoch)
        return rows[0][0] if rows else None

    async def read(self, life: Life, after: int, limit: int) -> list[Entry]:
        return await self._reader.run(partial(_read, life, after, limit))

    async def seek(self, life: Life, field: Rising, value: float) -> int | None:
        return await self._reader.run(partial(_seek, life, field, value))

    async def recall(self, life: Life, key: str) -> Entry | None:
        rows = self._reader.look_up(f"{_ENTRIES} AND key = ?", life.id, life.epoch, key)
        return _entry(rows[0]) if rows else None

    async def trim(self, life: Life, through: int) -> None:
        while await self._write(partial(_trim, life, through), frees=True):
            pass

    async def compact(self, life: Life, snapshot: Snapshot, through: int) -> None:
        await self._write(partial(_compact, life, snapshot, through), frees=True)
        await self.trim(life, through)

    async def save_snapshot(self, life: Life, snapshot: Snapshot) -> None:
        await self._write(partial(_save_snapshot, life, snapshot))

    async def snapshots(self, life: Life) -> list[Snapshot]:
        query = f"SELECT seq, data FROM snapshots WHERE {_OF_LIFE} ORDER BY number DESC"
        return await self._reader.run(lambda db: [Snapshot(*row) for row in db.execute(query, life[:2])])

    async def rewrite(self, life: Life, entries: Sequence[Entry]) -> None:
        await self._write(partial(_rewrite, life, entries))

    async def shelve(self, life: Life, blobs: Sequence[bytes]) -> list[int]:
        handles = []
        for page in shelf.pages(blobs):
            handles += await self._write(partial(shelf.put, life, page))
        return handles

    async def fetch(self, life: Life, handles: Sequence[int]) -> list[bytes | None]:
        return await self._reader.run(partial(shelf.get, life, handles))

    async def unshelve(self, life: Life, handles: Sequence[int]) -> None:
        for start in range(0, len(handles), _DROPPED_AT_ONCE):
            await self._write(partial(shelf.drop, life, handles[start : start + _DROPPED_AT_ONCE]), frees=True)

    async def root(self, life: Life) -> int:
        rows = self._reader.look_up(f"SELECT handle FROM roots WHERE {_OF_LIFE}", life.id, life.epoch)
        return rows[0][0] if rows else 0

    async def move_root(self, life: Life, old: int, new: int) -> None:
        if not await self._write(partial(shelf.move_root, life, old, new)):
            raise Conflict

    async def overdue(self, now: float, limit: int) -> list[str]:
        rows = self._reader.look_up("SELECT id FROM sessions WHERE due <= ? ORDER BY due LIMIT ?", now, limit)
        return [session_id for (session_id,) in rows]

    @asynccontextmanager
    async def watch(self, session_id: str) -> AsyncIterator[asyncio.Event]:
        event = asyncio.Event()
        self._watchers[session_id].add(event)
        try:
            yield event
        finally:
            self._watchers[session_id].remove(event)
            if not self._watchers[session_id]:
                del self._watchers[session_id]

    async def keep(self, name: str, value: str) -> str:
        query = "SELECT value FROM kept WHERE name = ?"
        if not self._reader.look_up(query, name):
            await self._write(lambda db: db.execute("INSERT OR IGNORE INTO kept VALUES (?, ?)", (name, value)).rowcount)
        return str(self._reader.look_up(query, name)[0][0])

    async def notes(self, kind: str) -> list[str]:
        query = "SELECT name FROM notes WHERE kind = ?"
        return await self._reader.run(lambda db: [name for (name,) in db.execute(query, (kind,))])

    async def note(self, kind: str, name: str) -> Note | None:
        rows = self._reader.look_up(f"SELECT version, data {_NOTE}", kind, name)
        return Note(*rows[0]) if rows else None

    async def write_note(self, kind: str, name: str, replaced: int, data: bytes) -> int:
        if not (version := await self._write(partial(_write_note, kind, name, replaced, data))):
            raise Conflict
        return version

    async def drop_note(self, kind: str, name: str, version: int) -> None:
        await self._write(lambda db: db.execute(f"DELETE {_NOTE} AND version = ?", (kind, name, version)).rowcount)

    async def check(self) -> None:
        if self._writer is None or self._writer.in_doubt:
            await self._write(_probe)

    async def close(self) -> None:
        self._reader.close()
        if self._writer:
            await self._writer.close()

    def _write(self, work: Work[T], *, frees: bool = False) -> asyncio.Future[T]:
        if self._writer is None:
            raise StoreError("the store was opened for reading")
        return self._writer.run(work, frees=frees)

    def _wake(self, session_id: str) -> None:
        for event in self._watchers.get(session_id, ()):
            event.set()


def _head(row: Any) -> Head:
    return Head._make([Life(*row[:3]), *row[3:6], Health(*row[6:]) if row[6] else None])


def _row(life: Life, entry: Entry) -> tuple[Any, ...]:
    if len(entry.batch) + len(entry.frame) < SHORTEST:
        return (*entry, life.id, life.epoch)
    return (*entry[:-2], compressed(entry.batch), compressed(entry.frame), life.id, life.epoch)


def _entry(row: Any) -> Entry:
    return Entry._make((*row[:-2], expanded(row[-2]), expanded(row[-1])))


def _create(life: Life, spec: bytes, first: Entry | None, health: Health | None, db: Connection) -> bool:
    row = (*life, first.seq - 1 if first else 0, life.created)
    added = db.execute(f"INSERT OR IGNORE INTO sessions ({_HEAD}) VALUES (?, ?, ?, ?, 0, ?)", row)
    if not added.rowcount:
        return False
    db.execute("INSERT INTO specs VALUES (?, ?)", (added.lastrowid, spec))
    return first is None or _append(life, first, health, db)


def _append(life: Life, entry: Entry, health: Health | None, db: Connection) -> bool:
    advance = (
        entry.seq,
        entry.steps,
        entry.received,
        entry.due,
        *(health or _NO_HEALTH),
        life.id,
        life.epoch,
        entry.seq - 1,
    )
    if not db.execute(_ADVANCE, advance).rowcount:
        return False
    db.execute(_INSERT, _row(life, entry))
    return True


def _write_note(kind: str, name: str, replaced: int, data: bytes, db: Connection) -> int | None:
    if (db.execute(f"SELECT version {_NOTE}", (kind, name)).fetchone() or (0,))[0] != replaced:
        return None
    return db.execute("REPLACE INTO notes VALUES (NULL, ?, ?, ?)", (kind, name, data)).lastrowid


def _rewrite(life: Life, entries: Sequence[Entry], db: Connection) -> None:
    """An update would leave each page as empty as it made it. Inserted anew, the entries lie close together."""
    which = f"FROM entries WHERE {_OF_LIFE} AND seq BETWEEN ? AND ?"
    span = (life.id, life.epoch, entries[0].seq, entries[-1].seq)
    kept = {seq for (seq,) in db.execute(f"SELECT seq {which}", span)}
    db.execute(f"DELETE {which}", span)
    db.executemany(_INSERT, [_row(life, entry) for entry in entries if entry.seq in kept])


def _delete(session_id: str, db: Connection) -> bool:
    if not (number := db.execute("SELECT number FROM sessions WHERE id = ?", (session_id,)).fetchone()):
        return False
    db.execute("DELETE FROM sessions WHERE number = ?", number)
    db.execute("DELETE FROM specs WHERE session = ?", number)
    db.execute("DELETE FROM snapshots WHERE session = ?", number)
    db.execute("DELETE FROM roots WHERE session = ?", number)
    db.execute("INSERT INTO deleted VALUES (?)", number)
    return True


def _clear_deleted(db: Connection) -> bool:
    """Drop some entries of deleted sessions, also of any that a crash interrupted. Whether more may remain."""
    if any(_drop(db, "session IN (SELECT session FROM deleted)", (), table) for table in ("entries", "shelf")):
        return True
    db.execute("DELETE FROM deleted")
    return False


def _trim(life: Life, through: int, db: Connection) -> bool:
    return _drop(
        db, f"{_OF_LIFE} AND seq <= min(?, (SELECT seq - 1 {_LIFE})) ORDER BY seq", (*life[:2], through, *life[:2])
    )


def _compact(life: Life, snapshot: Snapshot, through: int, db: Connection) -> None:
    """In one transaction, the snapshots can take the pages of the first entries that they replace."""
    _trim(life, through, db)
    for _ in range(KEPT_SNAPSHOTS):
        _save_snapshot(life, snapshot, db)


def _probe(db: Connection) -> None:
    """A write that is large enough not to fit where a batch did not. It keeps none of the room."""
    db.execute("REPLACE INTO kept VALUES ('probe', randomblob(65536))")
    db.execute("DELETE FROM kept WHERE name = 'probe'")


def _drop(db: Connection, which: str, parameters: tuple[Any, ...], table: str = "entries") -> bool:
    query = f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE {which} LIMIT {_DROPPED_AT_ONCE})"
    return db.execute(query, parameters).rowcount == _DROPPED_AT_ONCE


def _save_snapshot(life: Life, snapshot: Snapshot, db: Connection) -> None:
    if db.execute(f"SELECT 1 FROM snapshots WHERE {_OF_LIFE} AND seq > ?", (*life[:2], snapshot.seq)).fetchone():
        return
    db.execute(f"INSERT INTO snapshots SELECT NULL, number, ?, ? {_LIFE}", (*snapshot, life.id, life.epoch))
    old = f"SELECT number FROM snapshots WHERE {_OF_LIFE} ORDER BY number DESC LIMIT -1 OFFSET {KEPT_SNAPSHOTS}"
    db.execute(f"DELETE FROM snapshots WHERE number IN ({old})", life[:2])


def _read(life: Life, after: int, limit: int, db: Connection) -> list[Entry]:
    entries, size = [], 0
    with closing(db.execute(f"{_ENTRIES} AND seq > ? ORDER BY seq LIMIT ?", (*life[:2], after, limit))) as rows:
        for row in rows:
            entries.append(entry := _entry(row))
            if (size := size + len(entry.batch) + len(entry.frame)) > PAGE_BYTES:
                break
    return entries


def _seek(life: Life, field: Rising, value: float, db: Connection) -> int | None:
    """Bisection along the log, which spares every append an index on each of these fields."""

    def first_from(seq: int) -> Any:
        query = f"SELECT seq, {field} FROM entries WHERE {_OF_LIFE} AND seq >= ? ORDER BY seq LIMIT 1"
        return db.execute(query, (life.id, life.epoch, seq)).fetchone()

    def reached(seq: int) -> bool:
        return not (row := first_from(seq)) or row[1] >= value

    (last,) = db.execute(f"SELECT seq {_LIFE}", life[:2]).fetchone() or (0,)
    row = first_from(bisect_left(range(last + 1), True, key=reached))
    return row[0] if row else None
