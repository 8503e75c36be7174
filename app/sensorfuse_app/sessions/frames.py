"""Results as JSON frames, and the columns inside them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from sensorfuse.events import Event
from sensorfuse.health.episodes import Episode
from sensorfuse.result import Skipped

Path = tuple[str, ...]
_NOT_COLUMNS = frozenset({"type", "epoch", "seq", "skipped", "events", "episodes", "received"})
_EVENTS, _EPISODES = b',"events":[', b'],"episodes":['


def dumps(value: Any) -> bytes:
    """JSON, with null for NaN. orjson hands `default` the arrays that are not contiguous."""
    return orjson.dumps(value, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)


def columns(frame: Mapping[str, Any]) -> Iterator[tuple[Path, Any]]:
    """Each column of a result, such as `("weights", "a", "value")`, with its values."""
    return leaves({name: part for name, part in frame.items() if name not in _NOT_COLUMNS})


def joined_columns(results: Sequence[Mapping[str, Any]], above: Path = ()) -> Iterator[tuple[Path, Any]]:
    """The `columns` of several results, end to end; or `KeyError` if they do not have the same."""
    if len(set(map(len, results))) > 1:
        raise KeyError(above)
    for name, first in results[0].items():
        if above or name not in _NOT_COLUMNS:
            parts, path = list(map(itemgetter(name), results)), (*above, name)
            if isinstance(first, dict):
                yield from joined_columns(parts, path)
            else:
                yield path, list(chain.from_iterable(parts))


def leaves(tree: Mapping[str, Any], above: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, part in tree.items():
        if isinstance(part, dict):
            yield from leaves(part, (*above, name))
        else:
            yield (*above, name), part


def nest(flat: Mapping[Path, Any]) -> dict[str, Any]:
    """The inverse of `leaves`."""
    tree: dict[str, Any] = {}
    for path, values in flat.items():
        branch = tree
        for name in path[:-1]:
            branch = branch.setdefault(name, {})
        branch[path[-1]] = values
    return tree


def with_fields(frame: bytes, fields: Mapping[str, Any]) -> bytes:
    """Add to a frame without parsing it."""
    return b"%s,%s" % (frame[:-1], dumps(fields)[1:]) if fields else frame


def skipped(frame: bytes) -> list[Skipped]:
    """Of a result, without parsing its rows. In a name the quotes would be escaped, and no column follows it."""
    start = frame.rindex(b'"skipped":[') + len(b'"skipped":')
    found: list[Skipped] = orjson.loads(frame[start : frame.rindex(_EVENTS)])
    return found


def is_result(frame: bytes) -> bool:
    return frame.startswith(b'{"type":"result"')


def events(frame: bytes) -> list[Event]:
    found: list[Event] = _closing_fields(frame)["events"]
    return found


def episodes(frame: bytes) -> list[Episode] | None:
    """None if the frame is from before there were episodes."""
    return [] if frame.endswith(_EPISODES + b"]}") else _closing_fields(frame).get("episodes")


def _closing_fields(frame: bytes) -> Any:
    """From the events on, without parsing a result's rows."""
    return orjson.loads(b"{" + frame[frame.rindex(_EVENTS) + 1 :] if is_result(frame) else frame)
