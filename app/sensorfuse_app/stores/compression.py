"""Compression of what is long and mostly repeats itself, as the rows of sensors that each have their own times do."""

import zlib

import numpy as np

from sensorfuse import snapshot

SHORTEST = 2**14  # less is never compressed
_SAMPLED = 32  # one part in so many is tried first, so that ordinary readings cost next to nothing
_WORTHWHILE = 4  # ordinary results shrink to half or so, which is not worth the time


def compressed(data: bytes) -> bytes:
    """Or the same bytes, if little would be gained."""
    if len(data) < SHORTEST:
        return data
    sample = memoryview(data)[len(data) // 2 :][: len(data) // _SAMPLED]
    if len(zlib.compress(sample, 1)) * _WORTHWHILE > len(sample):
        return data
    return snapshot.pack("compressed", {}, {"zlib": np.frombuffer(zlib.compress(data, 1), np.uint8)})


def expanded(data: bytes) -> bytes:
    """What `compressed` was given; or `SnapshotError`."""
    if not snapshot.holds("compressed", data):
        return data
    return zlib.decompress(snapshot.unpack("compressed", data)[1]["zlib"].data)
