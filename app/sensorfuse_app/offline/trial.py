"""How good a calibration is: each block of rows is scored against the reference with what was learned before it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sensorfuse import Result, Spec
from sensorfuse.arrays import Mask, Vector
from sensorfuse.batch import Batch
from sensorfuse.engine import Column
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.average import Average
from sensorfuse_app.offline.calibration import Line, covariates_of, references, spec_to_keep
from sensorfuse_app.offline.comparison import Comparison, Member, Rows
from sensorfuse_app.offline.figures import Scale
from sensorfuse_app.offline.fusing import sorted_pipeline
from sensorfuse_app.offline.pairing import NEAR, nearest_rows, paired
from sensorfuse_app.offline.periods import Periods
from sensorfuse_app.offline.survey import Survey, differ_in_size, timed_batches
from sensorfuse_app.offline.thinning import Thinned

UNKNOWN_UNIT = "?"
_BLOCKS = 12  # with equally many of the reference's readings
_UNSCORED = 4  # the first ones only teach: a calibration from a handful of rows is not the one that will be used


class Sample:
    """Of one channel of one sensor."""

    def __init__(self) -> None:
        self.pairs = Thinned()  # the reference, the reading and the covariates, in all blocks
        self.corrected = Thinned()  # the reference and the corrected reading, in those that were scored


class Trial:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._spec = recording, recording.spec
        self.references = references(self._spec)
        self._trusted = [at for at, (sensor, _) in enumerate(recording.columns) if sensor in self.references]
        channels = {recording.columns[place][1] for place in self._trusted}
        self.samples: dict[Column, Sample] = {
            column: Sample()
            for column in sorted(recording.columns)
            if column[1] in channels and column[0] not in self.references
        }
        self.channels: dict[str, Comparison] = {}
        self.periods: Periods | None = None
        self.spot_checks = False

    def run(self, advance: Callable[[int, float], None], average: Average | None = None) -> None:
        """`advance` is told the rows so far, and their share."""
        ends = self._prepare(average)
        teacher, current = sorted_pipeline(self._spec), 0
        for block, time, batch in self._blocks(ends):
            if block >= _UNSCORED:
                if block > current:
                    learned, current = teacher.learned(), block
                    alone = sorted_pipeline(Spec.from_dict(spec_to_keep(self._spec, learned, {})))
                self._score(time, batch, learned, self._fused(batch, alone))
            if ends[block] < ends[-1]:  # nothing is scored with what the last block teaches
                teacher.apply(batch)
            advance(teacher.steps, block / _BLOCKS)
        for comparison in self.channels.values():
            comparison.finish()

    def _prepare(self, average: Average | None) -> Vector:
        """Returns each block's last time."""
        sensors, trusted, total = self._survey()
        intervals = {column: survey.interval for column, survey in sensors.items()}
        self.spot_checks = any(survey.uneven for survey in trusted.values())
        if average:
            named = [(name, interval) for (name, _), interval in intervals.items()]
            named += [(", ".join(self.references), survey.interval) for survey in trusted.values()]
            self.periods = average.periods(self._recording, dict(sorted(named)))
        ends = self._ends(total, NEAR * max(intervals.values()))
        for channel, reference in trusted.items():
            members = []
            for (name, own), survey in sensors.items():
                if own == channel:
                    excluded = name in self._spec.sensors and self._spec.sensors[name].exclude
                    working = survey.last > ends[_UNSCORED - 1] and not excluded
                    members.append(Member(name, intervals[name, own], self._other_unit((name, own)), working))
            scale = Scale(self._setting(channel, "wrap"))
            self.channels[channel] = Comparison(members, reference.interval, scale, self.periods)
        return ends

    def _survey(self) -> tuple[dict[Column, Survey], dict[str, Survey], int]:
        """The sensors, the reference by channel, and in how many rows it reads."""
        sensors = {column: Survey() for column in self.samples}
        trusted, total = {channel: Survey() for channel in sorted({channel for _, channel in sensors})}, 0
        for time, batch in timed_batches(self._recording):
            truths, covariates = self._truths(batch), covariates_of(batch).values()
            total += int(self._vouched(batch).sum())
            for channel, survey in trusted.items():
                survey.add(time, truths[channel])
            for column, survey in sensors.items():
                readings, truth = batch.values[:, batch.columns.index(column)], truths[column[1]]
                survey.add(time, readings)
                own, theirs = paired(time, readings, time, truth)
                self.samples[column].pairs.add(truth[theirs], readings[own], *(values[own] for values in covariates))
        return sensors, trusted, total

    def _other_unit(self, column: Column) -> str:
        """Empty if it is the reference's: by the headers, or where one has no unit by the readings."""
        recording, pairs = self._recording, self.samples[column].pairs
        own, due = recording.tracks[recording.columns.index(column)].unit, recording.unit(column[1])
        if own and due:
            return own * (own != due)
        return (own or UNKNOWN_UNIT) if pairs and differ_in_size(pairs.columns[:2]) else ""

    def _ends(self, total: int, reach: float) -> Vector:
        """A block goes on after its last reading of the reference, for the readings that are scored against that."""
        if not total:
            return np.full(_BLOCKS, -np.inf)
        ranks = -(-np.arange(1, _BLOCKS + 1) * total // _BLOCKS) + np.array([[-1], [0]])
        # The times of each block's last reading of the reference, and of the one after it.
        found, before = np.full(ranks.shape, np.inf), 0
        for time, batch in timed_batches(self._recording):
            vouched = time[self._vouched(batch)]
            here = (ranks >= before) & (ranks < before + len(vouched))
            found[here] = vouched[ranks[here] - before]
            before += len(vouched)
        last, following = found
        if self.periods:
            return np.asarray(np.nextafter(self.periods.start(self.periods.number(last) + 1), -np.inf))
        return np.asarray(np.minimum(last + reach, (last + following) / 2))

    def _blocks(self, ends: Vector) -> Iterator[tuple[int, Vector, Batch]]:
        """A block may come in several parts."""
        for time, batch in timed_batches(self._recording):
            if time[0] > ends[-1]:
                return
            blocks = np.searchsorted(ends, time)
            for block in np.unique(blocks[blocks < _BLOCKS]).tolist():
                rows = blocks == block
                part = batch._replace(values=batch.values[rows], time=None if batch.time is None else time[rows])
                yield block, time[rows], part

    def _vouched(self, batch: Batch) -> Mask:
        return np.asarray(~np.isnan(batch.values[:, self._trusted]).all(axis=1))

    def _truths(self, batch: Batch) -> dict[str, Vector]:
        """By channel, the mean of what the references read."""
        read, given = defaultdict(list), self._spec.to_dict()
        for place in self._trusted:
            column = batch.columns[place]
            line = Line.of(given, column, batch.columns)
            read[column[1]].append(line.corrected(batch.values[:, place], covariates_of(batch)))
        truths = {}
        for channel, values in read.items():
            low, high = self._setting(channel, "range") or (-math.inf, math.inf)
            valid = (np.array(values) >= low) & (np.array(values) <= high)
            truths[channel] = np.sum(values, axis=0, where=valid) / np.where(valid.any(axis=0), valid.sum(0), np.nan)
        return truths

    def _fused(self, batch: Batch, alone: Pipeline) -> Result:
        """The sensors without the reference, under the spec that would have been saved."""
        columns = tuple(column for column in batch.columns if column[0] not in self.references)
        extras = tuple(it for it in batch.extras if it.kind != "std" or it.name not in self.references)
        names = [*batch.columns, *batch.extras]
        values = batch.values[:, [names.index(name) for name in (*columns, *extras)]]
        return alone.apply(Batch(columns, values, batch.time, extras))

    def _score(self, time: Vector, batch: Batch, learned: dict[str, Any], result: Result) -> None:
        truths, covariates = self._truths(batch), covariates_of(batch)
        heard = np.array(result.status) != "no_data"
        # A spec's `period` moves the rows onto its grid.
        places = np.flatnonzero(heard) if batch.time is None else nearest_rows(time, result.time[heard])
        for channel, comparison in self.channels.items():
            columns, truth = [(member.name, channel) for member in comparison.members], truths[channel]
            readings = batch.values[:, [batch.columns.index(column) for column in columns]]
            corrected = np.empty_like(readings)
            for column, read, values in zip(columns, readings.T, corrected.T, strict=True):
                values[:] = Line.of(learned, column, batch.columns).corrected(read, covariates)
                own, theirs = paired(time, values, time, truth)
                self.samples[column].corrected.add(truth[theirs], values[own])
            fused = np.full((2, len(time)), np.nan)
            if channel in result.estimate:
                fused[:, places] = result.estimate[channel][heard], result.std[channel][heard]
            comparison.add(Rows(time, truth, readings, corrected, *fused))

    def _setting(self, channel: str, name: str) -> Any:
        return getattr(self._spec.channels.get(channel), name, None)
