"""Batches as they come over HTTP and websockets: JSON objects and tables."""

import json
import time
from collections.abc import Mapping
from typing import Any

import orjson

from sensorfuse import BatchError, Spec
from sensorfuse.batch import Batch, parse_batch
from sensorfuse.errors import suggest
from sensorfuse_app.api.body import BRIEF_BYTES
from sensorfuse_app.inputs.files import batch_from_bytes
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions.submission import Unparsed, digest_of

LONGEST_KEY = 255
_ADDED = ("std", "covariates")
_FIELDS = ("readings", "time", "control", *_ADDED, "key", "ref", "backfill")
_TABLES = (b"text/csv", b"text/tab-separated-values", b"application/csv")
_EXAMPLE = '{"readings": {"a": 20.1, "b": 20.6}}'


def from_json(document: Any, size: int, key: str | None = None, backfill: bool = False) -> tuple[Unparsed, str | None]:
    """The batch and its idempotency key, which is `key` if that is given."""
    if type(document) is not dict:
        raise BatchError(f"body: must be an object such as {_EXAMPLE}")
    if "readings" not in document and not document.get("covariates"):
        unknown = next((name for name in document if name not in _FIELDS), None)
        hint = f" and {unknown!r:.60} is no field" if unknown else ""
        raise BatchError(f"readings: is required{hint}; send an object such as {_EXAMPLE}")
    added = {}
    for name in document:
        if name not in _FIELDS:
            raise BatchError(f"body: unknown field {name!r:.60}; {suggest(name[:60], _FIELDS)}")
        if name in _ADDED and document[name] is not None:
            added[name] = document[name]
    key = check_key(document.get("key") if key is None else key)
    readings, times, control = content = [document.get("readings", {}), document.get("time"), document.get("control")]
    if added:
        content.append(added)  # only if there are any, so that the digests stored under older keys still match
    if type(asked := document.get("backfill", False)) is not bool:
        raise BatchError("backfill: must be true or false")
    now = time.time()

    def parse(spec: Spec) -> Batch:
        return parse_batch(readings, times, control, **added, timezone=spec.timezone, now=now)

    return Unparsed(parse, size <= BRIEF_BYTES, None if key is None else _digest(content), backfill or asked), key


def is_table(headers: Mapping[bytes, bytes]) -> bool:
    return headers.get(b"content-type", b"").lower().startswith(_TABLES)


def from_table(data: bytes, options: Mapping[str, str], max_rows: int, backfill: bool) -> Unparsed:
    def parse(spec: Spec) -> Batch:
        return batch_from_bytes(data, options, spec, max_rows=max_rows)

    return Unparsed(parse, False, digest_of(data, _digest(options).encode()), backfill)


def switch(name: str, text: str) -> bool:
    """A query parameter that is on or off."""
    if text not in ("true", "false", "1", "0"):
        raise Problem(422, "bad_request", f"{name}: must be true or false")
    return text in ("true", "1")


def check_key(key: Any) -> str | None:
    if key is None or (type(key) is str and 0 < len(key) <= LONGEST_KEY and key.isprintable()):
        return key
    raise BatchError(f"key: an idempotency key must be a text of 1 to {LONGEST_KEY} printable characters")


def reference(document: Any) -> dict[str, Any]:
    """The field to echo, if the batch has a `ref`."""
    if type(document) is not dict or (ref := document.get("ref")) is None:
        return {}
    try:
        orjson.dumps(ref)
    except TypeError:
        raise BatchError("ref: cannot be echoed; use a text or a small number") from None
    return {"ref": ref}


def _digest(content: Any) -> str:
    """The same however the JSON was spaced or ordered, and over either protocol."""
    try:
        return digest_of(orjson.dumps(content, option=orjson.OPT_SORT_KEYS))
    except TypeError:  # huge integers and lone surrogates
        return digest_of(json.dumps(content, sort_keys=True).encode())
