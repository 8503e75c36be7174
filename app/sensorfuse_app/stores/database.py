"""The SQLite file: its schema, its lock, and the threads that read and write it."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from sensorfuse.errors import NewerFormatError, SensorfuseError
from sensorfuse_app.stores.base import StoreError, StoreFull
from sensorfuse_app.stores.room import FULL, Room

T = TypeVar("T")
Work = Callable[[sqlite3.Connection], T]
log = logging.getLogger(__name__)

FILE_NAME = "sensorfuse.db"
VERSION = 3
_APPLICATION = int.from_bytes(b"SFUS")
_FORMAT_1 = f"""
CREATE TABLE sessions (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, epoch TEXT NOT NULL, created REAL NOT NULL,
    seq INTEGER NOT NULL, steps INTEGER NOT NULL, updated REAL NOT NULL, due REAL
);
CREATE INDEX sessions_by_due ON sessions (due) WHERE due IS NOT NULL;
CREATE TABLE specs (session INTEGER PRIMARY KEY, spec BLOB NOT NULL);
CREATE TABLE entries (
    session INTEGER NOT NULL, seq INTEGER NOT NULL, received REAL NOT NULL, steps INTEGER NOT NULL,
    newest REAL NOT NULL, due REAL, key TEXT, digest TEXT, batch BLOB NOT NULL, frame BLOB NOT NULL
);
CREATE UNIQUE INDEX entries_by_seq ON entries (session, seq);
CREATE INDEX entries_by_key ON entries (session, key) WHERE key IS NOT NULL;
CREATE TABLE snapshots (number INTEGER PRIMARY KEY, session INTEGER NOT NULL, seq INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX snapshots_by_session ON snapshots (session);
CREATE TABLE deleted (session INTEGER PRIMARY KEY);
CREATE TABLE kept (name TEXT PRIMARY KEY, value NOT NULL);
PRAGMA application_id = {_APPLICATION};
"""
_FORMAT_2 = """
CREATE TABLE shelf (handle INTEGER PRIMARY KEY AUTOINCREMENT, session INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX shelf_by_session ON shelf (session);
CREATE TABLE roots (session INTEGER PRIMARY KEY, handle INTEGER NOT NULL);
"""
_FORMAT_3 = """
ALTER TABLE sessions ADD status TEXT;
ALTER TABLE sessions ADD last_reading REAL;
ALTER TABLE sessions ADD troubles BLOB;
CREATE INDEX sessions_in_trouble ON sessions (id) WHERE length(troubles);
CREATE TABLE notes (
    version INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL,
    UNIQUE (kind, name)
);
"""
_UPGRADES = (_FORMAT_1, _FORMAT_2, _FORMAT_3)


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def stored_version(path: Path) -> int:
    """The file's format, 0 if it has none yet. It refuses, without writing, a file that this release cannot read."""
    if not path.exists():
        return 0
    try:
        with closing(connect(path, "ro")) as connection:
            version: int = connection.execute("PRAGMA user_version").fetchone()[0]
            ours = connection.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION
            empty = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
    except sqlite3.Error as error:
        raise SensorfuseError(f"{path} cannot be read ({error}); check its permissions, or use a backup") from None
    if not ours and not empty:
        raise SensorfuseError(f"{path} is not a sensorfuse store; name another")
    if version > VERSION:
        raise NewerFormatError(f"{path} has format {version}, and this release reads {VERSION}; upgrade sensorfuse")
    return version


def existing_file(folder: Path) -> Path:
    if not stored_version(folder / FILE_NAME):
        raise SensorfuseError(f"{folder} holds no sensorfuse store; pass the server's folder as --data")
    return folder / FILE_NAME


def lock(folder: Path) -> sqlite3.Connection:
    """Hold the folder until the connection is closed or the process ends. SQLite's lock works on every system."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        connection = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise SensorfuseError(f"cannot write to the folder {folder} ({error}); pass another as --data") from None
    try:
        connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        connection.close()
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        cause = "is in use by another sensorfuse; stop that one" if busy else f"cannot be locked ({error}); mend that"
        raise SensorfuseError(f"the folder {folder} {cause}, or pass another as --data") from None
    return connection


class Reader:
    """Reads never wait for the writer, thanks to the write-ahead log."""

    def __init__(self, path: Path, *, frozen: bool = False) -> None:
        """With `frozen` it sees the store as of its first read, and takes one call at a time."""
        self._near = connect(path, "ro")
        self._far = self._near if frozen else connect(path, "ro")
        if frozen:
            self._near.execute("BEGIN")
        self._thread = ThreadPoolExecutor(1, "sqlite-read")

    def look_up(self, query: str, *parameters: Any) -> list[Any]:
        """For a few small rows through an index, which take less time than a hop to a thread."""
        try:
            return self._near.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"the store cannot be read ({error})") from error

    async def run(self, work: Work[T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, self._far)
        except sqlite3.Error as error:
            raise StoreError(f"the store cannot be read ({error})") from error

    def close(self) -> None:
        self._thread.shutdown()
        self._near.close()
        self._far.close()


_Job = tuple[Work[Any], bool, asyncio.Future[Any]]  # with whether it frees room


class Writer:
    """Group commit: all that arrives during one transaction goes into the next, and shares its fsync."""

    def __init__(self, folder: Path) -> None:
        path = folder / FILE_NAME
        self._lock = lock(folder)
        try:
            self._connection = _prepare(path)
            self._room = Room(path, self._connection)
        except BaseException:
            self._lock.close()
            raise
        self._waiting: list[_Job] = []
        self._busy = self._failing = False
        self._groups: SimpleQueue[list[_Job]] = SimpleQueue()
        self._thread = Thread(target=self._work, name="sqlite-write", daemon=True)
        self._thread.start()

    @property
    def in_doubt(self) -> bool:
        """Whether only a write can show that the next one would succeed."""
        return self._failing or self._room.is_scarce

    def run(self, work: Work[T], *, frees: bool = False) -> asyncio.Future[T]:
        """With `frees`, the work makes room, and is done on a full disk too."""
        future: asyncio.Future[T] = asyncio.Future()
        self._waiting.append((work, frees, future))
        if not self._busy:
            self._busy = True
            future.get_loop().call_soon(self._hand_over)
        return future

    async def close(self) -> None:
        if self._busy:
            with suppress(StoreError):
                await self.run(lambda _: None, frees=True)
        self._groups.put([])
        self._thread.join()
        self._connection.close()
        self._lock.close()

    def _hand_over(self) -> None:
        group, self._waiting = self._waiting, []
        self._busy = bool(group)
        if group:
            self._groups.put(group)

    def _work(self) -> None:
        """A plain thread, since an executor's futures would cost a small group more than its commit."""
        while group := self._groups.get():
            group[0][2].get_loop().call_soon_threadsafe(self._settle, group, self._write(group))

    def _settle(self, group: list[_Job], outcomes: list[Any]) -> None:
        failure = None
        for (_, _, future), outcome in zip(group, outcomes, strict=True):
            if failed := isinstance(outcome, StoreError):
                failure = outcome
            if not future.cancelled():
                future.set_exception(outcome) if failed else future.set_result(outcome)
        if failure and not self._failing:
            log.error("the store cannot be written", extra={"cause": str(failure)})
        elif self._failing and not failure:
            log.info("the store can be written again")
        self._failing = failure is not None
        self._hand_over()

    def _write(self, group: list[_Job]) -> list[Any]:
        """Each job's outcome, which may be a `StoreError`. One that does not fit must not fail the others."""
        try:
            return self._commit(group)
        except StoreFull:
            if len(group) > 1:
                return [outcome for job in group for outcome in self._write([job])]
            return [StoreFull(FULL)]
        except Exception as error:
            return [StoreError(f"the store cannot be written ({error})") for _ in group]

    def _commit(self, group: list[_Job]) -> list[Any]:
        connection = self._connection
        try:
            connection.execute("BEGIN IMMEDIATE")
            outcomes = [work(connection) for work, _, _ in group]
            self._room.claim(frees=all(frees for _, frees, _ in group))
            connection.execute("COMMIT")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_FULL:
                raise StoreFull(FULL) from error
            raise
        finally:
            connection.rollback()
        return outcomes


def _prepare(path: Path) -> sqlite3.Connection:
    version = stored_version(path)
    try:
        connection = connect(path, "rwc")
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 67108864;"
            "PRAGMA cache_size = -16384; PRAGMA fullfsync = ON;"
            # So that nothing is written before `Room` allows it, and deleting does not write all that it deletes.
            "PRAGMA cache_spill = OFF; PRAGMA secure_delete = FAST"
        )
        if version < VERSION:
            connection.executescript(f"BEGIN; {''.join(_UPGRADES[version:])} PRAGMA user_version = {VERSION}; COMMIT")
    except sqlite3.Error as error:
        raise SensorfuseError(f"cannot write to {path} ({error}); free some space, or pass another --data") from None
    return connection
