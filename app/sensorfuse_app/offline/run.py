"""From files through the pipeline to CSV, a picture and a summary."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from sensorfuse import BatchError, Result, Spec
from sensorfuse.batch import Batch
from sensorfuse.pipeline import Pipeline
from sensorfuse.result import flat_columns
from sensorfuse_app import tables
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.recording import File, Recording, read_recording
from sensorfuse_app.offline import paths
from sensorfuse_app.offline.plot import Plot, picture_format
from sensorfuse_app.offline.progress import Progress
from sensorfuse_app.offline.summary import Summary


def fuse_files(names: Sequence[str], options: Options, spec_name: str | None, out: str, picture: str | None) -> None:
    files, spec = paths.input_files(names), paths.read_spec(spec_name)
    kind = _check_outputs([*names, *filter(None, [spec_name])], out, picture)
    # The rows come sorted, so nothing need be kept for late ones.
    pipeline = Pipeline.new(spec.model_copy(update={"lateness": 0.0}))
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(sys.stderr))
        recording = stack.enter_context(read_recording(files, options, spec, _Reading(progress)))
        _check_usable(recording, spec, options)
        stream = stack.enter_context(paths.whole_or_nothing(out))
        summary, plot = Summary(recording), Plot(recording) if picture else None

        def results() -> Iterator[Result]:
            for batch, result in _fused(pipeline, recording, progress):
                summary.add(result)
                if plot:
                    plot.add(batch, result)
                if stream.isatty():
                    progress.clear()
                yield result

        _write(final_lines(results()), stream, to_the_end=plot is not None)
        if plot and picture:
            plot.save(stack.enter_context(paths.whole_or_nothing(picture)), kind)
        report = summary.text(pipeline.learned(), pipeline.steps)
    print(report, file=sys.stderr)


def final_lines(results: Iterable[Result]) -> Iterator[bytes]:
    """The CSV. A result's last row waits for the next, which revises it if `period` puts both on one step."""
    held, held_time = b"", None
    for result in filter(len, results):
        named = {"time": result.time} | flat_columns(result)
        if held_time is None:
            yield tables.header_line(named)
        elif result.time[0] != held_time:
            yield held
        columns: list[Any] = list(named.values())
        yield tables.data_lines([column[:-1] for column in columns])
        held, held_time = tables.data_lines([column[-1:] for column in columns]), result.time[-1]
    yield held


def _write(lines: Iterator[bytes], stream: IO[bytes], *, to_the_end: bool) -> None:
    try:
        stream.writelines(lines)
        stream.flush()
    except BrokenPipeError:
        if not to_the_end:
            raise
        # `| head` has seen enough, but the picture needs every row.
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        stream.writelines(lines)


class _Reading:
    def __init__(self, progress: Progress) -> None:
        self._progress, self._rows = progress, 0

    def __call__(self, file: File, rows: int, position: int) -> None:
        self._rows += rows
        size = paths.size_of(file)
        self._progress.show("reading", self._rows, position / size if size else None)


def _check_outputs(inputs: list[str], out: str, picture: str | None) -> str:
    """Returns the picture's format."""
    if out != paths.STANDARD:
        if out.lower().endswith((".xlsx", ".json", ".jsonl")):
            raise BatchError(f"--out {out}: the result is CSV; give a name that ends in .csv")
        paths.check_output("--out", out, inputs)
    if picture is None:
        return ""
    paths.check_output("--plot", picture, [*inputs, out])
    return picture_format(picture)


def _check_usable(recording: Recording, spec: Spec, options: Options) -> None:
    if not any(track.readings for track in recording.tracks):
        names = ", ".join(dict.fromkeys(repr(track.parts.column) for track in recording.tracks[:5]))
        raise BatchError(f"there is no reading in {names}; choose others with {options.spell('columns')}")
    if recording.timed and spec.period is None and spec.model.kind != "auto":
        raise BatchError(
            f"the rows have times, so the {spec.model.kind} model needs `period`, the seconds a step, in the spec; "
            f"or pass {options.spell('time_column', 'none')} to take each row as the next step"
        )


def _fused(pipeline: Pipeline, recording: Recording, progress: Progress) -> Iterator[tuple[Batch, Result]]:
    first, last = recording.span
    progress.clear()
    progress.show("fusing", 0, 0.0)
    for batch in recording.batches():
        result = pipeline.apply(batch)
        done = pipeline.steps if batch.time is None else batch.time[-1] - first
        progress.show("fusing", pipeline.steps, done / ((last - first) or 1.0))
        yield batch, result
