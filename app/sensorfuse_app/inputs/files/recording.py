"""Files read as one recording: checked to the last row, then given out as batches in rising time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

from sensorfuse.batch import Batch
from sensorfuse.engine import Extra
from sensorfuse.errors import BatchError
from sensorfuse.spec import Spec
from sensorfuse_app.inputs.files.formats import open_table
from sensorfuse_app.inputs.files.naming import Track, join_files, listed, short_names
from sensorfuse_app.inputs.files.options import Options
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
        self, spool: Spool, scans: dict[File, Scan], tracks: list[Track], selection: Selection, notes: list[str]
    ) -> None:
        self._spool, self._scans = spool, scans
        self.timed = all(scan.timed for scan in scans.values())
        self.columns = tuple(column for column, _ in selection.columns)
        self.extras = tuple(Extra("control", name) for name, _ in selection.controls)
        self.tracks = [track for _, track in selection.columns] + [track for _, track in selection.controls]
        """Where the columns, and then the controls, come from."""
        self.notes = list(dict.fromkeys(notes))
        """What was assumed."""
        used = set(map(id, self.tracks))
        self._unused = [track for track in tracks if id(track) not in used]
        self._replaced = 0

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time or step."""
        firsts, lasts = zip(
            *(self._spool.span(series.number) for track in self.tracks for series in track.series), strict=True
        )
        return min(firsts), max(lasts)

    def batches(self) -> Iterator[Batch]:
        """Every time is in just one of them."""
        places = {series.number: place for place, track in enumerate(self.tracks) for series in track.series}
        self._replaced = 0
        for time, values, replaced in self._spool.windows(places, len(self.tracks)):
            self._replaced += replaced
            yield Batch(self.columns, values, time if self.timed else None, self.extras)

    def understood(self) -> list[str]:
        """How the files were read, a line for those that were read alike."""
        files: dict[str, list[str]] = defaultdict(list)
        for file, scan in self._scans.items():
            files[scan.account].append(file.name)
        return [f"{listed(names, 3)} as {account}" for account, names in files.items()]

    def unit(self, channel: str) -> str | None:
        """The channel's unit, if the files give just one."""
        tracks = zip(self.columns, self.tracks, strict=False)
        units = {track.unit for (_, own), track in tracks if own == channel and track.unit}
        return units.pop() if len(units) == 1 else None

    def skipped(self) -> list[str]:
        """What was left out, a line for each kind. It is complete once `batches` has run."""
        lines = []
        for file, scan in self._scans.items():
            place = f" of {file.name}" if len(self._scans) > 1 else ""
            if count := scan.sieve.unset.count:
                lines.append(f"{_counted(count, 'row')}{place} from before the clock was set: {scan.sieve.unset}")
            if count := scan.sieve.skipped.count:
                lines.append(f"{_counted(count, 'line')}{place} without a row of readings: {scan.sieve.skipped}")
        words = [series.words for track in self.tracks for series in track.series]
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
                scans[file] = scan = Scan(open_table(stream, options, notes, most_bytes), options, spec, notes)
                _check_same_timing(scan, files[0], scans[files[0]], options)
                for rows in scan.run(file.label, spool, series):
                    advance(file, rows, stream.tell())
        tracks = join_files(series, spool, scans[files[0]].timed, notes)
        recording = Recording(spool, scans, tracks, select(tracks, spool, spec, options, notes), notes)
        _check_cells(recording.tracks, files)
        yield recording


def _check_same_timing(scan: Scan, first_file: File, first: Scan, options: Options) -> None:
    if scan.timing != first.timing:
        raise BatchError(
            f"has {scan.timing}, but {first_file.name} has {first.timing}; name the column with "
            f"{options.spell('time_column')}, or pass none there to pair the rows by number"
        )


def _check_cells(tracks: list[Track], files: Sequence[File]) -> None:
    names = {file.label: file.name for file in files}
    for series in (series for track in tracks for series in track.series):
        if series.problem:
            raise BatchError(f"{names[series.parts.file]}: {series.problem}")


@contextmanager
def _about(file: File) -> Iterator[None]:
    try:
        yield
    except BatchError as error:
        raise BatchError(f"{file.name}: {error}") from None


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
