"""From files through the pipeline to a table, a picture and a summary."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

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
from sensorfuse_app.offline.sheet import write_workbook
from sensorfuse_app.offline.summary import Summary, are_dates
from sensorfuse_app.offline.times import Calendar


class Outputs(NamedTuple):
    table: str
    time_format: str | None
    picture: str | None

    @property
    def workbook(self) -> bool:
        return self.table.lower().endswith(".xlsx")


def fuse_files(names: Sequence[str], options: Options, spec_name: str | None, outputs: Outputs) -> None:
    out, _, picture = outputs
    files, spec = paths.input_files(names), paths.read_spec(spec_name)
    kind = _check_outputs([*names, *filter(None, [spec_name])], out, picture)
    # The rows come sorted, so nothing need be kept for late ones.
    pipeline = Pipeline.new(spec.model_copy(update={"lateness": 0.0}))
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(sys.stderr))
        recording = stack.enter_context(read_recording(files, options, spec, _Reading(progress)))
        _check_usable(recording, spec, options)
        calendar = _calendar(recording, spec, options, outputs)
        stream = stack.enter_context(paths.whole_or_nothing(out))
        summary, plot = Summary(recording), Plot(recording, spec) if picture else None

        def results() -> Iterator[Result]:
            for batch, result in _fused(pipeline, recording, progress):
                summary.add(result)
                if plot:
                    plot.add(batch, result)
                if stream.isatty():
                    progress.clear()
                yield result

        blocks = _final_rows(results())
        if outputs.workbook:
            write_workbook(blocks, stream, calendar, as_text=outputs.time_format == "iso")
        else:
            _write(_csv_lines(blocks, calendar), stream, to_the_end=plot is not None)
        if plot and picture:
            plot.save(stack.enter_context(paths.whole_or_nothing(picture)), kind)
        report = summary.text(pipeline.learned(), pipeline.steps)
    print(report, file=sys.stderr)


def _final_rows(results: Iterable[Result]) -> Iterator[dict[str, Any]]:
    """Columns by name. A result's last row waits for the next, which revises it if `period` puts both on one step."""
    held: dict[str, Any] = {}
    for result in filter(len, results):
        named = {"time": result.time} | flat_columns(result)
        if held and result.time[0] != held["time"][0]:
            yield held
        yield {name: column[:-1] for name, column in named.items()}
        held = {name: column[-1:] for name, column in named.items()}
    if held:
        yield held


def _csv_lines(blocks: Iterable[dict[str, Any]], calendar: Calendar | None) -> Iterator[bytes]:
    for place, block in enumerate(blocks):
        if not place:
            yield tables.header_line(block)
        columns = block | {"time": calendar.iso(block["time"])} if calendar else block
        yield tables.data_lines(list(columns.values()))


def _calendar(recording: Recording, spec: Spec, options: Options, outputs: Outputs) -> Calendar | None:
    """None if the times are written as numbers."""
    dated = recording.timed and are_dates(*recording.span)
    if outputs.time_format == "iso" and not dated:
        raise BatchError("--time-format iso needs dates, but the rows have only steps or seconds; leave the option out")
    if outputs.time_format == "iso" or (outputs.workbook and dated and outputs.time_format is None):
        times = (batch.time for batch in recording.batches() if batch.time is not None)
        return Calendar(options.zone(spec), times, spec.period)
    return None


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
        if out.lower().endswith((".json", ".jsonl", ".parquet", ".gz")):
            raise BatchError(f"--out {out}: the result is CSV or a workbook; give a name that ends in .csv or .xlsx")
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
