"""The streams, their subjects, and the form of a message in the log."""

import secrets
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse import snapshot
from sensorfuse.arrays import Arrays
from sensorfuse.errors import NewerFormatError, SensorfuseError
from sensorfuse_app.stores.base import Entry, Head, Health, Life
from sensorfuse_app.stores.jetstream.streams import NEEDS_MAX_BYTES, NO_STREAM, NOT_CLUSTERED, Message, Streams

VERSION = 1
LOG, PARTS, KEYS, ALARMS = "SENSORFUSE_LOG", "SENSORFUSE_PARTS", "SENSORFUSE_KEYS", "SENSORFUSE_ALARMS"
PARKED = "SENSORFUSE_PARKED"
SECOND = 10**9
_FORMAT = "sensorfuse_format"
_STREAMS: dict[str, dict[str, Any]] = {
    LOG: {"subjects": ["sensorfuse.log.*"], "allow_direct": True},
    PARTS: {"subjects": ["sensorfuse.part.>", "sensorfuse.kept.*"]},
    KEYS: {"subjects": ["sensorfuse.key.>"], "max_age": 3600 * SECOND, "max_msgs_per_subject": 1},
    ALARMS: {"subjects": ["sensorfuse.alarm.*"], "retention": "workqueue", "max_msgs_per_subject": 1},
}
# Of --store-max-bytes. The log's large entries, and the index of history, are among the parts.
_SHARES = {LOG: 0.45, PARTS: 0.45, KEYS: 0.05, ALARMS: 0.05}
_PARKED_BYTES = 2**26


def subject(kind: str, session_id: str, *rest: object) -> str:
    """An id may hold dots, which would split a subject, and never holds a tilde."""
    return ".".join(["sensorfuse", kind, session_id.replace(".", "~"), *map(str, rest)])


def part(life: Life, *rest: object) -> str:
    return subject("part", life.id, life.epoch, *rest)


def own_subject(kind: str, name: str) -> str:
    """For what belongs to no life. No id starts with a dot, so none is taken for the kind."""
    return subject("part", f".{kind}", name.replace(".", "~"))


def own_name(own: str) -> str:
    return own.rpartition(".")[2].replace("~", ".")


def session_of(name: str) -> str:
    return name.split(".")[2].replace("~", ".")


async def set_up(streams: Streams, replicas: int | None, max_bytes: int | None) -> None:
    """Create the streams that are missing. Those that exist keep their settings, which operators may have tuned."""
    for name, settings in _STREAMS.items():
        info = await streams.api(f"STREAM.INFO.{name}", {}, NO_STREAM)
        bound = _bounded(int(max_bytes * _SHARES[name]) or 1) if max_bytes else {}
        for copies in [replicas] if replicas else [3, 1]:
            if "error" in info:
                config = {"name": name, "num_replicas": copies, "metadata": {_FORMAT: str(VERSION)}, **settings}
                config["storage"] = "file"
                info = await streams.api(f"STREAM.CREATE.{name}", config | bound, NOT_CLUSTERED, NEEDS_MAX_BYTES)
        if info.get("error") == NEEDS_MAX_BYTES:
            raise SensorfuseError("the NATS account wants a size for every stream; pass --store-max-bytes")
        if "error" in info:
            raise SensorfuseError(f"--store-replicas: {replicas} copies need a NATS cluster; leave it out")
        if (version := int(info["config"].get("metadata", {}).get(_FORMAT, VERSION))) > VERSION:
            raise NewerFormatError(f"{name} has format {version}, and this release reads {VERSION}; upgrade sensorfuse")


async def set_up_parking(streams: Streams) -> None:
    """Only when it is first needed, since an account need not allow streams in memory."""
    if "error" in await streams.api(f"STREAM.INFO.{PARKED}", {}, NO_STREAM):
        of_log = (await streams.api(f"STREAM.INFO.{LOG}", {}))["config"]
        copies, size = of_log["num_replicas"], min(of_log["max_bytes"], _PARKED_BYTES)
        config = {"name": PARKED, "subjects": ["sensorfuse.parked.>"], "storage": "memory", "num_replicas": copies}
        await streams.api(f"STREAM.CREATE.{PARKED}", config | (_bounded(size) if size > 0 else {}))


def _bounded(size: int) -> dict[str, Any]:
    """By default a full stream would drop its oldest messages."""
    return {"max_bytes": size, "discard": "new"}


class Record(NamedTuple):
    """A message in the log. Each names its life, so the last one alone tells what the session is."""

    position: int
    life: Life
    spec: list[int]  # the positions of its parts
    entry: Entry  # seq 0 marks a creation without a batch
    parts: list[int]  # of a large entry's batch and frame, which are then empty here
    split: int  # where in those the frame begins
    deleted: bool = False
    health: Health | None = None

    @property
    def head(self) -> Head:
        return Head(self.life, self.entry.seq, self.entry.steps, self.entry.received, self.health)

    def bare(self) -> Self:
        return self._replace(entry=self.entry._replace(batch=b"", frame=b""))

    def to_bytes(self) -> bytes:
        fields = self._asdict() | {"entry": self.entry[:-2], "nonce": secrets.token_hex(8)}
        del fields["position"]
        if self.health:
            fields["health"] = [*self.health[:-1], self.health.troubles.decode()]
        arrays: Arrays = {"data": np.frombuffer(self.entry.batch + self.entry.frame, np.uint8)}
        return snapshot.pack(
            "record", fields, arrays, None if self.health else snapshot.version_holding(self.entry.batch)
        )

    @classmethod
    def from_message(cls, message: Message) -> Self:
        fields, arrays = snapshot.unpack("record", message.data)
        data, split = arrays["data"].tobytes(), fields["split"]
        entry = Entry._make([*fields["entry"], data[:split], data[split:]])
        life = Life(*fields["life"])
        health = Health(told[0], told[1], told[2].encode()) if (told := fields.get("health")) else None
        return cls(message.position, life, fields["spec"], entry, fields["parts"], split, fields["deleted"], health)
