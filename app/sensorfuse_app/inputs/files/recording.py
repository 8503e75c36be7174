"""Files read as one recording: checked to the last row, then given out as batches in rising time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, timedelta, tzinfo
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

import numpy as np

from sensorfuse.batch import Batch, with_sound_stds
from sensorfuse.errors import BatchError
from sensorfuse.spec import Spec
from sensorfuse_app.inputs.files.axes import is_geographic
from sensorfuse_app.inputs.files.formats import open_table
from sensorfuse_app.inputs.files.moving import files_are_sensors, on_earth
from sensorfuse_app.inputs.files.naming import Track, each_apart, join_files, listed, short_names
from sensorfuse_app.inputs.files.options import NONE, Options
from sensorfuse_app.inputs.files.references import is_calibrated, with_references
from sensorfuse_app.inputs.files.scan import Scan
from sensorfuse_app.inputs.files.selection import Selection, select
from sensorfuse_app.inputs.files.series import Series
from sensorfuse_app.inputs.files.spool import Spool

_IN_MEMORY = 2**25  # bytes of readings, beyond which they go to a temporary file


class File(NamedTuple):
    name: str  # in messages
    label: str  # as a sensor's name; distinct among the files
    open: Callable[[], AbstractContextManager[IO[bytes]]]  # seekable


class Recording:
    """Made by `read_recording`."""

    def __init__(
        self,
        spool: Spool,
        scans: dict[File, Scan],
        tracks: list[Track],
        selection: Selection,
        spec: Spec,
        notes: list[str],
    ) -> None:
        self.spec = with_references(spec, selection.references)
        """The given one, with what the files and the options add to it."""
        self._spool, self._scans = spool, scans
        self.timed = all(scan.timed for scan in scans.values())
        self.columns = tuple(column for column, _ in selection.columns)
        self.extras = tuple(extra for extra, _ in selection.extras)
        self.tracks = [track for _, track in selection.columns] + [track for _, track in selection.extras]
        """Where the columns, and then the extras, come from."""
        self.notes = list(dict.fromkeys(notes))
        """What was assumed."""
        used = {series for track in self.tracks for series in track.series}
        self._unused = [track for track in tracks if used.isdisjoint(track.series)]
        self._replaced = 0

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time or step."""
        firsts, lasts = zip(
            *(self._spool.span(series.number) for track in self.tracks for series in track.series), strict=True
        )
        return min(firsts), max(lasts)

    @property
    def zone(self) -> tzinfo:
        """The first of the files' that is not UTC, which says nothing of the place."""
        return next((scan.zone for scan in self._scans.values() if scan.zone.utcoffset(None) != timedelta()), UTC)

    def batches(self) -> Iterator[Batch]:
        """Every time is in just one of them."""
        places: dict[int, list[int]] = defaultdict(list)
        for place, track in enumerate(self.tracks):
            for series in track.series:
                places[series.number].append(place)
        total = 0
        for time, values, replaced in self._spool.windows(places, len(self.tracks), layout=(self.columns, self.extras)):
            total += replaced
            yield with_sound_stds(Batch(self.columns, values, time if self.timed else None, self.extras))
        self._replaced = total

    def whole(self, most_cells: float = math.inf) -> Batch:
        batches, cells = [], 0
        for batch in self.batches():
            batches.append(batch)
            if (cells := cells + batch.values.size) > most_cells:
                raise BatchError(f"body: has more than {most_cells:,} times × sensors; send it in parts")
        times = [batch.time for batch in batches if batch.time is not None]
        values = np.vstack([batch.values for batch in batches])
        return batches[0]._replace(values=values, time=np.concatenate(times) if times else None)

    def sources(self, kind: str) -> dict[str, list[str]]:
        """By covariate, or by sensor that states a std, the columns that were taken for it."""
        found: dict[str, dict[str, None]] = defaultdict(dict)
        for extra, track in zip(self.extras, self.tracks[len(self.columns) :], strict=True):
            if extra.kind == kind:
                found[extra.name][track.label.alias or ".".join(filter(None, track.parts[1:]))] = None
        return {name: list(columns) for name, columns in found.items()}

    def understood(self) -> list[str]:
        """How the files were read, a line for those that were read alike."""
        files: dict[str, list[str]] = defaultdict(list)
        for file, scan in self._scans.items():
            files[scan.account].append(file.name)
        return [f"{listed(names, 3)} as {account}" for account, names in files.items()]

    def unit(self, channel: str) -> str | None:
        """The unit of the channel's estimate, if the spec gives it, or the files give just one."""
        if channel in self.spec.channels and (unit := self.spec.channels[channel].unit):
            return unit
        tracks = {name: track for (name, own), track in zip(self.columns, self.tracks, strict=False) if own == channel}
        trusted = [name for name, sensor in self.spec.sensors.items() if sensor.reference and name in tracks]
        names = trusted or [name for name in tracks if not is_calibrated(self.spec, name)]
        units = {tracks[name].unit for name in names} - {None}
        return units.pop() if len(units) == 1 else None

    def skipped(self) -> list[str]:
        """What was left out, a line for each kind. It is complete once `batches` has run."""
        lines = []
        for file, scan in self._scans.items():
            place = f" of {file.name}" if len(self._scans) > 1 else ""
            if count := scan.sieve.unset.count:
                lines.append(f"{_counted(count, 'row')}{place} from before the clock was set: {scan.sieve.unset}")
            if count := scan.sieve.unreadable.count:
                lines.append(f"{_counted(count, 'row')}{place} that could not be read: {scan.sieve.unreadable}")
            if count := scan.sieve.skipped.count:
                lines.append(f"{_counted(count, 'line')}{place} without a row of readings: {scan.sieve.skipped}")
        words = list({series.words: None for track in self.tracks for series in track.series})
        if count := sum(tally.count for tally in words):
            examples = list(dict.fromkeys(example for tally in words for example in tally.examples))
            lines.append(f"{_counted(count, 'cell')} without a number: {', '.join(examples[:3])}")
        if count := self._replaced:
            lines.append(f"{_counted(count, 'reading')} replaced by a later one of the same sensor and time")
        if unused := self._unused_names():
            lines.append(f"not fused: {listed(unused, 8)}")
        return lines

    def _unused_names(self) -> list[str]:
        used = {track.parts.column for track in self.tracks}
        others = [track for track in self._unused if track.parts.column in used]
        names = short_names([track.parts for track in others + self.tracks])[: len(others)]
        names += [track.parts.column for track in self._unused if track.parts.column not in used]
        return list(dict.fromkeys([*names, *(name for scan in self._scans.values() for name in scan.ignored)]))


@contextmanager
def read_recording(
    files: Sequence[File],
    options: Options,
    spec: Spec,
    advance: Callable[[File, int, int], None],
    most_bytes: float = math.inf,
) -> Iterator[Recording]:
    """`advance` is told of each further number of rows, and how many of the file's bytes are read.

    `most_bytes` bounds what a compressed file, and what the readings, may unpack to.
    """
    scans: dict[File, Scan] = {}
    series: list[Series] = []
    notes: list[str] = []
    with SpooledTemporaryFile(_IN_MEMORY) as temporary:
        spool = Spool(temporary, most_bytes)
        for file in files:
            with file.open() as stream, _about(file):
                table = open_table(stream, options, notes, most_bytes)
                spec = on_earth(spec, options) if table.geographic else spec
                scans[file] = scan = Scan(table, options, spec, notes)
                _check_same_timing(scan, files[0], scans[files[0]], options)
                for rows in scan.run(file.label, spool, series):
                    advance(file, rows, stream.tell())
        timed = scans[files[0]].timed
        tracks = each_apart(series) if files_are_sensors(series, spec) else join_files(series, spool, timed, notes)
        selection = select(tracks, spool, spec, options, notes)
        _check_cells(selection, files, spec, options)
        yield Recording(spool, scans, tracks, selection, spec, notes)


def _check_same_timing(scan: Scan, first_file: File, first: Scan, options: Options) -> None:
    if scan.timing != first.timing:
        raise BatchError(
            f"has {scan.timing}, but {first_file.name} has {first.timing}; name the column with "
            f"{options.spell('time_column')}, or pass none there to pair the rows by number"
        )


def _check_cells(selection: Selection, files: Sequence[File], spec: Spec, options: Options) -> None:
    names = {file.label: file.name for file in files}
    others = [track for extra, track in selection.extras if extra.kind != "std"]
    for series in (
        series for track in [*(track for _, track in selection.columns), *others] for series in track.series
    ):
        if problem := series.problem or _problem_of_stds(series, spec, options):
            raise BatchError(f"{names[series.parts.file]}: {problem}")


def _problem_of_stds(series: Series, spec: Spec, options: Options) -> str | None:
    if series.std is None:
        return None
    problem, stated = series.std.problem, series.std.label.unit
    due = "m" if is_geographic(spec) and series.label.unit == "°" else series.label.unit
    if stated and due and stated != due:
        problem = f"{series.std.parts.column!r:.60} is in {stated}; convert it to {due}"
    return problem and f"{problem}, or pass {options.spell('std_column', NONE)}"


@contextmanager
def _about(file: File) -> Iterator[None]:
    try:
        yield
    except BatchError as error:
        raise BatchError(f"{file.name}: {error}") from None


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
