"""A file in a request's body, as one batch of bounded size."""

import io
from collections.abc import Mapping

from sensorfuse.batch import Batch
from sensorfuse.errors import BatchError
from sensorfuse.spec import Spec
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.recording import File, read_recording

# A long table of many sensors that never share a time is small as text and large as a batch.
_MOST_CELLS = 2**24
_MOST_UNPACKED_BYTES = 2**27


def read_upload(data: bytes, query: Mapping[str, str], spec: Spec, max_rows: int) -> Batch:
    options = Options.parse(query, in_query=True)
    file = File("body", "track" if spec.model.kind == "motion" else "body", lambda: io.BytesIO(data))
    total = 0

    def count(_file: File, rows: int, _position: int) -> None:
        nonlocal total
        total += rows
        if total > max_rows:
            raise BatchError(f"has more than {max_rows:,} rows; send it in parts, or use `sensorfuse fuse`")

    with read_recording([file], options, spec, count, _MOST_UNPACKED_BYTES) as recording:
        return recording.whole(_MOST_CELLS)
