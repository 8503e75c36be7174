"""From files through the pipeline to a table, a picture and a summary."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from sensorfuse import BatchError, Result, Spec
from sensorfuse.arrays import single
from sensorfuse.result import flat_columns
from sensorfuse.spec import MotionModel
from sensorfuse_app import tables
from sensorfuse_app.inputs.files.axes import ON_EARTH, is_geographic
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.recording import File, Recording, read_recording
from sensorfuse_app.offline import paths
from sensorfuse_app.offline.average import Average
from sensorfuse_app.offline.calibration import references, spec_to_keep
from sensorfuse_app.offline.fusing import Fusion
from sensorfuse_app.offline.gpx import gpx_lines
from sensorfuse_app.offline.health import Health
from sensorfuse_app.offline.periods import COMPLETE
from sensorfuse_app.offline.plot import Plot, picture_format
from sensorfuse_app.offline.progress import Progress
from sensorfuse_app.offline.sheet import write_workbook
from sensorfuse_app.offline.summary import Summary
from sensorfuse_app.offline.times import Calendar
from sensorfuse_app.offline.trial import Trial
from sensorfuse_app.report.page import session_page
from sensorfuse_app.wording import are_dates

_BLOCK_ROWS = 2**15  # that are made text at once


class Outputs(NamedTuple):
    table: str
    time_format: str | None
    picture: str | None
    spec: str | None
    episodes: str | None = None
    report: str | None = None
    flags: bool = False

    @property
    def others(self) -> dict[str, str]:
        """The files beside the table, by their flags."""
        named = {"--plot": self.picture, "--save-spec": self.spec, "--episodes": self.episodes, "--report": self.report}
        return {flag: name for flag, name in named.items() if name is not None}

    @property
    def workbook(self) -> bool:
        return self.table.lower().endswith(".xlsx")

    @property
    def track(self) -> bool:
        return self.table.lower().endswith(".gpx")


def fuse_files(
    names: Sequence[str],
    options: Options,
    spec_name: str | None,
    outputs: Outputs,
    *,
    smooth: bool,
    average: str | None = None,
) -> None:
    files, spec = paths.input_files(names), paths.read_spec(spec_name)
    kind = _check_outputs([*names, *filter(None, [spec_name])], outputs)
    means = None if average is None else Average.parse(average, options.zone(spec))
    if means and not (options.reference or references(spec)):
        raise means.error("it averages the scores against a reference", "name one with --reference NAME")
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(sys.stderr))
        recording = stack.enter_context(read_recording(files, options, spec, _Reading(progress)))
        spec = recording.spec
        _check_usable(recording, spec, options)
        calendar = _calendar(recording, spec, options, outputs)
        summary, plot = Summary(recording), Plot(recording) if outputs.picture else None
        health = Health(recording, reported=bool(outputs.report)) if outputs.episodes or outputs.report else None
        asked = _asking(spec, covariance=bool(plot and plot.track), flags=outputs.flags)
        fusion = Fusion(recording, asked, progress, smooth=smooth)
        trial = _trial(recording, progress, outputs, means)
        stream = stack.enter_context(paths.whole_or_nothing(outputs.table))

        def results() -> Iterator[Result]:
            for batch, result in fusion.results():
                summary.add(result)
                if health:
                    health.add(batch, result)
                if plot:
                    plot.add(result)
                if stream.isatty():
                    progress.clear()
                yield result

        blocks = _final_rows(results(), covariance=spec.outputs.covariance)
        if outputs.workbook:
            write_workbook(blocks, stream, calendar, as_text=outputs.time_format == "iso")
        elif outputs.track and calendar and isinstance(spec.model, MotionModel):
            stream.writelines(gpx_lines(blocks, spec.model, calendar))
        else:
            _write(_csv_lines(blocks, calendar), stream, to_the_end=bool(outputs.others))
        if plot and outputs.picture:
            plot.save(stack.enter_context(paths.whole_or_nothing(outputs.picture)), kind, fusion.learned, trial)
        if outputs.spec:
            kept = spec_to_keep(spec, fusion.learned, {name: recording.unit(name) for _, name in recording.columns})
            text = json.dumps(kept, indent=2, ensure_ascii=False) + "\n"
            stack.enter_context(paths.whole_or_nothing(outputs.spec)).write(text.encode())
        if health and outputs.episodes:
            as_text = partial(_iso, calendar) if calendar and outputs.time_format == "iso" else None
            lines = tables.episode_lines(health.episodes, as_text)
            stack.enter_context(paths.whole_or_nothing(outputs.episodes)).write(lines)
        if health and outputs.report:
            found = health.report([Path(file.name).name for file in files], fusion.learned, options.zone(spec))
            stack.enter_context(paths.whole_or_nothing(outputs.report)).write(session_page(found))
        report = summary.text(fusion, trial)
    print(report, file=sys.stderr)


def _asking(spec: Spec, **wanted: bool) -> Spec:
    """With these outputs too."""
    more = {name: True for name, asked in wanted.items() if asked}
    return spec.model_copy(update={"outputs": spec.outputs.model_copy(update=more)})


def _iso(calendar: Calendar, time: float) -> str:
    return calendar.iso(single(time))[0]


def _trial(recording: Recording, progress: Progress, outputs: Outputs, average: Average | None) -> Trial | None:
    """None unless sensors are being calibrated against a reference."""
    trial = Trial(recording)
    learns = recording.spec.model.kind == "auto"
    if average and not learns:
        raise average.error("only the auto model is scored against a reference", "take `model` out of the spec")
    if average and not trial.samples:
        raise average.error("no sensor measures what the reference does", "name both with --columns")
    if not learns or not trial.references:
        return None
    if trial.samples:
        trial.run(partial(progress.show, "testing"), average)
    if average and not any(score.after.count for it in trial.channels.values() for score in it.shown.sensors):
        raise average.error(
            f"no period is {COMPLETE:.0%} complete for both a sensor and the reference, after the first third of the "
            "reference's readings, which only teach",
            "use a shorter one, check that their times overlap",
        )
    if outputs.spec and not any(sample.pairs for sample in trial.samples.values()):
        raise BatchError(
            "no sensor read at the same time as the reference, so --save-spec has no calibration to save; "
            "check that the files have both, with their times in one zone"
        )
    return trial if trial.samples else None


def _final_rows(results: Iterable[Result], *, covariance: bool) -> Iterator[dict[str, Any]]:
    """Columns by name. A result's last row waits for the next, which revises it if `period` puts both on one step."""
    held: dict[str, Any] = {}
    for result in filter(len, results):
        named = {"time": result.time} | flat_columns(result)
        named = {name: column for name, column in named.items() if covariance or not name.startswith("covariance.")}
        if held and result.time[0] != held["time"][0]:
            yield held
        for start in range(0, len(result) - 1, _BLOCK_ROWS):
            rows = slice(start, min(start + _BLOCK_ROWS, len(result) - 1))
            yield {name: column[rows] for name, column in named.items()}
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
    if outputs.track and not (dated and is_geographic(spec)):
        raise BatchError(
            f"--out {outputs.table}: GPX needs dates, and places under a spec with {ON_EARTH}; "
            "give those, or a name that ends in .csv"
        )
    if outputs.time_format == "iso" and not dated:
        raise BatchError("--time-format iso needs dates, but the rows have only steps or seconds; leave the option out")
    if outputs.time_format == "iso" or outputs.track or (outputs.workbook and dated and outputs.time_format is None):
        times = (batch.time for batch in recording.batches() if batch.time is not None)
        return Calendar(None if outputs.track else options.zone(spec), times, spec.period)
    return None


def _write(lines: Iterator[bytes], stream: IO[bytes], *, to_the_end: bool) -> None:
    try:
        stream.writelines(lines)
        stream.flush()
    except BrokenPipeError:
        if not to_the_end:
            raise
        # `| head` has seen enough, but the other files need every row.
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


def _check_outputs(inputs: list[str], outputs: Outputs) -> str:
    """Returns the picture's format."""
    out, others = outputs.table, list(inputs)
    if out.lower().endswith((".json", ".jsonl", ".parquet", ".gz")):
        raise BatchError(f"--out {out}: the result is CSV or a workbook, or GPX; end the name in .csv, .xlsx or .gpx")
    piped = [f"{flag} -" for flag, name in outputs.others.items() if name == paths.STANDARD and flag != "--plot"]
    if piped and out == paths.STANDARD:
        raise BatchError(f"{piped[0]} and the result would both go to standard output; give --out a file")
    if piped[1:]:
        raise BatchError(f"{piped[0]} and {piped[1]} would both go to standard output; give one of them a file")
    for flag, name in ({"--out": out} | outputs.others).items():
        if name != paths.STANDARD:
            paths.check_output(flag, name, others)
            others.append(name)
    return "" if outputs.picture is None else picture_format(outputs.picture)


def _check_usable(recording: Recording, spec: Spec, options: Options) -> None:
    if not any(track.readings for track in recording.tracks[: len(recording.columns)]):
        names = ", ".join(dict.fromkeys(repr(track.parts.column) for track in recording.tracks[:5]))
        raise BatchError(f"there is no reading in {names}; choose others with {options.spell('columns')}")
    if recording.timed and spec.period is None and spec.model.kind in ("arma", "state_space"):
        raise BatchError(
            f"the rows have times, so the {spec.model.kind} model needs `period`, the seconds a step, in the spec; "
            f"or pass {options.spell('time_column', 'none')} to take each row as the next step"
        )
