"""How good a calibration is: each block of rows is scored against the reference with what was learned before it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sensorfuse import Spec
from sensorfuse.arrays import Indices, Mask, Vector
from sensorfuse.batch import Batch
from sensorfuse.engine import Column
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.calibration import Line, covariates_of, references, spec_to_keep, with_covariates_held
from sensorfuse_app.offline.fusing import sorted_pipeline
from sensorfuse_app.offline.thinning import Thinned

BAND = 2.0  # standard deviations
_BLOCKS = 12  # with equally many of the reference's readings
_UNSCORED = 4  # the first ones only teach: a calibration from a handful of rows is not the one that will be used
_NEAR = 0.75  # of the usual interval: a neighbour is within half of it, and one beyond a missing reading is not


class Errors:
    def __init__(self) -> None:
        self.count, self._squares = 0, 0.0

    def add(self, errors: Vector) -> None:
        self.count += len(errors)
        self._squares += float(errors @ errors)

    @property
    def rms(self) -> float | None:
        return math.sqrt(self._squares / self.count) if self.count else None


class Score:
    """Of one channel of one sensor."""

    def __init__(self) -> None:
        self.before, self.after = Errors(), Errors()
        self.pairs = Thinned()  # the reference, the reading and the covariates, in all blocks
        self.corrected = Thinned()  # the reference and the corrected reading, in those that were scored


class Trial:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._spec = recording, recording.spec
        self.references = references(self._spec)
        self._trusted = [at for at, (sensor, _) in enumerate(recording.columns) if sensor in self.references]
        channels = {recording.columns[place][1] for place in self._trusted}
        self.scores: dict[Column, Score] = {
            column: Score()
            for column in recording.columns
            if column[1] in channels and column[0] not in self.references
        }
        self.fused: dict[str, Errors] = defaultdict(Errors)
        """By channel, those of the sensors' fusion without the reference, under the spec that would have been saved."""
        self.inside: dict[str, int] = defaultdict(int)
        """And how many of them its band holds."""

    def run(self, advance: Callable[[int, float], None]) -> None:
        """`advance` is told the rows so far, and their share."""
        teacher, alone, current = sorted_pipeline(self._spec), None, 0
        learned = None
        for block, batch in self._blocks():
            if block > current and block >= _UNSCORED:
                learned, current = teacher.learned(), block
                alone = sorted_pipeline(Spec.from_dict(spec_to_keep(self._spec, learned, {})))
            time = np.arange(len(batch.values), dtype=np.float64) if batch.time is None else batch.time
            truths = self._truths(batch)
            self._score_sensors(batch, time, truths, learned)
            if alone:
                self._score_fusion(batch, time, truths, alone)
            teacher.apply(batch)
            advance(teacher.steps, block / _BLOCKS)

    def _blocks(self) -> Iterator[tuple[int, Batch]]:
        """Up to the reference's last reading. A block may come in several parts."""
        total, before = sum(int(self._vouched(batch).sum()) for batch in self._recording.batches()), 0
        for batch in with_covariates_held(self._recording.batches()):
            if before == total:
                return
            vouched = self._vouched(batch)
            blocks = (before + np.cumsum(vouched) - vouched) * _BLOCKS // total
            before += int(vouched.sum())
            for block in np.unique(blocks[blocks < _BLOCKS]).tolist():
                rows = blocks == block
                time = None if batch.time is None else batch.time[rows]
                yield block, batch._replace(values=batch.values[rows], time=time)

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

    def _score_sensors(
        self, batch: Batch, time: Vector, truths: dict[str, Vector], learned: dict[str, Any] | None
    ) -> None:
        for column, score in self.scores.items():
            readings, channel = batch.values[:, batch.columns.index(column)], column[1]
            own, theirs = paired(time, readings, time, truths[channel])
            readings, truth = readings[own], truths[channel][theirs]
            covariates = {name: values[own] for name, values in covariates_of(batch).items()}
            score.pairs.add(truth, readings, *covariates.values())
            if learned:
                corrected = Line.of(learned, column, batch.columns).corrected(readings, covariates)
                known = np.isfinite(corrected)
                score.before.add(self._apart(readings, truth, channel)[known])
                score.after.add(self._apart(corrected, truth, channel)[known])
                score.corrected.add(truth[known], corrected[known])

    def _score_fusion(self, batch: Batch, time: Vector, truths: dict[str, Vector], alone: Pipeline) -> None:
        columns = tuple(column for column in batch.columns if column[0] not in self.references)
        extras = tuple(it for it in batch.extras if it.kind != "std" or it.name not in self.references)
        names = [*batch.columns, *batch.extras]
        values = batch.values[:, [names.index(name) for name in (*columns, *extras)]]
        result = alone.apply(Batch(columns, values, batch.time, extras))
        at = time if batch.time is None else result.time
        heard = np.array(result.status) != "no_data"
        for channel in truths.keys() & result.estimate.keys():
            own, theirs = paired(at, np.where(heard, result.estimate[channel], np.nan), time, truths[channel])
            errors = self._apart(result.estimate[channel][own], truths[channel][theirs], channel)
            self.fused[channel].add(errors)
            self.inside[channel] += int((np.abs(errors) <= BAND * result.std[channel][own]).sum())

    def _apart(self, values: Vector, truth: Vector, channel: str) -> Vector:
        wrap = self._setting(channel, "wrap")
        return np.asarray((values - truth + wrap / 2) % wrap - wrap / 2 if wrap else values - truth)

    def _setting(self, channel: str, name: str) -> Any:
        return getattr(self._spec.channels.get(channel), name, None)


def paired(time: Vector, values: Vector, other_time: Vector, others: Vector) -> tuple[Indices, Indices]:
    """The rows of two series that are of one moment: each of the sparser, and the denser's nearest if it is near."""
    own, theirs = np.flatnonzero(np.isfinite(values)), np.flatnonzero(np.isfinite(others))
    if len(own) > len(theirs):
        theirs, own = paired(other_time, others, time, values)
        return own, theirs
    if not len(own):
        return own, own
    dense = other_time[theirs]
    nearest = np.searchsorted((dense[1:] + dense[:-1]) / 2, time[own])
    near = np.abs(dense[nearest] - time[own]) <= (_NEAR * np.median(np.diff(dense)) if len(dense) > 1 else 0.0)
    return own[near], theirs[nearest[near]]
