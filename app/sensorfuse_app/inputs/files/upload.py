"""A file in a request's body, as one batch of bounded size."""

import io
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from sensorfuse.batch import Batch, check_name
from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import LONGEST_NAME, Spec
from sensorfuse_app.inputs.files.names import tidy
from sensorfuse_app.inputs.files.options import Options, split_list
from sensorfuse_app.inputs.files.recording import File, read_recording
from sensorfuse_app.problems import Problem

# A long table of many sensors that never share a time is small as text and large as a batch.
_MOST_CELLS = 2**24
_MOST_UNPACKED_BYTES = 2**27
_ENDING = re.compile(r"(?<=.)\.\w+(\.gz)?$", re.IGNORECASE)


class Upload(NamedTuple):
    batch: Batch
    sources: list[dict[str, str]]  # for each column of its values: the file's `column`, and what that was `read_as`
    notes: list[str]  # how it was read, what was assumed and what was left out


def read_upload(data: bytes, query: Mapping[str, str], spec: Spec, max_rows: int) -> Upload:
    """`query` has the reader's options, and those that only a request has: `filename`, `rename` and `channel`."""
    given = dict(query)
    filename, rename, channel = (given.pop(name, "").strip() for name in ("filename", "rename", "channel"))
    options, names = Options.parse(given, in_query=True), _new_names(rename)
    label = tidy(_ENDING.sub("", filename))[:LONGEST_NAME] or ("track" if spec.model.kind == "motion" else "body")
    file = File(filename[:LONGEST_NAME] or "body", label, lambda: io.BytesIO(data))
    total = 0

    def count(_file: File, rows: int, _position: int) -> None:
        nonlocal total
        total += rows
        if total > max_rows:
            detail = f"{file.name}: over the limit of {max_rows:,} rows; send it in parts, or raise --max-rows"
            raise Problem(413, "limit", detail)

    with read_recording([file], options, _under_old_names(spec, names), count, _MOST_UNPACKED_BYTES) as recording:
        batch = recording.whole(_MOST_CELLS)
        read_as = [*(sensor for sensor, _ in batch.columns), *(extra.name for extra in batch.extras)]
        sources = [
            {"column": ".".join(filter(None, track.parts[1:])), "read_as": name}
            for track, name in zip(recording.tracks, read_as, strict=True)
        ]
        notes = [*(f"read {line}" for line in recording.understood()), *recording.notes, *recording.skipped()]
    return Upload(_renamed(batch, names, channel), sources, notes)


def _new_names(rename: str) -> dict[str, str]:
    names = {}
    for item in split_list(rename):
        old, _, new = (part.strip() for part in item.rpartition("="))
        if not (old and new):
            raise BatchError(f"?rename=: {item!r:.60} must be a sensor's name in the file, =, and its new name")
        check_name(new, "?rename=")
        names[old] = new
    return names


def _under_old_names(spec: Spec, names: Mapping[str, str]) -> Spec:
    """What the spec says of a sensor, such as that it is the reference, also decides how its column is read."""
    old_names = {new: old for old, new in names.items() if old not in spec.sensors}
    return spec.model_copy(update={"sensors": {old_names.get(name, name): it for name, it in spec.sensors.items()}})


def _renamed(batch: Batch, names: Mapping[str, str], channel: str) -> Batch:
    sensors, channels = (list(dict.fromkeys(column[part] for column in batch.columns)) for part in (0, 1))
    for old in names:
        if old not in sensors:
            raise BatchError(f"?rename=: no sensor of the file is called {old!r:.60}; {suggest(old, sensors)}")
    if channel and len(channels) > 1:
        raise BatchError(f"?channel=: the file has {len(channels)} channels; choose one with ?columns=")
    columns = tuple((names.get(sensor, sensor), channel or own) for sensor, own in batch.columns)
    for (sensor, _), count in Counter(columns).items():
        if count > 1:
            raise BatchError(f"?rename=: {count} columns would be {sensor!r:.60}; give each sensor its own name")
    extras = tuple(
        it._replace(name=names.get(it.name, it.name), channel=channel or it.channel) if it.kind == "std" else it
        for it in batch.extras
    )
    return batch._replace(columns=columns, extras=extras)
