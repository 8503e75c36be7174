"""Which series of several files are one sensor, and what each sensor is called."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.labels import Label
from sensorfuse_app.inputs.files.likeness import named_alike
from sensorfuse_app.inputs.files.names import fold
from sensorfuse_app.inputs.files.series import Parts, Series
from sensorfuse_app.inputs.files.spool import Spool


class Track(NamedTuple):
    """One sensor's readings of one quantity, from one file or from several that follow each other."""

    parts: Parts
    series: list[Series]

    @property
    def readings(self) -> int:
        return sum(series.readings for series in self.series)

    @property
    def label(self) -> Label:
        return self.series[0].label

    @property
    def unit(self) -> str | None:
        return next((series.label.unit for series in self.series if series.label.unit), None)

    @property
    def optional(self) -> bool:
        return self.label.optional

    @property
    def stds(self) -> "Track | None":
        """The standard deviations that are stated for it."""
        stated = [series.std for series in self.series if series.std and series.std.readings]
        return Track(stated[0].parts, stated) if stated else None


def join_files(series: Sequence[Series], spool: Spool, timed: bool, notes: list[str]) -> list[Track]:
    """Files with the same columns are either one after the other, or side by side with a sensor in each."""
    namesakes: dict[tuple[str, str], list[Series]] = defaultdict(list)
    for one in _without_stds(series):
        namesakes[fold(one.parts.key), fold(one.parts.column)].append(one)
    shared = [group for group in namesakes.values() if len(group) > 1 and not group[0].label.optional]
    if shared and _side_by_side(shared, spool, timed):
        return each_apart(series)
    if shared:
        notes.append("the files have the same columns and were read as parts of one recording")
        for group in shared:
            if len(units := sorted({one.label.unit for one in group if one.label.unit})) > 1:
                raise BatchError(
                    f"{group[0].parts.column!r:.60} is in {' and in '.join(units)}; convert it to one unit"
                )
        if not timed:
            _line_up(series, spool)
    return [Track(group[0].parts._replace(file=""), group) for group in namesakes.values()]


def each_apart(series: Sequence[Series]) -> list[Track]:
    return [Track(one.parts, [one]) for one in _without_stds(series)]


def _without_stds(series: Sequence[Series]) -> list[Series]:
    stds = {one.std for one in series}
    return [one for one in series if one not in stds]


def short_names(parts: Sequence[Parts]) -> list[str]:
    """A name for each, from the parts in which they differ."""
    differing = [place for place in range(len(Parts._fields)) if len({fold(one[place]) for one in parts}) > 1]
    if len({one.file for one in parts}) == len(parts) > 1 and all(one.file for one in parts):
        differing = [0]
    return [".".join(filter(None, (one[place] for place in differing))) or one.key or one.column for one in parts]


def listed(names: Sequence[str], most: int) -> str:
    return ", ".join(name[:60] for name in names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))


def _side_by_side(shared: list[list[Series]], spool: Spool, timed: bool) -> bool:
    keys = {group[0].parts.key for group in shared}
    columns = list(dict.fromkeys(group[0].parts.column for group in shared))
    names_sensors = len(keys) > 1 or named_alike(columns)
    if not timed:
        return not names_sensors
    if names_sensors or any(keys):
        return any(_contradict(group, spool) for group in shared)
    spans = [spool.span(one.number) for one in shared[0]]
    overlap = any(_overlap(*pair) for pair in combinations(spans, 2))
    return overlap and (len(set(spans)) == 1 or not _copies(shared[0], spool))


def _overlap(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """Whether two spans of time share most of the shorter; consecutive exports may share a little."""
    return min(one[1], other[1]) - max(one[0], other[0]) >= 0.1 * min(one[1] - one[0], other[1] - other[0])


def _replaced(group: list[Series], spool: Spool) -> tuple[int, int]:
    """If the series were one: how many readings would be replaced by others, and how many rows there would be."""
    windows = [(window.replaced, len(window.time)) for window in spool.windows({s.number: 0 for s in group}, 1)]
    return sum(count for count, _ in windows), sum(rows for _, rows in windows)


def _contradict(group: list[Series], spool: Spool) -> bool:
    return _replaced(group, spool)[0] > 0.1 * min(one.readings for one in group)


def _copies(group: list[Series], spool: Spool) -> bool:
    """Whether the series share many times and have the same readings at all of them, as overlapping exports do."""
    replaced, rows = _replaced(group, spool)
    return not replaced and sum(one.readings for one in group) - rows >= 10


def _line_up(series: Sequence[Series], spool: Spool) -> None:
    """Let the steps of each file follow those of the one before."""
    end = 0.0
    for file in dict.fromkeys(one.parts.file for one in series):
        numbers = [one.number for one in series if one.parts.file == file]
        spool.shift(numbers, end)
        end = max(spool.span(number)[1] for number in numbers) + 1
