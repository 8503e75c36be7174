"""The forms on the shelf: the catalog, its volumes, and their leaves."""

import zlib
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sensorfuse import Spec, snapshot
from sensorfuse.arrays import Matrix
from sensorfuse.errors import NewerFormatError, SnapshotError
from sensorfuse_app.sessions.frames import Path
from sensorfuse_app.sessions.history.episodes import Ended, Index, Page
from sensorfuse_app.sessions.history.summary import FIRST, LAST, LAST_SEQ, ROWS, is_summarised, summarise
from sensorfuse_app.sessions.history.table import Table, join
from sensorfuse_app.stores.base import Life, Store
from sensorfuse_app.stores.compression import compressed, expanded

LEAF_ROWS = 128  # a bucket's edge costs one leaf's rows, and each leaf costs a summary and a write
VOLUME_LEAVES = 256  # the last volume is written again with each new leaf, and a long range reads every volume
_CHECKSUM_BYTES = 4


class Gone(Exception):
    """Something on the shelf was replaced after the catalog was read, or is damaged."""


class Checkpoint(NamedTuple):
    """The pipeline as it was after an entry, from which a backfill can start."""

    seq: int
    steps: int
    newest: float
    handle: int


class Volume(NamedTuple):
    """Consecutive leaves with the same columns."""

    paths: tuple[Path, ...]
    handles: list[int]
    summary: Table  # a row for each leaf

    def take(self, leaves: slice) -> "Volume":
        return Volume(self.paths, self.handles[leaves], self.summary.take(leaves))

    def to_bytes(self) -> bytes:
        fields = {"paths": self.paths, "summarised": self.summary.paths}
        return snapshot.pack(
            "volume", fields, {"handles": np.array(self.handles, np.int64), "summary": self.summary.cells}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Volume":
        fields, arrays = _unpack("volume", data)
        summary = Table(tuple(map(tuple, fields["summarised"])), arrays["summary"])
        return cls(tuple(map(tuple, fields["paths"])), arrays["handles"].tolist(), summary)

    def listing(self, handle: int) -> list[float]:
        line = self.summary.line
        return [handle, line(FIRST)[0], line(LAST)[-1], line(LAST_SEQ)[-1], line(ROWS).sum()]


class Listing(NamedTuple):
    """The catalog's lines, with a place for each volume."""

    handle: Any
    first: Any
    last: Any
    last_seq: Any
    rows: Any


class Catalog(NamedTuple):
    handle: int = 0
    seq: int = 0  # the entries up to this are on the shelf
    spec: dict[str, Any] | None = None  # as of then
    revised: int = 0  # the last of them that revised rows
    thinned: int = 0  # those up to this have lost the revisions that later ones replaced
    checkpoints: tuple[Checkpoint, ...] = ()
    volumes: Matrix = np.empty((0, len(Listing._fields)))
    episodes: Index = Index()  # in a catalog of format 1, it has yet to catch up

    @property
    def listing(self) -> Listing:
        return Listing(*self.volumes.T)

    def to_bytes(self) -> bytes:
        fields = {name: value for name, value in self._asdict().items() if name not in ("handle", "volumes")}
        return snapshot.pack("catalog", fields, {"volumes": self.volumes})


class Shelved(NamedTuple):
    """One session's part of the shelf. Reading volumes, leaves and episodes may raise `Gone`."""

    store: Store
    life: Life

    async def catalog(self) -> Catalog:
        """An empty one in the place of one that is damaged."""
        handle, tried = await self.store.root(self.life), 0
        while handle != tried:
            try:
                fields, arrays = _unpack("catalog", (await self.fetch([handle]))[0])
            except Gone:
                handle, tried = await self.store.root(self.life), handle
            else:
                fields["checkpoints"] = tuple(map(Checkpoint._make, fields["checkpoints"]))
                fields["episodes"] = Index.from_fields(fields.get("episodes", ()))
                return Catalog(handle, **fields, volumes=arrays["volumes"])
        return Catalog(handle)

    async def volumes(self, handles: Any) -> list[Volume]:
        return [Volume.from_bytes(data) for data in await self.fetch([int(handle) for handle in handles])]

    async def episodes(self, pages: Sequence[Page]) -> list[Ended]:
        found = await self.fetch([page.handle for page in pages])
        return [Ended(*one) for data in found for one in _unpack("episodes", data)[0]["ended"]]

    async def shelve_episodes(self, held: Sequence[Ended]) -> Page:
        (handle,) = await self.store.shelve(self.life, [snapshot.pack("episodes", {"ended": held}, {})])
        return Page.of(handle, held)

    async def fetch(self, handles: Sequence[int]) -> list[bytes]:
        found = [data for data in await self.store.fetch(self.life, handles) if data] if handles else []
        if len(found) < len(handles):
            raise Gone
        return found


def to_leaves(table: Table, spec: Spec) -> tuple[list[bytes], Table]:
    """With their summaries. A leaf is bare numbers, row by row, and a checksum: its volume names the columns."""
    starts = np.arange(0, table.rows, LEAF_ROWS)
    leaves = (table.cells[:, start : start + LEAF_ROWS].T.astype("<f8").tobytes() for start in starts)
    return [compressed(leaf + _checksum(leaf)) for leaf in leaves], summarise(table, starts, spec)


def from_leaves(layouts: Sequence[tuple[Path, ...]], leaves: Sequence[bytes], *, summarised: bool = False) -> Table:
    """With `summarised`, only the columns that a summary needs."""
    tables = []
    for paths, alike in groupby(zip(layouts, leaves, strict=True), lambda pair: pair[0]):
        data = b"".join([_checked(leaf) for _, leaf in alike])
        places = [place for place, path in enumerate(paths) if not summarised or is_summarised(path)]
        cells = np.frombuffer(data, "<f8").reshape(-1, len(paths)).T
        tables.append(Table(tuple(paths[place] for place in places), np.array([cells[place] for place in places])))
    return join(tables)


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little")


def _checked(leaf: bytes) -> memoryview:
    try:
        leaf = expanded(leaf)
    except SnapshotError:
        raise Gone from None
    if _checksum(data := memoryview(leaf)[:-_CHECKSUM_BYTES]) != leaf[-_CHECKSUM_BYTES:]:
        raise Gone
    return data


def _unpack(kind: str, data: bytes) -> tuple[dict[str, Any], Any]:
    try:
        return snapshot.unpack(kind, data)
    except NewerFormatError:
        raise
    except SnapshotError:
        raise Gone from None
