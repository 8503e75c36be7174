"""The stored form of states and batches: a JSON header and named arrays, versioned and checksummed.

    "SFUS" | version: u16 | header length: u32 | CRC-32 of all other bytes: u32 | header | array data

Integers and arrays are little-endian. The header is {"kind", "fields", "arrays": [[name, dtype, shape], ...]}.
Nothing is pickled, so reading runs no code.
"""

import json
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensorfuse.arrays import Arrays
from sensorfuse.errors import NewerFormatError, SnapshotError

# The newest format of each kind, which is written unless an older one says all there is to say.
VERSIONS = {
    "snapshot": 3,
    "session": 3,
    "batch": 2,  # 1 without `until`, `since`, stated stds and covariates
    # These two stand where a reader of format 1 expects a batch. It must take them for newer, and not for damaged.
    "change": 2,
    "backfill": 2,
    "record": 3,  # 1 or 2 if all that it holds is, and it tells no health
    "archive record": 3,  # likewise
    "catalog": 2,
    "compressed": 3,  # it stands for a batch, a result or a leaf
    "episodes": 1,
    "volume": 1,
    "news": 1,
    "ledger": 1,
}
_OPENINGS = {kind: b'{"kind":"%s"' % kind.encode() for kind in VERSIONS}
_MAGIC = b"SFUS"
_LEAD = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_START = _LEAD.size + _CHECKSUM.size
Index = list[tuple[str, str, tuple[int, ...]]]  # each array's name, dtype and shape


class Header:
    """For short data, making it takes most of the time. It can be kept for others of the same fields and shapes."""

    def __init__(self, kind: str, fields: dict[str, Any], index: Index, version: int | None = None) -> None:
        self._text = json.dumps({"kind": kind, "fields": fields, "arrays": index}, separators=(",", ":")).encode()
        self._lead = _LEAD.pack(_MAGIC, version or VERSIONS[kind], len(self._text))
        self._checksum = zlib.crc32(self._lead + self._text)

    def before(self, data: bytes) -> bytes:
        return b"".join((self._lead, _CHECKSUM.pack(zlib.crc32(data, self._checksum)), self._text, data))


def pack(kind: str, fields: dict[str, Any], arrays: Arrays, version: int | None = None) -> bytes:
    """`version` is the oldest format whose readers understand this content; by default the kind's newest."""
    stored = {name: array.astype(array.dtype.newbyteorder("<"), copy=False) for name, array in arrays.items()}
    index = [(name, array.dtype.str, array.shape) for name, array in stored.items()]
    return Header(kind, fields, index, version).before(b"".join([array.tobytes() for array in stored.values()]))


def unpack(kind: str, data: bytes) -> tuple[dict[str, Any], Arrays]:
    """The fields and writable arrays that `pack` was given; or `SnapshotError`."""
    if not isinstance(data, bytes | bytearray | memoryview) or len(data) < _START or data[:4] != _MAGIC:
        raise SnapshotError(f"these bytes are not a sensorfuse {kind}; pass what to_bytes() returned")
    _, version, length = _LEAD.unpack_from(data)
    body = memoryview(data)[_START:]
    _verify(kind, data, body)
    if version > (newest := VERSIONS[kind]):
        raise NewerFormatError(f"the {kind} has format {version}, and this release reads {newest}; upgrade sensorfuse")
    try:
        header = json.loads(bytes(body[:length]))
        found, fields, arrays = header["kind"], header["fields"], _read_arrays(header["arrays"], body[length:])
    except (ValueError, KeyError, TypeError) as error:
        raise SnapshotError(f"the {kind} is malformed ({error}); use another copy") from None
    if found != kind:
        raise SnapshotError(f"these bytes hold a {found}, not a {kind}")
    return fields, arrays


def header_of(data: bytes) -> bytes:
    """Unchecked."""
    return data[_START : _START + int.from_bytes(data[6 : _LEAD.size], "little")]


def unpack_alike(kind: str, several: Sequence[bytes]) -> Arrays:
    """The arrays of several with one header, each joined along its first axis."""
    arrays, start = unpack(kind, several[0])[1], _START + len(header_of(several[0]))
    for data in several:
        _verify(kind, data, data[_START:])
    layout = np.dtype([(name, array.dtype.newbyteorder("<"), array.shape) for name, array in arrays.items()])
    records = np.frombuffer(b"".join([data[start:] for data in several]), layout)
    return {name: records[name].reshape(-1, *array.shape[1:]).astype(array.dtype) for name, array in arrays.items()}


def _verify(kind: str, data: bytes, body: bytes | memoryview) -> None:
    if _CHECKSUM.unpack_from(data, _LEAD.size)[0] != zlib.crc32(body, zlib.crc32(data[: _LEAD.size])):
        raise SnapshotError(f"the {kind} is damaged or cut short: its checksum does not match; use another copy")


def _read_arrays(index: list[Any], data: memoryview) -> Arrays:
    arrays, offset = {}, 0
    for name, dtype, shape in index:
        array = np.frombuffer(data, dtype, math.prod(shape), offset)
        arrays[name] = array.reshape(shape).astype(array.dtype.newbyteorder("="))
        offset += array.nbytes
    return arrays


def holds(kind: str, data: bytes) -> bool:
    """Whether the bytes claim to be of this kind. It checks nothing else."""
    return data.startswith(_OPENINGS[kind], _START)


def version_holding(*parts: bytes) -> int:
    """The format of a record around these bytes: the newest that any of them is packed in."""
    return max([1, *(int.from_bytes(part[4:6], "little") for part in parts if part.startswith(_MAGIC))])
