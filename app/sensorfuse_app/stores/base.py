"""What the sessions need from storage: for each, a log that is appended to conditionally, and snapshots."""

import asyncio
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from typing import Literal, NamedTuple, Protocol

from sensorfuse import SensorfuseError

PAGE_BYTES = 4 * 2**20  # a read stops after the entry that passes this
KEPT_SNAPSHOTS = 2  # so that a damaged one has a stand-in even when retention has cut the log

Rising = Literal["received", "steps", "newest"]  # the fields of an entry that never fall along the log


class StoreError(SensorfuseError):
    """The store cannot be used now. A write that fails so may or may not have happened."""


class StoreFull(StoreError):
    """Nothing was written, for want of room. Reading, deleting and compacting still work."""


class Conflict(Exception):
    """Nothing was written, because the session is not as the writer last saw it."""


class Life(NamedTuple):
    """A session from its creation to its deletion."""

    id: str
    epoch: str
    created: float


class Health(NamedTuple):
    """What the list of sessions shows of one, as of its last entry."""

    status: str
    last_reading: float | None  # the server's clock
    troubles: bytes  # the JSON of its open episodes; empty if it has none


class Head(NamedTuple):
    life: Life
    seq: int
    steps: int
    updated: float
    health: Health | None = None  # None before the first entry, and after one from before format 3


class Entry(NamedTuple):
    """A batch and its result, or a notice of a timeout or of a change."""

    seq: int
    received: float  # the server's clock
    steps: int  # rows in the session after this entry
    newest: float  # the time of the last of them; -inf when there is none
    due: float | None  # when a sensor times out, if nothing more arrives
    key: str | None  # the idempotency key
    digest: str | None  # of the request that carried the key
    batch: bytes  # what led to it, as `sessions.entries` reads it; empty in the notice of a timeout
    frame: bytes  # the JSON that was published


class Snapshot(NamedTuple):
    seq: int
    data: bytes


class Note(NamedTuple):
    version: int  # above 0, and never the same twice
    data: bytes


class Store(Protocol):
    """A write returns once it is durable. Any call may raise `StoreError`. A life that has ended reads as empty."""

    shared: bool  # whether other processes write to it too
    rewrites: bool  # whether `rewrite` does anything

    async def create(self, life: Life, spec: bytes, first: Entry | None = None, health: Health | None = None) -> None:
        """Start a session together with its first entry, whatever that one's seq; `Conflict` if the id is taken."""

    async def append(self, life: Life, entry: Entry, health: Health | None = None) -> None:
        """`Conflict` unless the life goes on and its last entry is the one before this."""

    async def delete(self, session_id: str) -> bool:
        """Whether there was such a session."""

    async def head(self, session_id: str) -> Head | None: ...

    async def heads(self, after: str, limit: int, *, troubled: bool = False, search: str = "") -> list[Head]:
        """The sessions whose ids sort after `after` and hold `search` in any letter case, in order.

        With `troubled`, only those that have troubles, at a cost that does not grow with the others.
        """

    async def add_health(self, life: Life, health: Health) -> None:
        """For a session whose last entry came without. One that has come with since stands."""

    async def count(self) -> int: ...

    async def spec(self, life: Life) -> bytes | None: ...

    async def read(self, life: Life, after: int, limit: int) -> list[Entry]:
        """Up to `limit` consecutive entries, from the oldest that is kept and has a seq above `after`."""

    async def seek(self, life: Life, field: Rising, value: float) -> int | None:
        """The seq of the first kept entry whose field is at least `value`."""

    async def recall(self, life: Life, key: str) -> Entry | None:
        """The entry with this idempotency key. It must be asked before such an entry is written."""

    async def trim(self, life: Life, through: int) -> None:
        """Drop the entries up to this seq, except the session's last."""

    async def compact(self, life: Life, snapshot: Snapshot, through: int) -> None:
        """Make this every kept snapshot, and trim the entries up to a seq that it has reached."""

    async def save_snapshot(self, life: Life, snapshot: Snapshot) -> None:
        """One that is behind the latest is dropped: a replica may have sat on an old copy of the session."""

    async def snapshots(self, life: Life) -> list[Snapshot]:
        """The last `KEPT_SNAPSHOTS` that were saved, the latest first."""

    async def rewrite(self, life: Life, entries: Sequence[Entry]) -> None:
        """Put these consecutive entries in the place of those with their seqs, if the store can and still has them."""

    async def shelve(self, life: Life, blobs: Sequence[bytes]) -> list[int]:
        """Keep data that is derived from the log. Returns a handle for each, which is above 0 and never used again."""

    async def fetch(self, life: Life, handles: Sequence[int]) -> list[bytes | None]:
        """What was shelved, or None for what is gone."""

    async def unshelve(self, life: Life, handles: Sequence[int]) -> None: ...

    async def root(self, life: Life) -> int:
        """The handle from which all that is shelved can be found; 0 if there is none."""

    async def move_root(self, life: Life, old: int, new: int) -> None:
        """`Conflict` unless the root is still `old`."""

    async def overdue(self, now: float, limit: int) -> list[str]:
        """Sessions whose last entry is due; `limit` is how many the caller would like at least, if there are so many.

        Each keeps coming up, at some replica, for as long as it is due.
        """

    def watch(self, session_id: str) -> AbstractAsyncContextManager[asyncio.Event]:
        """An event that is set when the session changes. On a shared store a wake-up can be lost, so poll as well."""

    async def keep(self, name: str, value: str) -> str:
        """The first value that was ever offered under this name."""

    async def notes(self, kind: str) -> list[str]:
        """The names of the notes: small data that replicas share beside the log. Names are formed as ids are."""

    async def note(self, kind: str, name: str) -> Note | None: ...

    async def write_note(self, kind: str, name: str, replaced: int, data: bytes) -> int:
        """Its new version. `Conflict` unless it still has the version `replaced`, or that is 0 and there is none."""

    async def drop_note(self, kind: str, name: str, version: int) -> None:
        """Unless it has been written since that version."""

    async def check(self) -> None:
        """Raise `StoreError` unless a write would succeed."""

    async def close(self) -> None: ...
