"""Backups of the SQLite store, and files that appear whole or not at all."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sensorfuse import SensorfuseError
from sensorfuse_app.stores.base import PAGE_BYTES
from sensorfuse_app.stores.database import FILE_NAME, connect, existing_file, lock, stored_version

_FIRST_WITH_DIGEST = 2  # of the store's formats; a backup of an earlier one may lack it
_DIGEST_BYTES = hashlib.sha256().digest_size
_SMALLEST_PAGE = 512  # a bare SQLite file is a whole number of these


@contextmanager
def completed(path: Path) -> Iterator[Path]:
    """A file to write, which takes the name `path` once it is complete and on disk."""
    if path.exists():
        raise SensorfuseError(f"{path} exists already; choose another name, or remove it")
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    partial.touch(0o600)
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def back_up(folder: Path, target: Path) -> None:
    """A copy of one moment, also while the server writes. A digest follows it, which SQLite passes over."""
    source = existing_file(folder)
    with completed(target) as partial:
        _copy(source, partial)
        digest = _digest(partial, partial.stat().st_size)
        with partial.open("ab") as file:
            file.write(digest)


def restore(source: Path, folder: Path) -> None:
    if not (version := stored_version(source)):
        raise SensorfuseError(f"{source} is not a backup; name a file that `sensorfuse backup` wrote")
    if version >= _FIRST_WITH_DIGEST or source.stat().st_size % _SMALLEST_PAGE:
        _check_digest(source)
    with closing(lock(folder)):
        # A write-ahead log that was left behind would be applied to the restored file.
        if any(folder.glob(f"{FILE_NAME}*")):
            raise SensorfuseError(f"{folder} holds a store already; move that folder away, or pass another as --data")
        with completed(folder / FILE_NAME) as partial:
            _copy(source, partial)


def _check_digest(path: Path) -> None:
    size = path.stat().st_size - _DIGEST_BYTES
    with path.open("rb") as file:
        file.seek(size)
        if file.read() != _digest(path, size):
            raise SensorfuseError(f"{path} is damaged, cut short, or not from `sensorfuse backup`; use another copy")


def _digest(path: Path, size: int) -> bytes:
    """Of the file's first so many bytes."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(min(PAGE_BYTES, size - file.tell())):
            digest.update(block)
    return digest.digest()


def _copy(source: Path, target: Path) -> None:
    """It rebuilds every table and index, so the copy is compact and damage to their structure shows."""
    try:
        with closing(connect(source, "ro")) as connection:
            connection.execute("VACUUM INTO ?", (str(target.resolve()),))
    except sqlite3.Error as error:
        raise SensorfuseError(f"{source} cannot be copied ({error}); free some space, or use another copy") from None
