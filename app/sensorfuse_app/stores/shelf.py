"""The SQLite store's shelf: data that is derived from a session's log, found by handles."""

from collections.abc import Iterator, Sequence
from sqlite3 import Connection

from sensorfuse_app.stores.base import PAGE_BYTES, Life


def pages(blobs: Sequence[bytes]) -> Iterator[Sequence[bytes]]:
    """Much data goes in pieces, between other sessions' writes."""
    start, size = 0, 0
    for stop, blob in enumerate(blobs, 1):
        if (size := size + len(blob)) > PAGE_BYTES or stop == len(blobs):
            yield blobs[start:stop]
            start, size = stop, 0


def put(life: Life, blobs: Sequence[bytes], db: Connection) -> list[int]:
    """A life that has ended keeps nothing, and its handles lead nowhere."""
    if (session := _number(life, db)) is None:
        return [0] * len(blobs)
    return [db.execute("INSERT INTO shelf VALUES (NULL, ?, ?)", (session, blob)).lastrowid or 0 for blob in blobs]


def get(life: Life, handles: Sequence[int], db: Connection) -> list[bytes | None]:
    # The + keeps SQLite from walking through all of the session's rows by that index.
    query = "SELECT handle, data FROM shelf WHERE handle IN (SELECT value FROM json_each(?)) AND +session = ?"
    found = dict(db.execute(query, (str(list(handles)), _number(life, db))))
    return [found.get(handle) for handle in handles]


def drop(life: Life, handles: Sequence[int], db: Connection) -> None:
    session = _number(life, db)
    db.executemany("DELETE FROM shelf WHERE handle = ? AND session = ?", [(handle, session) for handle in handles])


def move_root(life: Life, old: int, new: int, db: Connection) -> bool:
    if (session := _number(life, db)) is None:
        return False
    db.execute("INSERT OR IGNORE INTO roots VALUES (?, 0)", (session,))
    return bool(
        db.execute("UPDATE roots SET handle = ? WHERE session = ? AND handle = ?", (new, session, old)).rowcount
    )


def _number(life: Life, db: Connection) -> int | None:
    row = db.execute("SELECT number FROM sessions WHERE id = ? AND epoch = ?", life[:2]).fetchone()
    return row[0] if row else None
