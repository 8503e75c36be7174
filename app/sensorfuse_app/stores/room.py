"""Keeping enough of the disk free that a full store can still make room.

Deleting is itself a write to the write-ahead log, which is reused only once its pages are copied to the database file.
So the store grows only while there is room for both: for a whole log, and for that copy.
"""

import shutil
import sqlite3
from pathlib import Path

from sensorfuse_app.stores.base import StoreFull

FULL = "the store's disk is full; delete sessions, set --retention, or make room"
_LOG_PAGES = 1000  # after which SQLite copies the log, and starts it anew
_SPARE_PAGES = 128  # for what makes room: deleting, and the snapshots that replace old entries
_UNCHECKED_PAGES = 256  # of growth between two looks at the disk
_AMPLE_BYTES = 2**26


class Room:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path, self._connection = path, connection
        self._page_bytes: int = connection.execute("PRAGMA page_size").fetchone()[0]
        self._allowed = self._committed = self._pages()

    @property
    def is_scarce(self) -> bool:
        return self._free() < _AMPLE_BYTES

    def claim(self, *, frees: bool) -> None:
        """Call it before a commit; or `StoreFull`. With `frees`, the transaction may use the spare room."""
        if (pages := self._pages()) > self._allowed:
            log = _LOG_PAGES + pages - self._committed - self._size(f"{self._path}-wal")
            needed = pages - self._size(self._path) + max(0, log) + _SPARE_PAGES * (not frees)
            if (left := self._free() // self._page_bytes - needed) < 0:
                raise StoreFull(FULL)
            self._allowed = pages + (0 if frees else min(left // 2, _UNCHECKED_PAGES))
        self._committed = pages

    def _pages(self) -> int:
        pages: int = self._connection.execute("PRAGMA page_count").fetchone()[0]
        return pages

    def _size(self, file: Path | str) -> int:
        """In pages."""
        return Path(file).stat().st_size // self._page_bytes

    def _free(self) -> int:
        return shutil.disk_usage(self._path.parent).free
